"""A Downlink that a specialised family also states, in that family's terms."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from precoders.mimo.problem import MimoDownlink
from precoders.miso.problem import ACCESS_SCHEMES, MisoDownlink
from precoders.multicast.problem import Multicast

if TYPE_CHECKING:
    from precoders.downlink.problem import Downlink

MISO_ARGUMENTS = frozenset(MisoDownlink.__dataclass_fields__) - {"family", "objectives", "h"}
_MIMO_OBJECTIVES = {
    "sum_rate": "sum_rate",
    "min_rate": "min_rate",
    "energy_efficiency": "global_ee",
    "proportional_fair": "geomean_delay",
}


def _plain(problem: "Downlink") -> bool:
    """One subcarrier, one total limit, no groups and no sensing."""
    limited = problem.power is not None and problem.antenna_power is None and problem.sites is None
    return limited and len(problem.carriers) == 1 and problem.groups is None and not problem.senses


def miso_arguments(problem: "Downlink") -> Mapping[str, Any] | None:
    """Those of the `MisoDownlink` with the same plans and values, if there is one."""
    stated = (
        _plain(problem)
        and problem.carriers.shape[2] == 1
        and problem.ris is None
        and problem.blocklength is None
        and problem.error_variance.ndim == 1
        and problem.access in ACCESS_SCHEMES
        and problem.objective in MisoDownlink.objectives
    )
    return {name: getattr(problem, name) for name in MISO_ARGUMENTS} if stated else None


def as_mimo(problem: "Downlink") -> MimoDownlink | None:
    """The `MimoDownlink` with the same best plans, if there is one."""
    shannon = problem.snr_gap == 1 and problem.rate_cap is None and not problem.error_variance.any()
    if not (_plain(problem) and shannon and problem.access == "sdma" and problem.objective in _MIMO_OBJECTIVES):
        return None
    same = "power", "noise", "weights", "rate_floor", "layers", "ris", "blocklength", "error_probability"
    return MimoDownlink(
        problem.carriers[0],
        objective=_MIMO_OBJECTIVES[problem.objective],
        static_power=problem.static_power / problem.users,
        amplifier_inefficiency=problem.amplifier_inefficiency,
        **{name: getattr(problem, name) for name in same},
    )


def as_multicast(problem: "Downlink") -> Multicast | None:
    """The `Multicast` with the same least power, if there is one."""
    floors = problem.streams.largest(problem.rate_floor)[problem.streams.group_of]
    stated = (
        (problem.objective, problem.access, problem.carriers.shape[::2]) == ("power", "sdma", (1, 1))
        and not (len(problem.limits.powers) or problem.free_surface or problem.senses)
        and not (problem.blocklength or problem.rate_cap or problem.error_variance.any())
        and 0 < floors.min() <= floors.max() < 50
    )
    if not stated:
        return None
    targets = problem.snr_gap * np.expm1(floors * np.log(2))
    return Multicast(
        problem.through()[0, :, 0], groups=problem.streams.group_of, sinr_target=targets, noise=problem.noise
    )
