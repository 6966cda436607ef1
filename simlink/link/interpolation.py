"""The LMMSE (Wiener) filters that take a window's pilots to its channel, for one assumed delay spread and Doppler.

A layer's channel is taken to be `h = B c`, where the coefficients c are white with a power of g times the noise's, and
`B B^T` is the correlation over subcarriers and symbols. Its pilots are `y = A c + n`. With `A = U S V^T`, the estimate
is `c = V diag(g s / (1 + g s^2)) U^T y`, so one decomposition serves every SNR g.

Delays follow a two-sided exponential profile around the receiver's clock, whose tails leave no path out at a high SNR.
The Doppler spectrum is Jakes'. Both are symmetric, so B is real.
"""

from functools import cached_property, lru_cache
from math import ceil

import numpy as np

from simlink.link.dmrs import Windows

SNRS = 10 ** (np.arange(-39, 103, 3) / 10)
"""The values of g for which there is a filter."""
_NEGLIGIBLE = 1e-10  # of the strongest eigenvalue
_MOST_SINUSOIDS = 128


def frequency_basis(width: int, delay_spread: float) -> np.ndarray:
    """[subcarrier, coefficient], for an RMS delay spread in units of one over the subcarrier spacing."""
    lags = np.subtract.outer(np.arange(width), np.arange(width))
    values, vectors = np.linalg.eigh(1 / (1 + 2 * (np.pi * delay_spread * lags) ** 2))
    kept = values > _NEGLIGIBLE * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


@lru_cache(maxsize=16)
def time_basis(times: int, doppler: float) -> np.ndarray:
    """[symbol, coefficient], for a Doppler shift in cycles per symbol. A few sinusoids give J0 to rounding."""
    count = min(8 + ceil(np.pi * doppler * times), _MOST_SINUSOIDS)
    shifts = doppler * np.cos((np.arange(count) + 0.5) * np.pi / (2 * count))
    phases = 2 * np.pi * np.outer(np.arange(times), shifts)
    vectors, values, _ = np.linalg.svd(
        np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(count), full_matrices=False
    )
    kept = values**2 > _NEGLIGIBLE * values[0] ** 2
    return np.asarray(vectors[:, kept] * values[kept])


class Filters:
    """For each layer and each of `SNRS`.

    at_pilots: [pilot time, coefficient] and at_data: [data time or 1, coefficient] are rows of the time basis.
    directions: U, [layer, pilot, component]. shares: `g s^2 / (1 + g s^2)`, [layer, component, SNR].
    log_determinant: of the pilots' covariance over the noise's, [layer, SNR]. strength: the largest s^2, [layer].
    """

    def __init__(self, windows: Windows, delay_spread: float, at_pilots: np.ndarray, at_data: np.ndarray) -> None:
        self._in_frequency, self._at_data = frequency_basis(len(windows.layer_at), delay_spread), at_data
        place, time = windows.elements
        model = np.einsum("lp,lpf,lpt->lpft", windows.amplitudes, self._in_frequency[place], at_pilots[time])
        left, values, right = np.linalg.svd(model.reshape(*place.shape, -1), full_matrices=False)
        rank = np.count_nonzero((values**2 > _NEGLIGIBLE * values[:, :1] ** 2).any(axis=0))
        self.directions, values, self._right = left[..., :rank].copy(), values[:, :rank, None], right[:, :rank]
        self._gains = SNRS * values / (1 + SNRS * values**2)
        self.strength = values[:, 0, 0] ** 2
        self.shares = self._gains * values
        self.log_determinant = np.log1p(SNRS * values**2).sum(axis=1)

    def channel(self, layer: int, components: np.ndarray, snr: np.ndarray) -> np.ndarray:
        """From `U^T y` [row, series, component] and indices of `SNRS` [row] to [row, series, data time or 1, place]."""
        weighted = components * self._gains[layer].T[snr, None]
        flat = self._on_grid(weighted.reshape(-1, weighted.shape[-1]) @ self._right[layer])
        return flat.reshape(*components.shape[:2], *flat.shape[1:])

    @cached_property
    def error(self) -> np.ndarray:
        """[layer, SNR, data time or 1, place]: the variance of the estimate's error over the noise's."""
        whole = np.outer((self._at_data**2).sum(axis=1), (self._in_frequency**2).sum(axis=1))
        errors = []
        for right, shares in zip(self._right, self.shares, strict=True):
            seen = self._on_grid(right) ** 2
            unseen = np.maximum(whole - seen.sum(axis=0), 0)
            errors.append((SNRS[:, None, None] * (unseen + np.tensordot(1 - shares.T, seen, 1))).astype(np.float32))
        return np.array(errors)

    def _on_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """`B c`: [row, coefficient] to [row, data time or 1, place]."""
        rows, (width, terms), times = len(coefficients), self._in_frequency.shape, len(self._at_data)
        in_time = (coefficients.reshape(rows * terms, -1) @ self._at_data.T).reshape(rows, terms, times)
        return np.asarray(in_time.swapaxes(1, 2).reshape(-1, terms) @ self._in_frequency.T).reshape(rows, times, width)
