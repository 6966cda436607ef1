"""One channel written out in the scenario, such as a paper's example."""

from contextlib import suppress
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from simlink.channels.base import ChunkedModel
from simlink.errors import ScenarioError
from simlink.model.channels import Channels, mean_power

_COUNTS = ("users", "transmitters", "rx_antennas", "tx_antennas")
# The axes of [receiver, transmitter, rx, tx] that a matrix of each depth leaves out.
_LEFT_OUT = {2: (1, 2), 3: (1,), 4: ()}


class Fixed(ChunkedModel):
    """The same given channel in every drop. The counts of users and antennas come from it."""

    model: Literal["fixed"] = "fixed"
    """The channel model."""
    h: list[Any] | None = None
    """The channel in `y = h x`, as [user][tx], [user][rx][tx] or [receiver][transmitter][rx][tx]. Its entries are
    complex numbers, or texts such as `"1+2j"`.
    """
    real: list[Any] | None = None
    """In place of `h`: its real part."""
    imaginary: list[Any] | None = None
    """Imaginary part, of the same shape. Default: zero."""
    power_gains: list[Any] | None = None
    """In place of `h`: `|h|^2` of single-antenna links, as [receiver][transmitter]."""

    @model_validator(mode="before")
    @classmethod
    def _take_counts(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        shape = _channel(keys.get("h"), keys.get("real"), keys.get("imaginary"), keys.get("power_gains")).shape
        counts = dict(zip(_COUNTS, shape, strict=True))
        for key, count in counts.items():
            if keys.get(key, count) != count:
                raise ScenarioError(f"{key} is {keys[key]}, but the given channel has {count}")
        return keys | counts | {key: value.tolist() for key, value in keys.items() if isinstance(value, np.ndarray)}

    @property
    def fading(self) -> bool:
        return False

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        channel = _channel(self.h, self.real, self.imaginary, self.power_gains)
        h = np.broadcast_to(channel, (self._chunk_drops, 1, *self.shape))[keep]
        return Channels(h, mean_power(h))


def _channel(h: Any, real: Any, imaginary: Any, power_gains: Any) -> np.ndarray:
    """[receiver, transmitter, rx, tx]"""
    if sum(each is not None for each in (h, real, power_gains)) != 1 or (real is None and imaginary is not None):
        raise ScenarioError("give either real (and perhaps imaginary), power_gains, or a complex h")
    if power_gains is not None:
        gains = _numbers("power_gains", power_gains)
        if gains.ndim != 2 or gains.min() < 0:
            raise ScenarioError("power_gains must be a [receiver][transmitter] matrix without negative entries")
        return np.sqrt(gains).astype(complex)[..., None, None]
    key = "real" if h is None else "h"
    h = _numbers(key, real if h is None else h).astype(complex)
    if h.ndim not in _LEFT_OUT:
        raise ScenarioError(f"{key} must be nested as [user][tx], [user][rx][tx] or [receiver][transmitter][rx][tx]")
    if imaginary is not None:
        part = _numbers("imaginary", imaginary)
        if part.shape != h.shape:
            raise ScenarioError(f"imaginary has shape {part.shape}, but real has {h.shape}")
        h.imag = part
    return np.expand_dims(h, _LEFT_OUT[h.ndim])


def _numbers(key: str, value: Any) -> np.ndarray:
    try:
        array = np.array(value)
    except ValueError:
        raise ScenarioError(f"the rows of {key} must have equal lengths") from None
    if key == "h" and array.dtype.kind == "U":  # Neither TOML nor JSON has complex numbers.
        with suppress(ValueError):
            entries = [complex(text.replace(" ", "").replace("i", "j")) for text in array.ravel()]
            array = np.reshape(entries, array.shape)
    if array.dtype.kind not in "iuf" + "c" * (key == "h") or not array.size:
        wanted = 'numbers, such as 0.5 or "1+2j"' if key == "h" else "real numbers; a complex channel goes under h"
        raise ScenarioError(f"{key} must hold {wanted}")
    if not (np.abs(array) < 1e100).all():
        raise ScenarioError(f"{key} holds a NaN, an infinity or a value past 1e100")
    return array.astype(complex if key == "h" else float)
