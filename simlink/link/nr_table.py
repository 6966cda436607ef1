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
from simlink.phy.nr.tables import MOST_RESOURCE_BLOCKS, SUBCARRIERS_PER_BLOCK


def allocation(frame: Frame, symbols: int, layers: int) -> tuple[int, int, int | None]:
    """A stream's resource elements per layer, its layers, and its resource blocks if it fills whole ones."""
    elements = symbols // layers
    blocks, rest = divmod(elements, SUBCARRIERS_PER_BLOCK * frame.data_times)
    return elements, layers, blocks if frame.ofdm and not rest and blocks <= MOST_RESOURCE_BLOCKS else None


@dataclass(frozen=True)
class _ByCodeBlock(Modulation):
    """Code blocks follow each other, so in a wide band each meets its own part of it. The weakest decides."""

    def best(self, sinrs: np.ndarray, starts: np.ndarray) -> np.ndarray:
        order, first = self.bits_per_symbol, self.entries[0]
        by_layer = sinrs.reshape(len(sinrs), -1, first.layers)
        words = np.split(by_layer, [first.layers // 2], axis=2) if len(first.codewords()) > 1 else [by_layer]
        received = np.ones((len(sinrs), len(self.thresholds)), bool)
        for own, (begin, end, entry_starts) in zip(words, self._code_blocks, strict=True):
            information = qam_information(order, own).mean(axis=2)
            carried = (_sum_up_to(information, end) - _sum_up_to(information, begin)) / (end - begin)
            needed = self.thresholds * self.penalties ** unevenness(order, own.reshape(len(own), -1))[:, None]
            received &= np.minimum.reduceat(carried, entry_starts, axis=1) >= qam_information(order, needed)
        return (np.logical_and.reduceat(received, starts) * np.arange(1, len(self.thresholds) + 1)).max(axis=1) - 1

    @cached_property
    def _code_blocks(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By codeword: the elements where all entries' code blocks begin and end, and each entry's first block."""
        spans = []
        for words in zip(*(mcs.codewords() for mcs in self.entries[:-1]), strict=True):
            sizes = [block_symbols(word, layout(word)) // word.layers for word in words]
            end = np.concatenate([own.cumsum() for own in sizes])
            spans.append((end - np.concatenate(sizes), end, np.cumsum([0, *map(len, sizes[:-1])])))
        return spans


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

    def _thresholds_db(self, formats: list[Mcs]) -> np.ndarray:
        words = list(zip(*(mcs.codewords() for mcs in formats), strict=True))
        return np.max([thresholds_db(own, self.target_bler / len(words), self.kernels) for own in words], axis=0)

    @cached_property
    def _modulations(self) -> list[Modulation]:
        modulations: list[Modulation] = []
        for bits in sorted({mcs.bits_per_symbol for mcs in self._needs}):
            own = [mcs for mcs in self._needs if mcs.bits_per_symbol == bits]
            penalties = 10 ** (penalties_db([mcs.codewords()[0] for mcs in own]) / 10)
            modulations.append(_ByCodeBlock(bits, *listed(own), np.array([self._needs[mcs] for mcs in own]), penalties))
        return modulations


@lru_cache(maxsize=128)
def nr_table(
    table: int, elements: int, layers: int, resource_blocks: int | None, target_bler: float, kernels: Kernels
) -> NrTable:
    """The table for an allocation, with the arguments of `simlink.phy.nr.mcs`, from a cache."""
    check_target(target_bler, kernels)
    indices = nr.valid_indices(table, elements, layers, resource_blocks)
    if not indices:
        raise ScenarioError(f"no index of MCS table {table} fits in {elements} resource elements: use more symbols")
    return NrTable([nr.mcs(table, index, elements, layers, resource_blocks) for index in indices], target_bler, kernels)
