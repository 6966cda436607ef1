"""Precoding matrices for many channels at once, in the layout of Sionna's precoders. NumPy only."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import precoders as pc
from precoders.arguments import per_user
from precoders.beams import unit
from precoders.downlink.many import solve_many, solve_many_by_layer, suits
from precoders.equal_layers import equal_layers
from precoders.errors import suggestion
from precoders.rates import hermitian
from precoders.registry import Solver, find_method
from simlink.errors import ScenarioError

IDLE_POWER = 1e-6
"""The most that a stream sends when it is switched off. At zero, Sionna's equalisers would return NaN."""
IDLE_INTERFERENCE = 1e-4
"""The most that such a stream adds at one of the transmitter's users, relative to the noise."""
BY_LAYER = "min_layer_rate"
"""The block's own objective: `min_rate` of a `Downlink` in which each layer is a user with all its owner's antennas."""

_FAMILIES = (pc.MisoDownlink, pc.MimoDownlink, pc.Downlink)
_BY_ANTENNA = ("mrt", "zf", "rzf")
_PER_USER = ("weights", "rate_floor", "error_variance")
_FIXED = {
    "h": "the channel is an argument of the call",
    "layers": "the stream management sets them",
    "ris": "pass the channel through the surface as h",
    "subband_width": "use subband_size",
    **dict.fromkeys(("access", "decoding_order"), "NOMA and RSMA need SuperpositionTransmitter and SicReceiver"),
    **dict.fromkeys(("groups", "crb_limit", "rho"), "multicast and sensing need SuperpositionTransmitter"),
}


@dataclass(frozen=True)
class Designer:
    """Solves one transmitter's problem, with `layers` streams per user and by default a power of one per stream.

    keywords: arguments of the problem and options of the method.
    """

    method: str | Solver | None
    keywords: Mapping[str, Any]
    layers: int

    def __post_init__(self) -> None:
        built_in = [entry for family in _FAMILIES for entry in pc.methods(family).values()]
        names = {entry.name for entry in built_in}
        if not self._own_method and self.method is not None and self.method not in names:
            raise ScenarioError(f'unknown method "{self.method}" {suggestion(str(self.method), names)}')
        known = _arguments_of(*_FAMILIES) | {name for entry in built_in for name in entry.options}
        for name in self.keywords:
            if name in _FIXED:
                raise ScenarioError(f'"{name}" cannot be set here: {_FIXED[name]}')
            if name not in known and not self._own_method:
                hint = suggestion(name, known | {"subband_size", "update_interval"})
                raise ScenarioError(f'unknown keyword "{name}" {hint}')
        objectives = {BY_LAYER, *(name for family in _FAMILIES for name in family.objectives)}
        if (objective := str(self.keywords.get("objective", "sum_rate"))) not in objectives:
            raise ScenarioError(f'unknown objective "{objective}" {suggestion(objective, objectives)}')
        if self._by_layer and self.method in _BY_ANTENNA:
            raise ScenarioError(f'method "{self.method}" has fixed beams, so it cannot meet the objective "{BY_LAYER}"')

    @property
    def _own_method(self) -> bool:
        return callable(self.method) or ":" in str(self.method)

    @property
    def _by_layer(self) -> bool:
        return self.keywords.get("objective") == BY_LAYER

    def check(self, users: int, rx: int, tx: int) -> None:
        """Raise unless the method and the keywords fit these sizes."""
        if self.layers > min(rx, tx):
            raise ScenarioError(
                f"{self.layers} streams per receiver need as many antennas at each end, but h has {rx} and {tx}"
            )
        problems, options = self._problems(np.ones((1, users, rx, tx), complex), np.ones((1, users, rx)))
        find_method(problems.first, self.method).check(problems.first, options)

    def __call__(self, h: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From h [n, users, rx, tx] and noise [n, users, rx]: precoders [n, tx, streams], and which failed [n].

        Equal inputs are solved once.
        """
        if not np.isfinite(h).all():
            raise ScenarioError("h holds NaN or infinity")
        if not (np.isfinite(noise) & (noise > 0)).all():
            raise ScenarioError(f"the noise power must be positive and finite, got {noise.min():g}")
        if not len(h):
            return np.zeros((0, h.shape[3], h.shape[1] * self.layers), h.dtype), np.zeros(0, bool)
        inputs = np.hstack([h.reshape(len(h), -1), noise.reshape(len(h), -1)])
        keys = np.ascontiguousarray(inputs).view(f"V{inputs[0].nbytes}")[:, 0]
        _, distinct, source = np.unique(keys, return_index=True, return_inverse=True)
        channels, variances = h[distinct].astype(complex), noise[distinct].astype(float)
        beams, solved = self._solve(channels, variances)
        beams[~solved] = 0
        return _finished(beams, channels, variances).astype(h.dtype)[source], ~solved[source]

    def _family(self, rx: int) -> type[pc.Problem]:
        """The narrowest that has the keywords, the objective and the method."""
        narrow: Any = pc.MisoDownlink if rx == 1 or self.method in _BY_ANTENNA else pc.MimoDownlink
        wanted, objective = self.keywords.keys() & _arguments_of(*_FAMILIES), self.keywords.get("objective", "sum_rate")
        if self._by_layer:
            return narrow if self.layers == rx == 1 and wanted <= _arguments_of(narrow) else pc.Downlink
        for family in narrow, pc.Downlink, pc.MimoDownlink:
            has_method = self.method is None or self._own_method or self.method in pc.methods(family)
            if has_method and wanted <= _arguments_of(family) and objective in family.objectives:
                return family
        return narrow

    def _problems(self, h: np.ndarray, noise: np.ndarray) -> tuple[pc.ProblemBatch, dict[str, Any]]:
        count, users, rx, tx = h.shape
        family = self._family(rx)
        arguments = {name: value for name, value in self.keywords.items() if name in _arguments_of(family)}
        options = {name: value for name, value in self.keywords.items() if name not in arguments}
        arguments.setdefault("power", users * self.layers)
        if family is not pc.MisoDownlink:
            arguments["layers"] = self.layers
        if self._by_layer:
            arguments["objective"] = "min_rate"
        if self._by_layer and family is pc.Downlink:
            h, noise, arguments["layers"] = h.repeat(self.layers, axis=1), noise.repeat(self.layers, axis=1), 1
            for name in arguments.keys() & _PER_USER:
                arguments[name] = per_user(name, arguments[name], users, zero=True).repeat(self.layers)
        elif self.method in _BY_ANTENNA:
            if rx != self.layers:
                raise ScenarioError(
                    f'method "{self.method}" sends a stream to each of a receiver\'s {rx} antennas, but the stream '
                    f'management gives it {self.layers}: use "block_diagonalization" or the default method'
                )
            h, noise = h.reshape(count, -1, 1, tx), noise.reshape(count, -1, 1)
            arguments.pop("layers", None)
        level = np.ones(h.shape[:2]) if family is pc.MimoDownlink else noise.mean(axis=2)
        h = h * np.sqrt(level[..., None] / noise)[..., None]
        return pc.ProblemBatch(family, h[:, :, None], arguments, {"noise": level}), options

    def _solve(self, h: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Precoders [n, tx, streams], and which of them are designs [n]."""
        problems, options = self._problems(h, noise)
        beams, solved = np.zeros((len(h), h.shape[3], h.shape[1] * self.layers), complex), np.zeros(len(h), bool)
        if self.method is None and not options and problems.family is not pc.MisoDownlink:
            beams, solved = self._together(h / np.sqrt(noise)[..., None], problems) or (beams, solved)
        if len(rest := np.flatnonzero(~solved)):
            problems = problems.take(rest)
            if self._own_method and not find_method(problems.first, self.method).batch:  # Its exceptions must show.
                plans = pc.PlanBatch.of(
                    [pc.solve(problems.member(index), self.method, **options).plan for index in range(len(rest))]
                )
            else:
                plans = pc.solve_batch(problems, self.method, **options).plans
            streams, width = problems.first.users, beams.shape[2] // problems.first.users
            found = np.zeros((len(rest), streams, beams.shape[1], width), complex)
            found[(slice(None), *map(slice, plans.precoders.shape[1:]))] = plans.precoders
            beams[rest], solved[rest] = found.swapaxes(1, 2).reshape(len(rest), *beams.shape[1:]), plans.planned
        return beams, solved

    def _together(self, h: np.ndarray, problems: pc.ProblemBatch) -> tuple[np.ndarray, np.ndarray] | None:
        """As `_solve` from channels at unit noise, in compiled code; None for a problem that needs a wider search."""
        arguments = problems.arguments
        shared = arguments.keys() <= _arguments_of(pc.Downlink)
        if not shared or arguments.get("objective", "sum_rate") not in pc.Downlink.objectives:
            return None
        problem = pc.Downlink(problems.channels[0, :, 0], **arguments)
        if not suits(problem):
            return None
        if not self._by_layer:
            return solve_many(h, arguments)
        if h.shape[1] == 1:
            start = equal_layers(h[:, 0], self.layers, problem.limits.total)
            if problem.limits.total_only and not problem.rate_floor.any():
                return start, np.ones(len(h), bool)
        else:
            start = _regularised(h, self.layers, problem.limits.total)
        return solve_many_by_layer(h, arguments, start)


def _arguments_of(*families: type[pc.Problem]) -> set[str]:
    return {name for family in families for name in inspect.signature(family).parameters}


def _regularised(h: np.ndarray, layers: int, power: float) -> np.ndarray:
    """RZF [n, tx, streams] toward each user's first antennas. It is smooth in the channel, as eigenmodes are not."""
    rows = h[:, :, :layers].reshape(len(h), -1, h.shape[3])
    gram = rows @ hermitian(rows) + rows.shape[1] / power * np.eye(rows.shape[1])
    return hermitian(unit(np.linalg.solve(gram, rows)))


def _finished(beams: np.ndarray, h: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Precoders [n, tx, streams] with no stream at zero, and with phases that a channel estimator can follow."""
    strongest = np.sum(np.abs(h) ** 2 / noise[..., None], axis=(2, 3)).max(axis=1)
    idle_power = IDLE_INTERFERENCE / np.maximum(strongest, IDLE_INTERFERENCE / IDLE_POWER)
    for user, columns in enumerate(np.split(beams, h.shape[1], axis=2)):
        _fill_idle(h[:, user], columns, idle_power)
        arriving = np.einsum("nlt,ntl->nl", h[:, user, : columns.shape[2]], columns)
        columns *= np.exp(-1j * np.angle(arriving))[:, None]
    return beams


def _fill_idle(channel: np.ndarray, columns: np.ndarray, power: np.ndarray) -> None:
    """Give the unused ones of a user's columns [n, tx, layers] faint beams that arrive independently of the others."""
    idle = np.sum(np.abs(columns) ** 2, axis=1) < power[:, None]
    if not (some := idle.any(axis=1)).any():
        return
    channel, used, idle = channel[some], columns[some] * ~idle[some, None], idle[some]
    arriving = channel @ used
    directions = np.linalg.svd(channel - arriving @ np.linalg.pinv(arriving) @ channel, full_matrices=False)[2]
    faint = np.take_along_axis(directions, (idle.cumsum(axis=1) - 1).clip(0)[..., None], axis=1)
    columns[some] = used + hermitian(faint) * idle[:, None] * np.sqrt(power[some])[:, None, None]
