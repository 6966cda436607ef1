"""Compiled WMMSE against WMMSE written in CVXPY, whose problem is built once and solved by Clarabel."""

from functools import partial

import cvxpy as cp
import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio, timed
from precoders.miso import ascent
from precoders.miso.convex import Steps
from precoders.miso.stack import MisoStack
from precoders.miso.starts import svd_mrt

DROPS = 5
ITERATIONS = 30


class CvxpyWmmse:
    """WMMSE for the sum rate at unit power. The noise is the precoders' energy, and each update is rescaled."""

    def __init__(self, problem: pc.MisoDownlink) -> None:
        self.users, self.streams, self.others = Steps.of(problem, np.arange(problem.streams)[::-1])
        steps = len(self.users)
        self.precoders = cp.Variable((problem.antennas, problem.streams), complex=True)
        self.rows = cp.Parameter((steps, problem.antennas), complex=True)
        self.noise = cp.Parameter(steps, nonneg=True)
        self.targets = cp.Parameter(steps)
        self.offsets = cp.Parameter(steps)
        own = np.eye(problem.streams)[self.streams]
        rates = [
            self.offsets[step]
            - cp.sum_squares(cp.multiply(self.others[step] + own[step], self.rows[step] @ self.precoders) - target)
            - self.noise[step] * cp.sum_squares(self.precoders)
            for step, target in enumerate(self.targets[step] * own[step] for step in range(steps))
        ]
        private = [rate for rate, stream in zip(rates, self.streams, strict=True) if stream < problem.users]
        common = [rate for rate, stream in zip(rates, self.streams, strict=True) if stream == problem.users]
        self.program = cp.Problem(cp.Maximize(sum(private) + (cp.minimum(*common) if common else 0)))

    def update(self, h: np.ndarray, precoders: np.ndarray) -> np.ndarray:
        received = h @ precoders
        wanted = received[self.users, self.streams]
        interference = 1 + (np.abs(received[self.users]) ** 2 * self.others).sum(axis=1)
        total = interference + np.abs(wanted) ** 2
        equaliser, weight = wanted.conj() / total, total / interference
        self.rows.value = (np.sqrt(weight) * equaliser)[:, None] * h[self.users]
        self.noise.value = weight * np.abs(equaliser) ** 2
        self.targets.value = np.sqrt(weight)
        self.offsets.value = 1 + np.log(weight)
        self.program.solve(solver=cp.CLARABEL)
        return self.precoders.value / np.linalg.norm(self.precoders.value)

    def run(self, problem: pc.MisoDownlink, iterations: int, tol: float = -np.inf) -> float:
        h = problem.h * np.sqrt(problem.power)
        precoders, value = svd_mrt(h[None], problem.access == "rsma")[0, 0].T, 0.0
        for _ in range(iterations):
            precoders = self.update(h, precoders)
            if self.program.value - value < tol:
                break
            value = self.program.value
        return problem.value(problem.plan(np.sqrt(problem.power) * precoders))


def compiled_updates(problem: pc.MisoDownlink, iterations: int) -> float:
    """The sum rate after plain, unaccelerated updates from the same start as `CvxpyWmmse`."""
    stack = MisoStack(pc.ProblemBatch.of(problem))
    runs = ascent.Runs.of(svd_mrt(stack.h, common=False), np.zeros((1, 1, problem.users + 1)), stack.orders)
    ascent.climb(stack.members, False, np.ones(1), runs, np.zeros((1, 2), int), ascent.Stage(1.0, -1.0, iterations, 0))
    return runs.value[0, 0] / np.log(2)


def compare(what: str, problems: list[pc.MisoDownlink], baseline, ours, target: float | None) -> None:
    baseline(problems[0]), ours(problems[0])
    baseline_seconds, theirs = timed(lambda: [baseline(problem) for problem in problems])
    seconds, values = timed(lambda: [ours(problem) for problem in problems], repeats=3)
    note = f"mean sum rate {np.mean(theirs):.5f} against {np.mean(values):.5f} bit"
    print_ratio(what, baseline_seconds / len(problems), seconds / len(problems), target, note)


def rayleigh_problems(access: str, size: int, snr_db: float) -> list[pc.MisoDownlink]:
    channels = np.random.default_rng(0).standard_normal((DROPS, size, 2 * size)).view(complex) / np.sqrt(2)
    return [pc.MisoDownlink(h, power=10 ** (snr_db / 10), access=access) for h in channels]


def main() -> None:
    for size in (2, 4):
        problems = rayleigh_problems("sdma", size, 20)
        baseline = partial(CvxpyWmmse(problems[0]).run, iterations=ITERATIONS)
        ours = partial(compiled_updates, iterations=ITERATIONS)
        compare(f"wmmse, the same {ITERATIONS} updates, SDMA {size}x{size}", problems, baseline, ours, 30)
    for access, size, snr_db in (("sdma", 2, 20), ("sdma", 4, 20), ("rsma", 2, 20), ("rsma", 2, 30)):
        problems = rayleigh_problems(access, size, snr_db)
        baseline = partial(CvxpyWmmse(problems[0]).run, iterations=500, tol=1e-5)
        what = f"wmmse, a whole solve with all starts against one start, {access.upper()} {size}x{size}, {snr_db} dB"
        compare(what, problems, baseline, lambda problem: pc.solve(problem, "wmmse").value, None)


if __name__ == "__main__":
    main()
