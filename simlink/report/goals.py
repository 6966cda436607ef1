"""What a scenario can aim at, drop by drop: as the optimiser expects it, and as the link measures it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simlink.report import delivery
from simlink.report.measures import Measures
from simlink.storage.results import CaseInfo

RATE = "bit per channel use"


class Pair(NamedTuple):
    """Both are [drop]."""

    optimised: np.ndarray
    measured: np.ndarray


@dataclass(frozen=True)
class Goal:
    """key: in `drop_values`. figures: those that show it, of which a run may have only some.

    scaled_by: the problem's arguments in which designs must agree for their values to be compared.
    """

    key: str
    words: str
    unit: str
    maximise: bool
    figures: tuple[str, ...]
    scaled_by: tuple[str, ...] = ()


THROUGHPUT = Goal("throughput", "throughput", RATE, True, ("rate_region", "throughput"))
WEIGHTED = Goal("weighted", "weighted throughput", RATE, True, ("rate_region", "throughput"), ("weights",))
LEAST_RATE = Goal("min_rate", "throughput of the weakest user", RATE, True, ("min_rate",))
EFFICIENCY = Goal("energy_efficiency", "energy efficiency", f"{RATE} per unit power", True, ("energy_efficiency",))
DELAY = Goal("delay", "sum of delays", "channel uses", False, ("delay",), ("packet_bits",))
MSE = Goal("mse", "sum of mean squared errors", "", False, ("mse",))
POWER = Goal("power", "transmit power", "", False, ("power",))
SENSING = Goal("sensing", "sensing error", "", False, ("sensing_tradeoff", "sensing_error"))

_BY_ENDING = {
    ("min_rate", "min_sinr"): LEAST_RATE,
    ("_ee", "efficiency", "_tradeoff"): EFFICIENCY,
    ("delay",): DELAY,
    ("mse",): MSE,
    ("power",): POWER,
    ("crb",): SENSING,
}


def weights_of(info: CaseInfo) -> np.ndarray | None:
    """The users' weights, unless they are all 1."""
    weights = np.ravel(info.problem.get("weights") or 1)
    return weights if len(weights) == info.shape[0] and (weights != 1).any() else None


def goal_of(info: CaseInfo) -> Goal:
    """The measured quantity that comes closest to a design's objective."""
    objective = info.problem.get("objective", "")
    plain = WEIGHTED if objective == "sum_rate" and weights_of(info) is not None else THROUGHPUT
    return next((goal for endings, goal in _BY_ENDING.items() if objective.endswith(endings)), plain)


def drop_values(measures: Measures) -> dict[str, Pair]:
    """By `Goal.key`, for those that the case has. Power and sensing error are NaN in a drop without a plan."""
    case, planned, rates = measures.case, measures.planned, (measures.optimised, measures.throughput)
    found = {
        "throughput": Pair(*(each.sum(axis=1) for each in rates)),
        "min_rate": Pair(*(each.min(axis=1) for each in rates)),
        "power": Pair(*[measures.while_planned(case["power_used"].mean(axis=1))] * 2),
    }
    if (weights := weights_of(case.info)) is not None:
        found["weighted"] = Pair(*(each @ weights for each in rates))
    if "consumed_power" in case:
        consumed = case["consumed_power"].mean(axis=1)
        found["energy_efficiency"] = Pair(
            *(each / np.where(consumed, consumed, np.inf) for each in found["throughput"])
        )
    if "packet_bits" in case:
        packet_bits = case["packet_bits"].max(axis=(0, 1))
        with np.errstate(divide="ignore"):
            delays = [packet_bits / each for each in rates]
        if "delays" in case:
            delays[1] = delivery.delivered_packet_delays(measures, packet_bits)
        found["delay"] = Pair(*(each.sum(axis=1) for each in delays))
        # Without a plan, each receive antenna has an error of one.
        idle = (1 - measures.planned_part) * case.info.shape[0] * case.info.shape[2]
        found["mse"] = Pair(np.where(planned, case["promised_mse"].mean(axis=1).sum(axis=1), 0) + idle, measures.mse())
    if "sensing_error" in case:
        errors = case["sensing_crb"], case["sensing_error"] / measures.slots
        found["sensing"] = Pair(*(np.where(planned, each, np.nan) for each in errors))
    return found
