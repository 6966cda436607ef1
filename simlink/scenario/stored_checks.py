"""Stored precoders against their power limit and their channel, before any work starts."""

import re
from collections.abc import Iterable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from precoders.given import FORGIVEN, plan_of, power_loads
from precoders.misreading import Reading, misreading
from precoders.problem import POWER_SLACK
from simlink.channels import ChannelModel
from simlink.errors import ScenarioError
from simlink.link.csit import TransmitterCsi
from simlink.model.channels import batches_of
from simlink.scenario.case import Case
from simlink.scenario.problems import problem_batch
from simlink.storage.importing.precoder_checks import SAMPLE_DROPS, misreading_note

_SAMPLE_MEMBERS = 24
_WELL_BELOW = 0.9
_PER_SUBBAND = '. Here the limit holds in each subband; with problem = "downlink" it holds for their mean'


def stored_notes(case: Case, channel: ChannelModel, earlier: Iterable[dict[str, Any]]) -> list[str]:
    """What the run must say about them, unless `earlier` cases' descriptions say it. Raises if they cannot be sent."""
    channel.check(case.drops, case.frame.frequencies)
    loads = _loads(case)
    notes = _power_notes(case, loads)
    if readings := _misreading(case, channel, loads):
        notes.append(misreading_note(*readings))
    if case.design.scheduling != "all":
        notes.append("Stored precoders do not follow the scheduler's weights.")
    if case.moves:
        notes.append("Stored precoders hold for the whole drop, while the channel moves.")
    name = f'"{case.design.name}"'
    said = {_kind(note) for each in earlier for note in each["notes"] if note.startswith((f"{name}:", f"{name}, "))}
    point = ", ".join(f"{key} = {value}" for key, value in case.swept.items())
    return [f"{name}{f', first at {point}' * bool(point)}: {note}" for note in notes if _kind(note) not in said]


def _kind(note: str) -> str:
    """Its last words, without their figures."""
    return re.sub(r"[\d.]", "", note)[-40:]


def _loads(case: Case) -> np.ndarray:
    """[drop]: the largest part of a power limit that is used. Reading also checks the shapes and the surface."""
    assert case.stored
    entries = prod(case.stored.read(case, range(1)).precoders.shape)
    batches = (case.stored.read(case, drops).precoders for drops in batches_of(range(case.drops), entries))
    return np.concatenate([power_loads(case.stored.problem, precoders).max(axis=1) for precoders in batches])


def _power_notes(case: Case, loads: np.ndarray) -> list[str]:
    assert case.stored
    most = loads.max()
    if case.stored.rescale or not most:
        return []
    per_subband = _PER_SUBBAND * (case.frame.subbands > 1 and not case.wideband)
    if most > (1 + FORGIVEN) * (1 + POWER_SLACK):
        raise ScenarioError(
            f"in drop {case.stored.first_drop + loads.argmax()} the stored precoders use {most:.4g} times the power "
            f"limit ({10 * np.log10(most):.2f} dB too much). Raise snr_db or power to what they were made for, or set "
            f"rescale = true in the design to scale every drop to the limit{per_subband}"
        )
    if over := np.count_nonzero(loads > 1 + POWER_SLACK):
        return [
            f"The stored precoders were up to {100 * (most - 1):.2g}% over the power limit in {over} of "
            f"{len(loads)} drops, and were scaled down to it{per_subband}."
        ]
    if most < _WELL_BELOW and "efficiency" not in case.stored.problem.objective:
        return [
            f"The stored precoders use at most {100 * most:.3g}% of the power limit. If they were normalised or made "
            "for another power, set rescale = true in the design."
        ]
    return []


def _misreading(case: Case, channel: ChannelModel, loads: np.ndarray) -> tuple[Reading, Reading] | None:
    """Judged on the true channel of a few drops."""
    assert case.stored
    first = int(np.argmax(loads > 0))
    drops = range(first, min(first + min(SAMPLE_DROPS, -(-_SAMPLE_MEMBERS // case.frame.subbands)), case.drops))
    loaded = case.stored.case_for(case, drops)
    given, truth = loaded.options["given"], channel.draw(case.seed, drops, case.frame.frequencies)
    problems, _ = problem_batch(loaded, TransmitterCsi(truth), drops)
    precoders = np.broadcast_to(given.precoders, (len(drops), case.frame.subbands, *given.precoders.shape[2:]))
    precoders = precoders.reshape(len(problems), -1, *precoders.shape[2:])
    if given.rescale:
        used = power_loads(problems.first, precoders)[..., None, None, None]
        precoders = precoders / np.sqrt(np.where(used > 0, used, 1))
    # Shares or an order that do not fit the design raise here, and not in the middle of the run.
    shares = None if given.shares is None else np.ones(given.shares.shape[-1])
    plan_of(problems.first, precoders[0], shares, None if given.order is None else list(range(given.order.shape[1])))
    conjugated = None
    if given.ris is not None:
        other = replace(loaded, options={"given": replace(given, ris=given.ris.conj())})
        conjugated, _ = problem_batch(other, TransmitterCsi(truth), drops)
    return misreading(problems, precoders, conjugated, common_first=case.stored.group.common_first)
