"""Starting points. Local optima differ mainly in how many layers each user gets, so the starts differ in that."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from precoders.arguments import ComplexArray
from precoders.beams import regularised_beams, unit
from precoders.mimo.feasibility import best_reach, made_feasible, needed_users
from precoders.mimo.gradient import Links
from precoders.mimo.layers import at_full_power, uncoupled
from precoders.mimo.model import Model, Point
from precoders.mimo.spare_power import with_leaders
from precoders.plan import Plan
from precoders.rates import hermitian

_SEED_AMPLITUDE = 0.03
"""Of the layers that a start leaves out, relative to the others. At zero they could never grow."""
_MOST_LOADS = 5
_MOST_LEADERS = 4
_LEADER_SETS = 8
_SHAPING_SNRS = (10.0, 3.0)


def candidates(model: Model, starts: int, seed: int, *, shaped: bool) -> Iterator[Point]:
    """Structured starts and `starts` random ones. Each has a finite merit if the search for one succeeds.

    shaped: whether most of them begin with a surface that is fitted to the channel, not a random one.
    """
    for index, point in enumerate(_designs(model, starts, np.random.default_rng(seed))):
        point = _best_power(model, point)
        if shaped and model.elements and index % 4 != 3:
            point = _best_power(model, _shaped(model, point, _SHAPING_SNRS[index % 2]))
        yield point if np.isfinite(point.merit) else made_feasible(model, point)


def plain_start(model: Model, seed: int) -> Point:
    """The start of the paper's variant: equal powers on each user's eigenmodes, and a surface of random phases.

    The paper's bounds need positive rates that meet the floors, so a start without them is first made feasible.
    """
    coefficients = np.exp(2j * np.pi * np.random.default_rng(seed).random(model.elements))
    wanted = needed_users(model) | (model.goal.weights > 0)
    beams = unit(_eigenmodes(model.channel(coefficients), model.problem.layers)).conj().swapaxes(1, 2)
    start = model.point(at_full_power(beams * wanted[:, None, None]), coefficients)
    if not np.isfinite(start.merit) or (model.goal.backoff and model.problem.form.of_rates):
        start = best_reach(model, start, wanted)
    return start if np.isfinite(start.merit) else made_feasible(model, start)


def from_plan(model: Model, plan: Plan) -> Point | None:
    """A plan as a design, within the power limit and, if possible, the floors. None if it has other sizes."""
    problem = model.problem
    shapes = [stream.precoder.shape for stream in plan.streams]
    if len(shapes) != problem.users or any(tx != problem.antennas or layers > problem.layers for tx, layers in shapes):
        return None
    coefficients = np.zeros(0, complex) if plan.ris is None or not model.elements else plan.ris
    if len(coefficients) != model.elements or (model.unit_modulus and not coefficients.all()):
        return None
    precoders = np.zeros((problem.users, problem.antennas, problem.layers), complex)
    for user, stream in enumerate(plan.streams):
        precoders[user, :, : stream.layers] = stream.precoder
    start = model.point(model.units.beams(precoders), coefficients)
    return start if np.isfinite(start.merit) else made_feasible(model, with_seed_layers(model, start))


def with_seed_layers(model: Model, point: Point) -> Point:
    """The design with a little power on its silent layers, which the channel may now favour."""
    modes = _eigenmodes(model.channel(point.coefficients), model.problem.layers)
    wanted = needed_users(model) | (model.goal.weights > 0)
    silent = ~point.precoders.any(axis=1, keepdims=True) & wanted[:, None, None]
    # Far enough below the noise at the strongest receiver to cost the others next to nothing.
    size = _SEED_AMPLITUDE / np.hypot(np.linalg.norm(modes), 1 / (np.linalg.norm(point.precoders) or 1))
    return model.point(point.precoders + size * silent * unit(modes).conj().swapaxes(1, 2), point.coefficients)


def neighbours(model: Model, point: Point, most: int) -> Iterator[Point]:
    """Starts whose layers differ from a design's by one that is dropped, added, or handed to another user."""
    if not np.isfinite(point.merit):
        return
    channel, needed = model.channel(point.coefficients), needed_users(model)
    wanted = needed | (model.goal.weights > 0)
    users, _, layers = point.precoders.shape
    sinrs = uncoupled(channel, point.precoders)[1]
    counts = np.sum(sinrs > 1e-2 * min(sinrs.max(), 1.0), axis=1)
    modes = _eigenmodes(channel, layers)
    weakest = sinrs[np.arange(users), counts - 1]
    next_gain = np.linalg.norm(modes[np.arange(users), counts % layers], axis=1) * model.goal.weights
    givers = [user for user in np.argsort(weakest) if counts[user] > needed[user]]
    takers = [user for user in np.argsort(-next_gain) if wanted[user] and counts[user] < layers]
    # Index `users` stands for nobody. The weakest layers and the strongest newcomers are tried first.
    moves = sorted(product(enumerate([users, *givers]), enumerate([users, *takers])), key=lambda m: m[0][0] + m[1][0])
    one = np.eye(users + 1, users, dtype=int)
    changed = [counts - one[giver] + one[taker] for (_, giver), (_, taker) in moves if giver != taker]
    for new_counts in [each for each in changed if each.any()][:most]:
        precoders = _zero_forcing(modes, np.arange(layers) < new_counts[:, None], wanted)
        start = _best_power(model, model.point(precoders, point.coefficients))
        yield start if np.isfinite(start.merit) else made_feasible(model, start)


def other_leaders(model: Model, point: Point) -> Iterator[Point]:
    """With floors: starts on a design's surface, at its total power, that give the spare power to other users."""
    users, antennas, layers = point.precoders.shape
    slack = np.isfinite(point.merit) and point.multipliers is not None and not point.multipliers[users:].any()
    if not model.goal.floors.any() or (slack and users * layers <= antennas):
        return
    modes = _eigenmodes(model.channel(point.coefficients), model.problem.layers)
    for start in with_leaders(model, modes, point, _LEADER_SETS):
        yield start if np.isfinite(start.merit) else made_feasible(model, start)


def _eigenmodes(channel: ComplexArray, layers: int) -> ComplexArray:
    """[users, layers, tx]: each user's strongest directions, scaled by their gains."""
    return hermitian(np.linalg.svd(channel)[0])[:, :layers] @ channel


def _designs(model: Model, starts: int, rng: np.random.Generator) -> Iterator[Point]:
    layers, needed = model.problem.layers, needed_users(model)
    wanted = needed | (model.goal.weights > 0)

    def surface() -> ComplexArray:
        return np.exp(2j * np.pi * rng.random(model.elements))

    coefficients = surface()
    modes = _eigenmodes(model.channel(coefficients), layers)
    for chosen in _allocations(modes, model, needed, wanted):
        yield model.point(_zero_forcing(modes, chosen, wanted), coefficients)
    for start in range(starts):
        coefficients = surface()
        channel = model.channel(coefficients)
        users, receive, antennas = channel.shape
        mixing = rng.standard_normal((users, receive, receive, 2)) @ [1, 1j]
        rows = hermitian(np.linalg.svd(channel @ hermitian(channel) @ mixing if start % 2 else mixing)[0])
        priority = rng.random((users, layers))
        priority = np.sort(priority, axis=1) + 2 * ~wanted[:, None]
        priority[needed, 0] = -1
        load = max(needed.sum(), min(antennas, wanted.sum() * layers) - (start % 3 == 2), 1)
        chosen = priority.argsort(axis=None).argsort().reshape(users, layers) < load
        yield model.point(_zero_forcing(rows[:, :layers] @ channel, chosen, wanted), coefficients)


def _allocations(modes: ComplexArray, model: Model, needed: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
    """Different masks [users, layers] of the eigenmodes [users, layers, tx] to serve."""
    users, layers, antennas = modes.shape
    first = needed[:, None] & (np.arange(layers) == 0)
    everything = np.repeat(wanted[:, None], layers, axis=1)
    weighted = modes * np.sqrt(model.goal.weights)[:, None, None]
    growing = _greedy(weighted, first, everything, min(antennas, everything.sum()))
    picks = np.unique(np.linspace(0, len(growing) - 1, _MOST_LOADS).round().astype(int))
    masks = [everything, everything & (np.arange(layers) == 0), *(growing[pick] for pick in picks)]
    leaders = np.argsort(-np.linalg.norm(weighted[:, 0], axis=1))[:_MOST_LEADERS]
    masks += [first | (everything & (np.arange(users) == leader)[:, None]) for leader in leaders]
    return list({mask.tobytes(): mask for mask in masks if mask.any()}.values())


def _greedy(modes: ComplexArray, first: np.ndarray, allowed: np.ndarray, most: int) -> list[np.ndarray]:
    """Masks that grow from `first`, each time by the mode that is strongest beside those already chosen."""
    rows, chosen = modes.reshape(first.size, -1), np.zeros(first.size, dtype=bool)
    masks = [first]
    for _ in range(most):
        pending = first.ravel() & ~chosen
        strengths = np.linalg.norm(rows, axis=1)
        pick = np.argmax(np.where(pending if pending.any() else allowed.ravel() & ~chosen, strengths, -1))
        direction = rows[pick] / max(strengths[pick], 1e-300)
        rows = rows - np.outer(rows @ direction.conj(), direction)
        chosen[pick] = True
        if not pending.any():
            masks.append(chosen.reshape(first.shape).copy())
    return masks


def _zero_forcing(rows: ComplexArray, chosen: np.ndarray, wanted: np.ndarray) -> ComplexArray:
    """[users, tx, layers]: regularised zero forcing with equal powers on the chosen of the rows [users, layers, tx]."""
    beams = regularised_beams(rows.reshape(chosen.size, -1), 1.0 * chosen.ravel()).reshape(rows.shape).swapaxes(1, 2)
    beams *= np.where(chosen, 1.0, _SEED_AMPLITUDE * wanted[:, None])[:, None, :]
    return at_full_power(beams)


def _shaped(model: Model, point: Point, snr: float) -> Point:
    """Fit the design to a noisier copy of the problem. At high SNR the nulls are so sharp that they pin the surface."""
    signal = np.linalg.norm(model.channel(point.coefficients) @ point.precoders) ** 2 / model.problem.users
    loss = np.sqrt(snr / max(signal, snr))
    direct, to_surface, from_surface = model.links
    goal = model.goal._replace(backoff=0.0, floors=0 * model.goal.floors)
    if model.goal.floors.any():  # The copy could not meet them. A geometric mean at least keeps those users served.
        goal = goal._replace(exponent=0.0, weights=goal.weights + model.goal.floors / model.goal.floors.sum())
    noisier = replace(model, links=Links(loss * direct, to_surface, loss * from_surface), goal=goal)
    found = noisier.ascended(Point(point.precoders, point.coefficients), steps=60, tol=1e-3)
    return model.point(found.precoders, found.coefficients)


def _best_power(model: Model, point: Point) -> Point:
    """Turn the power down for as long as that pays, which it only can when power is a cost."""
    while model.problem.form.consumption:
        lower = model.point(point.precoders / 2, point.coefficients)
        if not lower.merit > point.merit:
            break
        point = lower
    return point
