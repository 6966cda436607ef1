"""`solve` believes neither a method's claims nor a plan of another scheme."""

from dataclasses import replace

import numpy as np
import pytest

import precoders as pc

H = np.array([[1, 0.5], [0.2, 1]])
SDMA = pc.MisoDownlink(H, power=10)
RSMA, NOMA = replace(SDMA, access="rsma"), replace(SDMA, access="noma")
ORTHOGONAL = pc.MisoDownlink(np.eye(2), power=2)
MULTICAST = pc.Multicast(H, groups=[0, 0], sinr_target=0.01)
INTERFERENCE = pc.InterferenceChannel(np.ones((2, 2, 2, 2)), power=10)


def plan(shares, orders, **more):
    return pc.Plan(
        [pc.Stream(f"s{index}", [1, 0.1 * index], each) for index, each in enumerate(shares)], orders, **more
    )


PRIVATE = plan(np.eye(2), [[0], [1]])
SPLIT = plan([[1, 0], [0, 1], [0.5, 0.5]], [[2, 0], [2, 1]])
LAYERED = plan(np.eye(2), [[0], [0, 1]])
SHARED = plan([[1, 1]], [[0], [0]])
WIDE = pc.Plan.private([np.eye(2), np.eye(2)], own_transmitters=True)


@pytest.mark.parametrize(
    ("problem", "answer", "words"),
    [
        (SDMA, SPLIT, 'access "sdma"'),
        (SDMA, LAYERED, 'access "sdma"'),
        (SDMA, plan([[1, 0], [1, 0]], [[0, 1], []]), "one private stream"),
        (SDMA, plan([[0.5, 0.5]], [[0], [0]]), "both decode"),
        (SDMA, replace(PRIVATE, ris=[1]), "no surface"),
        (SDMA, replace(PRIVATE, airtime=[0.5, 0.5]), "time sharing"),
        (RSMA, SHARED, "more than its payload"),
        (RSMA, plan([[1, 0], [0, 1], [0.5, 0.5]], [[2, 0], [1, 2]]), 'access "rsma"'),
        (RSMA, plan([[1, 0], [0.5, 0.5], [0.5, 0.5]], [[2, 1, 0], [2, 1]]), 'access "rsma"'),
        (NOMA, SPLIT, 'access "noma"'),
        (NOMA, PRIVATE, 'access "noma"'),
        (NOMA, plan([[0.5, 0.5], [0, 1]], [[0], [0, 1]]), 'access "noma"'),
        (replace(NOMA, decoding_order=[1, 0]), LAYERED, "decoding_order"),
        (pc.Isac(H, power=10), SHARED, "more than its payload"),
        (pc.Isac(H, power=10), plan([[1, 0], [0, 1], [0, 0]], [[2, 0], [1]]), "cancellation"),
        (MULTICAST, PRIVATE, "group"),
        (MULTICAST, plan([[1, 0.5]], [[0], [0]]), "share of one"),
        (INTERFERENCE, PRIVATE, "transmitter 1 must send"),
        (INTERFERENCE, WIDE, "2 layers"),
        (pc.MimoDownlink(H[:, None], power=10), replace(PRIVATE, airtime=[0.5, 0.5]), "time sharing"),
    ],
)
def test_a_plan_of_another_scheme_fails(problem, answer, words):
    solution = pc.solve(problem, lambda problem: answer)
    assert (solution.status, solution.plan) == ("failed", None)
    assert words in solution.message


@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        (RSMA, PRIVATE),
        (RSMA, LAYERED),
        (RSMA, SPLIT),
        (NOMA, LAYERED),
        (SDMA, plan([[1, 0]], [[0], []])),
        (MULTICAST, SHARED),
    ],
)
def test_a_special_case_of_the_scheme_is_accepted(problem, answer):
    assert pc.solve(problem, lambda problem: answer).status == "converged"


@pytest.mark.parametrize(
    ("claim", "kept"),
    [
        (("optimal", 2.005), ("optimal", 2.005)),
        (("optimal", 2 - 1e-9), ("optimal", 2)),
        (("optimal", 1.9), ("converged", None)),
        (("limit", 1.9), ("limit", None)),
        (("optimal", None), ("converged", None)),
        (("optimal", np.nan), ("converged", None)),
        (("infeasible", -np.inf), ("converged", None)),
    ],
)
def test_status_and_bound_must_fit_a_value_of_two(claim, kept):
    solution = pc.solve(ORTHOGONAL, lambda problem: pc.Solution(problem.plan(np.eye(2)), *claim))
    assert (solution.status, solution.bound) == kept


def test_a_lower_bound_above_the_power_is_dropped():
    solution = pc.solve(MULTICAST, lambda problem: pc.Solution(problem.plan([[1, 1]]), pc.Status.OPTIMAL, bound=3))
    assert (solution.status, solution.bound, solution.value) == ("converged", None, 2)
    assert "bound of 3 is wrong" in solution.message


def test_success_without_a_plan_is_a_failure():
    assert pc.solve(SDMA, lambda problem: pc.Solution(None, pc.Status.OPTIMAL)).status == "failed"
