"""The objectives. Each takes one term from every user and combines them.

A term is the user's rate, delay `packet_bits / rate`, MSE or SINR. With a `consumption` the rate is divided by the
user's own consumed power or by the total, and a trade-off mixes the two: `a rate + (1 - a) rate / power`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from precoders.arguments import FloatArray


@dataclass(frozen=True)
class Objective:
    term: Literal["rate", "delay", "mse", "sinr"]
    combination: Literal["sum", "geomean", "worst"]
    consumption: Literal["own", "total"] | None = None
    tradeoff: bool = False

    @property
    def maximise(self) -> bool:
        return self.term in ("rate", "sinr")

    @property
    def of_rates(self) -> bool:
        return self.term in ("rate", "delay")

    @property
    def serves_everyone(self) -> bool:
        """Whether the value is as bad as can be once a user of positive weight gets nothing."""
        return self.term == "delay" or (self.combination != "sum" and self.term != "mse")

    def combine(self, terms: FloatArray, weights: FloatArray) -> FloatArray:
        """[...]: the value, from the users' terms and weights [..., users]. Users of zero weight do not count."""
        counted = weights > 0
        terms = np.where(counted, terms, 0.0)
        if self.combination == "sum":
            return (weights * terms).sum(axis=-1)
        if self.combination == "geomean":
            return np.prod(terms ** (weights / weights.sum(axis=-1, keepdims=True)), axis=-1)
        if self.maximise:
            return np.divide(terms, weights, out=np.full(terms.shape, np.inf), where=counted).min(axis=-1)
        return (terms * weights).max(axis=-1)


OBJECTIVES = {
    "sum_rate": Objective("rate", "sum"),
    "min_rate": Objective("rate", "worst"),
    "sum_delay": Objective("delay", "sum"),
    "geomean_delay": Objective("delay", "geomean"),
    "sum_mse": Objective("mse", "sum"),
    "max_mse": Objective("mse", "worst"),
    "see_tradeoff": Objective("rate", "sum", "total", tradeoff=True),
    "min_see_tradeoff": Objective("rate", "worst", "own", tradeoff=True),
    "sum_ee": Objective("rate", "sum", "own"),
    "geomean_ee": Objective("rate", "geomean", "own"),
    "min_ee": Objective("rate", "worst", "own"),
    "global_ee": Objective("rate", "sum", "total"),
    "sum_sinr": Objective("sinr", "sum"),
    "min_sinr": Objective("sinr", "worst"),
}
