"""From received amplitudes to the SINRs of every decoding step, and the gradient's way back, compiled.

At a step let S be the stream's received columns, D the covariance of the noise and of all that is not yet cancelled,
`U = D^-1 S`, `G = S^H U` and `E = (I + G)^-1`. Layer l has the SINR `1 / E_ll - 1`. If the height changes by
`tr(M dG)`, its gradient is `U M` in S and `-U M U^H y` in each interfering column y. One receive antenna has its own,
shorter code.
"""

from precoders.arguments import ComplexArray
from precoders.compiled import part, squared
from precoders.downlink.landscape import Views
from precoders.mimo.matrices import invert_plus_identity


@part
def scalar_sinrs(views: Views) -> None:
    chains, decoded, received, bends, sinrs = views.chains, views.decoded, views.received, views.bends, views.sinrs
    user = 0
    for view in range(len(received)):
        level = 1.0
        for column in range(received.shape[2]):
            level += 0.0 if decoded[user, column] else squared(received[view, 0, column])
        for step in range(chains.shape[1] - 1, -1, -1):
            if chains[user, step] >= 0:
                wanted, inverse = squared(received[view, 0, chains[user, step]]), 1 / level
                bends[view, step, 0, 0], sinrs[view, step, 0] = inverse, wanted * inverse
                level += wanted
        user = user + 1 if user + 1 < len(chains) else 0


@part
def scalar_pulls(views: Views) -> None:
    chains, received, pulls, bends = views.chains, views.received, views.pulls, views.bends
    decoded, sinrs, slopes = views.decoded, views.sinrs, views.slopes
    user = 0
    for view in range(len(received)):
        price = bend = 0.0
        for step in range(chains.shape[1]):
            column = chains[user, step]
            if column >= 0:
                sinr, inverse = sinrs[view, step, 0], bends[view, step, 0, 0].real
                own, heard = slopes[view, step, 0] * inverse, received[view, 0, column]
                pulls[view, 0, column] = complex((own - price) * heard.real, (price - own) * heard.imag)
                bends[view, step, 0, 0] = bend + slopes[view, step, 2] * inverse / (1 + sinr)
                price += own * sinr
                bend += max(own, 0.0) * sinr
        bends[view, -1, 0, 0] = bend
        for column in range(received.shape[2]):
            if not decoded[user, column]:
                heard = received[view, 0, column]
                pulls[view, 0, column] = complex(-price * heard.real, price * heard.imag)
        user = user + 1 if user + 1 < len(chains) else 0


@part
def _add_outer(total: ComplexArray, received: ComplexArray, column: int) -> None:
    for row in range(len(total)):
        for other in range(len(total)):
            total[row, other] += received[row, column] * received[other, column].conjugate()


@part
def matrix_sinrs(views: Views) -> None:
    chains, rx, layers = views.chains, views.received.shape[1], views.errors.shape[2]
    for view in range(len(views.received)):
        user, received, level = view % len(chains), views.received[view], views.bends[view, -1]
        for row in range(rx):
            for other in range(rx):
                level[row, other] = 0
        for column in range(received.shape[1]):
            if not views.decoded[user, column]:
                _add_outer(level, received, column)
        for step in range(chains.shape[1] - 1, -1, -1):
            first = chains[user, step] * layers
            if first < 0:
                continue
            inverse, error = views.bends[view, step], views.errors[view, step]
            whitened, equaliser = views.filters[view, step, 0], views.filters[view, step, 1]
            for row in range(rx):
                for other in range(rx):
                    inverse[row, other] = level[row, other]
            invert_plus_identity(inverse)
            for layer in range(layers):
                for row in range(rx):
                    total = 0j
                    for other in range(rx):
                        total += inverse[row, other] * received[other, first + layer]
                    whitened[row, layer] = total
                for other in range(layers):
                    total = 0j
                    for row in range(rx):
                        total += received[row, first + other].conjugate() * whitened[row, layer]
                    error[other, layer] = total
            views.sinrs[view, step, layers] = invert_plus_identity(error)
            for layer in range(layers):
                captured = 0.0  # 1 - E_ll, in a form that keeps its digits at low SINR.
                for row in range(rx):
                    total = 0j
                    for other in range(layers):
                        total += whitened[row, other] * error[other, layer]
                    equaliser[row, layer] = total
                    captured += (received[row, first + layer].conjugate() * total).real
                views.sinrs[view, step, layer] = max(captured, 0.0) / error[layer, layer].real
                if step:
                    _add_outer(level, received, first + layer)


@part
def _charge(price: ComplexArray, received: ComplexArray, column: int, pulls: ComplexArray) -> None:
    """The pull on a column for the interference that it causes."""
    for row in range(len(price)):
        total = 0j
        for other in range(len(price)):
            total -= price[row, other] * received[other, column]
        pulls[row, column] = total.conjugate()


@part
def matrix_pulls(views: Views) -> None:
    price = views.price  # The sum of `U M U^H` over the earlier steps.
    chains, rx, layers = views.chains, views.received.shape[1], views.errors.shape[2]
    for view in range(len(views.received)):
        user, received, pulls, bend = view % len(chains), views.received[view], views.pulls[view], views.bends[view, -1]
        for row in range(rx):
            for other in range(rx):
                price[row, other] = bend[row, other] = 0
        for step in range(chains.shape[1]):
            first = chains[user, step] * layers
            if first < 0:
                continue
            own, error, slopes = views.bends[view, step], views.errors[view, step], views.slopes[view, step]
            whitened, equaliser = views.filters[view, step, 0], views.filters[view, step, 1]
            # M = joint E + E diag(slopes / E_ll^2) E
            joint, weight = slopes[layers], slopes[layers + 1]
            for layer in range(layers):
                _charge(price, received, first + layer, pulls)
                slopes[layer] /= error[layer, layer].real ** 2
            for row in range(rx):
                for layer in range(layers):
                    total = joint * equaliser[row, layer]
                    for other in range(layers):
                        total += slopes[other] * equaliser[row, other] * error[other, layer]
                    pulls[row, first + layer] += total.conjugate()
                for other in range(rx):
                    whole, rising, falling = 0j, 0j, 0j
                    for layer in range(layers):
                        whole += equaliser[row, layer] * whitened[other, layer].conjugate()
                        outer = equaliser[row, layer] * equaliser[other, layer].conjugate()
                        rising += max(slopes[layer], 0.0) * outer
                        falling += min(slopes[layer], 0.0) * outer
                    own[row, other] = bend[row, other] + weight * (own[row, other] - whole)
                    price[row, other] += joint * whole + rising + falling
                    bend[row, other] += joint * whole + rising
        for column in range(received.shape[1]):
            if not views.decoded[user, column]:
                _charge(price, received, column, pulls)
