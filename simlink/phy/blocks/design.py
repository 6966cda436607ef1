"""Precoding matrices for many channels at once, in the layout of Sionna's precoders. NumPy only."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import precoders as pc
from precoders.errors import suggestion
from precoders.rates import hermitian
from precoders.registry import Solver, find_method
from simlink.errors import ScenarioError

IDLE_POWER = 1e-6
"""The most that a stream sends when it is switched off. At zero, Sionna's equalisers would return NaN."""
IDLE_INTERFERENCE = 1e-4
"""The most that such a stream adds at one of the transmitter's users, relative to the noise."""

_BY_ANTENNA = ("mrt", "zf", "rzf")
_FIXED = {
    "h": "the channel is an argument of the call",
    "power": "it is one for each stream, as in Sionna",
    "layers": "the stream management sets them",
    "ris": "pass the channel through the surface as h",
    **dict.fromkeys(("access", "decoding_order"), "NOMA and RSMA need SuperpositionTransmitter and SicReceiver"),
}


@dataclass(frozen=True)
class Designer:
    """Solves one transmitter's problem, with `layers` streams a user and a total power of one a stream.

    keywords: arguments of the problem and options of the method.
    """

    method: str | Solver | None
    keywords: Mapping[str, Any]
    layers: int

    def __post_init__(self) -> None:
        families = (pc.MisoDownlink, pc.MimoDownlink)
        built_in = [entry for family in families for entry in pc.methods(family).values()]
        own = callable(self.method) or ":" in str(self.method)
        names = {entry.name for entry in built_in}
        if not own and self.method is not None and self.method not in names:
            raise ScenarioError(f'unknown method "{self.method}" {suggestion(str(self.method), names)}')
        known = {name for family in families for name in inspect.signature(family).parameters}
        known |= {name for entry in built_in for name in entry.options} | {"subband_size", "update_interval"}
        for name in self.keywords:
            if name in _FIXED:
                raise ScenarioError(f'"{name}" cannot be set here: {_FIXED[name]}')
            if name not in known and not own:
                raise ScenarioError(f'unknown keyword "{name}" {suggestion(name, known)}')

    def check(self, users: int, rx: int, tx: int) -> None:
        """Raise unless the method and the keywords fit these sizes."""
        if self.layers > min(rx, tx):
            raise ScenarioError(
                f"{self.layers} streams a receiver need as many antennas at each end, but h has {rx} and {tx}"
            )
        problem, options = self._problem(np.ones((users, rx, tx)), np.ones((users, rx)))
        find_method(problem, self.method).check(problem, options)

    def __call__(self, h: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From h [n, users, rx, tx] and noise [n, users, rx]: precoders [n, tx, streams], and which failed [n].

        Equal inputs are solved once.
        """
        if not np.isfinite(h).all():
            raise ScenarioError("h holds NaN or infinity")
        if not (np.isfinite(noise) & (noise > 0)).all():
            raise ScenarioError(f"the noise power must be positive and finite, got {noise.min():g}")
        precoders = np.zeros((len(h), h.shape[3], h.shape[1] * self.layers), h.dtype)
        failed = np.zeros(len(h), bool)
        first_seen: dict[bytes, int] = {}
        for index, (channel, variance) in enumerate(zip(h, noise, strict=True)):
            first = first_seen.setdefault(channel.tobytes() + variance.tobytes(), index)
            if first == index:
                precoders[index], failed[index] = self._solve(channel.astype(complex), variance.astype(float))
            else:
                precoders[index], failed[index] = precoders[first], failed[first]
        return precoders, failed

    def _problem(self, h: np.ndarray, noise: np.ndarray) -> tuple[pc.Problem, dict[str, Any]]:
        users, rx, tx = h.shape
        single = rx == 1 or self.method in _BY_ANTENNA
        if single and rx != self.layers:
            raise ScenarioError(
                f'method "{self.method}" sends a stream to each of a receiver\'s {rx} antennas, but the stream '
                f'management gives it {self.layers}: use "block_diagonalization" or the default method'
            )
        accepted = inspect.signature(pc.MisoDownlink if single else pc.MimoDownlink).parameters
        arguments = {name: value for name, value in self.keywords.items() if name in accepted}
        options = {name: value for name, value in self.keywords.items() if name not in accepted}
        power = users * self.layers
        if single:
            return pc.MisoDownlink(h.reshape(-1, tx), power=power, noise=noise.ravel(), **arguments), options
        whitened = h / np.sqrt(noise)[..., None]
        return pc.MimoDownlink(whitened, power=power, layers=self.layers, **arguments), options

    def _solve(self, h: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, bool]:
        users, _, tx = h.shape
        problem, options = self._problem(h, noise)
        plan = pc.solve(problem, self.method, **options).plan
        beams = np.zeros((tx, users * self.layers), complex)
        if plan is not None:
            for stream, columns in zip(plan.streams, np.split(beams, len(plan.streams), axis=1), strict=True):
                columns[:, : stream.layers] = stream.precoder
        strongest = np.sum(np.abs(h) ** 2 / noise[..., None], axis=(1, 2)).max()
        idle_power = IDLE_INTERFERENCE / max(strongest, IDLE_INTERFERENCE / IDLE_POWER)
        for channel, columns in zip(h, np.split(beams, users, axis=1), strict=True):
            _fill_idle(channel, columns, idle_power)
            # An optimum has arbitrary phases, which would defeat channel estimators that interpolate.
            columns *= np.exp(-1j * np.angle((channel @ columns).diagonal()))
        return beams, plan is None


def _fill_idle(channel: np.ndarray, columns: np.ndarray, power: float) -> None:
    """Give the unused ones of a user's columns [tx, layers] faint beams that arrive independently of the others."""
    idle = np.sum(np.abs(columns) ** 2, axis=0) < power
    if idle.any():
        taken = np.linalg.qr(channel @ columns[:, ~idle])[0]
        directions = np.linalg.svd(channel - taken @ hermitian(taken) @ channel, full_matrices=False)[2]
        columns[:, idle] = np.sqrt(power) * hermitian(directions[: idle.sum()])
