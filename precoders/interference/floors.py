"""Local ascent under rate floors, by sequential quadratic programming on the beams."""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from precoders.arguments import ComplexArray, FloatArray
from precoders.interference.problem import Links, within_limits
from precoders.stopping import Deadline

_MARGIN = 1e-9
_STEPS = 200
_ITERATION_LIMIT = 9
"""SLSQP's exit mode."""


def rate_slopes(links: Links, beams: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """The rates [users] in bit, and their gradients [users, transmitters, tx] by the real and imaginary parts."""
    combiners = (links.whitened(beams) @ beams[..., None])[..., 0]
    seen = np.einsum("kr,kjrt->kjt", combiners.conj(), links.h)
    heard = (seen * beams).sum(axis=2)
    sinrs = np.maximum(heard.diagonal().real, 0.0)
    factors = np.where(links.others > 0, -heard, 1.0) * (2 / np.log(2) / (1 + sinrs))[:, None]
    return np.log1p(sinrs) / np.log(2), factors[..., None] * seen.conj()


def ascend(
    links: Links, beams: ComplexArray, deadline: Deadline, tol: float = 1e-7, max_iterations: int = _STEPS
) -> tuple[ComplexArray, bool]:
    """A stationary point near the beams, which need not be feasible, and whether `max_iterations` cut the ascent short.

    The result may still miss a floor.
    """
    if deadline.reached():
        return beams, False
    bound = links.floors > 0
    units = np.minimum(links.floors[bound] * 1e3, 1.0)  # A tiny floor must be met to a part of itself.
    weights = links.weights / (links.weights.max() or 1.0)
    latest: dict[bytes, tuple[FloatArray, FloatArray]] = {}

    def unpack(x: FloatArray) -> ComplexArray:
        return np.ascontiguousarray(x).view(complex).reshape(beams.shape)

    def rates(x: FloatArray) -> tuple[FloatArray, FloatArray]:
        if (key := x.tobytes()) not in latest:
            latest.clear()
            # A trial step may be far too long, and the noise must not vanish in its rounding.
            values, slopes = rate_slopes(links, unpack(np.clip(x, -10, 10)))
            latest[key] = values, np.ascontiguousarray(slopes).reshape(links.users, -1).view(float)
        return latest[key]

    def slack(x: FloatArray) -> FloatArray:
        powers = (x.reshape(links.users, -1) ** 2).sum(axis=1)
        return np.concatenate([(rates(x)[0] - links.floors)[bound] / units - _MARGIN, 1 - powers])

    def slack_slopes(x: FloatArray) -> FloatArray:
        return np.vstack(
            [rates(x)[1][bound] / units[:, None], -2 * np.repeat(np.eye(links.users), 2 * links.tx, axis=1) * x]
        )

    reached, stopped = [beams.ravel().view(float)], False

    def stop_in_time(x: FloatArray) -> None:
        reached[0] = x
        if deadline.reached():
            raise StopIteration

    with suppress(StopIteration):  # Older versions of SciPy let it through.
        result = minimize(
            lambda x: -weights @ rates(x)[0],
            reached[0],
            jac=lambda x: -weights @ rates(x)[1],
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            callback=stop_in_time,
            options={"maxiter": min(max_iterations, _STEPS), "ftol": min(tol, 1e-6) / 1000},
        )
        reached[0], stopped = result.x, result.status == _ITERATION_LIMIT and max_iterations < _STEPS
    return within_limits(unpack(reached[0])) if np.isfinite(reached[0]).all() else beams, stopped
