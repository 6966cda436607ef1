"""Link adaptation over an MCS table of TS 38.214."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from simlink.errors import ScenarioError
from simlink.link.calibration.thresholds import penalties_db, thresholds_db
from simlink.link.effective_sinr import qam_information, unevenness
from simlink.link.frame import Frame
from simlink.link.mcs_table import McsTable, Modulation, check_target, listed
from simlink.phy import nr
from simlink.phy.ldpc.layout import block_symbols, layout
from simlink.phy.mcs import Kernels, Mcs
from simlink.phy.nr.layers import split_codewords
from simlink.phy.nr.tables import MOST_RESOURCE_BLOCKS, SUBCARRIERS_PER_BLOCK, joined


def allocation(frame: Frame, symbols: int, layers: int) -> tuple[int, int, int | None]:
    """A stream's resource elements per layer, its layers, and its resource blocks if it fills whole ones."""
    elements = symbols // layers
    blocks, rest = divmod(elements, SUBCARRIERS_PER_BLOCK * frame.data_times)
    return elements, layers, blocks if frame.ofdm and not rest and blocks <= MOST_RESOURCE_BLOCKS else None


@dataclass(frozen=True)
class _ByCodeBlock(Modulation):
    """Code blocks follow each other, so in a wide band each meets its own part of it. The weakest decides."""

    def best(self, sinrs: np.ndarray, starts: np.ndarray) -> np.ndarray:
        order, (begin, end, first_blocks) = self.bits_per_symbol, self._code_blocks
        information = qam_information(order, sinrs).reshape(len(sinrs), -1, self.entries[0].layers).mean(axis=2)
        carried = (_sum_up_to(information, end) - _sum_up_to(information, begin)) / (end - begin)
        needed = qam_information(order, self.thresholds * self.penalties ** unevenness(order, sinrs)[:, None])
        received = np.logical_and.reduceat(np.minimum.reduceat(carried, first_blocks, axis=1) >= needed, starts)
        return (received * np.arange(1, len(self.thresholds) + 1)).max(axis=1) - 1

    @cached_property
    def _code_blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The resource elements where all entries' code blocks begin and end, and each entry's first block."""
        sizes = [block_symbols(mcs, layout(mcs)) // mcs.layers for mcs in self.entries[:-1]]
        end = np.concatenate([own.cumsum() for own in sizes])
        return end - np.concatenate(sizes), end, np.cumsum([0, *map(len, sizes[:-1])])


def _sum_up_to(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[row, end]: the sum of so many of `values` [row, subcarrier], which repeat in every OFDM symbol."""
    symbols, rest = np.divmod(ends, values.shape[1])
    sums = values.cumsum(axis=1)
    return np.asarray(symbols * sums[:, -1:] + (sums - values)[:, rest])


class NrTable(McsTable):
    """The indices that fit an allocation. Get one from `nr_table`.

    SINRs are by subcarrier, and within each by layer: the order in which the symbols are sent.
    """

    def __init__(self, formats: list[Mcs], target_bler: float, kernels: Kernels) -> None:
        self.code, self.symbols, self.crc = "ldpc", formats[0].symbols, "auto"
        self.target_bler, self.kernels = target_bler, kernels
        self._offer(formats)

    def at_rate(self, bits_per_symbol_promised: float) -> Mcs | None:
        """The largest step that is not above this payload rate."""
        step = bisect_right([mcs.efficiency for mcs in self.steps], bits_per_symbol_promised + 1e-9)
        return self.steps[step - 1] if step else None

    @cached_property
    def _modulations(self) -> list[Modulation]:
        modulations: list[Modulation] = []
        for bits in sorted({mcs.bits_per_symbol for mcs in self._needs}):
            own = [mcs for mcs in self._needs if mcs.bits_per_symbol == bits]
            penalties = 10 ** (penalties_db(own) / 10)
            modulations.append(_ByCodeBlock(bits, *listed(own), np.array([self._needs[mcs] for mcs in own]), penalties))
        return modulations


class TwoCodewordTable(NrTable):
    """Above four layers each codeword gets its own index, at half the target. The `steps` have the same for both."""

    def __init__(self, formats: list[Mcs], target_bler: float, kernels: Kernels) -> None:
        super().__init__(formats, target_bler, kernels)
        words = zip(*(mcs.codewords() for mcs in formats), strict=True)
        self._tables = [NrTable(list(own), target_bler / 2, kernels) for own in words]

    def select(self, sinrs: np.ndarray, starts: np.ndarray) -> np.ndarray:
        if sinrs.shape[1] == 1:
            return super().select(sinrs, starts)
        parts = zip(self._tables, split_codewords(self.steps[0], sinrs), strict=True)
        pairs = zip(*(table.select(own, starts) for table, own in parts), strict=True)
        return np.array([joined(pair) if all(pair) else None for pair in pairs])

    def _thresholds_db(self, formats: list[Mcs]) -> np.ndarray:
        words = list(zip(*(mcs.codewords() for mcs in formats), strict=True))
        return np.max([thresholds_db(own, self.target_bler / len(words), self.kernels) for own in words], axis=0)


@lru_cache(maxsize=128)
def nr_table(
    table: int, elements: int, layers: int, resource_blocks: int | None, target_bler: float, kernels: Kernels
) -> NrTable:
    """The table for an allocation, with the arguments of `simlink.phy.nr.mcs`, from a cache."""
    check_target(target_bler, kernels)
    indices = nr.valid_indices(table, elements, layers, resource_blocks)
    if not indices:
        raise ScenarioError(f"no index of MCS table {table} fits in {elements} resource elements: use more symbols")
    formats = [nr.mcs(table, index, elements, layers, resource_blocks) for index in indices]
    return (NrTable if len(formats[0].codewords()) == 1 else TwoCodewordTable)(formats, target_bler, kernels)
