"""Plans and channels from Python, sent over the link in this process and without files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

import precoders as pc
from precoders.arguments import complex_array, per_user
from precoders.errors import suggestion
from simlink.campaign.coordinator import Campaign
from simlink.campaign.folder import fill_results
from simlink.campaign.identity import DatasetFiles
from simlink.campaign.replay import StoredChannels
from simlink.campaign.workers import ThisProcess
from simlink.errors import ScenarioError
from simlink.link.adaptation import fixed_mcs
from simlink.link.settings import FixedMcs
from simlink.model.channels import Channels, mean_power
from simlink.scenario.case import Case
from simlink.scenario.loading import build
from simlink.scenario.messages import located
from simlink.storage import checkpoint, results
from simlink.storage.solutions import solution_arrays

_AXES = {
    2: ("users", "tx"),
    3: ("users", "rx", "tx"),
    4: ("receivers", "transmitters", "rx", "tx"),
}
_LEFT_OUT = {2: (-3, -2), 3: (-3,), 4: ()}


@contextmanager
def sent(plan: Any, h: Any, noise: Any, seed: int, link: dict[str, Any]) -> Iterator[results.Results]:
    """The results, in memory. `simlink.send` explains the arguments."""
    several = _per_drop(plan, h)
    if several and (not hasattr(h, "__len__") or len(h) != len(plan)):
        raise ScenarioError(f"send: {len(plan)} plans need as many channels, along the first axis of h")
    with located("send"):
        drops = [_drop(*pair, noise) for pair in (zip(plan, h, strict=True) if several else [(plan, h)])]
        plans, links, noises = zip(*drops, strict=True)
        if len({(channel.shape, len(each.subbands)) for each, channel in zip(plans, links, strict=True)}) > 1:
            raise ScenarioError("all drops need channels of one shape, and as many subbands")
        solutions = pc.SolutionBatch.concatenate([_promised(*drop) for drop in drops])
        # The link has one noise power, so a user's own goes into its channel.
        common = float(noises[0][0])
        values = np.array(links) * np.sqrt(common / np.array(noises))[:, None, :, None, None, None]
        channels, subbands = Channels(values, mean_power(values)), len(plans[0].subbands)
        table = {
            "seed": seed,
            "power": max(float(solutions.plans.power.max()), 1e-100),
            "noise": common,
            "channel": {},
            "link": link,
            "design": [{"name": "plan", "problem": "downlink", "method": "given", "layers": 1}],
        } | ({"ofdm": {"subcarriers": channels.subcarriers, "subbands": subbands}} if channels.subcarriers > 1 else {})
        scenario = build("send", "", {}, table, stored_channels=[_model(channels)], solving=False)
        _check_streams(scenario.cases[0], plans)
    if not isinstance(h[0] if several else h, pc.Problem) and plans[0].ris is not None:
        scenario.descriptions[0]["notes"] = ["h was taken as the whole channel, with the plan's surface already in it."]
    record = solution_arrays(solutions, subbands)
    with checkpoint.in_memory() as store:
        campaign = Campaign(
            scenario,
            store,
            DatasetFiles(scenario),
            given=lambda _, some, slots: {name: rows[some.start : some.stop] for name, rows in record.items()},
        )
        campaign.work(ThisProcess(), lambda *progress: None)
        with results.in_memory(scenario.table, campaign.scheme.name, lambda file: fill_results(campaign, file)) as kept:
            yield kept


def _per_drop(plan: Any, h: Any) -> bool:
    """Whether there is a plan for each of several drops. For one problem, a third axis is that of its subbands."""
    parts = plan if isinstance(plan, list | tuple) else ()
    stacked = getattr(plan, "ndim", 0) == 3 or any(getattr(each, "ndim", 0) == 2 for each in parts)
    return any(isinstance(each, pc.Plan | pc.Solution) for each in parts) or (stacked and not isinstance(h, pc.Problem))


def _drop(plan: Any, h: Any, noise: Any) -> tuple[pc.Plan, np.ndarray, np.ndarray]:
    """The plan, its channel [subcarrier, receiver, transmitter, rx, tx] and its noise [receiver]."""
    if isinstance(plan, pc.Solution):
        if plan.plan is None:
            raise ScenarioError(f"the solution has no plan; it is {plan.status.value}: {plan.message}")
        plan = plan.plan
    if isinstance(h, pc.Problem):
        plan = plan if isinstance(plan, pc.Plan) else h.plan(plan)
        channel = h.channel(plan)
        channel, noise = channel.reshape(-1, *channel.shape[-4:]), h.noise if noise is None else noise
    else:
        if not isinstance(plan, pc.Plan):
            plan = pc.Plan.private(complex_array("plan", plan, ("tx", "users")).T)
        leading = ("subcarriers",) if len(plan.subbands) > 1 else ()
        depth = min(max(np.ndim(np.array(h, object)) - len(leading), 2), 4)
        channel = np.expand_dims(complex_array("h", h, leading + _AXES[depth]), _LEFT_OUT[depth])
        channel = channel if leading else channel[None]
    if plan.users != channel.shape[1]:
        raise ScenarioError(
            f"the plan is for {plan.users} users, but h has {channel.shape[1]}; h has a row for each user, "
            "and bare precoders a column"
        )
    if len(channel) % len(plan.subbands):
        raise ScenarioError(
            f"h has {len(channel)} subcarriers, which the plan's {len(plan.subbands)} subbands do not divide"
        )
    return plan, channel, per_user("noise", 1 if noise is None else noise, channel.shape[1])


def _promised(plan: pc.Plan, channel: np.ndarray, noise: np.ndarray) -> pc.SolutionBatch:
    """A member for each subband, with Shannon's rates. A codeword spans all subcarriers."""
    plans = plan.subbands
    pairs = zip(plans, np.split(channel, len(plans)), strict=True)
    decodable = np.mean([pc.rates.decoding_rates(each, own, noise).mean(axis=0) for each, own in pairs], axis=0)
    rates, batch = np.tile(pc.rates.weakest_decoder(decodable), (len(plans), 1)), pc.PlanBatch.of(plans)
    value = (rates * batch.shares.sum(axis=2)).sum(axis=1)
    return pc.SolutionBatch.checked(replace(batch, ris=None), value, rates, {"power_used": batch.power}, {})


def _model(channels: Channels) -> StoredChannels:
    users, transmitters, rx_antennas, tx_antennas = channels.h.shape[2:]
    return StoredChannels(
        users=users,
        transmitters=transmitters,
        rx_antennas=rx_antennas,
        tx_antennas=tx_antennas,
        read=lambda drops: channels[drops.start : drops.stop],
        stored_drops=len(channels),
        surface_elements=0,
        echoes_s=0.0,
        has_statistics=True,
        varies=len(channels) > 1,
        planned_drops=len(channels),
    )


def _check_streams(case: Case, plans: Sequence[pc.Plan]) -> None:
    """What the scenario's checks could not know without the plans."""
    link = case.link
    streams = {(stream.name, stream.layers) for plan in plans for stream in plan.streams if stream.shares.any()}
    names = {stream.name for plan in plans for stream in plan.streams}
    for name in link.stream_mcs.keys() - names:
        raise ScenarioError(f'stream_mcs: the plan has no stream "{name}" {suggestion(name, names)}')
    for name, layers in streams:
        if isinstance(rule := link.stream_mcs.get(name, link.mcs), FixedMcs):
            fixed_mcs(link, case.frame, rule, link.symbols * layers, layers)
