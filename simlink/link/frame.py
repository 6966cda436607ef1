"""Where a block's pilots and data lie in time and frequency."""

from dataclasses import dataclass, replace

import numpy as np

from simlink.errors import ScenarioError
from simlink.link.settings import CsiSettings, Estimator, LinkSettings, OfdmSettings
from simlink.phy.nr.tables import MOST_RESOURCE_BLOCKS, SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT


@dataclass(frozen=True)
class Frame:
    """A block is a grid of subcarriers by symbol times. A narrowband link has one subcarrier.

    In every array the pilots come first; `instants` says when each column is sent.
    estimator: None for the default. pilot_symbols: where in the slot the pilots are sent, if the scenario says.
    delay_spread_s, doppler: what the LMMSE estimator assumes. The Doppler shift is in cycles per symbol.
    """

    data_times: int
    pilot_times: int = 0
    ofdm: OfdmSettings | None = None
    estimator_terms: int | None = None
    estimator: Estimator | None = None
    pilot_symbols: tuple[int, ...] | None = None
    delay_spread_s: float | None = None
    doppler: float = 0.0

    @classmethod
    def of(cls, link: LinkSettings, csi: CsiSettings, ofdm: OfdmSettings | None) -> "Frame":
        subcarriers = ofdm.subcarriers if ofdm else 1
        if link.symbols % subcarriers:
            raise ScenarioError(
                f"link.symbols: a block of {link.symbols} symbols does not fill whole OFDM symbols; "
                f"use a multiple of {subcarriers}, the number of subcarriers"
            )
        frame = cls(link.symbols // subcarriers, ofdm=ofdm)
        if csi.receiver == "pilots":
            frame = frame._with_pilots(csi)
        elif csi.lmmse_keys:
            raise ScenarioError(f'csi.{csi.lmmse_keys[0]}: it needs receiver = "pilots"')
        if link.standard == "nr" and ofdm:
            frame._check_nr_slot()
        return frame

    def _with_pilots(self, csi: CsiSettings) -> "Frame":
        count = len(csi.pilot_symbols or ()) or csi.pilots or (2 if self.ofdm else 32)
        if max(csi.pilot_symbols or [0]) >= self.data_times + count:
            raise ScenarioError(
                f"csi.pilot_symbols: with {self.data_times} data symbols (link.symbols over the subcarriers) and "
                f"{count} of pilots, the slot has the symbols 0 to {self.data_times + count - 1}"
            )
        return replace(
            self,
            pilot_times=count,
            estimator_terms=csi.estimator_terms,
            estimator="polynomial" if csi.estimator_terms else "lmmse" if csi.lmmse_keys else csi.estimator,
            pilot_symbols=tuple(sorted(csi.pilot_symbols)) if csi.pilot_symbols else None,
            delay_spread_s=csi.assumed_delay_spread_s,
        )

    def _check_nr_slot(self) -> None:
        blocks, rest = divmod(self.subcarriers, SUBCARRIERS_PER_BLOCK)
        if rest or blocks > MOST_RESOURCE_BLOCKS:
            raise ScenarioError(
                f"ofdm.subcarriers: NR has 1 to {MOST_RESOURCE_BLOCKS} resource blocks of {SUBCARRIERS_PER_BLOCK}, so "
                f"a multiple of 12 from 12 to {MOST_RESOURCE_BLOCKS * SUBCARRIERS_PER_BLOCK}, not {self.subcarriers}"
            )
        if self.times > SYMBOLS_PER_SLOT:
            room = SYMBOLS_PER_SLOT - self.pilot_times
            remedy = f"use {self.subcarriers} to {room * self.subcarriers}" if room > 0 else "use fewer csi.pilots"
            raise ScenarioError(
                f"link.symbols: an NR slot has at most {SYMBOLS_PER_SLOT} OFDM symbols, not {self.data_times} of data "
                f"and {self.pilot_times} of pilots; {remedy}"
            )

    @property
    def subcarriers(self) -> int:
        return self.ofdm.subcarriers if self.ofdm else 1

    @property
    def subbands(self) -> int:
        return self.ofdm.subbands if self.ofdm else 1

    @property
    def subband_width(self) -> int:
        return self.subcarriers // self.subbands

    @property
    def subband_centres(self) -> np.ndarray:
        """[subbands]: the subcarrier on which each precoder is designed."""
        return np.arange(self.subband_width // 2, self.subcarriers, self.subband_width)

    @property
    def times(self) -> int:
        return self.pilot_times + self.data_times

    @property
    def instants(self) -> np.ndarray:
        """[times]: the symbol of the slot in which each column of the grid is sent."""
        spread = (2 * np.arange(self.pilot_times) + 1) * self.times // max(2 * self.pilot_times, 1)
        pilots = np.array(self.pilot_symbols or (() if self.estimator == "polynomial" else spread), int)
        return np.concatenate([pilots, np.delete(np.arange(self.times), pilots)])

    @property
    def data_uses(self) -> int:
        return self.subcarriers * self.data_times

    @property
    def uses(self) -> int:
        """Channel uses a block, pilots included."""
        return self.subcarriers * self.times

    @property
    def bins(self) -> np.ndarray:
        """[subcarriers]: each one's FFT bin, counted from the centre."""
        return self.ofdm.bins if self.ofdm else np.zeros(1, dtype=int)

    @property
    def frequencies(self) -> np.ndarray | None:
        """[subcarriers]: offsets from the carrier in Hz, or None on a narrowband link."""
        return self.bins * self.ofdm.subcarrier_spacing_hz if self.ofdm else None

    def uses_per_second(self, bandwidth_hz: float | None) -> float | None:
        """The rate of channel uses after the cyclic prefix, or None when the link has no bandwidth."""
        if self.ofdm is None:
            return bandwidth_hz
        useful = self.ofdm.size / (self.ofdm.size + self.ofdm.cyclic_prefix_length)
        return self.subcarriers * self.ofdm.subcarrier_spacing_hz * useful
