"""A problem family's arguments as keys of a scenario."""

import inspect
from functools import cache

import numpy as np

import precoders as pc
from simlink.errors import ScenarioError


@cache
def argument_names(family: type[pc.Problem]) -> tuple[str, ...]:
    return tuple(inspect.signature(family).parameters)[1:]


def required_arguments(family: type[pc.Problem]) -> list[str]:
    parameters = list(inspect.signature(family).parameters.values())[1:]
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]


def equal_groups(groups: int, users: int) -> list[int]:
    if not 1 <= groups <= users or users % groups:
        raise ScenarioError(f"groups: {users} users do not divide into {groups} equal groups; give each user a label")
    return np.repeat(np.arange(groups), users // groups).tolist()
