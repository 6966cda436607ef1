"""The MCS table: the modulations and payloads on offer, and the SINR that each needs."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from simlink.errors import ScenarioError
from simlink.link.calibration.thresholds import penalties_db, thresholds_db
from simlink.link.effective_sinr import effective_sinr, unevenness
from simlink.phy import check_mcs, info_bit_range
from simlink.phy.mcs import BITS_PER_SYMBOL, Code, Crc, Kernels, Mcs

TARGET_RANGE = (1e-6, 0.5)
LOWEST_RATE = 0.1  # bit per symbol: QPSK at code rate 0.05
# A step is this part of the rate at most, and at most this many bits per symbol.
RELATIVE_STEP = 0.05
LARGEST_STEP = 0.04
# On uneven resources a higher modulation can win, as it wastes less of the strong ones. It is kept as an alternative
# at every second step, if it is no further behind on even resources than this.
ALTERNATIVE_WITHIN_DB = 1.6


@dataclass(frozen=True)
class Modulation:
    """The formats of one modulation, by rising payload."""

    bits_per_symbol: int
    entries: np.ndarray  # each an Mcs, and None last
    payloads: np.ndarray  # of each entry, and 0 last
    thresholds: np.ndarray  # linear
    penalties: np.ndarray  # the factor on each threshold at an unevenness of 1

    def best(self, sinrs: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """[codeword]: the last entry that all its decoders receive, or -1."""
        needed = self.thresholds * self.penalties ** unevenness(self.bits_per_symbol, sinrs)[:, None]
        received = np.logical_and.reduceat(effective_sinr(self.bits_per_symbol, sinrs)[:, None] >= needed, starts)
        return (received * np.arange(1, len(self.thresholds) + 1)).max(axis=1) - 1


class McsTable:
    """The formats of one code and block length, and the SINR that each needs. Get one from `mcs_table`.

    `steps` are the formats for even resources by rising payload, and `thresholds` their rising linear SINRs.
    """

    def __init__(
        self, code: Code, symbols: int, target_bler: float, kernels: Kernels, crc: Crc, sionna_puncturing: bool = False
    ) -> None:
        self.code, self.symbols, self.target_bler, self.kernels, self.crc = code, symbols, target_bler, kernels, crc
        self._sionna_puncturing = sionna_puncturing
        sizes = {bits: info_bit_range(code, bits, symbols, crc) for bits in BITS_PER_SYMBOL}
        self._sizes = {bits: size for bits, size in sizes.items() if size}
        if not self._sizes:
            raise ScenarioError(f"no {code} code fits in {symbols} symbols, even of 256-QAM: use more symbols")
        self._cheapest = lru_cache(maxsize=4096)(self._cheapest_format)
        self._offer([mcs for payload in self._payload_steps() for mcs in self._carriers(payload)])

    def _offer(self, formats: list[Mcs]) -> None:
        """Make steps of the formats that need less SINR than every other with as much payload."""
        self._cached_threshold = lru_cache(maxsize=4096)(self._threshold)
        self._needs = dict(zip(formats, (10 ** (self._thresholds_db(formats) / 10)).tolist(), strict=True))
        steps: list[Mcs] = []
        for mcs in sorted(formats, key=lambda mcs: (-mcs.info_bits, self._needs[mcs])):
            if not steps or self._needs[mcs] < self._needs[steps[-1]]:
                steps.append(mcs)
        self.steps = tuple(reversed(steps))
        self.thresholds = tuple(self._needs[mcs] for mcs in self.steps)
        self._listed_steps, self._threshold_array = listed(self.steps), np.array(self.thresholds)

    def _thresholds_db(self, formats: list[Mcs]) -> np.ndarray:
        return thresholds_db(formats, self.target_bler, self.kernels)

    @property
    def lowest_sinr(self) -> float:
        """Below this nothing is sent."""
        return self.thresholds[0]

    @property
    def rate_cap(self) -> float:
        """The payload of the top step, in bit per symbol."""
        return self.steps[-1].efficiency

    @cached_property
    def snr_gap(self) -> float:
        """The linear gap for which `min(log2(1 + sinr / gap), rate_cap)` is closest to the table, in least squares."""
        sinrs = np.geomspace(self.lowest_sinr, self.thresholds[-1], 400)
        rates = np.array([self.steps[bisect_right(self.thresholds, sinr) - 1].efficiency for sinr in sinrs[1:]])
        gaps = np.geomspace(1, 1000, 1501)
        fitted = np.minimum(np.log2(1 + sinrs[1:] / gaps[:, None]), self.rate_cap)
        return float(gaps[((fitted - rates) ** 2).sum(axis=1).argmin()])

    def choose(self, sinrs: ArrayLike) -> Mcs | None:
        """The largest payload that every decoder receives at the target, or None if there is none.

        `sinrs[decoders, resources]` are linear, and the codeword's symbols go to the resources in turn.
        """
        sinrs = np.asarray(sinrs, float)
        if sinrs.ndim != 2 or sinrs.size == 0:
            raise ScenarioError(f"sinrs must have the shape [decoders, resources], not {list(sinrs.shape)}")
        if not (weakest := float(sinrs.min())) >= 0:
            raise ScenarioError(f"sinrs must be linear and not negative, but one is {weakest}")
        return self.select(sinrs, np.zeros(1, int))[0]

    def select(self, sinrs: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """`choose` for many codewords, whose decoders are the rows of `sinrs` from each of `starts` to the next."""
        # No resource is worse than the weakest, so its step is always safe.
        weakest = np.minimum.reduceat(sinrs.min(axis=1), starts)
        entries, payloads = self._listed_steps
        step = np.searchsorted(self._threshold_array, weakest, side="right") - 1
        chosen, payload = entries[step], payloads[step]
        uneven = np.minimum.reduceat(sinrs.max(axis=1), starts) > weakest * (1 + 1e-6)
        for modulation in self._modulations if sinrs.shape[1] > 1 and uneven.any() else ():
            best = modulation.best(sinrs, starts)
            better = uneven & (modulation.payloads[best] > payload)
            chosen[better], payload[better] = modulation.entries[best[better]], modulation.payloads[best[better]]
        return chosen

    def at_rate(self, bits_per_symbol_promised: float) -> Mcs | None:
        """The format with this payload rate that needs the least SINR, or None if the code has none so small.

        The payload is rounded down to a whole bit, and capped at the top of the table.
        """
        if not bits_per_symbol_promised >= 0:
            raise ScenarioError(f"a promised rate cannot be {bits_per_symbol_promised}")
        return self._cheapest(int(min(bits_per_symbol_promised, self.rate_cap) * self.symbols + 1e-9))

    def threshold(self, mcs: Mcs) -> float:
        """The linear SINR at which any valid coded format, on the table or not, meets the target."""
        return self._needs.get(mcs) or self._cached_threshold(mcs)

    def _threshold(self, mcs: Mcs) -> float:
        check_mcs(mcs)
        _check_code(mcs.code)
        return float(10 ** (self._thresholds_db([mcs])[0] / 10))

    def _cheapest_format(self, payload: int) -> Mcs | None:
        carriers = self._carriers(payload)
        return carriers[self._thresholds_db(carriers).argmin()] if carriers else None

    def _carriers(self, payload: int) -> list[Mcs]:
        """This payload in each modulation that can hold it."""
        return [
            Mcs(bits, payload, self.symbols, self.code, self.crc, sionna_puncturing=self._sionna_puncturing)
            for bits, (least, most) in self._sizes.items()
            if least <= payload <= most
        ]

    def _payload_steps(self) -> list[int]:
        least, most = min(size[0] for size in self._sizes.values()), max(size[1] for size in self._sizes.values())
        # Sionna takes seconds to set up each code, so it gets half as many.
        coarseness = 2 if self.kernels == "sionna" else 1
        payloads = [min(max(least, int(LOWEST_RATE * self.symbols)), most)]
        while payloads[-1] < most:
            step = coarseness * min(RELATIVE_STEP * payloads[-1], LARGEST_STEP * self.symbols)
            payloads.append(min(payloads[-1] + max(1, int(step)), most))
        return payloads

    @cached_property
    def _modulations(self) -> list[Modulation]:
        formats = set(self.steps)
        for step in self.steps[::2]:
            limit = self._needs[step] * 10 ** (ALTERNATIVE_WITHIN_DB / 10)
            formats.update(mcs for mcs in self._carriers(step.info_bits) if self._needs[mcs] <= limit)
        modulations = []
        for bits in sorted({mcs.bits_per_symbol for mcs in formats}):
            own = sorted(mcs for mcs in formats if mcs.bits_per_symbol == bits)
            modulations.append(
                Modulation(
                    bits, *listed(own), np.array([self._needs[mcs] for mcs in own]), 10 ** (penalties_db(own) / 10)
                )
            )
        return modulations


def listed(entries: Sequence[Mcs]) -> tuple[np.ndarray, np.ndarray]:
    """The entries and their payloads as arrays, in which the index -1 means no MCS."""
    return np.array([*entries, None]), np.array([*(mcs.info_bits for mcs in entries), 0])


def mcs_table(
    code: Code, symbols: int, target_bler: float, kernels: Kernels, crc: Crc = "auto", sionna_puncturing: bool = False
) -> McsTable:
    """The table for codewords of `symbols` QAM symbols, from a cache."""
    _check_code(code)
    check_target(target_bler, kernels)
    return _cached_table(code, int(symbols), target_bler, kernels, crc, sionna_puncturing)


def check_target(target_bler: float, kernels: Kernels) -> None:
    """Refuse what the calibration does not cover."""
    if kernels not in get_args(Kernels):
        raise ScenarioError(f'kernels is {kernels!r}, but must be "fast" or "sionna"')
    if not TARGET_RANGE[0] <= target_bler <= TARGET_RANGE[1]:
        raise ScenarioError(
            f"target_bler is {target_bler:g}, but rate choice is calibrated from {TARGET_RANGE[0]:g} to "
            f"{TARGET_RANGE[1]:g}: choose a target in that range, or a fixed mcs"
        )


def _check_code(code: Code) -> None:
    if code not in ("ldpc", "polar"):
        raise ScenarioError(f'rate choice needs the code "ldpc" or "polar", not {code!r}: without one, fix the mcs')


_cached_table = lru_cache(maxsize=128)(McsTable)
