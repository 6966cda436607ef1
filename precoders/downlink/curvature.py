"""The ascent's guess at the curvature, compiled: WMMSE's matrix for each stream and subband.

It is the price of power on the diagonal, plus `H^H A H` over the views, where A prices what the stream's columns do to
that user. At high SNR the directions that leak are stiffer than the rest by the SNR, and this evens them out.
"""

from math import sqrt

from precoders.arguments import ComplexArray
from precoders.compiled import part
from precoders.downlink.landscape import ACTIVITY, CRB_SLOPE, NORM, USED, Landscape
from precoders.lanes import add, product
from precoders.vectors import times


@part
def _add_seen(block: ComplexArray, channels: ComplexArray, first: int, bend: ComplexArray) -> None:
    """Add `H^H bend H`, where H is the rows of the channels from the first on."""
    if len(bend) == 1:
        own, weight = channels[first], bend[0, 0].real
        for row in range(len(block) if weight else 0):
            add(block[row], times(weight, own[row].conjugate()), own, block[row])
        return
    for inner in range(len(bend)):
        for row in range(len(block)):
            left = 0j
            for other in range(len(bend)):
                left += channels[first + other, row].conjugate() * bend[other, inner]
            add(block[row], left, channels[first + inner], block[row])


@part
def _invert_root(block: ComplexArray, shift: float) -> None:
    """Overwrite a semidefinite B with the triangular M for which `M^H M = (B + shift I)^-1`.

    It is Gaussian elimination on whole rows. Unlike a Cholesky factor, M is applied without a chain of substitutions.
    """
    size = len(block)
    for pivot in range(size):
        own = block[pivot]
        reciprocal = 1 / (max(own[pivot].real, 0.0) + shift)
        for row in range(pivot + 1, size):
            factor = times(-reciprocal, block[row, pivot])
            add(block[row], factor, own, block[row])
            block[row, pivot] = factor
        root = sqrt(reciprocal)
        for column in range(size):
            own[column] = times(root, own[column]) if column < pivot else 0j
        own[pivot] = root


@part
def curve(landscape: Landscape, step: int) -> None:
    views, sending, scalars = landscape.views, landscape.sending, landscape.tables.scalars
    subbands, blocks, tx, _ = sending.factors.shape
    chains, rx, per_subband = views.chains, views.received.shape[1], len(views.received) // subbands
    # It costs as much as several steps. Where that is few, it is worth following the first steps closely.
    if step > 2 * (tx <= 8) and step % (3 + tx // 4 + 2 * (per_subband > len(chains))):
        return
    even, bends = 0.1 * scalars[ACTIVITY] / (subbands * scalars[USED]), views.bends
    for subband in range(subbands):
        factors, channels = sending.factors[subband], sending.channels[subband]
        rest, in_crb = factors[-1], -2 * scalars[CRB_SLOPE] / subbands
        for row in range(tx):
            for column in range(tx):
                rest[row, column] = in_crb * sending.inverses[subband, 1, row, column] if in_crb else 0j
            rest[row, row] += 0.9 * scalars[ACTIVITY] * scalars[NORM] ** 2 * sending.prices[0, row]
        for view in range(per_subband):
            _add_seen(rest, channels, view * rx, bends[subband * per_subband + view, -1])
        for block in range(blocks - 1):
            for row in range(tx):
                add(rest[row], 0.0, rest[row], factors[block, row])
        for first in range(0, per_subband, len(chains)):
            for user in range(len(chains)):
                own = bends[subband * per_subband + first + user]
                for depth in range(chains.shape[1]):
                    if chains[user, depth] >= 0:
                        for row in range(rx):
                            for other in range(rx):
                                own[depth, row, other] -= own[-1, row, other]
                        _add_seen(factors[chains[user, depth]], channels, (first + user) * rx, own[depth])
        for block in range(blocks if sending.inverses.size else blocks - 1):
            largest = 0.0
            for row in range(tx):
                largest = max(largest, factors[block, row, row].real)
            _invert_root(factors[block], even + 1e-14 * largest)


@part
def divide(landscape: Landscape, vector: ComplexArray) -> None:
    factors, diagonal, total = landscape.sending.factors, landscape.sending.diagonal, landscape.sending.pulled[0, 0]
    subbands, columns, tx = landscape.sending.precoders.shape
    layers, scale = landscape.views.sinrs.shape[2] - 1, landscape.tables.scalars[NORM] ** 2
    first = 0
    for subband in range(subbands):
        for column in range(columns):
            factor = factors[subband, min(column // layers, factors.shape[1] - 1)]
            own = vector[first : first + tx]
            add(own, -1.0, own, total)  # Zeros, stored as they will be loaded.
            for row in range(tx):
                filled = factor[row, : min((row | 3) + 1, tx)]  # Whole blocks of four.
                add(total[: len(filled)], product(filled, own).conjugate(), filled, total)
            for row in range(tx):
                own[row] = complex(scale * total[row].real, -scale * total[row].imag)
            first += tx
    for index in range(len(diagonal)):
        vector[first + index] *= 1 / diagonal[index]
