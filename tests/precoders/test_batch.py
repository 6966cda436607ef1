"""`solve_batch`: a member's result is that of `solve`, whatever else is in the batch."""

import functools
from dataclasses import fields, replace

import numpy as np
import pytest

import precoders as pc
from precoders import registry
from tests.cases import rayleigh

COUNT = 7


def miso(users, antennas, varying=(), **arguments):
    rng = np.random.default_rng(users)
    tables = {
        "weights": rng.uniform(0.2, 1, (COUNT, users)) * ((rng.random((COUNT, users)) < 0.8) | (np.arange(users) == 0)),
        "error_variance": 0.05 * (np.arange(COUNT) % 2),
        "decoding_order": [tuple(rng.permutation(users).tolist()) if each % 3 else None for each in range(COUNT)],
        "rate_floor": rng.choice([0, 0.3, 50], COUNT),
        "snr_gap": 1 + rng.random(COUNT),
    }
    channels = rayleigh(antennas, COUNT, users, 1, 1, antennas)
    return pc.ProblemBatch(
        pc.MisoDownlink, channels, {"power": 100} | arguments, {name: tables[name] for name in varying}
    )


def mimo(users, receive, antennas, surface=False, **arguments):
    varying = {"weights": np.random.default_rng(0).uniform(0.2, 1, (COUNT, users))}
    if surface:
        links = [(rayleigh(each, 3, antennas), rayleigh(each + 9, users, receive, 3)) for each in range(COUNT)]
        varying["ris"] = [pc.Ris(*pair, mode="random", seed=seed) for seed, pair in enumerate(links)]
    channels = rayleigh(1, COUNT, users, 1, receive, antennas)
    return pc.ProblemBatch(pc.MimoDownlink, channels, {"power": 30, "noise": 0.5} | arguments, varying)


MISO = {
    "sdma": miso(3, 4, ["weights", "rate_floor"]),
    "overloaded": miso(9, 3, ["weights"], snr_gap=1.5, rate_cap=5),
    "rsma": miso(2, 2, ["weights", "error_variance"], access="rsma"),
    "fair rsma": miso(3, 2, ["snr_gap"], access="rsma", objective="min_rate"),
    "noma": miso(3, 2, ["decoding_order"], access="noma", objective="energy_efficiency", static_power=5),
}
CASES = {f"{method} {name}": (batch, method) for name, batch in MISO.items() for method in ("mrt", "zf", "rzf", None)}
CASES |= {f"bd {each}": (mimo(2, 2, 4, objective=each), "block_diagonalization") for each in pc.MimoDownlink.objectives}
CASES |= {"bd narrow": (mimo(3, 2, 4, surface=True, blocklength=200), "block_diagonalization")}


def assert_same_bits(one, other):
    for member in range(len(one)):
        left, right = one.solution(member), other.solution(member)
        assert (left.status, left.message, left.iterations) == (right.status, right.message, right.iterations)
        if left.plan:
            assert left.value == right.value
            assert (one.stream_rates[member] == other.stream_rates[member]).all()
            for field in fields(one.plans):
                tables = getattr(one.plans, field.name), getattr(other.plans, field.name)
                assert tables[0] is None or (tables[0][member] == tables[1][member]).all()


@pytest.mark.parametrize("name", CASES)
def test_a_member_is_solved_as_if_alone(name):
    batch, method = CASES[name]
    whole = pc.solve_batch(batch, method)
    for members in (np.array([5, 2, 3]), np.array([0]), np.array([6])):
        assert_same_bits(pc.solve_batch(batch.take(members), method), whole.take(members))
    for member in range(3):
        problem, plan = batch.member(member), whole.plans.plan(member)
        alone = pc.solve(problem, method)
        assert (alone.status, alone.message) == (whole.status[member], whole.message[member])
        if plan is not None:
            assert problem.violation(plan) is None
            assert whole.value[member] == pytest.approx(alone.value, rel=1e-10)
            assert whole.stream_rates[member] == pytest.approx(problem.stream_rates(plan), abs=1e-10)
            assert whole.promises.keys() == problem.promises(plan).keys()
            for key, promised in problem.promises(plan).items():
                assert whole.promises[key][member] == pytest.approx(promised)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda batch: replace(batch, varying={"weights": np.ones((2, 3))}), "2 entries for 7"),
        (lambda batch: replace(batch, varying={"weights": np.linspace(1, -1, COUNT)}), "zero or more"),
        (lambda batch: replace(batch, varying={"weights": np.linspace(1, 0, COUNT)}), "at least one"),
        (lambda batch: replace(batch, varying={"decoding_order": np.arange(3) * np.eye(COUNT, 1, dtype=int)}), "once"),
        (lambda batch: replace(batch, context={"slots": range(COUNT)}), 'did you mean "slot"'),
        (lambda batch: replace(batch, channels=np.concatenate([batch.channels, batch.channels * np.nan])), "NaN"),
    ],
)
def test_a_bad_later_member_is_refused(change, words):
    with pytest.raises(pc.InvalidProblem, match=words):
        pc.solve_batch(change(miso(3, 2, access="noma")), "zf")


def test_pinning_fixes_each_members_decoding_order():
    batch = miso(3, 2, access="noma")
    plans = pc.solve_batch(batch, "mrt").plans.only(np.arange(COUNT) != 4)
    pinned = pc.pinned_batch(replace(batch, channels=batch.channels[::-1]), plans)
    assert pinned.member(4).decoding_order is None
    steps = pc.solve_batch(pinned, "mrt").plans.decoding_step
    assert (steps == plans.decoding_step)[plans.planned].all()
    assert pc.pinned_batch(MISO["rsma"], pc.solve_batch(MISO["rsma"], "zf").plans) is MISO["rsma"]


def test_pinning_fixes_each_members_surface():
    batch = mimo(2, 1, 2, surface=True)
    plans = pc.solve_batch(batch, "block_diagonalization").plans
    free = replace(batch, varying={"ris": [replace(each, mode="optimized") for each in batch.varying["ris"]]})
    assert (pc.solve_batch(pc.pinned_batch(free, plans), "block_diagonalization").plans.ris == plans.ris).all()


def matched(h):
    return h.conj().swapaxes(-1, -2) / np.linalg.norm(h, axis=(-2, -1), keepdims=True)


def fussy(problem, context):
    if context.drop == 1:
        raise KeyError("no such drop")
    return matched(problem.h) * {2: 100, 3: np.nan}.get(context.drop, 1)


@pc.takes_batch
def fussy_batch(problems, context):
    return np.array([fussy(problems.member(member), each) for member, each in enumerate(context)])


@pytest.mark.parametrize("method", [fussy, fussy_batch])
def test_a_fault_in_a_users_method_fails_only_its_member(method):
    solutions = pc.solve_batch(miso(2, 2), method)
    assert list(solutions.plans.planned) == list(solutions.status == "converged") == [1, 0, 0, 0, 1, 1, 1]
    line = fussy.__code__.co_firstlineno + 2
    assert solutions.message[1] == f"KeyError: 'no such drop' ({__file__}, line {line})"
    assert "above the limit" in solutions.message[2]
    assert "NaN" in solutions.message[3]
    assert not solutions.stream_rates[1:4].any()


def test_our_faults_and_lack_of_memory_stop_the_batch(monkeypatch):
    def greedy(problem):
        raise MemoryError

    for method in (greedy, pc.takes_batch(lambda problems: greedy(problems))):
        with pytest.raises(MemoryError):
            pc.solve_batch(miso(2, 2), method)
    monkeypatch.setattr("precoders.miso.linear.private_beams", None)
    with pytest.raises(TypeError):
        pc.solve_batch(miso(2, 2), "zf")


def test_a_method_is_told_its_context():
    seen = []
    batch = replace(miso(2, 2), context={"slot": np.arange(COUNT) + 10, "point": [{"snr_db": 5}] * COUNT})
    pc.solve_batch(batch.take(np.array([3])), lambda problem, context: seen.append(context))
    pc.solve(batch.first, lambda problem, context: seen.append(context))
    assert seen == [pc.Context(3, 13, 0, {"snr_db": 5}), pc.Context()]


@pytest.mark.parametrize("access", ["sdma", "noma"])
@pytest.mark.parametrize("form", ["array", "list", "plans"])
def test_a_batch_method_may_answer_in_three_forms(monkeypatch, access, form):
    monkeypatch.setitem(registry._METHODS, pc.MisoDownlink, pc.methods(pc.MisoDownlink))

    @pc.method(pc.MisoDownlink, batch=True)
    def network(problems):
        stacked = 10 * matched(problems.channels[:, :, 0, 0])
        plans = [problems.member(member).plan(precoders) for member, precoders in enumerate(stacked)]
        return {"array": stacked, "list": plans, "plans": pc.PlanBatch.of(plans)}[form]

    batch = miso(3, 2, ["weights"], access=access)
    expected = pc.solve_batch(batch, lambda problem: 10 * matched(problem.h)).value
    assert pc.solve_batch(batch, "network").value == pytest.approx(expected)
    assert pc.solve(batch.first, "network").value == pytest.approx(expected[0])


def test_an_answer_of_the_wrong_shape_is_explained():
    for answer, words in ((np.ones((2, 2, 2)), "one answer for each"), (np.ones((COUNT, 3, 2)), "expected shape")):
        solutions = pc.solve_batch(miso(2, 2), pc.takes_batch(lambda problems, answer=answer: answer))
        assert all(words in message for message in solutions.message)


def test_only_the_packages_own_functions_are_built_in():
    problem = miso(2, 2).first
    assert all(entry.built_in for entry in pc.methods(pc.MisoDownlink).values() if entry.name in ("zf", "bb", "global"))
    disguised = functools.wraps(pc.methods(pc.MisoDownlink)["global"].function)(lambda problem: None)
    assert not registry.find_method(problem, disguised).built_in
