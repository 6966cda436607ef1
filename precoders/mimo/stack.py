"""A batch of `MimoDownlink` problems as arrays, and its plans and solutions from precoders."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from precoders import rates
from precoders.arguments import ComplexArray
from precoders.batch import ProblemBatch, SolutionBatch
from precoders.errors import InvalidPlan
from precoders.mimo.layers import received
from precoders.mimo.problem import MimoDownlink, check_surface
from precoders.mimo.surface import Ris
from precoders.plan_batch import PlanBatch
from precoders.stack import Stack


class MimoStack(Stack, family=MimoDownlink):
    """Members without a surface, or with a fixed one. `problem` is the first, for what all share.

    h: [member, user, rx, tx], through the surface, at unit noise and unit power. coefficients: [member, element].
    """

    stackable = frozenset({"noise", "weights", "rate_floor", "ris"})

    def __init__(self, problems: ProblemBatch) -> None:
        super().__init__(problems)
        self.problem = problem = cast(MimoDownlink, problems.first)
        self.h, self.coefficients = self.channels[:, :, 0], None
        if problem.ris is None:
            return
        if problem.ris.fixed is None:
            raise InvalidPlan(f"the plan needs the {problem.ris.elements} coefficients of the surface in `ris`")
        surfaces = problems.varying.get("ris", [problem.ris] * len(self))
        for surface in surfaces:
            check_surface(surface, problem.h)
        links = ("to_surface", "from_surface", "fixed")
        towards, onwards, self.coefficients = (np.array([getattr(each, name) for each in surfaces]) for name in links)
        self.h = rates.reflected(
            self.h, towards, onwards * self.amplitudes[..., None, None], self.coefficients[:, None, None]
        )

    @classmethod
    def labels(cls, problems: ProblemBatch) -> NDArray[np.int64]:
        surfaces = problems.varying.get("ris", [None] * len(problems))
        return np.array(
            [
                2 * each.elements + (each.fixed is None) if isinstance(each, Ris) else -(each is None)
                for each in surfaces
            ]
        )

    def solutions(self, precoders: ComplexArray, faults: dict[int, str] | None = None) -> SolutionBatch:
        """Checked and valued, from precoders [member, user, tx, layer] at unit power."""
        problem, (count, users, _, layers) = self.problem, precoders.shape
        gains = rates.gain_matrix(*received(self.h, precoders))
        user_rates, sinrs = problem.rate_model(rates.mode_sinrs(gains)), rates.layer_sinrs(gains)
        sent = self.power * (precoders.real**2 + precoders.imag**2).reshape(count, users, -1).sum(axis=-1)
        plans = PlanBatch(
            np.tile([f"private {user}" for user in range(users)], (count, 1)),
            np.zeros((count, users), np.int32),
            np.full((count, users), layers, np.int32),
            precoders * np.sqrt(self.power),
            np.tile(np.eye(users), (count, 1, 1)),
            np.tile(np.eye(users, dtype=np.int32), (count, 1, 1)),
            self.coefficients,
        )
        value = problem.form.combine(problem.terms(user_rates, sinrs, sent), self.weights)
        promises = problem.promises_of(sinrs, sent)
        faults = self.faults(promises["power_used"], user_rates) | (faults or {})
        return SolutionBatch.checked(plans, value, user_rates, promises, faults)

    def from_bare(self, precoders: np.ndarray) -> SolutionBatch:
        layers = min(max(precoders.shape[-1], 1), self.problem.layers)
        matrices, faults = self.usable(precoders, (self.problem.users, self.problem.antennas, layers))
        return self.solutions(matrices * self.power**-0.5, faults)
