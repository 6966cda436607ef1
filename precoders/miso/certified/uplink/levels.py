"""The interference levels of the dual uplink, and linear functions that stay below them on a box of powers.

With `D = I + sum p_j h_j h_j^H` and `B_ij = h_i^H D^-1 h_j`, user k's SINR behind its MMSE filter is `p_k / I_k`.
The level `I_k = 1 / B_kk - p_k` does not depend on `p_k`. It is concave and rising in the other powers. Powers `d`
above the lower corner add exactly `c^H (diag(1 / d) + S)^-1 c` to it, with `c_j = B_jk / B_kk` and `S` the Schur
complement of `B_kk` in `B`. That is the maximum over `z` of `2 Re(z^H c) - z^H (diag(1 / d) + S) z`. Taking
`z_j = t_j d_j c_j` gives

    I_k(corner + d) >= I_k(corner) + sum_j t_j (2 - t_j) |c_j|^2 d_j - sum_ij t_i t_j Q_ij d_i d_j,

for any `t`, with `Q_ij = Re(conj(c_i) S_ij c_j)`. Only positive `Q_ij` do harm, and `d_i` is at most the box's width,
so the right side stays above a linear function. Its error falls with the square of the width.
"""

from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import part, squared
from precoders.hermitian import add_outer, cholesky, whiten


class Levels(NamedTuple):
    """The channel, and what is known about one box. Levels include the SNR gap. Arrays are [users] unless stated."""

    rows: ComplexArray
    """[users, n], at unit noise and unit power."""
    snr_gap: float
    rounding: float
    """The relative error that a computed level may have."""
    covariance: ComplexArray
    """[n, n]: D, and then its Cholesky factor."""
    whitened: ComplexArray
    """[users, n]"""
    gram: ComplexArray
    """[users, users]: B."""
    curvature: FloatArray
    """[users, users]: the positive part of one user's Q."""
    overlaps: FloatArray
    """[users, users]: `|c_j|^2` for each user k, the level's gradient at the corner."""
    slopes: FloatArray
    """[users, users]: of the linear functions."""
    damping: FloatArray
    """One user's t."""
    corner: FloatArray
    widths: FloatArray
    base: FloatArray
    """The levels at the corner."""
    least: FloatArray
    """The range of each linear function over the powers of the box that add up to one."""
    most: FloatArray


def levels_of(rows: ComplexArray, snr_gap: float) -> Levels:
    users, size = rows.shape
    rounding = 1e-14 * (users + float((np.abs(rows) ** 2).sum(axis=1).max()))
    matrices = (np.zeros(shape, complex) for shape in ((size, size), (users, size), (users, users)))
    return Levels(
        np.array(rows, complex, order="C"),
        float(snr_gap),
        rounding,
        *matrices,
        *np.zeros((3, users, users)),
        *np.zeros((6, users)),
    )


@part
def measure(levels: Levels, powers: FloatArray, out: FloatArray) -> None:
    """Fill `out` with the levels at some powers."""
    rows, covariance = levels.rows, levels.covariance
    for i in range(len(covariance)):
        for j in range(i + 1):
            covariance[i, j] = 0
    for k in range(len(rows)):
        if powers[k] > 0:
            add_outer(covariance, powers[k], rows[k])
    cholesky(covariance, 1.0, covariance)
    for k in range(len(rows)):
        out[k] = levels.snr_gap * (1 / whiten(covariance, rows[k], levels.whitened[k]) - powers[k])


@part
def linearise(levels: Levels, low: FloatArray, high: FloatArray) -> None:
    """Fill in the linear functions and their ranges. The box is [users + 1]: its last power is the unused one."""
    whitened, gram, users = levels.whitened, levels.gram, len(levels.rows)
    measure(levels, low, levels.base)
    spare, total_width = 1 - low[users], high[users] - low[users]
    for i in range(users):
        levels.corner[i], levels.widths[i] = low[i], high[i] - low[i]
        levels.base[i] *= 1 - levels.rounding
        spare -= low[i]
        total_width += high[i] - low[i]
        for j in range(i + 1):
            entry = 0j
            for a in range(whitened.shape[1]):
                entry += whitened[i, a].conjugate() * whitened[j, a]
            gram[i, j], gram[j, i] = entry, entry.conjugate()
    spare = min(max(spare, 0.0), total_width)
    for k in range(users):
        _set_slopes(levels, k, spare)
        _set_range(levels, k, spare, total_width)


@part
def _set_slopes(levels: Levels, k: int, spare: float) -> None:
    gram, curvature, overlaps, damping, widths = (
        levels.gram,
        levels.curvature,
        levels.overlaps,
        levels.damping,
        levels.widths,
    )
    users, own = len(gram), gram[k, k].real
    scale = 1 / own**2
    for i in range(users):
        overlaps[k, i] = squared(gram[k, i]) * scale
        towards, lost = gram[k, i] * scale, overlaps[k, i] * own
        for j in range(i + 1):
            entry = (towards * gram[i, j] * gram[j, k]).real - lost * overlaps[k, j]
            curvature[i, j] = curvature[j, i] = max(entry, 0.0)
    overlaps[k, k] = 0.0
    for j in range(users):
        curvature[j, k] = 0.0
    for j in range(users):
        load = 0.0
        for i in range(users):
            load += widths[i] * curvature[j, i]
        damping[j] = overlaps[k, j] / (overlaps[k, j] + load + 1e-300)
    for j in range(users):
        load, steepest = 0.0, 0.0
        for i in range(users):
            entry = damping[i] * curvature[j, i]
            load += widths[i] * entry
            steepest = max(steepest, entry)
        slope = damping[j] * ((2 - damping[j]) * overlaps[k, j] - min(load, spare * steepest))
        # Where it is negative, `t_j = 0` is the better choice, and harms no other slope. The ranges rely on that.
        levels.slopes[k, j] = max(slope, 0.0) * levels.snr_gap * (1 - levels.rounding)


@part
def _set_range(levels: Levels, k: int, spare: float, total_width: float) -> None:
    """Share the spare power out to raise the function least, and most. Each is a linear program, solved by its dual."""
    slopes, widths, users = levels.slopes, levels.widths, len(levels.rows)
    least, most = 0.0, np.inf
    for pivot in range(users):
        price, above, below = slopes[k, pivot], 0.0, 0.0
        for j in range(users):
            difference = (slopes[k, j] - price) * widths[j]
            above += max(difference, 0.0)
            below += min(difference, 0.0) + price * widths[j]
        least = max(least, below - price * (total_width - spare))
        most = min(most, above + price * spare)
    levels.least[k] = levels.base[k] + least
    levels.most[k] = levels.base[k] + max(most, least)


@part
def linear_level(levels: Levels, k: int, powers: FloatArray) -> float:
    """User k's linear function at some powers, kept within its range."""
    level = levels.base[k]
    for j in range(len(levels.rows)):
        level += levels.slopes[k, j] * (powers[j] - levels.corner[j])
    return min(max(level, levels.least[k]), levels.most[k])
