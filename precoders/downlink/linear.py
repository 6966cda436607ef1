"""Closed-form baselines: equal powers on fixed beams, scaled together until the tightest limit is met."""

from collections.abc import Callable

import numpy as np

from precoders.arguments import ComplexArray
from precoders.beams import unit
from precoders.downlink.problem import Downlink
from precoders.plan import Plan
from precoders.rates import hermitian
from precoders.registry import method


def _refuses(problem: Downlink) -> str | None:
    beyond = {
        f'access "{problem.access}"': problem.access != "sdma",
        "groups": problem.multicasts,
        "an optimized surface": problem.free_surface is not None,
        "crb_limit": problem.senses,
        'the objective "power"': not problem.maximise,
    }
    found = [name for name, present in beyond.items() if present]
    return f"has no form for {' or '.join(found)}; leave the method out" if found else None


@method(Downlink, "mrt", refuses=_refuses)
def mrt(problem: Downlink) -> Plan:
    """Maximum ratio transmission: each beam follows an eigenmode of its user's channel. No guarantee."""
    return _plan(problem, lambda rows, _: rows.conj())


@method(Downlink, "zf", refuses=_refuses)
def zf(problem: Downlink) -> Plan:
    """Zero forcing: no interference between the layers if the antennas suffice. No guarantee."""
    return _plan(problem, lambda rows, _: np.linalg.pinv(unit(rows), 1e-10).swapaxes(1, 2))


@method(Downlink, "rzf", refuses=_refuses)
def rzf(problem: Downlink) -> Plan:
    """Regularised zero forcing, with the regulariser layers * noise / power. No guarantee."""

    def beams(rows: ComplexArray, regulariser: float) -> np.ndarray:
        gram = rows @ hermitian(rows)
        ridge = regulariser + 1e-13 * np.abs(gram).max()
        return np.linalg.solve(gram + ridge * np.eye(rows.shape[1]), rows).conj()

    return _plan(problem, beams)


def _plan(problem: Downlink, beams: Callable[[ComplexArray, float], np.ndarray]) -> Plan:
    """beams(rows, regulariser) turns the layers' channels [subbands, layers, tx] at the centres into beams."""
    width, served = problem.subband_width, (problem.weights > 0) | (problem.rate_floor > 0)
    channel = (
        problem.through()[width // 2 :: width] * (served * np.sqrt(problem.limits.total / problem.noise))[:, None, None]
    )
    modes = hermitian(np.linalg.svd(channel, full_matrices=False)[0][..., : problem.layers]) @ channel
    rows = modes.reshape(len(modes), -1, problem.antennas)
    leakage = (problem.error_variance.reshape(problem.users, -1).mean(axis=1) / problem.noise)[served].mean()
    regulariser = served.sum() * problem.layers * (1 + leakage * problem.limits.total)
    columns = unit(beams(rows, regulariser) * rows.any(axis=2, keepdims=True)).swapaxes(1, 2)
    usage = (problem.limits.loads @ (np.abs(columns) ** 2).sum(axis=2).mean(axis=0)).max()
    return problem.plan(columns / np.sqrt(usage or 1.0))
