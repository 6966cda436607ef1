"""`global` for the MISO downlink, against `sit` and against the same search written in plain CVXPY."""

import sys
import warnings
from statistics import median

import cvxpy as cp
import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio, timed
from precoders.lifting import TANGENTS, beam_for_all, beam_towards, split
from precoders.miso.certified.setting import Setting, start_search
from precoders.search import Box, Explored
from tests.cases import rayleigh

TOL = 0.02
POWER = 100


def in_plain_cvxpy(problem: pc.MisoDownlink) -> pc.Solution:
    """RSMA sum rate with the same start, relaxation and branching. CVXPY compiles it once and re-solves each node."""
    search = start_search(problem, TOL, None, None, 10_000)
    setting = Setting.of(problem, search.value)
    users, size = setting.rows.shape
    covariances = [cp.Variable((size, size), hermitian=True) for _ in range(users + 1)]
    heard = [cp.hstack([cp.real(row @ each @ row.conj()) for row in setting.rows]) for each in covariances]
    own = cp.hstack([heard[user][user] for user in range(users)])
    private = 1 + sum(heard[:-1])
    level, signal = cp.hstack([private - own, private]), cp.hstack([own, heard[-1]])
    logs, common = cp.Variable(3 * users), cp.Variable()
    log_level, rate = logs[: 2 * users], logs[users:] - logs[: 2 * users]

    # Each row of a box is `a * level + b + c * signal`, plus or minus a variable.
    a, b, c = (cp.Parameter((3 + len(TANGENTS), 2 * users)) for _ in range(3))
    extras = [0, 0, log_level] + [-rate] * len(TANGENTS)
    rows = [cp.multiply(a[i], level) + b[i] + cp.multiply(c[i], signal) + extra >= 0 for i, extra in enumerate(extras)]
    fixed = [
        *(each >> 0 for each in covariances),
        sum(cp.real(cp.trace(each)) for each in covariances) <= 1,
        logs[users:] <= cp.log(level + signal),
        common <= rate[users:],
        common >= 0,
    ]
    program = cp.Problem(cp.Maximize((common + cp.sum(rate[:users])) / np.log(2)), fixed + rows)

    def explore(box: Box) -> Explored[Box]:
        lower, upper = box
        width, slope, start = np.log(upper / lower), 1 / (upper - lower), -lower / (upper - lower)
        depth = TANGENTS[:, None] * width
        height = depth + np.expm1(-depth)
        a.value = np.vstack([slope, -slope, -width * slope, -height * slope])
        b.value = np.vstack([start, 1 - start, -np.log(lower) - width * start, height * (1 - start)])
        c.value = np.vstack([np.zeros((3, 2 * users)), np.exp(-depth) / lower])
        with warnings.catch_warnings(action="ignore"):  # The baseline is allowed to trust an inaccurate solve.
            bound = program.solve(solver=cp.CLARABEL, tol_feas=1e-7, tol_gap_abs=1e-6, tol_gap_rel=1e-7)
        if bound <= search.threshold:
            return Explored(bound)
        beams = [beam_towards(each.value, row) for each, row in zip(covariances, setting.rows, strict=False)]
        search.offer(setting.plan(np.array([*beams, beam_for_all(covariances[-1].value, setting.rows)]), None))
        search.discard(search.threshold)
        point = np.array([each.value for each in (level, log_level, signal, rate)])
        children = split(box, np.array([row.dual_value for row in rows]), point, bound - search.threshold)
        return Explored(search.threshold) if children is None else Explored(bound, children)

    root = np.array([np.ones(2 * users), 1 + np.tile(setting.gains, 2)])
    return search.run([root], explore, bound=setting.ceiling)


def problems(count: int, users: int, antennas: int, **arguments: object) -> list[pc.MisoDownlink]:
    return [pc.MisoDownlink(rayleigh(seed, users, antennas), power=POWER, **arguments) for seed in range(count)]


def run(cases: list[pc.MisoDownlink], method: str, **options: object) -> list[pc.Solution]:
    return [pc.solve(problem, method, tol=TOL, **options) for problem in cases]


def report(what: str, solutions: list[pc.Solution]) -> None:
    certified = sum(solution.status == "optimal" for solution in solutions)
    seconds = [solution.seconds for solution in solutions]
    nodes = median(solution.iterations for solution in solutions)
    print(
        f"{what}: median {median(seconds):.3g} s and {nodes:g} nodes, longest {max(seconds):.3g} s, "
        f"{certified} of {len(solutions)} certified",
        flush=True,
    )


def main() -> None:
    full = "--full" in sys.argv
    print(f"Rayleigh channels at 20 dB, tolerance {TOL}")
    cases = problems(20, 2, 2, access="rsma")
    run(cases[:1], "global")
    pc.solve(cases[0], in_plain_cvxpy)

    seconds, ours = timed(lambda: run(cases, "global"), repeats=3)
    report("global, RSMA, 2 users", ours)
    plain_seconds, plain = timed(lambda: [pc.solve(problem, in_plain_cvxpy) for problem in cases])
    nodes = [sum(solution.iterations for solution in solutions) for solutions in (plain, ours)]
    print_ratio("  over plain CVXPY", plain_seconds, seconds, 3, f"{nodes[0]} nodes against {nodes[1]}")

    count, limit = (5, 300) if full else (3, 10)
    sit_seconds, sit = timed(lambda: run(cases[:count], "sit", time_limit=limit))
    stopped = sum(solution.status == "limit" for solution in sit)
    note = f"sit had {limit} s a channel and was stopped on {stopped} of {count}" + ": a lower limit" * bool(stopped)
    print_ratio("  over sit", sit_seconds, sum(solution.seconds for solution in ours[:count]), 100, note)

    report("global, RSMA, 3 users, 4 antennas", run(problems(10, 3, 4, access="rsma"), "global"))
    for users in range(2, 7):
        lifted = run(problems(10 if full else 3, users, users), "global", search="lifted")
        report(f"global, lifted search, SDMA, {users} users and antennas", lifted)
    for access in ("sdma", "noma", "rsma"):
        efficiency = problems(10, 2, 2, access=access, objective="energy_efficiency", rate_floor=1)
        lifted = run(efficiency, "global", search="lifted")
        report(f"global, lifted search, energy efficiency with floors, {access.upper()}, 2 users", lifted)
    for method in ("sit", "bb", "bb2"):
        report(f"{method}, SDMA, 2 users and antennas", run(problems(3, 2, 2), method, time_limit=limit))


if __name__ == "__main__":
    main()
