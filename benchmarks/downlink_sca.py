"""Successive convex approximation in CVXPY for `Downlink` problems with one receive antenna, as papers run it.

Each decoding step has an SINR variable `s` and an interference variable `b`. The constraint `|h w|^2 / b >= s` is
replaced by its tangent at the last design. CVXPY either compiles each iteration anew, as it does for a plain script, or
compiles once and changes only the parameters.
"""

import cvxpy as cp
import numpy as np

import precoders as pc


def start(problem: pc.Downlink) -> np.ndarray:
    """[subbands, tx, streams]: MRT on each group's summed channel, and a common leading singular vector."""
    h = problem.carriers[:, :, 0]
    beams = (problem.streams.members @ h).conj()
    beams /= np.linalg.norm(beams, axis=2, keepdims=True) * np.sqrt(problem.streams.groups)
    if problem.access == "rsma":
        beams = np.concatenate([beams, np.linalg.svd(h)[2][:, :1].conj()], axis=1)
    usage = problem.limits.loads @ (np.abs(beams) ** 2).sum(axis=1).mean(axis=0)
    return beams.swapaxes(1, 2) / np.sqrt(usage.max())


def sca(problem: pc.Downlink, once: bool, tol: float = 1e-5, max_iterations: int = 500) -> tuple[float, int]:
    """The value of the last plan and the iterations, for the sum rate or the least rate under SDMA or RSMA."""
    unit, streams = problem.limits.total, problem.streams
    h = problem.carriers[:, :, 0] * np.sqrt(unit / problem.noise)[:, None]
    subbands, _, tx = h.shape
    steps = [
        (user, stream, chain[: at + 1])
        for user, chain in enumerate(streams.chains())
        for at, stream in enumerate(chain)
    ]
    users, wanted = np.array([step[:2] for step in steps]).T
    pending = np.array([~np.isin(range(streams.coded), done) for *_, done in steps], float)

    # Real and imaginary parts are stacked. Both variables of a step are relative to their last values.
    real, imaginary = (np.concatenate(parts, axis=2) for parts in ((h.real, -h.imag), (h.imag, h.real)))
    beams = [cp.Variable((2 * tx, streams.coded)) for _ in range(subbands)]
    parameters = [[cp.Parameter(len(steps)) for _ in range(6)] for _ in range(subbands)]
    constraints, step_rates = [], 0
    for subband, (along_real, along_imaginary, last_sinr, root, inverse, shift) in enumerate(parameters):
        heard = real[subband, users] @ beams[subband], imaginary[subband, users] @ beams[subband]
        own = [cp.sum(cp.multiply(part, np.eye(streams.coded)[wanted]), axis=1) for part in heard]
        level, total = cp.Variable(len(steps)), cp.Variable(len(steps))
        leaks = cp.hstack([cp.multiply(part, pending) for part in heard])
        tangent = cp.multiply(along_real, own[0]) + cp.multiply(along_imaginary, own[1]) - cp.multiply(last_sinr, level)
        scaled = cp.hstack([cp.diag(root) @ leaks, cp.reshape(root, (-1, 1), order="C")])
        # A rotated cone for each step: |scaled|^2 <= level.
        constraints += [
            cp.SOC(level + 1, cp.hstack([2 * scaled, cp.reshape(level - 1, (-1, 1), order="C")]), axis=1),
            total <= inverse + tangent,
        ]
        step_rates += (cp.log(total) + shift) / subbands
    rates = cp.Variable(streams.coded)
    group_rates = rates[: streams.groups]
    if problem.access == "rsma":
        parts = cp.Variable(streams.groups, nonneg=True)
        constraints.append(cp.sum(parts) <= rates[-1])
        group_rates = group_rates + parts
    antenna_powers = cp.sum(cp.square(cp.hstack(beams)), axis=1) / subbands
    constraints += [rates[wanted] <= step_rates, np.tile(problem.limits.loads * unit, 2) @ antenna_powers <= 1]
    weights = problem.group_weights
    goal = cp.min(group_rates / weights) if problem.objective == "min_rate" else weights @ group_rates
    program = cp.Problem(cp.Maximize(goal), constraints)

    design, before = start(problem) / np.sqrt(unit), -np.inf
    for iteration in range(1, max_iterations + 1):  # noqa: B007
        for own_h, own_design, own_parameters in zip(h, design, parameters, strict=True):
            amplitudes = own_h[users] @ own_design
            signal = amplitudes[np.arange(len(steps)), wanted]
            noise = 1 + (np.abs(amplitudes) ** 2 * pending).sum(axis=1)
            sinr = np.abs(signal) ** 2 / noise
            slope = 2 * signal / (noise * (1 + sinr))
            values = slope.real, slope.imag, sinr / (1 + sinr), noise**-0.5, 1 / (1 + sinr), np.log1p(sinr)
            for parameter, value in zip(own_parameters, values, strict=True):
                parameter.value = value
        try:
            program.solve(cp.CLARABEL, ignore_dpp=not once)
        except cp.SolverError:
            break
        design = np.array([each.value[:tx] + 1j * each.value[tx:] for each in beams])
        if program.value - before < tol * abs(program.value):
            break
        before = program.value
    usage = (problem.limits.loads * unit @ (np.abs(design) ** 2).sum(axis=2).mean(axis=0)).max()
    return problem.value(problem.plan(design * np.sqrt(unit / max(usage, 1)))), iteration
