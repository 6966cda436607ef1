"""From a point to what is sent, and the gradient's way back: power limits, the surface and sensing, compiled."""

from math import cosh, exp, inf, log, sqrt, tanh

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import part, squared
from precoders.downlink.landscape import (
    ACTIVITY,
    CRB,
    CRB_SLOPE,
    NORM,
    POWER_SLOPE,
    STIFFNESS,
    USED,
    Goal,
    Links,
    Sending,
    Tables,
)
from precoders.lanes import add, dot, product
from precoders.mimo.matrices import invert_plus_identity
from precoders.multipliers import smooth_minimum

_RIDGE = 1e-13
"""Keeps the inverse of the transmit covariance finite."""


@part
def scale_to_limits(goal: Goal, tables: Tables, sending: Sending, point: ComplexArray) -> None:
    """`W = V / N`, the power used and the antennas' prices."""
    precoders, loads, usage = sending.precoders, goal.loads, sending.usage
    subbands, columns, tx = precoders.shape
    size, limits, prices, powers = precoders.size, len(loads), sending.prices[0], sending.prices[1]
    total = 0.0
    for antenna in range(tx):
        power = 0.0
        for column in range(subbands * columns):
            power += squared(point[column * tx + antenna])
        for subband in range(0 if antenna else subbands):  # There is power outside the span only under a total limit.
            power += squared(point[size + subband])
        powers[antenna], prices[antenna], total = power / subbands, 0.0, total + power
    for limit in range(limits):
        used = 1e-100
        for antenna in range(tx):
            used += loads[limit, antenna] * powers[antenna]
        usage[limit] = used
    logs, proposed, largest = tables.scratch[:limits], tables.multipliers[1, :limits], usage[0]
    proposed[0] = 1
    if limits > 1:
        for limit in range(limits):
            logs[limit] = -log(usage[limit])
        present = tables.multipliers[0, :limits]
        largest = exp(-smooth_minimum(logs, present, tables.scalars[STIFFNESS] / limits, proposed))
    slack = point[size + subbands].real
    norm = tables.scalars[NORM] = sqrt(largest * cosh(slack) if slack else largest)
    for limit in range(limits):
        price = proposed[limit] / (subbands * usage[limit])
        for antenna in range(tx):
            prices[antenna] += price * loads[limit, antenna]
    tables.scalars[USED] = total / (subbands * norm**2)
    index, shrink = 0, 1 / norm
    for subband in range(subbands):
        for column in range(columns):
            for antenna in range(tx):
                precoders[subband, column, antenna] = complex(shrink * point[index].real, shrink * point[index].imag)
                index += 1


@part
def sense(goal: Goal, tables: Tables, sending: Sending, point: ComplexArray) -> None:
    """`tr(R^-1)`, as a mean over the subbands."""
    subbands, columns, tx = sending.precoders.shape
    crb = 0.0
    for subband in range(subbands):
        sent, inverse, square = sending.precoders[subband], sending.inverses[subband, 0], sending.inverses[subband, 1]
        for row in range(tx):
            for other in range(tx):
                total = 0j
                for column in range(columns):
                    total += sent[column, row] * sent[column, other].conjugate()
                inverse[row, other] = total * (1 / _RIDGE)
        invert_plus_identity(inverse)
        for row in range(tx):
            crb += inverse[row, row].real / _RIDGE
            for other in range(tx):
                total = 0j
                for inner in range(tx):
                    total += inverse[row, inner] * inverse[inner, other]
                square[row, other] = total * _RIDGE**-2
        if goal.spare:
            crb += (goal.spare * tables.scalars[NORM]) ** 2 / squared(point[sending.precoders.size + subband])
    tables.scalars[CRB] = crb / subbands if crb > 0 else inf


@part
def pull_to_point(goal: Goal, tables: Tables, sending: Sending, point: ComplexArray, gradient: ComplexArray) -> None:
    """The whole gradient in V and s, from the rates' part in `sending.pulled`."""
    precoders, pulled, prices, scalars = sending.precoders, sending.pulled, sending.prices[0], tables.scalars
    subbands, columns, tx = precoders.shape
    size, norm = precoders.size, scalars[NORM]
    in_power, in_crb = scalars[POWER_SLOPE] / subbands, -scalars[CRB_SLOPE] / subbands
    outward = 0.0
    for subband in range(subbands):
        for column in range(columns):
            sent, own = precoders[subband, column], pulled[subband, column]
            for antenna in range(tx):
                own[antenna] = own[antenna].conjugate()
            for antenna in range(tx if in_crb else 0):
                own[antenna] += in_crb * product(sending.inverses[subband, 1, antenna], sent)
            if in_power:
                add(own, in_power, sent, own)
            outward += dot(own, sent)
        outside = point[size + subband] * (1 / norm)
        slope_outside = in_power + (in_crb * (goal.spare / squared(outside)) ** 2 if goal.spare else 0.0)
        gradient[size + subband] = slope_outside * outside
        outward += slope_outside * squared(outside)
    index, shrink = 0, 1 / norm
    for subband in range(subbands):
        for column in range(columns):
            for antenna in range(tx):
                slope, entry, price = pulled[subband, column, antenna], point[index], outward * prices[antenna]
                gradient[index] = complex(
                    shrink * slope.real - price * entry.real, shrink * slope.imag - price * entry.imag
                )
                index += 1
    activity = scalars[ACTIVITY] = max(outward - scalars[POWER_SLOPE] * scalars[USED], 0.0) + 1e-5
    for subband in range(subbands):
        index = size + subband
        gradient[index] = gradient[index] * (1 / norm) - outward * prices[0] * point[index]
        sending.diagonal[subband] = 4 * activity / (subbands * scalars[USED] * norm**2)
    gradient[size + subbands] = -outward * tanh(point[size + subbands].real) / 2
    sending.diagonal[subbands] = (activity + abs(outward)) / 2


@part
def pull_shares(tables: Tables, shares: ComplexArray, gradient: ComplexArray, diagonal: FloatArray) -> None:
    """The gradient in the shares' amplitudes, and a curvature that keeps a step from wiping one out."""
    groups, slopes = len(shares), tables.groups[1]
    common = tables.streams[0, -1] if tables.streams.shape[1] > groups else 0.0
    energy, steepest = 0.0, 0.0
    for group in range(groups):
        energy += squared(shares[group])
        steepest = max(steepest, slopes[group])
    mean = tables.streams[1, -1]
    for group in range(groups):
        gradient[group] = common / energy * (slopes[group] - mean) * shares[group]
        diagonal[group] = (common * (steepest + mean) + 1e-3) / energy


@part
def reflect(links: Links, sending: Sending, variables: ComplexArray) -> None:
    """The coefficients and the channels through them, from the surface's variables."""
    subbands, subcarriers, rows, elements = links.from_surface.shape
    channels, tx = sending.channels, links.direct.shape[2]
    for element in range(elements):
        norm = sqrt(squared(variables[element]) + squared(variables[elements + element]))
        sending.coefficients[element] = variables[element] * (1 / norm)
    for subband in range(subbands):
        for subcarrier in range(subcarriers):
            inward = links.to_surface[subband, subcarrier]
            for row in range(rows):
                first = subcarrier * rows + row
                reflected = channels[subband, first]
                for antenna in range(tx):
                    reflected[antenna] = 0
                for element in range(elements):
                    path = links.from_surface[subband, subcarrier, row, element] * sending.coefficients[element]
                    for antenna in range(tx):
                        reflected[antenna] += path * inward[element, antenna]
                for at in range(channels.shape[1] - subcarriers * rows + first, -1, -subcarriers * rows):
                    for antenna in range(tx):
                        channels[subband, at, antenna] = reflected[antenna] + links.direct[subband, at, antenna]


@part
def pull_surface(
    links: Links,
    sending: Sending,
    pulls: ComplexArray,
    variables: ComplexArray,
    gradient: ComplexArray,
    scratch: ComplexArray,
) -> None:
    """The gradient and curvature in the surface's variables. pulls: [subbands, rows, columns]. scratch: [tx]."""
    subbands, subcarriers, rows, elements = links.from_surface.shape
    _, columns, tx = sending.precoders.shape
    for element in range(elements):
        gradient[element] = 0
    for subband in range(subbands):
        for first in range(subcarriers * rows):
            subcarrier, row = first // rows, first % rows
            for antenna in range(tx):
                scratch[antenna] = 0
            for column in range(columns):
                pull = 0j
                for at in range(first, pulls.shape[1], subcarriers * rows):
                    pull += pulls[subband, at, column]
                for antenna in range(tx):
                    scratch[antenna] += pull * sending.precoders[subband, column, antenna]
            for element in range(elements):
                total = 0j
                for antenna in range(tx):
                    total += scratch[antenna] * links.to_surface[subband, subcarrier, element, antenna]
                gradient[element] += (total * links.from_surface[subband, subcarrier, row, element]).conjugate()
    typical = 1e-6
    for element in range(elements):
        typical += abs(gradient[element]) / elements
    for element in range(elements):
        slack, first = variables[elements + element], len(sending.diagonal) - 2 * elements
        energy = squared(variables[element]) + squared(slack)
        curvature = (abs(gradient[element]) + typical) / energy
        sending.diagonal[first + element] = sending.diagonal[first + elements + element] = curvature
        outward = (gradient[element].conjugate() * sending.coefficients[element]).real / energy
        gradient[element] = gradient[element] * (1 / sqrt(energy)) - outward * variables[element]
        gradient[elements + element] = -outward * slack
