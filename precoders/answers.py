"""What a method answers, turned into a Solution that claims no more than its plan shows."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isnan, nan
from typing import Any

import numpy as np

from precoders.batch import SolutionBatch
from precoders.errors import InvalidPlan
from precoders.plan import Plan
from precoders.plan_batch import PlanBatch
from precoders.problem import OVERFLOW, Problem
from precoders.solution import Progress, Solution, Status

BOUND_SLACK = 1e-6
"""The part of the value by which it may pass a bound through rounding. The bound then moves to the value."""


def verified(problem: Problem, answer: Any) -> Solution:
    """From a Solution, a Plan, bare precoders or None. The value is recomputed, and status and bound must fit it."""
    if answer is None:
        return Solution(None, Status.FAILED, message="the method returned nothing")
    solution = _well_formed(answer) if isinstance(answer, Solution) else Solution(answer)
    if solution.plan is None:
        if solution.status in (Status.OPTIMAL, Status.CONVERGED):
            solution = replace(
                solution, status=Status.FAILED, message=solution.message or "the method returned no plan"
            )
        return replace(solution, value=nan)
    plan = solution.plan if isinstance(solution.plan, Plan) else problem.plan(solution.plan)
    if violation := problem.violation(plan):
        return replace(solution, plan=None, status=Status.FAILED, bound=None, value=nan, message=violation)
    if isnan(value := float(problem.value(plan))):
        return replace(solution, plan=None, status=Status.FAILED, bound=None, value=nan, message=OVERFLOW)
    return _with_true_claims(replace(solution, plan=plan, value=value), problem.maximise)


def _well_formed(solution: Solution) -> Solution:
    try:
        bound = None if solution.bound is None or isnan(float(solution.bound)) else float(solution.bound)
        history = tuple(Progress(*line) for line in solution.history)
        return replace(
            solution, status=Status(solution.status), bound=bound, iterations=int(solution.iterations), history=history
        )
    except (TypeError, ValueError) as error:
        raise InvalidPlan(f"the method's Solution is malformed: {error}") from None


def _with_true_claims(solution: Solution, maximise: bool) -> Solution:
    """For a solution with a feasible plan."""
    value, bound = solution.value, solution.bound
    if bound is not None and (excess := value - bound if maximise else bound - value) > 0:
        if excess <= BOUND_SLACK * abs(value):
            solution = replace(solution, bound=value)
        else:
            message = f"the method's bound of {bound:.7g} is wrong, because its plan has a value of {value:.7g}"
            solution = replace(solution, bound=None, message=message)
    unproved = solution.status == Status.OPTIMAL and solution.bound is None
    disproved = solution.status in (Status.INFEASIBLE, Status.FAILED)
    return replace(solution, status=Status.CONVERGED) if unproved or disproved else solution


def each(answer: Any, count: int) -> Sequence[Any] | np.ndarray:
    """The answer for a batch of `count` members, as one answer per member."""
    if isinstance(answer, SolutionBatch):
        answers: Any = [answer.solution(member) for member in range(len(answer))]
    elif isinstance(answer, PlanBatch):
        answers = [answer.plan(member) for member in range(len(answer))]
    elif answer is None:
        answers = [None] * count
    else:
        answers = answer if isinstance(answer, list | tuple) else np.atleast_1d(np.asarray(answer))
    if len(answers) != count:
        raise InvalidPlan(f"expected one answer for each of the {count} problem(s) of the batch, got {len(answers)}")
    return answers


def guarded(function: Callable[..., Any], work: Callable[[], Solution]) -> Solution:
    """What the work gives, or a failure if it raises. The work runs or checks `function`, a user's method."""
    try:
        return work()
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        return failure(function, error)


def failure(function: Callable[..., Any], error: BaseException) -> Solution:
    """`failed`, with the last line that ran in the file of the user's method, or else where the method is defined."""
    function = inspect.unwrap(getattr(function, "func", function))
    code = getattr(function if inspect.isroutine(function) else type(function).__call__, "__code__", None)
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if code is not None:
        places = [(code.co_filename, code.co_firstlineno), *(place for place in places if place[0] == code.co_filename)]
    file, line = places[-1]
    return Solution(None, Status.FAILED, message=f"{type(error).__name__}: {error} ({file}, line {line})")
