"""The receiver's LMMSE estimate of each layer's channel on every subcarrier and symbol, with its error and the noise.

The receiver holds filters for several delay spreads and SNRs. For each block and layer it takes the one under which the
pilots are likeliest. What the filters leave over measures the noise, and with that it chooses once more.
"""

from functools import lru_cache
from math import ceil, log
from typing import NamedTuple

import numpy as np

from simlink.errors import ScenarioError
from simlink.link.dmrs import windows
from simlink.link.frame import Frame
from simlink.link.interpolation import SNRS, Filters, time_basis
from simlink.link.pilots import LEAST_SPARE_PILOTS, pilots

LONGEST_SPREAD = 0.06
"""The largest RMS delay spread on offer, in OFDM symbols: about a normal cyclic prefix."""
_FLAT = 1.5e-3  # delay spread times bandwidth: the channel varies by -50 dB
_SPREAD_RATIO = 3
_LEAST_EVIDENCE = 30  # the pilots' energy over the noise that is assumed of a wanted layer


class Estimate(NamedTuple):
    """channel: [row, subcarrier, data time or 1, rx, layer]

    error: [row, subcarrier, data time or 1, layer], its variance at each antenna. noise: [row], its power.
    """

    channel: np.ndarray
    error: np.ndarray
    noise: np.ndarray


class Forecast(NamedTuple):
    """What estimating a channel will leave, at unit noise.

    error: [row, subcarrier, layer], its variance, as a mean over time. terms: [row, layer], the unknowns per antenna.
    """

    error: np.ndarray
    terms: np.ndarray


class _Fit(NamedTuple):
    """Arrays [layer, row or 1, filter], with the filters by delay spread and then SNR.

    misfit: `y^H C^-1 y`, where C is the pilots' covariance over the noise's. penalty: `ln det C`.
    """

    misfit: np.ndarray
    penalty: np.ndarray

    def likeliest(self, noise: np.ndarray, barred: np.ndarray | bool = False) -> np.ndarray:
        """[layer, row]"""
        cost = self.misfit + self.penalty * noise[:, None]
        np.copyto(cost, np.inf, where=barred)
        return np.asarray(cost.argmin(axis=2))


class LmmseEstimator:
    """The pilots of a frame with so many layers, and their filters. Get one from `lmmse_estimator`.

    symbols: the pilots, [subcarrier, layer, pilot time].
    """

    def __init__(self, frame: Frame, layers: int) -> None:
        width, times = frame.subband_width, frame.pilot_times
        if layers > width * times:
            raise ScenarioError(
                f"csi.pilots: {times} pilot symbols cannot tell {layers} layers apart; "
                f"it takes csi.pilots of at least {ceil(layers / width)}"
            )
        self._windows = windows(frame.subbands, width, times, layers)
        basis = time_basis(frame.times, frame.doppler)[frame.instants] if frame.doppler else np.ones((times + 1, 1))
        spreads = _delay_spreads(frame, len(self._windows[-1].layer_at))
        self._filters = [
            [Filters(part, each, basis[:times], basis[times:]) for each in spreads] for part in self._windows
        ]
        self._window_count = sum(len(part.subcarriers) for part in self._windows)
        self._shape = frame.subcarriers, len(basis) - times
        self._penalty = self._over_band([[each.log_determinant for each in bank] for bank in self._filters])
        self._terms = self._over_band([[each.shares.sum(axis=1) for each in bank] for bank in self._filters])
        self.symbols = np.zeros((frame.subcarriers, layers, times))
        for part in self._windows:
            own = part.layer_at[:, None] == np.arange(layers)[:, None]
            self.symbols[part.subcarriers] = own * part.amplitudes[:, :1]

    def estimate(self, samples: np.ndarray, nominal_noise: np.ndarray, wanted: np.ndarray | bool = True) -> Estimate:
        """From samples [row, subcarrier, rx, pilot time].

        nominal_noise: [row], the power that the search starts from. It stays if too few pilots are left to measure it.
        wanted: [row, layer], the layers that will be decoded.
        """
        rows, _, antennas, _ = samples.shape
        components, fit = self._fit(samples)
        chosen = fit.likeliest(nominal_noise)
        measured = np.take_along_axis(fit.misfit, chosen[..., None], 2).sum(axis=(0, 2)) / samples[0].size
        spare = samples[0].size - antennas * np.take_along_axis(self._terms, chosen, 1).sum(axis=0)
        noise = np.where((spare >= LEAST_SPARE_PILOTS) & (measured > 0), measured, nominal_noise)
        chosen = fit.likeliest(noise, self._barred(wanted, antennas))

        channel = np.empty((len(chosen), rows, *self._shape, antennas), complex)
        for part, bank, projected in zip(self._windows, self._filters, components, strict=True):
            for layer, spread, own, snr in _groups(chosen):
                axes = bank[spread].channel(layer, projected[spread][layer, own], snr)
                axes = axes.reshape(len(own), len(part.subcarriers), 2 * antennas, *axes.shape[2:])
                values = np.ascontiguousarray(axes.transpose(0, 1, 4, 3, 2)).view(complex)
                channel[layer, own[:, None, None], part.subcarriers] = values
        return Estimate(np.moveaxis(channel, 0, -1), self._error(chosen) * noise[:, None, None, None], noise)

    def forecast(self, channel: np.ndarray, wanted: np.ndarray | bool = True) -> Forecast:
        """For a channel [row, subcarrier, rx, layer] at unit noise, with the filter that typical noise leads to."""
        fit, antennas = self._fit(channel @ self.symbols)[1], channel.shape[2]
        typical = _Fit(fit.misfit - antennas * self._terms[:, None], fit.penalty)
        chosen = typical.likeliest(np.ones(len(channel)), self._barred(wanted, antennas))
        return Forecast(self._error(chosen).mean(axis=2), np.take_along_axis(self._terms, chosen, 1).T)

    def _fit(self, samples: np.ndarray) -> tuple[list[list[np.ndarray]], _Fit]:
        """`U^T y` by windows and delay spread, [layer, row, series, component], and how well each filter fits.

        A series is the real or imaginary part at one antenna in one window.
        """
        rows, layers = len(samples), self.symbols.shape[1]
        misfit = np.zeros((layers, rows, len(self._filters[0]), len(SNRS)))
        components: list[list[np.ndarray]] = []
        for part, bank in zip(self._windows, self._filters, strict=True):
            place, time = part.elements
            heard = samples[:, part.subcarriers[:, place], :, time].transpose(1, 3, 0, 4, 2)
            series = np.stack([heard.real, heard.imag], axis=4).reshape(layers, -1, place.shape[1])
            series = series * (part.amplitudes > 0).astype(float)[:, None]
            misfit += (series**2).reshape(layers, rows, -1).sum(axis=2)[..., None, None]
            components.append(
                [(series @ each.directions).reshape(layers, rows, -1, each.shares.shape[1]) for each in bank]
            )
            for spread, (each, own) in enumerate(zip(bank, components[-1], strict=True)):
                misfit[:, :, spread] -= np.einsum("lrsk,lrsk->lrk", own, own) @ each.shares
        return components, _Fit(misfit.reshape(layers, rows, -1), samples.shape[2] * self._penalty[:, None])

    def _barred(self, wanted: np.ndarray | bool, antennas: int) -> np.ndarray:
        """[layer, row or 1, filter]: the filters for too low an SNR, where a layer is wanted [row, layer].

        A few faint pilots may suggest that a layer is absent. A receiver that was told to decode it knows better.
        """
        strengths = np.array([each.strength for each in self._filters[0]]).T * antennas * self._window_count
        faint = (strengths[..., None] * SNRS < _LEAST_EVIDENCE).reshape(len(strengths), 1, -1)
        return np.asarray(faint & np.transpose(wanted)[..., None])

    def _error(self, chosen: np.ndarray) -> np.ndarray:
        error = np.empty((*chosen.shape, *self._shape), np.float32)
        for part, bank in zip(self._windows, self._filters, strict=True):
            for layer, spread, own, snr in _groups(chosen):
                error[layer, own[:, None, None], part.subcarriers] = bank[spread].error[layer, snr, None].swapaxes(2, 3)
        return np.moveaxis(error, 0, -1)

    def _over_band(self, values: list[list[np.ndarray]]) -> np.ndarray:
        """The sum over all windows of values [layer, SNR] by windows and delay spread: [layer, filter]."""
        parts = zip(self._windows, values, strict=True)
        return np.asarray(sum(len(part.subcarriers) * np.hstack(own) for part, own in parts))


@lru_cache(maxsize=32)
def lmmse_estimator(frame: Frame, layers: int) -> LmmseEstimator:
    return LmmseEstimator(frame, layers)


def pilot_symbols(frame: Frame, layers: int) -> np.ndarray:
    """[subcarrier, layer, pilot time]: what the frame's estimator, this one or the polynomial fit, needs sent."""
    return (pilots if frame.estimator == "polynomial" else lmmse_estimator)(frame, layers).symbols


def _delay_spreads(frame: Frame, width: int) -> list[float]:
    """The RMS delay spreads to choose from, in OFDM symbols."""
    if frame.ofdm is None or width == 1:
        return [0.0]
    if frame.delay_spread_s is not None:
        return [frame.delay_spread_s * frame.ofdm.subcarrier_spacing_hz]
    steps = ceil(log(LONGEST_SPREAD * width / _FLAT, _SPREAD_RATIO))
    return [0.0, *np.geomspace(_FLAT / width, LONGEST_SPREAD, steps + 1).tolist()]


def _groups(chosen: np.ndarray) -> list[tuple[int, int, np.ndarray, np.ndarray]]:
    """Each layer and delay spread that was chosen, with its rows and their indices of `SNRS`."""
    spreads, snrs = np.divmod(chosen, len(SNRS))
    groups = []
    for layer, own in enumerate(spreads):
        for spread in np.flatnonzero(np.bincount(own)).tolist():
            rows = np.flatnonzero(own == spread)
            groups.append((layer, spread, rows, snrs[layer, rows]))
    return groups
