"""What makes a Downlink's arguments contradict each other, and the combinations that it refuses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from precoders.arguments import ComplexArray, FloatArray, complex_array, per_user
from precoders.errors import InvalidProblem
from precoders.mimo.surface import Ris

if TYPE_CHECKING:
    from precoders.downlink.problem import Downlink


_LAYOUTS = {2: ("users", "tx"), 3: ("users", "rx", "tx"), 4: ("subbands", "users", "rx", "tx")}


def _shape(name: str, value: Any) -> tuple[int, ...]:
    try:
        return np.shape(value)
    except ValueError:
        raise InvalidProblem(f"{name}: the rows have different lengths") from None


def channel(h: Any) -> ComplexArray:
    shape = _shape("h", h)
    if len(shape) not in _LAYOUTS:
        layouts = " or ".join(f"[{', '.join(axes)}]" for axes in _LAYOUTS.values())
        raise InvalidProblem(f"h: expected shape {layouts}, got {list(shape)}")
    return complex_array("h", h, _LAYOUTS[len(shape)])


def error_variances(given: Any, users: int, tx: int) -> FloatArray:
    """[users] or [users, tx]"""
    if _shape("error_variance", given) == (users, tx):
        return per_user("error_variance", np.ravel(given), users * tx, zero=True).reshape(users, tx)
    return per_user("error_variance", given, users, zero=True)


def surfaces(ris: Any, shape: tuple[int, ...]) -> Ris | tuple[Ris, ...] | None:
    """A surface, or one for each entry of a channel of this shape [subcarriers, users, rx, tx]."""
    if ris is None:
        return None
    every = tuple(ris) if isinstance(ris, Sequence) else (ris,)
    if not every or not all(isinstance(each, Ris) for each in every):
        raise InvalidProblem(f"ris: expected a Ris(to_surface, from_surface) or a list of them, got {ris!r:.60}")
    if len(every) not in (1, shape[0]):
        raise InvalidProblem(f"ris: expected one Ris, or one for each of the {shape[0]} subbands, got {len(every)}")
    for each in every:
        joined = (*each.from_surface.shape[:2], each.to_surface.shape[1])
        if joined != shape[1:]:
            raise InvalidProblem(f"ris: its links give [users, rx, tx] = {list(joined)}, but h has {list(shape[1:])}")
    if len({_settings(each) for each in every}) > 1:
        raise InvalidProblem("ris: all subbands meet one surface, so only the links of each Ris may differ")
    return every[0] if len(every) == 1 else every


def _settings(ris: Ris) -> tuple[Any, ...]:
    given = None if ris.coefficients is None else ris.coefficients.tobytes()
    return ris.elements, ris.mode, ris.modulus, ris.phase_bits, ris.seed, given


def fault(problem: "Downlink") -> str | None:
    """The first thing that is wrong with the arguments together."""
    subcarriers, _, rx, tx = problem.carriers.shape
    least_power = problem.objective == "power"
    faults = {
        "power: give at least one of power, antenna_power and site_power": not least_power
        and not len(problem.limits.powers),
        'rate_floor: objective "power" finds the least power that meets the floors, so it needs one': least_power
        and not problem.rate_floor.any()
        and problem.crb_limit is None,
        "weights: at least one must be positive": not problem.weights.any(),
        f"snr_gap: must be at least 1 (it is linear, not in dB), got {problem.snr_gap:g}": problem.snr_gap < 1,
        f"error_probability: must be at most 0.5, got {problem.error_probability:g}": problem.error_probability > 0.5,
        f"layers: at most {min(rx, tx)} with {rx} receive and {tx} transmit antennas, got {problem.layers}": (
            problem.layers > min(rx, tx)
        ),
        f'decoding_order: applies to access "noma" only, not to "{problem.access}"': problem.access != "noma"
        and problem.decoding_order is not None,
        f"subband_width: {problem.subband_width} does not divide the {subcarriers} subcarriers of h": bool(
            subcarriers % problem.subband_width
        ),
    }
    return next((message for message, found in faults.items() if found), None) or _refusal(problem)


def _refusal(problem: "Downlink") -> str | None:
    if problem.access != "oma":
        return None
    if problem.objective in ("energy_efficiency", "power"):
        return f'access "oma" sends each turn at full power, so it cannot have the objective "{problem.objective}"'
    if problem.crb_limit is not None:
        return 'access "oma" cannot be combined with crb_limit: no turn has a sensing stream'
    if problem.free_surface:
        return 'access "oma" cannot be combined with an optimized surface: fix its coefficients, or make it "random"'
    return None
