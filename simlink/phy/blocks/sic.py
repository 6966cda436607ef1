"""The LMMSE receivers of any Plan, with successive interference cancellation."""

import math
from typing import Any, NamedTuple

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy.blocks.bridge import ops
from simlink.phy.blocks.superposition import CodedPlanBlock, StreamCodec

# Keeps the unbiased estimate of a layer that does not arrive at all inside single precision.
_LEAST_SINR = 1e-20
# Without a signal a decoder may return zeros, which pass any CRC. So the capacity must reach this part of the payload.
_LEAST_CAPACITY = 0.01


class Decoded(NamedTuple):
    """One receiver's attempt at one stream.

    bits: [batch, payload bits]. passed: [batch], the CRC's verdict.
    symbols: [batch, layers, symbols], equalised and unbiased. sinr: of the same shape, as the receiver reckons it.
    """

    bits: Any
    passed: Any
    symbols: Any
    sinr: Any


class SicReceiver(CodedPlanBlock):
    """Each receiver decodes its streams in the Plan's order. Only the Plan's structure is used, not its precoders.

    A block that passes its CRC is encoded again and cancelled. One that fails stays and counts as noise, as do streams
    without a codec.
    """

    def call(self, y: Any, h_eff: Any, no: Any) -> dict[tuple[int, int], Decoded]:
        """Returns every decoding step by (receiver, stream), like `precoders.sinrs`.

        y: [batch, num_rx, num_rx_ant, symbols]
        h_eff: [batch, num_rx, num_rx_ant, layers] and optionally a last axis of symbols.
        no: the noise power, [batch, num_rx, num_rx_ant] or only the first of these axes.
        """
        shape = ops.shape(y)
        if len(shape) != 4 or shape[1] != self.plan.users or None in shape[2:]:
            raise ScenarioError(
                f"y: expected shape [batch, {self.plan.users} num_rx, num_rx_ant, symbols], got {shape}"
            )
        axes = {"batch": None, "num_rx": self.plan.users, "num_rx_ant": y.shape[2]}
        deviation = self._noise_deviation(no)
        samples = self._by_symbol("y", y, axes) / deviation
        channel = self._by_symbol("h_eff", h_eff, axes | {"layers": len(self._owner)}) / deviation[..., None]
        steps = {}
        for receiver in range(self.plan.users):
            for stream, decoded in self._decode_in_order(receiver, samples[:, :, receiver], channel[:, :, receiver]):
                steps[receiver, stream] = decoded
        return steps

    def _decode_in_order(self, receiver: int, samples: Any, channel: Any) -> list[tuple[int, Decoded]]:
        """From samples [batch, symbols, rx] and their channel [batch or 1, symbols or 1, rx, layers] at unit noise."""
        order = [(stream, codec) for stream in self.plan.decoding_order[receiver] if (codec := self._codecs[stream])]
        steps = []
        for stream, codec in order:
            own = self._owner == stream
            signal = ops.take(channel, np.flatnonzero(own))
            others = channel * ops.tensor(~own, self.cdtype, self)
            decoded = self._decode(stream, codec, samples, signal, others)
            steps.append((stream, decoded))
            if len(steps) < len(order):
                rebuilt = ops.matvec(signal, self._layer_symbols(stream, codec, decoded.bits))
                samples = ops.where(decoded.passed[:, None, None], samples - rebuilt, samples)
                channel = ops.where(decoded.passed[:, None, None, None], others, channel)
        return steps

    def _decode(self, stream: int, codec: StreamCodec, samples: Any, signal: Any, others: Any) -> Decoded:
        weights, sinr = _lmmse(signal, others)
        symbols = ops.matvec(ops.tensor(weights, self.cdtype), samples)
        symbols = ops.with_shape(symbols, [None, samples.shape[1], signal.shape[-1]])
        sinr = ops.broadcast_to(ops.tensor(sinr, ops.real_type(self)), ops.lengths(symbols))
        sinr = ops.with_shape(sinr, ops.shape(symbols))
        codeword = [-1, samples.shape[1] * signal.shape[-1]]
        bits, passed = codec.demodulate(ops.reshape(symbols, codeword), ops.reshape(1 / sinr, codeword), stream)
        capacity = ops.total(ops.log1p(sinr), [1, 2]) / math.log(2)
        heard = capacity > _LEAST_CAPACITY * ops.tensor(ops.lengths(bits)[-1], capacity.dtype, self)
        return Decoded(bits, passed & heard, ops.permute(symbols, [0, 2, 1]), ops.permute(sinr, [0, 2, 1]))


def _lmmse(signal: Any, others: Any) -> tuple[Any, Any]:
    """Unbiased weights [..., layers, rx] and SINRs [..., layers] at unit noise, from channels [..., rx, layers].

    Sionna's own equaliser divides by zero for a layer that is switched off. Single precision would lose the noise
    beside a strong interferer.
    """
    signal, others = ops.tensor(signal, ops.COMPLEX128), ops.tensor(others, ops.COMPLEX128)
    whitened = _solve_plus_identity(others @ ops.adjoint(others), signal)
    gain = ops.adjoint(signal) @ whitened
    weights = _solve_plus_identity(gain, ops.adjoint(whitened))
    captured = ops.at_least(ops.real(ops.diagonal(weights @ signal)), _LEAST_SINR)
    error = ops.real(ops.diagonal(_solve_plus_identity(gain, ops.identity_like(gain))))
    return weights / ops.tensor(captured, ops.COMPLEX128)[..., None], captured / error


def _solve_plus_identity(matrix: Any, right: Any) -> Any:
    """`(I + matrix)^-1 right` for a positive semidefinite matrix."""
    if matrix.shape[-1] == 1:
        return right / (1 + matrix)
    return ops.cholesky_solve(ops.cholesky(matrix + ops.identity_like(matrix)), right)
