"""Compiled depth-first search over boxes of powers `low <= p <= high`, for single-antenna transmitters.

Link k has the rate `ln(1 + p_k q_k)`, where its quality `q_k` falls with every other power. The mixed-monotonic bound
of Matthiesen, Hellings, Jorswieck and Utschick takes `p_k` at its upper end and `q_k` at the lower corner. Here it is
tightened with prices: within the box, raising `p_j` costs the other links at least `price_j (p_j - low_j)`. So

    value(p) <= sum_k  weight_k ln(1 + p_k q_k(low)) - price_k (p_k - low_k),

and each term is maximised on its own by water-filling. The same terms shrink the box: a power whose term falls short
of its maximum by more than the room between bound and incumbent cannot be part of a better plan.

With `D` the covariance at receiver k from the lower corner, `spread_kj = h_kj^H D^-1 h_kj` and
`cross_kj = |h_kk^H D^-1 h_kj|^2`. Powers `d` above the corner take at least `cross_k . d / (1 + spread_k . d)` off `q_k`,
with equality for one receive antenna or one raised power.
"""

import numpy as np
from numba import njit

from precoders.arguments import ComplexArray, FloatArray
from precoders.interference.kernels import add_outer, cholesky, whiten

_PASSES = 8
_FLOOR_ROUNDING = 1e-10


@njit(cache=True, fastmath={"reassoc", "contract"})
def _measure_scalar(
    gains: FloatArray, low: FloatArray, quality: FloatArray, spread: FloatArray, cross: FloatArray
) -> None:
    users = len(low)
    for k in range(users):
        own, level = gains[k, k], 1.0
        for j in range(users):
            level += gains[k, j] * low[j] * (j != k)
        inverse = 1 / level
        quality[k] = own * inverse
        for j in range(users):
            spread[k, j] = gains[k, j] * inverse
            cross[k, j] = gains[k, j] * inverse * own * inverse
        spread[k, k] = cross[k, k] = 0.0


@njit(cache=True)
def _measure_vector(
    h: ComplexArray, low: FloatArray, quality: FloatArray, spread: FloatArray, cross: FloatArray
) -> None:
    users, _, rx = h.shape
    covariance, root = np.empty((rx, rx), np.complex128), np.empty((rx, rx), np.complex128)
    own, other = np.empty(rx, np.complex128), np.empty(rx, np.complex128)
    for k in range(users):
        covariance[:] = 0
        for j in range(users):
            if j != k and low[j] > 0:
                add_outer(covariance, low[j], h[k, j])
        cholesky(covariance, 1.0, root)
        quality[k] = whiten(root, h[k, k], own)
        for j in range(users):
            spread[k, j] = whiten(root, h[k, j], other)
            overlap = 0j
            for a in range(rx):
                overlap += own[a].conjugate() * other[a]
            cross[k, j] = overlap.real**2 + overlap.imag**2
        spread[k, k] = cross[k, k] = 0.0


@njit(cache=True, error_model="numpy")
def _apply_floors(
    targets: FloatArray, quality: FloatArray, spread: FloatArray, cross: FloatArray, box: FloatArray, least: FloatArray
) -> bool:
    """Fill in the least power that each floor needs, cap the powers that would break one, and say if any are left."""
    low, high = box[0], box[1]
    for k in range(len(low)):
        least[k] = low[k]
        if targets[k] > 0:
            if quality[k] * high[k] < targets[k] * (1 - _FLOOR_ROUNDING):
                return False
            least[k] = min(max(low[k], targets[k] / quality[k]), high[k])
            spare = quality[k] - targets[k] * (1 - _FLOOR_ROUNDING) / high[k]
            for j in range(len(low)):
                harm = cross[k, j] - spare * spread[k, j]
                if harm * (high[j] - low[j]) > spare:
                    high[j] = low[j] + spare / harm
    for k in range(len(low)):
        least[k] = min(least[k], high[k])
    return True


@njit(cache=True, error_model="numpy")
def _set_prices(
    weights: FloatArray,
    quality: FloatArray,
    spread: FloatArray,
    cross: FloatArray,
    box: FloatArray,
    least: FloatArray,
    scalar: bool,
    prices: FloatArray,
) -> None:
    """A link loses least when its own power is least; that loss is held above a linear function of the others'."""
    users = len(least)
    prices[:] = 0
    for k in range(users):
        sinr, reach = least[k] * quality[k], 0.0
        if sinr == 0:
            continue
        for j in range(users):
            reach += spread[k, j] * (box[1, j] - box[0, j])
        if scalar and reach > 0:  # The loss is concave in the interference, so its secant lies below it.
            slope = np.log1p(sinr * reach / (1 + reach + sinr)) / (reach * quality[k])
        else:
            slope = least[k] / ((1 + sinr) * (1 + reach))
        for j in range(users):
            prices[j] += weights[k] * slope * cross[k, j]


@njit(cache=True, error_model="numpy")
def _edge(weight: float, quality: float, price: float, peak: float, end: float, room: float) -> float:
    """Move an end towards the peak, but not past any power whose term is within `room` of the peak's.

    The term is concave, so Newton's steps from outside never overshoot.
    """
    for _ in range(2):
        shortfall = weight * np.log((1 + peak * quality) / (1 + end * quality)) - price * (peak - end) - room
        if shortfall <= 0:
            break
        if price == 0:
            return ((1 + peak * quality) * np.exp(-room / weight) - 1) / quality
        end += shortfall / (weight * quality / (1 + end * quality) - price)
    return end


@njit(cache=True, error_model="numpy")
def descend(
    h: ComplexArray,
    weights: FloatArray,
    targets: FloatArray,
    boxes: FloatArray,
    bounds: FloatArray,
    count: int,
    best: float,
    best_powers: FloatArray,
    tol: float,
    budget: int,
) -> tuple[int, int, float]:
    """Work on a stack of boxes [capacity, 2, users] until it is empty or full, or the budget of nodes is spent.

    h is [receivers, transmitters, rx], weights apply to nats and targets are SINRs. Whatever is removed holds no plan
    above `best + tol`. Returns the boxes left, the nodes visited and the best value, whose powers are filled in.
    """
    users, _, rx = h.shape
    gains, spread, cross = np.empty((users, users)), np.empty((users, users)), np.empty((users, users))
    for k in range(users):
        for j in range(users):
            gains[k, j] = h[k, j, 0].real ** 2 + h[k, j, 0].imag ** 2
    quality, least, prices = np.empty(users), np.empty(users), np.empty(users)
    peaks, lifts = np.empty(users), np.empty(users)
    nodes = 0
    while 0 < count < len(boxes) and nodes < budget:
        top = count - 1
        box, bound = boxes[top], bounds[top]
        low, high = box[0], box[1]
        nodes += 1
        split, middle = -1, 0.0
        for _ in range(_PASSES):
            if rx == 1:
                _measure_scalar(gains, low, quality, spread, cross)
            else:
                _measure_vector(h, low, quality, spread, cross)
            if not _apply_floors(targets, quality, spread, cross, box, least):
                bound = -np.inf
                break
            _set_prices(weights, quality, spread, cross, box, least, rx == 1, prices)

            corner, lift, feasible = 0.0, 0.0, True
            for k in range(users):
                feasible &= low[k] * quality[k] >= targets[k] * (1 - 2 * _FLOOR_ROUNDING)
                peak = least[k]
                if weights[k] * quality[k] > prices[k] * (1 + peak * quality[k]):
                    peak = max(peak, min(weights[k] / prices[k] - 1 / quality[k], high[k]))
                peaks[k], lifts[k] = peak, 0.0
                if low[k] > 0:
                    corner += weights[k] * np.log1p(low[k] * quality[k])
                if peak > low[k]:
                    ratio = (1 + peak * quality[k]) / (1 + low[k] * quality[k])
                    lifts[k] = weights[k] * np.log(ratio) - prices[k] * (peak - low[k])
                    lift += lifts[k]
            if feasible and corner > best:
                best = corner
                for k in range(users):
                    best_powers[k] = low[k]
            bound = min(bound, corner + lift)
            if bound <= best + tol:
                break

            room, raised, widest = corner + lift - best - tol, 0.0, 0.0
            split = -1
            for k in range(users):
                start = least[k]
                if start < peaks[k] and lifts[k] > room:
                    start = min(_edge(weights[k], quality[k], prices[k], peaks[k], start, room), peaks[k])
                if prices[k] * (high[k] - peaks[k]) > room:
                    high[k] = max(_edge(weights[k], quality[k], prices[k], peaks[k], high[k], room), peaks[k])
                start = max(start, low[k])
                raised += weights[k] * (start - low[k]) * quality[k] / (1 + start * quality[k])
                low[k] = start
                score = weights[k] * np.log((1 + high[k] * quality[k]) / (1 + start * quality[k]))
                if score > widest:
                    split, widest = k, score
            if corner > best + tol:  # The corner misses a floor; raising it to the floors settles more than a split.
                split = -1
            elif raised < 0.1 * room:
                break

        if bound <= best + tol:
            count -= 1
            continue
        bounds[top] = bound
        if split >= 0:
            ratio = (1 + high[split] * quality[split]) / (1 + low[split] * quality[split])
            middle = low[split] + (high[split] - low[split]) / (1 + np.sqrt(ratio))
            for k in range(users):
                boxes[count, 0, k], boxes[count, 1, k] = low[k], high[k]
            high[split] = boxes[count, 0, split] = middle
            bounds[count] = bound
            count += 1
    return count, nodes, best
