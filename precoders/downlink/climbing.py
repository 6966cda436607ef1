"""The landscape's height and slope put together, and one round of the shared ascent on them, compiled."""

from math import inf, sqrt

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort, climber
from precoders.compiled import kernel, part, squared
from precoders.downlink import merit, reception
from precoders.downlink.curvature import curve, divide
from precoders.downlink.landscape import NORM, SHORTFALL, STIFFNESS, WIDTH, IntArray, Landscape, Tables, Views
from precoders.downlink.sending import pull_shares, pull_surface, pull_to_point, reflect, scale_to_limits, sense
from precoders.lanes import add, dot, product
from precoders.multipliers import tighten
from precoders.references import reference

SMOOTH, EXACT, MISSED, STEPS, HARDNESS, RESIDUAL = range(6)
"""A runner's figures: the height that it climbs, the logarithm of its objective, its worst shortfall, the steps of its
last round, its stiffness and its multipliers' residual."""
MOST_STIFFNESS = 1e6
_MOST_SLACK = 100.0
"""Far past this s the power would round to zero, which is the least power of all."""


@part
def _forward(channels: ComplexArray, precoders: ComplexArray, received: ComplexArray) -> None:
    view = antenna = 0
    for subband in range(len(channels)):
        for row in range(channels.shape[1]):
            for column in range(precoders.shape[1]):
                received[view, antenna, column] = product(channels[subband, row], precoders[subband, column])
            view, antenna = (view, antenna + 1) if antenna + 1 < received.shape[1] else (view + 1, 0)


@part
def _backward(channels: ComplexArray, pulls: ComplexArray, pulled: ComplexArray) -> None:
    subbands, columns, tx = pulled.shape
    view = antenna = 0
    for subband in range(subbands):
        for column in range(columns):
            for entry in range(tx):
                pulled[subband, column, entry] = 0
        for row in range(channels.shape[1]):
            for column in range(columns):
                own = pulled[subband, column]
                add(own, pulls[view, antenna, column], channels[subband, row], own)
            view, antenna = (view, antenna + 1) if antenna + 1 < pulls.shape[1] else (view + 1, 0)


@part
def height(landscape: Landscape, point: ComplexArray) -> float:
    links, law, goal = landscape.links, landscape.law, landscape.goal
    views, tables, sending = landscape.views, landscape.tables, landscape.sending
    shares = sending.precoders.size + len(sending.precoders) + 1
    surface = shares + len(goal.weights)
    if abs(point[shares - 1].real) > _MOST_SLACK:
        return -inf
    scale_to_limits(goal, tables, sending, point)
    if surface < len(point):
        reflect(links, sending, point[surface:])
    if sending.inverses.size:
        sense(goal, tables, sending, point)
    _forward(sending.channels, sending.precoders, views.received)
    if views.received.shape[1] == 1:
        reception.scalar_sinrs(views)
    else:
        reception.matrix_sinrs(views)
    merit.gather(law, views, tables)
    merit.stream_rates(law, views, tables)
    return merit.utility(goal, tables, point[shares:surface])


@part
def slope(landscape: Landscape, point: ComplexArray, gradient: ComplexArray) -> None:
    links, law, goal = landscape.links, landscape.law, landscape.goal
    views, tables, sending = landscape.views, landscape.tables, landscape.sending
    subbands, columns, tx = sending.precoders.shape
    size, rx = sending.precoders.size, views.received.shape[1]
    shares = size + subbands + 1
    surface = shares + len(goal.weights)
    merit.scatter(law, views, tables)
    if rx == 1:
        reception.scalar_pulls(views)
    else:
        reception.matrix_pulls(views)
    if surface < len(point):
        pulls = views.pulls.reshape(subbands, links.direct.shape[1], columns)
        pull_surface(links, sending, pulls, point[surface:], gradient[surface:], gradient[:tx])
    _backward(sending.channels, views.pulls, sending.pulled)
    pull_to_point(goal, tables, sending, point, gradient)
    pull_shares(tables, point[shares:surface], gradient[shares:surface], sending.diagonal[subbands + 1 :])


climb = climber(height, slope, curve, divide)


@part
def _enter(views: Views, tables: Tables, chains: IntArray, multipliers: FloatArray) -> None:
    layers = views.sinrs.shape[2] - 1
    for user in range(len(chains)):
        for column in range(views.decoded.shape[1]):
            views.decoded[user, column] = False
        for step in range(chains.shape[1]):
            views.chains[user, step] = chains[user, step]
            for layer in range(layers if chains[user, step] >= 0 else 0):
                views.decoded[user, chains[user, step] * layers + layer] = True
    for term in range(len(multipliers)):
        tables.multipliers[0, term] = tables.multipliers[1, term] = multipliers[term]


@part
def _settle_idle(tables: Tables, multipliers: FloatArray) -> None:
    """The multipliers of a stream that has died out need not converge, so they must not raise the stiffness."""
    _, streams, users = tables.statistics.shape
    for stream in range(streams):
        if tables.streams[0, stream] * tables.streams[1, stream] < 1e-4:
            first = len(multipliers) - (streams - stream) * users
            for term in range(first, first + users):
                multipliers[term] = tables.multipliers[1, term]


@part
def _refresh(landscape: Landscape, point: ComplexArray, width: float) -> None:
    """Let shares that have died out grow again, and undo the drift of the lengths that have no effect."""
    first = landscape.sending.precoders.size + len(landscape.sending.precoders) + 1
    surface, elements = first + len(landscape.goal.weights), len(landscape.sending.coefficients)
    energy = dot(point[first:surface], point[first:surface])
    for index in range(first, surface):
        point[index] = sqrt(squared(point[index]) / energy + width * width)
    for index in range(surface, surface + elements):
        scale = 1 / sqrt(squared(point[index]) + squared(point[index + elements]))
        point[index] *= scale
        point[index + elements] *= scale


@kernel
def advance(
    whole: Landscape,
    points: ComplexArray,
    chains: IntArray,
    multipliers: FloatArray,
    figures: FloatArray,
    earnings: FloatArray,
    width: float,
    effort: Effort,
    measure: bool,
) -> None:
    """One round for each runner, in place: climb and update the multipliers, then measure the exact objective.

    points: [runners, size]. chains: [runners, users, depth]. multipliers: [runners, terms]. figures: [runners, 6].
    earnings: [runners or 0, subbands, streams, users], for each runner's `Tables.by_subband`.
    The effort's rival rises to the highest runner so far.
    V ends as the precoders themselves. The landscape is left at the last runner's last height.
    """
    landscape = reference(whole)
    tables, scaled = landscape.tables, landscape.sending.precoders.size + len(landscape.sending.precoders)
    scalars, by_subband, rival = tables.scalars, tables.by_subband, effort.rival
    for runner in range(len(points)):
        point, own = points[runner], figures[runner]
        _enter(landscape.views, tables, chains[runner], multipliers[runner])
        own[STEPS] = 0
        if effort.steps:
            _refresh(landscape, point, width)
        # One call of `climb` serves both purposes, because each call adds seconds of compilation.
        for exact in range(0 if effort.steps else 1, 2 if measure else 1):
            scalars[STIFFNESS], scalars[WIDTH] = (inf, 0.0) if exact else (own[HARDNESS], width)
            allowed = 0 if exact else effort.steps
            chasing = Effort(effort.tol, allowed, effort.memory, effort.patience, False, inf, rival, effort.horizon)
            reached, steps = climb(landscape, point, chasing)
            own[EXACT if exact else SMOOTH], own[MISSED] = reached, scalars[SHORTFALL]
            if not exact and reached > -inf:
                _settle_idle(tables, multipliers[runner])
                stiffness, residual = tighten(multipliers[runner], tables.multipliers[1], own[HARDNESS], own[RESIDUAL])
                own[HARDNESS] = min(stiffness if residual > 1e-7 else own[HARDNESS], MOST_STIFFNESS)
                own[RESIDUAL], own[STEPS], rival = residual, steps, max(rival, reached)
        if effort.steps == 0:
            own[SMOOTH] = own[EXACT]
        for index in range(scaled):
            point[index] *= 1 / scalars[NORM]
        for subband in range(len(by_subband) if len(earnings) else 0):
            for stream in range(by_subband.shape[1]):
                for user in range(by_subband.shape[2]):
                    earnings[runner, subband, stream, user] = by_subband[subband, stream, user]
