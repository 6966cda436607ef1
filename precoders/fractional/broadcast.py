"""The terms of the paper's MIMO broadcast channel, from which to build objectives that `MimoDownlink` does not have."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from precoders.arguments import count
from precoders.errors import InvalidProblem
from precoders.fractional.iteration import Result
from precoders.fractional.terms import Plain, Surrogate, Term
from precoders.mimo.layers import at_full_power, pruned
from precoders.mimo.model import Model
from precoders.mimo.problem import MimoDownlink
from precoders.mimo.starts import from_plan, plain_start
from precoders.mimo.surrogates import Bound, Expansion
from precoders.plan import Plan

_FADING = 1e-7
"""The SINR, relative to the strongest layer's or to one, below which a layer is the solver's rounding."""


class Broadcast:
    """Each user's rate, dispersion, MSE, SINR and power in a MIMO downlink, as terms of the precoders.

    problem: a `MimoDownlink`. It gives the channel, noise, power limit, blocklength, layers and consumption. A surface
        must be fixed. Its objective and floors only shape the default start, so state your own with the terms.
    start: the plan to start from. The default is that of `fmp` with `variant="paper"`.

    The attribute `limits` holds the power limit. Pass it among the constraints, and read the result with `plan`. Users
    are counted from 0, and numbers in brackets are the paper's equations.

    >>> import precoders as pc
    >>> from precoders import fractional as fp
    >>> link = fp.Broadcast(pc.MimoDownlink([[[1, 0]]], power=3))
    >>> round(fp.maximise(link.rate(0), link.limits).value, 2)
    2.0
    """

    def __init__(self, problem: MimoDownlink, start: Plan | None = None) -> None:
        if not isinstance(problem, MimoDownlink) or problem.free_elements:
            raise InvalidProblem("Broadcast: needs a MimoDownlink without a surface, or with a random or given one")
        self.problem, self._model = problem, Model.of(problem)
        point = plain_start(self._model, seed=0) if start is None else from_plan(self._model, start)
        if point is None:
            raise InvalidProblem("Broadcast: the start does not have the problem's users, antennas and layers")
        columns = np.hstack(list(point.precoders))
        self._columns = cp.Variable(columns.shape, complex=True, value=columns)
        """The precoders [tx, users * layers] in the channels' span, at unit power."""
        self.limits: list[cp.Constraint] = [cp.sum_squares(self._columns) <= 1]

    def rate(self, user: int) -> Term:
        """The rate (13) of `user`, in bit per channel use. It is not clipped at zero. It can be maximised."""
        return self._below(user, lambda expansion: expansion.rate(self._model.goal.backoff)) * (1 / np.log(2))

    def dispersion(self, user: int) -> Term:
        """The channel dispersion (15) of `user`. It can be minimised, by the bound (35)."""
        return -self._below(user, Expansion.negated_dispersion)

    def mse(self, user: int) -> Term:
        """The MSE of `user`, as in `MimoDownlink.mses`. It can be minimised."""
        return -self._below(user, Expansion.negated_mse)

    def sinr(self, user: int) -> Term:
        """The sum of the SINRs of the layers of `user`, behind an LMMSE equaliser. It can be maximised."""
        return self._below(user, Expansion.sinr)

    def trace_sinr(self, user: int) -> Term:
        """The SINR (50) of `user`. It can be maximised, by the bound (52).

        It is `signal / (interference + noise)`. The signal and the interference are summed over the receive antennas,
        and the noise is that of one antenna.
        """
        own = self._own(user)
        received = self._model.links.direct[user] @ self._columns

        def powers() -> tuple[float, float]:
            parts = np.sum(np.abs(received.value) ** 2, axis=0)
            return parts[own].sum(), 1 + parts[~own].sum()

        def lower() -> cp.Expression:
            signal, disturbance = powers()
            tangent = 2 * cp.real(cp.sum(cp.multiply(received.value.conj() * own, received)))
            others = 1 + cp.sum_squares(received @ np.diag(1.0 * ~own))
            return tangent / disturbance - signal / disturbance**2 * others

        return Surrogate(lambda: float(np.divide(*powers())), lower=lower, variables=[self._columns])

    def consumed_power(self, user: int) -> Term:
        """The consumed power (39) of `user`, in the unit of the problem's `power`. It can be minimised."""
        sent, goal = cp.sum_squares(self._columns[:, self._own(user)]), self._model.goal
        return Plain(goal.static_power[user] + goal.inefficiency * sent)

    def plan(self, result: Result) -> Plan:
        """The precoders in the `result` of `maximise` or `minimise`, as a Plan that a link can send."""
        precoders = np.array(np.split(result[self._columns], self.problem.users, axis=1))
        precoders = pruned(self._model.links.direct, precoders, _FADING, self._model.goal.floors > 0)
        if np.linalg.norm(precoders) > 1:
            precoders = at_full_power(precoders)
        return self.problem.plan(self._model.units.precoders(precoders))

    def _own(self, user: int) -> np.ndarray:
        """[users * layers]: a mask of the user's columns."""
        if count("user", user, at_least=0) >= self.problem.users:
            raise InvalidProblem(f"user: expected 0 to {self.problem.users - 1}, got {user}")
        return np.arange(self._columns.shape[1]) // self.problem.layers == user

    def _below(self, user: int, bound_of: Callable[[Expansion], Bound]) -> Term:
        """The function that one of the concave quadratic bounds touches."""
        self._own(user)
        channel = self._model.links.direct

        def here() -> Bound:
            return bound_of(Expansion(channel @ self._columns.value))

        def lower() -> cp.Expression:
            bound, change = here(), channel[user] @ (self._columns - self._columns.value)
            linear = 2 * cp.real(cp.sum(cp.multiply(bound.slope[user].conj(), change)))
            bent = bound.root[user] @ change @ np.diag(1.0 * bound.curved[user])
            return bound.value[user] + linear - cp.sum_squares(bent)

        return Surrogate(lambda: float(here().value[user]), lower=lower, variables=[self._columns])
