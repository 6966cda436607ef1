"""Finding the SINR at which a format has a given block error rate, by sending as few blocks as will do."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from simlink.link.calibration.blocks import code_blocks
from simlink.link.effective_sinr import effective_sinr
from simlink.link.resource_mapping import symbol_interleaver
from simlink.phy import Modem

_BITS_AT_ONCE = 2**18
_SEARCH_RANGE_DB = 16.0


class Trial:
    """Random payloads sent through a modem and Gaussian noise.

    Symbols are dealt to resources whose SINRs are in the ratios of `gains`; their number must divide the symbols.
    """

    def __init__(self, modem: Modem, rng: np.random.Generator, gains: np.ndarray | tuple[float, ...] = (1.0,)) -> None:
        self.mcs = mcs = modem.mcs
        self._modem, self._rng, self._gains = modem, rng, np.asarray(gains)
        # Noise is new for every block, but the same transmitted blocks can serve again and again.
        blocks = 32 * min(64, max(1, _BITS_AT_ONCE // (32 * mcs.coded_bits)))
        self._payload = rng.integers(0, 2, (blocks, mcs.info_bits), np.uint8)
        self._scrambling = rng.integers(0, 2, (blocks, mcs.coded_bits), np.uint8)
        self._symbols = self._modem.modulate(self._payload, self._scrambling)

    def sinrs(self, sinr_db: float) -> np.ndarray:
        """The SINRs of the resources when their effective SINR is `sinr_db`."""
        sinr = 10 ** (sinr_db / 10)
        if len(self._gains) == 1:
            return np.array([sinr])
        scales = np.geomspace(sinr / self._gains.max(), sinr / self._gains.min(), 100)
        effective = effective_sinr(self.mcs.bits_per_symbol, scales[:, None] * self._gains)
        return self._gains * np.exp(np.interp(np.log(sinr), np.log(effective), np.log(scales)))

    def errors(self, sinr_db: float, blocks: int) -> int:
        """How many of `blocks` fail their CRC or arrive wrong, at an effective SINR."""
        variance = np.empty(self.mcs.symbols, np.float32)
        variance[symbol_interleaver(self.mcs.symbols, len(self._gains))] = 1 / self.sinrs(sinr_db)
        errors = 0
        for start in range(0, blocks, len(self._payload)):
            count = min(blocks - start, len(self._payload))
            received = self._rng.standard_normal((count, 2 * self.mcs.symbols), np.float32).view(np.complex64)
            received *= np.sqrt(variance / 2)
            received += self._symbols[:count]
            payload, passed = self._modem.demodulate(received, variance, self._scrambling[:count])
            errors += int(np.count_nonzero(~passed | (payload != self._payload[:count]).any(axis=1)))
        return errors


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # one standard deviation


class Waterfall:
    """A posterior over the model BLER = Q((SINR in dB - centre) / width), refined near the error rates asked for."""

    def __init__(self, trial: Trial, guess_db: float | None = None) -> None:
        self._trial = trial
        ideal = code_blocks([trial.mcs])
        width = float(ideal.width_db[0])
        centre = self._bisect(float(ideal.capacity_db[0]) + 1 if guess_db is None else guess_db, width)
        self._centres = centre + width * np.linspace(-5, 5, 101)[:, None]
        spread = np.linspace(-1.2, 2.2, 69)
        self._widths = width * np.exp(spread)
        self._log_posterior = np.zeros_like(self._centres) - (spread - 0.1) ** 2 / (2 * 0.5**2)

    def _bisect(self, sinr_db: float, width: float) -> float:
        """Roughly where half of the blocks fail: steps double until they cross that point, and then halve."""
        step, last, crossed = 2 * width, 0, False
        while step > width / 2:
            errors = self._trial.errors(sinr_db, 32)
            if 8 <= errors <= 24:
                break
            direction = 1 if errors > 16 else -1
            crossed |= direction == -last
            step *= 0.5 if crossed else 2 if last else 1
            if step > 2 * _SEARCH_RANGE_DB + 4 * width:
                raise RuntimeError(
                    f"{self._trial.mcs} has no waterfall: {errors} of 32 blocks fail at {sinr_db:.0f} dB"
                )
            sinr_db, last = sinr_db + direction * step, direction
        return sinr_db

    def probe(self, bler: float, errors: float) -> None:
        """Send growing batches where `bler` is now expected, until they should have made this many errors."""
        remaining, batch = errors / bler, 0.3 / bler
        while remaining > 0:
            blocks = 32 * int(np.ceil(min(batch, remaining) / 32))
            sinr_db = self.threshold_db(bler).value
            failed = self._trial.errors(sinr_db, blocks)
            distance = (sinr_db - self._centres) / self._widths
            self._log_posterior += failed * log_ndtr(-distance) + (blocks - failed) * log_ndtr(distance)
            remaining, batch = remaining - blocks, 1.6 * blocks

    def threshold_db(self, bler: float) -> Estimate:
        return self._moments(self._centres - ndtri(bler) * self._widths)

    def width_db(self) -> Estimate:
        return self._moments(self._widths)

    def _moments(self, values: np.ndarray) -> Estimate:
        weights = np.exp(self._log_posterior - self._log_posterior.max())
        weights /= weights.sum()
        mean = (weights * values).sum()
        return Estimate(float(mean), float(np.sqrt((weights * (values - mean) ** 2).sum())))
