"""Optimised precoders: state a problem, `solve` it, and get a Plan that any link can send."""

from importlib import import_module
from types import ModuleType

from precoders import kernel_cache  # noqa: F401 (it must come before any kernel)
from precoders.batch import Context, ProblemBatch, SolutionBatch, pinned_batch
from precoders.downlink import Downlink, dirty_paper_bound
from precoders.errors import InvalidMethod, InvalidPlan, InvalidProblem, PrecoderError
from precoders.interference import InterferenceChannel
from precoders.isac import Isac
from precoders.mimo import MimoDownlink, Ris
from precoders.miso import MisoDownlink, RateRegion, rate_region, region_hull, region_weights
from precoders.multicast import Multicast
from precoders.plan import Plan, Stream
from precoders.plan_batch import PlanBatch
from precoders.problem import Problem
from precoders.rates import RateModel, sinrs, stream_rates, user_rates
from precoders.registry import families, method, methods, solve, solve_batch
from precoders.solution import Progress, Solution, Status, Variant
from precoders.solver import takes_batch

__all__ = [
    "Context",
    "Downlink",
    "InterferenceChannel",
    "InvalidMethod",
    "InvalidPlan",
    "InvalidProblem",
    "Isac",
    "MimoDownlink",
    "MisoDownlink",
    "Multicast",
    "Plan",
    "PlanBatch",
    "PrecoderError",
    "Problem",
    "ProblemBatch",
    "Progress",
    "RateModel",
    "RateRegion",
    "Ris",
    "Solution",
    "SolutionBatch",
    "Status",
    "Stream",
    "Variant",
    "dirty_paper_bound",
    "families",
    "method",
    "methods",
    "pinned_batch",
    "rate_region",
    "region_hull",
    "region_weights",
    "sinrs",
    "solve",
    "solve_batch",
    "stream_rates",
    "takes_batch",
    "user_rates",
]


def __getattr__(name: str) -> ModuleType:
    """Load `precoders.fractional` on first use, because it imports CVXPY."""
    if name == "fractional":
        return import_module("precoders.fractional")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
