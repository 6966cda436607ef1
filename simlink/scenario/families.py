"""What a scenario must know about problem families beyond their common interface."""

import inspect
from functools import cache
from typing import Any

import numpy as np

import precoders as pc
from simlink.errors import ScenarioError


@cache
def argument_names(family: type[pc.Problem]) -> tuple[str, ...]:
    return tuple(inspect.signature(family).parameters)[1:]


def required_arguments(family: type[pc.Problem]) -> list[str]:
    parameters = list(inspect.signature(family).parameters.values())[1:]
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]


def has_power_limit(family: type[pc.Problem], arguments: dict[str, Any]) -> bool:
    """False when the power is what the problem minimises."""
    return not (family is pc.Multicast and arguments.get("objective", "power") == "power")


def equal_groups(groups: int, users: int) -> list[int]:
    if not 1 <= groups <= users or users % groups:
        raise ScenarioError(f"groups: {users} users do not divide into {groups} equal groups; give a label a user")
    return np.repeat(np.arange(groups), users // groups).tolist()


def widest_streams(problem: pc.Problem, shape: tuple[int, int, int, int]) -> dict[str, int]:
    """The streams that the built-in methods can return, with the most layers that each can have."""
    users, _, rx_antennas, tx_antennas = shape
    if isinstance(problem, pc.Multicast):
        return {f"group {label}": 1 for label in problem.labels}
    layers = min(rx_antennas, tx_antennas) if isinstance(problem, pc.MimoDownlink) else 1
    streams = {f"private {user}": layers for user in range(users)}
    if isinstance(problem, pc.MisoDownlink) and problem.access == "rsma":
        streams["common"] = 1
    if isinstance(problem, pc.Isac):
        streams["sensing"] = tx_antennas
    return streams


def promises(problem: pc.Problem, plan: pc.Plan) -> dict[str, np.ndarray]:
    """What a plan promises besides its rates, under the names of `simlink.storage.results_layout`."""
    found = {"power_used": np.array(plan.power)}
    if isinstance(problem, pc.MimoDownlink):
        found["consumed_power"] = problem.consumed_powers(plan).sum()
        found["promised_mse"] = problem.mses(plan)
        found["packet_bits"] = problem.packet_bits
    elif isinstance(problem, pc.MisoDownlink) and problem.objective == "energy_efficiency":
        found["consumed_power"] = np.array(problem.amplifier_inefficiency * plan.power + problem.static_power)
    return found
