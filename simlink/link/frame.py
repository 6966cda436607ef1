"""Where a block's pilots and data lie in time and frequency."""

from dataclasses import dataclass

import numpy as np

from simlink.errors import ScenarioError
from simlink.link.settings import CsiSettings, LinkSettings, OfdmSettings


@dataclass(frozen=True)
class Frame:
    """A block is a grid of subcarriers by symbol times, pilots first. A narrowband link has one subcarrier."""

    data_times: int
    pilot_times: int = 0
    ofdm: OfdmSettings | None = None
    estimator_terms: int | None = None

    @classmethod
    def of(cls, link: LinkSettings, csi: CsiSettings, ofdm: OfdmSettings | None) -> "Frame":
        subcarriers = ofdm.subcarriers if ofdm else 1
        if link.symbols % subcarriers:
            raise ScenarioError(
                f"link.symbols: a block of {link.symbols} symbols does not fill whole OFDM symbols; "
                f"use a multiple of {subcarriers}, the number of subcarriers"
            )
        pilots = (csi.pilots or (2 if ofdm else 32)) if csi.receiver == "pilots" else 0
        return cls(link.symbols // subcarriers, pilots, ofdm, csi.estimator_terms)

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
