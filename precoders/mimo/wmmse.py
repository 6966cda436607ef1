"""WMMSE (Shi, Razaviyayn, Luo and He, 2011) for the weighted Shannon sum rate, in the span of the channels.

Each iteration takes the LMMSE equalisers, the inverses of their error covariances as weights, and then the precoders
with the least weighted error within the power limit.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from precoders.arguments import ComplexArray
from precoders.mimo.baselines import refuses_constraints
from precoders.mimo.layers import at_full_power, pruned, received
from precoders.mimo.model import Model
from precoders.mimo.problem import MimoDownlink
from precoders.mimo.starts import candidates, from_plan, with_seed_layers
from precoders.plan import Plan
from precoders.rates import hermitian
from precoders.registry import method
from precoders.solution import Progress, Solution, Variant
from precoders.stopping import Deadline, with_plan

_FADING = 1e-4
"""The SINR, relative to the strongest layer's or to one, below which a layer is not sent."""


@method(MimoDownlink, "wmmse", refuses=refuses_constraints)
def wmmse(
    problem: MimoDownlink,
    *,
    variant: Variant = "fast",
    tol: float = 1e-6,
    max_iterations: int = 2000,
    seed: int = 0,
    previous: Plan | None = None,
    time_limit: float | None = None,
) -> Solution:
    """WMMSE (Shi, Razaviyayn, Luo and He, 2011): a stationary point of the weighted Shannon sum rate.

    The history holds that sum rate, whatever the objective.

    variant: `paper` starts from random precoders with equal power per user. `fast` starts from the best zero forcing.
    tol: stop when an iteration gains less than this fraction of the sum rate.
    max_iterations: the limit on iterations.
    seed: for the random start.
    previous: a plan from which `fast` continues instead.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    """
    deadline = Deadline(time_limit)
    model = Model.of(replace(problem, objective="sum_rate", blocklength=None), deadline)
    channel, weights = model.links.direct, problem.weights[:, None, None]
    if variant == "paper":
        precoders = _random_start(model, seed)
    elif previous is not None and (given := from_plan(model, previous)) is not None:
        precoders = at_full_power(with_seed_layers(model, given).precoders)
    else:
        precoders = _best_zero_forcing(model)
    history: list[Progress] = []
    for iteration in range(max_iterations + 1):
        signal, others = received(channel, precoders)
        whitened = np.linalg.solve(np.eye(channel.shape[1]) + others @ hermitian(others), signal)
        mse_weights = np.eye(problem.layers) + hermitian(signal) @ whitened
        history.append(Progress(iteration, float(problem.weights @ np.linalg.slogdet(mse_weights)[1] / np.log(2))))
        converged = iteration > 0 and history[-1].value <= history[-2].value * (1 + tol)
        if converged or iteration == max_iterations or deadline.reached():
            break
        precoders = _least_error(channel, weights, whitened, mse_weights)
    kept = at_full_power(pruned(channel, precoders, _FADING, np.zeros(problem.users, dtype=bool)))
    return with_plan(problem.plan(model.units.precoders(kept)), history, converged, deadline)


def _random_start(model: Model, seed: int) -> ComplexArray:
    users, _, size = model.links.direct.shape
    draws = np.random.default_rng(seed).standard_normal((users, size, 2 * model.problem.layers)).view(complex)
    return at_full_power(draws / np.linalg.norm(draws, axis=(1, 2), keepdims=True))


def _best_zero_forcing(model: Model) -> ComplexArray:
    """At high SNR the steps are too short to get away from any strong interference."""
    damping = 1 / (1 + 0.03 * np.linalg.norm(model.links.direct))  # Puts the layers left out at the noise level.
    points = []
    for point in model.deadline.within(candidates(model, starts=0, seed=0, shaped=False)):
        amplitudes = np.linalg.norm(point.precoders, axis=1, keepdims=True)
        factors = np.where(amplitudes < amplitudes.max() / 2, damping, 1.0)
        points.append(model.point(at_full_power(point.precoders * factors), point.coefficients))
    return max(points, key=lambda point: point.merit).precoders


def _least_error(
    channel: ComplexArray, weights: np.ndarray, whitened: np.ndarray, mse_weights: np.ndarray
) -> ComplexArray:
    """The new precoders [users, tx, layers], from the whitened signals [users, rx, layers]."""
    targets = weights * hermitian(channel) @ whitened
    equalised = hermitian(whitened @ np.linalg.inv(mse_weights)) @ channel
    return _within_power(np.hstack(list(targets)) @ np.vstack(list(equalised)), targets)


def _within_power(curvature: ComplexArray, targets: ComplexArray) -> ComplexArray:
    """`(curvature + price I)^-1 targets` [users, tx, layers] at the least price that keeps the power within one."""
    levels, axes = np.linalg.eigh(curvature)
    along = hermitian(axes) @ targets
    loads, levels = np.sum(np.abs(along) ** 2, axis=(0, 2)), np.maximum(levels, 0.0)
    if not loads.any():
        return targets

    def excess(log_price: float) -> float:
        return float(np.log(np.sum(loads / (levels + np.exp(log_price)) ** 2)))

    highest = np.log(loads.sum()) / 2 + 1
    lowest = highest - 30
    price = np.exp(lowest if excess(lowest) <= 0 else brentq(excess, lowest, highest))
    return axes @ (along / (levels + price)[:, None])
