"""A channel given as paths: `h(f) = sum of a exp(-2 pi j f tau)`, with `f` the offset from the carrier."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.axes import axes_in, entries_of, without_parts
from simlink.storage.importing.joining import Piece
from simlink.storage.importing.links import Reading, assembled

PATH_AXES = ("drop", "slot", "path", "receiver", "transmitter", "rx_antenna", "tx_antenna")
ASK_DELAYS = (
    "paths need their delays: give --delays with the array of delays in seconds or the time between taps, and "
    "--spacing HZ --subcarriers N; --subcarriers 1 alone adds them up at the carrier. In Python, import_sionna takes "
    "(a, tau), or what Sionna's cir_to_ofdm_channel makes of them"
)


@dataclass(frozen=True)
class PathSum:
    """A channel that is computed some drops at a time, when it is indexed.

    coefficients, delays: with `PATH_AXES`; delays in seconds, with length one along any axis that shares them.
    frequencies: [subcarrier] in Hz.
    """

    coefficients: np.ndarray
    delays: np.ndarray
    frequencies: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the channel, which has subcarriers in place of paths."""
        return *self.coefficients.shape[:2], len(self.frequencies), *self.coefficients.shape[3:]

    def __getitem__(self, drops: np.ndarray) -> np.ndarray:
        coefficients = self.coefficients[drops]
        delays = self.delays[drops] if len(self.delays) > 1 else self.delays
        h = np.zeros((len(drops), *self.shape[1:]), complex)
        offsets = self.frequencies.reshape(-1, 1, 1, 1, 1)
        with np.errstate(all="ignore"):
            for path in range(coefficients.shape[2]):
                h += coefficients[:, :, [path]] * np.exp(-2j * np.pi * offsets * delays[:, :, [path]])
        return h


def path_sum(coefficients: np.ndarray, delays: np.ndarray, frequencies: np.ndarray) -> PathSum:
    """Tools pad short lists of paths with zeros or NaNs, whose delays are then -1 or NaN."""
    if delays.dtype.kind == "c" or not _fits(delays.shape, coefficients.shape):
        raise StorageError(f"the delays must be real, and one for each of the {coefficients.shape[2]} paths of a link")
    if (padding := np.isnan(delays)).any():
        coefficients = np.where(padding & ~(np.abs(coefficients) > 0), 0, np.where(padding, np.nan, coefficients))
    delays = np.where(padding, 0, delays.astype(float))
    present = np.abs(coefficients) > 0
    if len(frequencies) > 1 and present.any():
        every = np.broadcast_to(delays, coefficients.shape)
        latest = every.max(axis=2, where=present, initial=-np.inf)
        spread = (latest - every.min(axis=2, where=present, initial=np.inf)).max()
        symbol = 1 / max(np.diff(np.sort(frequencies)).min(), 1e-300)
        # Coarse samples of a wide band are sound, so only delays beyond any terrestrial echo are doubted.
        if latest.max() > 1 or spread > max(symbol, 1e-4):
            raise StorageError(f"the delays reach {latest.max():g} and spread over {spread:g}; they must be in seconds")
    return PathSum(coefficients, delays, frequencies)


def arranged_delays(
    pieces: Sequence[Piece], stated: str | None, description: str, shape: tuple[int, ...], join: str | None
) -> np.ndarray:
    """The delays with `PATH_AXES`, for coefficients of that description and shape.

    Unless their axes are stated, they are the coefficients' without time, the antennas, both, or all but the paths.
    """
    if stated is not None:
        return assembled(pieces, stated, PATH_AXES, Reading(join=join), "--delay-axes")
    entries = entries_of(without_parts(description))
    time: list[list[str]] = [[], ["slot"]]
    antennas = [["rx_antenna"], ["tx_antenna"]]
    candidates = [[entry for entry in entries if axes_in(entry) not in left] for left in ([], time, antennas)]
    candidates += [[entry for entry in entries if axes_in(entry) not in time + antennas], ["path"]]
    fitting = []
    for candidate in candidates:
        with suppress(StorageError):
            delays = assembled(pieces, ",".join(candidate), PATH_AXES, Reading(join=join, whole_drops=True))
            fitting += [delays] * _fits(delays.shape, shape)
    if not fitting or any(not np.array_equal(each, fitting[0], equal_nan=True) for each in fitting):
        raise StorageError(f"say what the axes of {pieces[0].name} {pieces[0].values.shape} are with --delay-axes")
    return fitting[0]


def _fits(delays: tuple[int, ...], coefficients: tuple[int, ...]) -> bool:
    shared = all(size in (1, whole) for size, whole in zip(delays, coefficients, strict=True))
    return shared and delays[2] == coefficients[2]
