"""The LMMSE receivers of any Plan, with successive interference cancellation."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.utils import expand_to_rank

from simlink.errors import ScenarioError
from simlink.phy.blocks.superposition import PlanBlock, StreamCodec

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


class SicReceiver(PlanBlock):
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
        if y.shape.rank != 4 or y.shape[1] != self.plan.users or None in y.shape[2:]:
            raise ScenarioError(
                f"y: expected shape [batch, {self.plan.users} num_rx, num_rx_ant, symbols], got {y.shape}"
            )
        axes = {"batch": None, "num_rx": self.plan.users, "num_rx_ant": y.shape[2]}
        deviation = tf.cast(tf.sqrt(expand_to_rank(tf.cast(no, self.rdtype), 3, axis=-1)), self.cdtype)[:, None]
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
            signal = tf.gather(channel, np.flatnonzero(own), axis=-1)
            others = channel * tf.cast(~own, self.cdtype)
            decoded = self._decode(stream, codec, samples, signal, others)
            steps.append((stream, decoded))
            if len(steps) < len(order):
                rebuilt = tf.linalg.matvec(signal, self._layer_symbols(stream, codec, decoded.bits))
                samples = tf.where(decoded.passed[:, None, None], samples - rebuilt, samples)
                channel = tf.where(decoded.passed[:, None, None, None], others, channel)
        return steps

    def _decode(self, stream: int, codec: StreamCodec, samples: Any, signal: Any, others: Any) -> Decoded:
        weights, sinr = _lmmse(signal, others)
        symbols = tf.linalg.matvec(tf.cast(weights, self.cdtype), samples)
        symbols = tf.ensure_shape(symbols, [None, samples.shape[1], signal.shape[-1]])
        sinr = tf.cast(sinr, self.rdtype) + tf.zeros_like(symbols, self.rdtype)
        codeword = [-1, samples.shape[1] * signal.shape[-1]]
        bits, passed = codec.demodulate(tf.reshape(symbols, codeword), tf.reshape(1 / sinr, codeword), stream)
        capacity = tf.reduce_sum(tf.math.log1p(sinr), axis=[1, 2]) / np.log(2)
        heard = capacity > _LEAST_CAPACITY * tf.cast(tf.shape(bits)[-1], self.rdtype)
        return Decoded(bits, passed & heard, tf.linalg.matrix_transpose(symbols), tf.linalg.matrix_transpose(sinr))


def _lmmse(signal: Any, others: Any) -> tuple[Any, Any]:
    """Unbiased weights [..., layers, rx] and SINRs [..., layers] at unit noise, from channels [..., rx, layers].

    Sionna's own equaliser divides by zero for a layer that is switched off. Single precision would lose the noise
    beside a strong interferer.
    """
    signal, others = tf.cast(signal, tf.complex128), tf.cast(others, tf.complex128)
    whitened = _solve_plus_identity(tf.matmul(others, others, adjoint_b=True), signal)
    gain = tf.matmul(signal, whitened, adjoint_a=True)
    weights = _solve_plus_identity(gain, tf.linalg.adjoint(whitened))
    captured = tf.maximum(tf.math.real(tf.linalg.diag_part(weights @ signal)), _LEAST_SINR)
    error = tf.math.real(tf.linalg.diag_part(_solve_plus_identity(gain, tf.linalg.diag(tf.ones_like(gain[..., 0])))))
    return weights / tf.cast(captured, tf.complex128)[..., None], captured / error


def _solve_plus_identity(matrix: Any, right: Any) -> Any:
    """`(I + matrix)^-1 right` for a positive semidefinite matrix."""
    if matrix.shape[-1] == 1:
        return right / (1 + matrix)
    return tf.linalg.cholesky_solve(tf.linalg.cholesky(matrix + tf.eye(matrix.shape[-1], dtype=matrix.dtype)), right)
