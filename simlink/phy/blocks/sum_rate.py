"""The Shannon rates of a Plan's structure as a differentiable function of precoders, channel and noise.

With E the channels of the layers that a receiver has not yet cancelled, at unit noise, `log det(I + E E^H)` falls by
a stream's rate when that stream is cancelled. `precoders.rates` has the same formula in NumPy.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders import Plan
from precoders.arguments import per_user
from simlink.phy.blocks.bridge import ops
from simlink.phy.blocks.plan_block import PlanBlock


class SumRate(PlanBlock):
    """The weighted sum of the users' rates in bit per channel use, to train precoders with.

    plan: gives the streams with their layers and transmitters, the decoding orders, the shares and any airtime.
    weights: one number, or one for each user.
    """

    def __init__(
        self, plan: Plan, weights: ArrayLike = 1, precision: str | None = None, device: str | None = None
    ) -> None:
        super().__init__(plan, precision, device)
        self._require_equal_arrays()
        self._weights = per_user("weights", weights, plan.users, zero=True)

    def call(self, h: Any, precoders: Any, no: Any) -> Any:
        """Returns [batch]. No power limit is applied, so scale the precoders first.

        h: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant]
        precoders: [batch, num_tx_ant, layers], with the layers running through the streams, or None for the plan's.
        no: the noise power, [batch, num_rx, num_rx_ant] or only the first of these axes.

        `h` and `precoders` may have a last axis of symbols or subcarriers, across which a stream has one codeword.
        """
        rates = self.user_rates(h, precoders, no)
        return ops.total(rates * ops.tensor(self._weights, rates.dtype, self), -1)

    def user_rates(self, h: Any, precoders: Any, no: Any) -> Any:
        """[batch, num_rx], from the arguments of the call."""
        effective = ops.tensor(self._effective(h, precoders) / self._noise_deviation(no)[..., None], ops.COMPLEX128)
        decodable: dict[int, list[Any]] = {}
        for receiver, order in enumerate(self.plan.decoding_order):
            channel, on_air = effective[:, :, receiver], np.ones(len(self._owner), bool)
            before = _capacity(channel, on_air)
            for stream in order:
                if self.plan.airtime is None:
                    on_air = on_air & (self._owner != stream)
                    after = _capacity(channel, on_air)
                    rate, before = before - after, after
                else:
                    rate = float(self.plan.airtime[stream]) * _capacity(channel, self._owner == stream)
                decodable.setdefault(stream, []).append(rate)
        rates = ops.stack([ops.least(ops.stack(each, -1), -1) for each in decodable.values()], -1)
        shares = ops.tensor(self.plan.shares[list(decodable)], rates.dtype, self)
        return ops.tensor(rates @ shares, ops.real_type(self))


def _capacity(channel: Any, layers: np.ndarray) -> Any:
    """[batch]: the mean over symbols of `log2 det(I + E E^H)`, for some layers of [batch, symbols, rx, layers]."""
    columns = channel * ops.tensor(layers, channel.dtype, channel)
    covariance = columns @ ops.adjoint(columns)
    root = ops.cholesky(covariance + ops.identity_like(covariance))
    return ops.mean(ops.total(ops.log(ops.real(ops.diagonal(root))), -1), -1) * (2 / math.log(2))
