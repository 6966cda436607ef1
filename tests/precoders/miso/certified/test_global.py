import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import precoders as pc
from precoders import conic
from precoders.miso.certified import setting
from precoders.search import Search
from tests.cases import rayleigh, solver_cases

ACCESS = ["sdma", "noma", "rsma"]
ROUNDING = 1e-4  # The reference brackets have four decimals.


@pytest.fixture(params=["seeded", "unaided"])
def with_and_without_local_search(request, monkeypatch):
    if request.param == "unaided":
        monkeypatch.setattr(setting, "solve", lambda *_, **__: pc.Solution(None))
        monkeypatch.setattr(setting, "polish", lambda *_, **__: None)


@pytest.mark.usefixtures("with_and_without_local_search")
@pytest.mark.parametrize("case", solver_cases("miso_downlink"), ids=lambda case: case["id"])
@pytest.mark.parametrize("search", ["auto", "lifted"])
def test_reference_brackets(case, search):
    solution = pc.solve(pc.MisoDownlink(case["h"], **case["arguments"]), "global", tol=1e-3, search=search)
    assert solution.status == "optimal"
    assert solution.gap <= 1e-3
    assert solution.value <= case["optimum_at_most"] + ROUNDING
    assert solution.bound >= case["optimum_at_least"] - ROUNDING


def test_public_rsma_sum_rates(public):
    data = json.loads((public / "rsma_sum_rate_2x2.json").read_text())
    channels = np.array(data["H"]["re"]) + 1j * np.array(data["H"]["im"])
    for channel, theirs in zip(channels, data["sum_rate"], strict=True):
        solution = pc.solve(pc.MisoDownlink(channel.conj().T, power=100, access="rsma"), "global")
        assert solution.status == "optimal"
        assert solution.bound >= theirs - 0.002


@pytest.mark.usefixtures("with_and_without_local_search")
@pytest.mark.parametrize(
    ("h", "arguments", "optimum"),
    [
        (np.diag([1, 0.5]), {}, np.log2(7.5 * 7.5 / 4)),  # Water-filling to a level of 7.5.
        (np.eye(2), {"objective": "min_rate", "snr_gap": 2}, np.log2(3.5)),
        (np.diag([2, 1]), {"rate_cap": 2.9}, 2 * 2.9),
        ([[2], [1]], {"access": "noma", "rate_floor": [0, 1]}, 1 + np.log2(19)),
        ([[2], [1]], {"access": "rsma", "rate_floor": [0, 1]}, 1 + np.log2(19)),
        ([[1], [1], [1]], {"access": "noma", "objective": "min_rate"}, np.log2(11) / 3),
        ([[1]], {"access": "rsma", "objective": "energy_efficiency"}, np.log2(np.e) / np.e),
        (np.zeros((2, 2)), {"access": "rsma"}, 0),
    ],
)
def test_closed_forms(h, arguments, optimum):
    solution = pc.solve(pc.MisoDownlink(h, power=10, **arguments), "global")
    assert solution.status == "optimal"
    assert solution.value - 1e-5 <= optimum <= solution.bound + 1e-9


@st.composite
def awkward_problems(draw):
    users, antennas = draw(st.sampled_from([(1, 2), (2, 1), (2, 2), (2, 5), (3, 2)]))
    h = rayleigh(draw(st.integers(0, 1000)), users, antennas)
    h[-1] = draw(st.sampled_from([h[-1], 0.7j * h[0], h[0] + 0.02 * h[-1], 0 * h[-1], 0.01 * h[-1]]))
    scale, power = draw(st.sampled_from([1, 1e-6])), draw(st.sampled_from([0.01, 10, 1e4]))
    return pc.MisoDownlink(
        scale * h,
        power=power,
        noise=scale**2,
        access=draw(st.sampled_from(ACCESS)),
        objective=draw(st.sampled_from(pc.MisoDownlink.objectives)),
        weights=draw(st.permutations([1, 0, 2][:users] if draw(st.booleans()) else [1] * users)),
        rate_floor=draw(st.sampled_from([0, 0.1])) * np.log2(1 + power * np.linalg.norm(h, axis=1) ** 2),
        snr_gap=draw(st.sampled_from([1, 2])),
        rate_cap=draw(st.sampled_from([None, 7.4])),
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(awkward_problems())
def test_no_local_method_beats_the_bound(problem):
    certified = pc.solve(problem, "global")
    assert certified.status in ("optimal", "infeasible")
    for local in (pc.solve(problem, "wmmse", starts=6, seed=1), pc.solve(problem, "rzf"), pc.solve(problem, "mrt")):
        assert local.plan is None or local.value <= certified.bound + 1e-6


@settings(max_examples=30, deadline=None, derandomize=True)
@given(awkward_problems(), st.sampled_from(["global", "global", "sit"]))
def test_no_search_cuts_away_a_plan_that_it_was_not_shown(problem, method):
    """A good start would hide a wrong cut, so hold the incumbent just low enough that a known plan must stay open."""
    known = pc.solve(problem, "wmmse")
    if known.plan is None or (method == "sit" and problem.access == "noma" and problem.users > 2):
        return

    def hold(search, _):
        search.plan, search.value = known.plan, known.value - 1.01 * search.tol

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Search, "offer", hold)
        options = {"search": "lifted"} if method == "global" else {}
        assert pc.solve(problem, method, node_limit=40, **options).bound >= known.value - 1e-5


@pytest.mark.parametrize("access", ACCESS)
def test_the_scale_of_the_channel_changes_nothing(access):
    plain, scaled = (
        pc.solve(pc.MisoDownlink(scale * rayleigh(3, 2, 2), power=1e4, noise=scale**2, access=access), "global")
        for scale in (1, 1e-6)
    )
    assert scaled.status == "optimal"
    assert scaled.value == pytest.approx(plain.value, abs=1e-4)


def test_a_common_stream_of_higher_rank_leaves_a_reported_gap():
    problem = pc.MisoDownlink(rayleigh(1, 5, 2), power=1000, access="rsma", objective="min_rate")
    solution = pc.solve(problem, "global", tol=0.02, node_limit=2000)
    assert solution.status == "limit"
    assert solution.iterations < 2000
    assert 0.02 < solution.gap < 0.1
    assert "gap" in solution.message


@pytest.mark.parametrize("method", ["global", "sit", "bb", "bb2"])
def test_inaccurate_solves_prove_nothing(method, monkeypatch):
    accurate = conic._call_solver
    monkeypatch.setattr(conic, "_ATTEMPTS", ({},))
    monkeypatch.setattr(conic, "_call_solver", lambda *given: ("AlmostSolved", *accurate(*given)[1:]))
    problem = pc.MisoDownlink(rayleigh(0, 2, 2), power=10)
    solution = pc.solve(problem, method, node_limit=40, **({"search": "lifted"} if method == "global" else {}))
    assert solution.status == "limit"
    assert solution.bound == pytest.approx(np.log2(1 + 10 * np.linalg.norm(problem.h, axis=1) ** 2).sum())


@pytest.mark.parametrize(
    ("users", "arguments", "method", "reason"),
    [
        (2, {"error_variance": 0.1}, "global", "error_variance"),
        (2, {"error_variance": 0.1}, "sit", "error_variance"),
        (7, {"access": "noma"}, "global", "decoding_order"),
        (40, {"access": "rsma"}, "global", "unknowns"),
        (3, {"access": "noma"}, "sit", "two users"),
        (2, {"access": "rsma"}, "bb", "sdma"),
        (40, {}, "bb2", "at most 16"),
    ],
)
def test_refusals(users, arguments, method, reason):
    with pytest.raises(pc.InvalidMethod, match=reason):
        pc.solve(pc.MisoDownlink(rayleigh(0, users, users), power=1, **arguments), method)
