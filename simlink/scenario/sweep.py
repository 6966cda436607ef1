"""The points of a sweep."""

from collections.abc import Iterator
from itertools import product
from math import prod

from simlink.errors import ScenarioError
from simlink.scenario.keys import TOGETHER, Table, full_key, swept_keys
from simlink.scenario.messages import located

MAX_CASES = 10_000
"""Sweep points times designs."""


def sweep_points(scenario: Table) -> Iterator[Table]:
    """Every combination of the swept values, by key as written. The last key changes fastest."""
    sweep, keys = scenario["sweep"], swept_keys(scenario)
    together = sweep.get(TOGETHER, [])
    with located("sweep"):
        _check(scenario, keys, together)
        leader = {key: together[0] if key in together else key for key in keys}
        lengths = {key: len(sweep[key]) for key in leader.values()}
        designs = len(scenario["design"]) if isinstance(scenario.get("design"), list) else 1
        if (cases := prod(lengths.values()) * max(designs, 1)) > MAX_CASES:
            raise ScenarioError(f"{cases:,} points times designs is past the limit of {MAX_CASES:,}")
    for indices in product(*map(range, lengths.values())):
        position = dict(zip(lengths, indices, strict=True))
        yield {key: sweep[key][position[leader[key]]] for key in keys}


def _check(scenario: Table, keys: list[str], together: list[str]) -> None:
    sweep, meanings = scenario["sweep"], [full_key(key, scenario) for key in keys]
    for key, meant in zip(keys, meanings, strict=True):
        if not isinstance(sweep[key], list) or not sweep[key]:
            raise ScenarioError(f"{key}: should be a list of values, got {sweep[key]!r:.60}")
        if meant == "design" or meant.partition(".")[0] == "sweep":
            raise ScenarioError(f"{key}: this cannot be swept; every [[design]] runs at every point anyway")
        if meanings.count(meant) > 1:
            raise ScenarioError(f"{meant} is swept twice")
    if not isinstance(together, list) or not all(key in keys for key in together):
        raise ScenarioError(f"{TOGETHER}: should be a list of swept keys ({', '.join(keys)}), got {together!r:.60}")
    if len({len(sweep[key]) for key in together}) > 1:
        raise ScenarioError(f"{' and '.join(together)} step together, so their lists must be equally long")
