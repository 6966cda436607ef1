"""Precoded pilots, and the receiver's least-squares estimate of each layer's effective channel.

All layers send pilots at once, told apart by orthogonal codes over the pilot times and, when there are more layers than
times, over the subcarriers. Within a subband a layer's channel is fitted as a polynomial in frequency.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np

from simlink.errors import ScenarioError
from simlink.link.frame import Frame

LEAST_SPARE_PILOTS = 16
"""Below this many degrees of freedom the fit's residual says too little about the noise."""


@dataclass(frozen=True, eq=False)
class Pilots:
    """symbols: [subcarrier, layer, time], of unit modulus.

    load: [layer], the power that the error in a layer's estimate adds to the noise, relative to the noise.
    """

    symbols: np.ndarray
    load: np.ndarray
    subbands: int
    cover: np.ndarray
    basis: np.ndarray
    regressors: np.ndarray
    inverse: np.ndarray

    @property
    def unknowns(self) -> int:
        """Coefficients estimated at each receive antenna."""
        return self.subbands * self.regressors.shape[1]

    @property
    def spare(self) -> int:
        """Pilot samples beyond the unknowns, at each receive antenna."""
        return self.subbands * self.regressors.shape[0] - self.unknowns

    def estimate(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From samples [block, subcarrier, rx, time]: the channel [block, subcarrier, rx, layer] and the noise [block].

        The noise is the power that the fit leaves over, or zero when there are too few pilots to tell.
        """
        blocks, subcarriers, antennas, _ = samples.shape
        bare = (samples * self.cover.conj()).transpose(0, 2, 1, 3).reshape(blocks, antennas, self.subbands, -1)
        coefficients = bare @ self.inverse.T
        channel = self.basis @ coefficients.reshape(*bare.shape[:3], self.basis.shape[1], -1)
        noise = np.zeros(blocks)
        if self.spare * antennas >= LEAST_SPARE_PILOTS:
            noise = (np.abs(bare - coefficients @ self.regressors.T) ** 2).sum(axis=(1, 2, 3)) / (self.spare * antennas)
        return channel.reshape(blocks, antennas, subcarriers, -1).swapaxes(1, 2), noise


@lru_cache(maxsize=32)
def pilots(frame: Frame, layers: int) -> Pilots:
    width, times = frame.subband_width, frame.pilot_times
    combs = ceil(layers / times)
    terms = frame.estimator_terms or max(1, min(1 + ceil(width / 24), width // combs))
    if combs * terms > width:
        needed = (
            f"csi.pilots of at least {ceil(layers / (width // terms))}" if terms <= width else "fewer estimator_terms"
        )
        raise ScenarioError(f"csi.pilots: {times} pilot symbols cannot tell {layers} layers apart; it takes {needed}")
    subcarrier, layer, time = np.ogrid[:width, :layers, :times]
    codes = np.exp(2j * np.pi * ((layer % times) * time / times + (layer // times) * subcarrier / combs))
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, width), terms - 1)
    regressors = np.einsum("flt,fb->ftbl", codes, basis).reshape(width * times, terms * layers)
    inverse = np.linalg.pinv(regressors)
    covariance = (inverse @ inverse.conj().T).reshape(terms, layers, terms, layers)
    # A chirp across the subcarriers keeps the pilots from adding up to a pulse in time.
    cover = np.exp(-1j * np.pi * np.arange(frame.subcarriers) ** 2 / frame.subcarriers)[:, None, None]
    return Pilots(
        symbols=np.tile(codes, (frame.subbands, 1, 1)) * cover,
        load=np.einsum("fa,albl,fb->l", basis, covariance, basis).real / width,
        subbands=frame.subbands,
        cover=cover,
        basis=basis,
        regressors=regressors,
        inverse=inverse,
    )
