"""Solves one drop of a case."""

from dataclasses import replace

import numpy as np

import precoders as pc
from simlink.link.knowledge import Knowledge
from simlink.link.multiplex import check_alike
from simlink.scenario.case import Case
from simlink.storage.results_layout import Record, stack_records
from simlink.storage.solutions import solution_arrays

PINNING_CANDIDATES = 3


def design_record(case: Case, knowledge: Knowledge, drop: int) -> Record:
    """The drop's solutions and promises. Whatever goes wrong in a method costs this drop only."""
    problems, coefficients = case.problems(knowledge, drop)
    try:
        solutions = _solve_subbands(case, problems)
        plans = [solution.plan for solution in solutions if solution.plan is not None]
        if len(plans) < len(solutions):
            # A codeword spans all subbands, so the drop shares the fate of the one without a plan.
            return planless_record(case, next(solution for solution in solutions if solution.plan is None))
        check_alike(plans)
        return _planned_record(case, problems, solutions, plans, coefficients)
    except (Exception, SystemExit) as error:
        return planless_record(case, failure(f"{type(error).__name__}: {error}"))


def _planned_record(
    case: Case,
    problems: list[pc.Problem],
    solutions: list[pc.Solution],
    plans: list[pc.Plan],
    coefficients: np.ndarray | None,
) -> Record:
    records = []
    for problem, solution, plan in zip(problems, solutions, plans, strict=True):
        if plan.ris is not None and case.surface is None:
            raise pc.InvalidPlan("the plan has surface coefficients, but the channel has no surface")
        rates = problem.stream_rates(plan)
        sent = plan if coefficients is None else replace(plan, ris=coefficients)
        record = solution_arrays(replace(solution, plan=sent)) | problem.promises(plan)
        if case.design.keep_history:
            record["history"] = np.array(solution.history, dtype=float).reshape(-1, 3)
            record["history_steps"] = np.array(len(solution.history))
        records.append(record | {"stream_rates": rates, "user_rates": rates @ plan.shares})
    return stack_records(records)


def failure(message: str) -> pc.Solution:
    return pc.Solution(None, pc.Status.FAILED, message=message)


def planless_record(case: Case, solution: pc.Solution) -> Record:
    return stack_records([solution_arrays(solution)] * case.frame.subbands)


def _solve_subbands(case: Case, problems: list[pc.Problem]) -> list[pc.Solution]:
    """Subbands share a decoding order and a surface. A few subbands each propose theirs, and the best overall wins."""

    def solve(problem: pc.Problem) -> pc.Solution:
        return pc.solve(problem, case.method, **case.options)

    proposers = np.unique(((np.arange(PINNING_CANDIDATES) + 0.5) / PINNING_CANDIDATES * len(problems)).astype(int))
    free = {int(index): solve(problems[index]) for index in proposers}
    plans = [solution.plan for solution in free.values() if solution.plan is not None]
    if len(problems) == 1 or not plans:
        return list(free.values())
    if problems[0].pinned_to(plans[0]) is problems[0]:
        return [free.get(index) or solve(problem) for index, problem in enumerate(problems)]
    distinct = {(plan.decoding_order, None if plan.ris is None else plan.ris.tobytes()): plan for plan in plans}
    tries = [[solve(problem.pinned_to(plan)) for problem in problems] for plan in distinct.values()]
    sign = 1 if problems[0].maximise else -1
    best = max(tries, key=lambda each: np.nan_to_num(sign * sum(solution.value for solution in each), nan=-np.inf))
    # A certificate for one shared choice says nothing about the others.
    weaker = {pc.Status.OPTIMAL: pc.Status.CONVERGED, pc.Status.INFEASIBLE: pc.Status.FAILED}
    return [replace(solution, bound=None, status=weaker.get(solution.status, solution.status)) for solution in best]
