"""The ascent's guess at the curvature, compiled: WMMSE's matrix for each stream and subband.

It is the price of power on the diagonal, plus `H^H A H` over the views, where A prices what the stream's columns do to
that user. At high SNR the directions that leak are stiffer than the rest by the SNR, and this evens them out.
"""

from precoders.arguments import ComplexArray
from precoders.compiled import part
from precoders.downlink.landscape import ACTIVITY, CRB_SLOPE, NORM, USED, Landscape
from precoders.hermitian import cholesky, solve_factored


@part
def _add_seen(block: ComplexArray, rows: ComplexArray, bend: ComplexArray) -> None:
    """Add `rows^H bend rows` to the lower triangle."""
    for row in range(len(block)):
        for inner in range(len(rows)):
            left = 0j
            for other in range(len(rows)):
                left += rows[other, row].conjugate() * bend[other, inner]
            for column in range(row + 1):
                block[row, column] += left * rows[inner, column]


@part
def curve(landscape: Landscape, step: int) -> None:
    views, sending, scalars = landscape.views, landscape.sending, landscape.tables.scalars
    subbands, blocks, tx, _ = sending.factors.shape
    chains, rx, per_subband = views.chains, views.received.shape[1], len(views.received) // subbands
    # It costs as much as several steps. Where that is few, it is worth following the first steps closely.
    if step > 2 * (tx <= 16) and step % (1 + tx // 4 + 2 * (per_subband > len(chains))):
        return
    even = 0.1 * scalars[ACTIVITY] / (subbands * scalars[USED])
    for subband in range(subbands):
        factors, channels = sending.factors[subband], sending.channels[subband]
        rest = factors[-1]
        for row in range(tx):
            for column in range(row + 1):
                rest[row, column] = 0
                if scalars[CRB_SLOPE]:
                    rest[row, column] = -2 * scalars[CRB_SLOPE] / subbands * sending.inverses[subband, 1, row, column]
            rest[row, row] += 0.9 * scalars[ACTIVITY] * scalars[NORM] ** 2 * sending.prices[0, row]
        for view in range(per_subband):
            _add_seen(rest, channels[view * rx : view * rx + rx], views.bends[subband * per_subband + view, -1])
        for block in range(blocks - 1):
            for row in range(tx):
                for column in range(row + 1):
                    factors[block, row, column] = rest[row, column]
        for view in range(per_subband):
            rows, bends = channels[view * rx : view * rx + rx], views.bends[subband * per_subband + view]
            for depth in range(chains.shape[1]):
                stream = chains[view % len(chains), depth]
                if stream >= 0:
                    for row in range(rx):
                        for other in range(rx):
                            bends[depth, row, other] -= bends[-1, row, other]
                    _add_seen(factors[stream], rows, bends[depth])
        for block in range(blocks if sending.inverses.size else blocks - 1):
            largest = 0.0
            for row in range(tx):
                largest = max(largest, factors[block, row, row].real)
            cholesky(factors[block], even + 1e-14 * largest, factors[block])


@part
def divide(landscape: Landscape, vector: ComplexArray) -> None:
    sending, layers = landscape.sending, landscape.views.sinrs.shape[2] - 1
    subbands, columns, tx = sending.precoders.shape
    scale = landscape.tables.scalars[NORM] ** 2
    for subband in range(subbands):
        for column in range(columns):
            factor = sending.factors[subband, min(column // layers, sending.factors.shape[1] - 1)]
            first = (subband * columns + column) * tx
            own = vector[first : first + tx]
            solve_factored(factor, own, own)
            for row in range(tx):
                own[row] *= scale
    for index in range(len(sending.diagonal)):
        vector[sending.precoders.size + index] *= 1 / sending.diagonal[index]
