"""The precoder that maximises the weakest layer's SINR for one user behind an LMMSE equaliser, in closed form.

Palomar, Cioffi and Lagunas, "Joint Tx-Rx beamforming design for multicarrier MIMO channels", 2003: send on the
eigenmodes with the powers that minimise the sum of the mean squared errors, and then mix the layers by a unitary
matrix that makes their errors equal. Many matrices do that. This one is a small turn away from the layers that each
arrive at their own antenna, so it changes smoothly with the channel, and a channel estimator can interpolate.
"""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, part, squared
from precoders.rates import hermitian

_SWEEPS = 200
_STEP = 0.5
"""The part of two layers' difference that one small turn removes."""
_LEAST_SHARE = 1e-9
"""Of the power, for a mode that is better left out. Zero would make the effective channel singular."""


def equal_layers(h: ComplexArray, layers: int, power: float) -> ComplexArray:
    """Precoders [member, tx, layers] of that total power, for channels [member, rx, tx] at unit noise."""
    left, amplitudes, right = np.linalg.svd(h, full_matrices=False)
    gains = np.maximum(amplitudes[:, :layers] ** 2 * power, 1e-30)
    shares = _least_error_shares(gains)
    # Singular vectors have arbitrary phases, which cancel in a product of the left and the right ones.
    mixing = left[:, :, :layers]
    if h.shape[1] > layers:
        outer, _, inner = np.linalg.svd(mixing[:, :layers])
        mixing = outer @ inner
    mixing = np.ascontiguousarray(hermitian(mixing))
    captured = gains * shares / (1 + gains * shares)
    _equalise(captured - captured.mean(axis=1, keepdims=True), mixing)
    return hermitian(right[:, :layers]) * np.sqrt(power * shares)[:, None] @ mixing


def _least_error_shares(gains: FloatArray) -> FloatArray:
    """Water-filling for the least `sum(1 / (1 + gains * shares))` with shares that sum to one."""
    roots = gains**-0.5
    level = ((1 + np.cumsum(1 / gains, axis=1)) / np.cumsum(roots, axis=1)).min(axis=1, keepdims=True)
    shares = np.maximum((level - roots) * roots, _LEAST_SHARE)
    return shares / shares.sum(axis=1, keepdims=True)


@part
def _entry(excess: FloatArray, mixing: ComplexArray, row: int, column: int) -> complex:
    """Of `mixing^H diag(excess) mixing`."""
    total = 0j
    for mode in range(len(excess)):
        total += excess[mode] * mixing[mode, row].conjugate() * mixing[mode, column]
    return total


@part
def _turn(mixing: ComplexArray, first: int, second: int, tangent: complex) -> None:
    cosine = 1 / np.sqrt(1 + squared(tangent))
    for mode in range(len(mixing)):
        one, other = mixing[mode, first], mixing[mode, second]
        mixing[mode, first] = cosine * (one + tangent * other)
        mixing[mode, second] = cosine * (other - tangent.conjugate() * one)


@kernel
def _equalise(excesses: FloatArray, mixings: ComplexArray) -> None:
    """Turn each `mixing` [mode, layer] in place until `mixing^H diag(excess) mixing` has a zero diagonal.

    Small turns, each a smooth function of the matrix, do nearly all of it. Exact ones finish, which matters only
    where the layers start out uncoupled.
    """
    layers = excesses.shape[1]
    for member in range(len(excesses)):
        excess, mixing = excesses[member], mixings[member]
        size = np.sqrt(np.sum(excess**2))
        for _ in range(_SWEEPS if size > 0 else 0):
            worst = 0.0
            for first in range(layers):
                for second in range(first):
                    gap = (_entry(excess, mixing, first, first) - _entry(excess, mixing, second, second)).real
                    coupling = _entry(excess, mixing, second, first)
                    softening = gap**2 / 2 + (0.03 * size) ** 2
                    _turn(mixing, first, second, -_STEP * gap * coupling / (4 * squared(coupling) + softening))
                    worst = max(worst, abs(gap))
            if worst < 1e-2 * size:
                break
        for _ in range(layers - 1):
            high = low = 0
            for layer in range(layers):
                own = _entry(excess, mixing, layer, layer).real
                high = layer if own > _entry(excess, mixing, high, high).real else high
                low = layer if own < _entry(excess, mixing, low, low).real else low
            above, below = _entry(excess, mixing, high, high).real, _entry(excess, mixing, low, low).real
            if above > 1e-14 * size and below < -1e-14 * size:
                coupling = _entry(excess, mixing, low, high)
                tangent = above / (abs(coupling) + np.sqrt(squared(coupling) - above * below))
                _turn(mixing, high, low, -tangent * (coupling / abs(coupling) if abs(coupling) > 0 else 1 + 0j))
