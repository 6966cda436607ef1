"""Finds what would stop a case, before any work starts."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

import precoders as pc
from precoders.errors import suggestion
from precoders.registry import Method, find_method
from simlink.errors import ScenarioError
from simlink.link.adaptation import fixed_mcs, table_for
from simlink.link.csit import TransmitterCsi
from simlink.link.lmmse_estimator import pilot_symbols
from simlink.link.settings import FixedMcs
from simlink.model.channels import Channels
from simlink.scenario import families
from simlink.scenario.case import Case
from simlink.scenario.messages import home_of
from simlink.scenario.problems import problem_batch
from simlink.scenario.schema import Design

MAX_BLOCK_SAMPLES = 2**26
"""Received samples in one batch, over all users and antennas."""


def probe(case: Case, elements: int) -> pc.Problem:
    """The case's problem on a stand-in channel of the right shape."""
    users, transmitters, rx_antennas, tx_antennas = case.shape
    narrow = case if case.wideband else replace(case, frame=replace(case.frame, ofdm=None))
    carriers = narrow.frame.subcarriers
    shapes = {"h": (carriers, *case.shape), "gain": (users, transmitters)}
    if elements:
        shapes |= {
            "to_surface": (carriers, elements, tx_antennas),
            "from_surface": (carriers, users, rx_antennas, elements),
        }
    channels = Channels.from_arrays({name: np.ones((1, *shape)) for name, shape in shapes.items()})
    for name in families.required_arguments(case.family):
        if name not in case.arguments:
            _refuse_misspelt(case, name)
            raise ScenarioError(f"{name}: missing; {case.family.family} needs it")
    return problem_batch(narrow, TransmitterCsi(channels), range(1))[0].first


def _refuse_misspelt(case: Case, name: str) -> None:
    for key in case.options:
        if (hint := suggestion(key, [name])).startswith("(did"):
            raise ScenarioError(f"{key}: unknown key {hint}")


def checked_method(case: Case, problem: pc.Problem, scenario: dict[str, Any]) -> Method:
    method = find_method(problem, case.method)
    if not any(option.kind is option.VAR_KEYWORD for option in method.options.values()):
        for key in case.options.keys() - method.options.keys():
            known = {*Design.model_fields, *families.argument_names(case.family), *method.options} - {"power", "noise"}
            home = 'it needs method = "stored"' if key in ("precoders", "rescale") else home_of(key, scenario)
            hint = f"({home})" if home else suggestion(key, known)
            raise ScenarioError(f'{key}: unknown key for {case.family.family} with method "{method.name}" {hint}')
    method.check(problem, case.options)
    return method


def check_link(case: Case, problem: pc.Problem) -> None:
    link, frame = case.link, case.frame
    streams = problem.widest_streams()
    if case.design.scheduling != "all" and "weights" not in families.argument_names(case.family):
        raise ScenarioError(f"scheduling: a scheduler sets the users' weights, and {case.family.family} has none")
    if problem.senses and frame.ofdm and not case.wideband:
        raise ScenarioError(
            f"{case.family.family} with sensing cannot run with [ofdm]: it is narrowband; use downlink with crb_limit"
        )
    if case.design.scheduling == "proportional_fair" and problem.objective != "sum_rate":
        raise ScenarioError(
            'scheduling: proportional_fair weighs the users in a sum, so it needs objective = "sum_rate"'
        )
    if problem.senses and frame.times < problem.antennas:
        raise ScenarioError(
            f"link.symbols: sensing with {problem.antennas} antennas needs at least as many symbols"
            + " on each subcarrier" * bool(frame.ofdm)
        )
    if problem.takes_turns and case.radio:
        raise ScenarioError('access "oma" cannot go over a radio: a burst holds all streams at once')
    if case.design.dirty_paper and problem.multicasts:
        raise ScenarioError("dirty_paper: it bounds separate messages, but a group's message counts for each member")
    if case.design.dirty_paper and not case.arguments.keys() & {"power", "antenna_power", "site_power"}:
        raise ScenarioError("dirty_paper: the bound needs a power limit, and this design has none")
    if (samples := max(frame.uses, 2**16) * case.shape[0] * case.shape[2]) > MAX_BLOCK_SAMPLES:
        raise ScenarioError(f"a batch would hold {samples:,} received samples, past the limit of {MAX_BLOCK_SAMPLES:,}")
    if frame.pilot_times:
        pilot_symbols(frame, sum(streams.values()))
    streams.pop("sensing", None)
    rules = {(link.stream_mcs.get(name, link.mcs), layers) for name, layers in streams.items()}
    for rule, most_layers in rules:
        for layers in range(1, most_layers + 1):
            try:
                if isinstance(rule, FixedMcs):
                    fixed_mcs(link, frame, rule, link.symbols * layers, layers)
                else:
                    table_for(link, frame, link.symbols * layers, layers)
            except ScenarioError as error:
                raise ScenarioError(f"link.mcs: {error}") from None


def description(problem: pc.Problem, case: Case, method: str) -> dict[str, Any]:
    """What a reader of the results needs to know of the problem and its method, as `CaseInfo` names it."""
    entry = pc.methods(case.family).get(method)
    built_in = entry is not None and entry.built_in
    return {
        "problem": _problem_identity(problem, case),
        "method": method,
        "built_in": built_in,
        "variant": entry.variant(case.options) if entry and built_in else None,
        **{name: getattr(problem, name) for name in ("maximise", "idle_value", "multicasts")},
    }


def _problem_identity(problem: pc.Problem, case: Case) -> dict[str, Any]:
    """Equal for two cases of a point exactly when they solve the same problem on every drop."""
    values = {field.name: getattr(problem, field.name) for field in fields(problem)}  # type: ignore[arg-type]
    plain = {name: np.asarray(value).tolist() for name, value in values.items() if name not in ("h", "ris")}
    plain["objective"] = problem.objective
    if case.design.scheduling != "all":  # Its weights follow from its own past.
        plain["scheduled_for"] = case.design.name
    return plain | {"family": case.family.family, "ris": case.surface.model_dump() if case.surface else None}
