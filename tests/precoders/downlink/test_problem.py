"""What a Downlink accepts, refuses and declares."""

from dataclasses import replace

import numpy as np
import pytest

import precoders as pc
from tests.cases import rayleigh

H = rayleigh(0, 2, 4)
SURFACE = pc.Ris(rayleigh(1, 3, 4), rayleigh(2, 2, 1, 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"power": None}, "at least one of power, antenna_power and site_power"),
        ({"antenna_power": [1, 2]}, "antenna_power: expected one number or a list of 4"),
        ({"sites": [0, 0, 1, 1]}, "sites, site_power: give both"),
        ({"sites": [0, 1], "site_power": 1}, "sites: expected a list of 4 labels"),
        ({"sites": [0, 0, 1, 1], "site_power": [1, 2, 3]}, "site_power: expected one number or a list of 2"),
        ({"groups": [0, "a"]}, "groups: the labels must be"),
        ({"objective": "power"}, "rate_floor: .* needs one"),
        ({"weights": 0}, "weights: at least one"),
        ({"layers": 2}, "layers: at most 1"),
        ({"decoding_order": [0, 1]}, 'applies to access "noma" only'),
        ({"subband_width": 2}, "does not divide"),
        ({"ris": [SURFACE, SURFACE]}, "one for each of the 1 subbands"),
        ({"ris": "optimized"}, "ris: expected a Ris"),
        ({"rho": 1}, "rho: downlink takes sensing as a constraint"),
        ({"access": "oma", "crb_limit": 50}, '"oma" cannot be combined with crb_limit'),
        ({"access": "oma", "ris": SURFACE}, '"oma" cannot be combined with an optimized surface'),
        ({"access": "oma", "objective": "energy_efficiency"}, '"oma" .* "energy_efficiency"'),
    ],
)
def test_bad_arguments_and_unsupported_combinations_are_named(arguments, message):
    with pytest.raises(pc.InvalidProblem, match=message):
        pc.Downlink(H, **{"power": 1} | arguments)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("global", {"ris": SURFACE, "blocklength": 100}, "an optimized surface or blocklength"),
        ("global", {"access": "oma"}, 'access "oma"'),
        ("zf", {"groups": [0, 0], "access": "rsma"}, 'access "rsma" or groups'),
    ],
)
def test_a_specialised_method_declines_what_it_cannot_do(method, arguments, message):
    with pytest.raises(pc.InvalidMethod, match=message):
        pc.solve(pc.Downlink(H, power=1, **arguments), method)


def test_each_limit_is_checked_and_named():
    problem = pc.Downlink(H, power=5, sites=list("aabb"), site_power=[3, 4], antenna_power=2.5)
    messages = [
        problem.violation(problem.plan(np.sqrt([powers, [0] * 4]).T))
        for powers in ([2, 1, 1, 1], [2.6, 0, 0, 0], [2, 2, 0, 0], [1, 1, 2, 2])
    ]
    assert messages[0] is None
    for message, place in zip(messages[1:], ("on antenna 0", "at site a", "in total"), strict=True):
        assert place in message
    assert problem.limits.even_powers == pytest.approx(1.25)


def test_a_plan_of_a_richer_scheme_is_no_solution():
    rsma = pc.Downlink(H, antenna_power=1, access="rsma")
    plan = rsma.plan(np.full((4, 3), 0.5))
    assert rsma.violation(plan) is None
    assert replace(rsma, access="sdma").violation(plan)
    assert replace(rsma, access="sdma").violation(replace(rsma, access="oma").plan(np.full((4, 2), 0.5)))


def test_each_transmitter_of_a_channel_is_a_site():
    channel = rayleigh(3, 2, 3, 1, 2)
    problem = pc.Downlink.from_channel(channel, power=4, site_power=[1, 9, 2])
    assert (problem.sites, problem.site_power.tolist(), problem.power) == ((0, 0, 1, 1, 2, 2), [1, 4, 2], None)
    plan = pc.solve(problem, "rzf").plan
    assert pc.user_rates(plan, channel, 1) == pytest.approx(problem.user_rates(plan))


def test_members_of_a_group_share_its_stream_and_its_part_of_the_common_one():
    problem = pc.Downlink(rayleigh(4, 3, 2), power=10, groups=["b", "a", "b"], access="rsma", objective="min_rate")
    plan = problem.plan(rayleigh(5, 2, 3))
    assert (
        list(problem.widest_streams()) == [stream.name for stream in plan.streams] == ["group a", "group b", "common"]
    )
    assert plan.decoding_order == ((2, 1), (2, 0), (2, 1))
    assert plan.shares[2, 0] == plan.shares[2, 2] == pytest.approx(1 - plan.shares[2, 1])
    assert problem.multicasts


def test_pinning_fixes_the_order_and_the_surface():
    problem = pc.Downlink(H, power=4, access="noma", ris=SURFACE)
    plan = problem.plan(np.eye(4, 2), ris=[1, 1j, -1], order=[1, 0])
    pinned = problem.pinned_to(plan)
    assert pinned.decoding_order == (1, 0) and pinned.free_surface is None
    assert pinned.value(pinned.plan(np.eye(4, 2))) == problem.value(plan)
    assert pinned.pinned_to(plan) is pinned
    member = pc.pinned_batch(pc.ProblemBatch.of(problem), pc.PlanBatch.of([plan])).first
    assert member.decoding_order == (1, 0) and (member.through() == pinned.through()).all()


def test_an_order_changes_no_plan_without_noma():
    assert pc.Downlink(H, power=4).plan(np.eye(4, 2), order=[0, 1]).decoding_order == ((0,), (1,))
