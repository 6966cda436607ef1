"""What the blocks that follow a Plan share: its layers, and Sionna's layouts of channel, precoders and noise."""

from typing import Any

import numpy as np
from sionna.phy import Block
from sionna.phy.utils import expand_to_rank

from precoders import Plan
from simlink.errors import ScenarioError
from simlink.phy.blocks.bridge import fits, ops


class PlanBlock(Block):
    """Layers are numbered through the Plan's streams in order."""

    def __init__(self, plan: Plan, precision: str | None = None, device: str | None = None) -> None:
        super().__init__(precision=precision, **ops.placement(device))
        if not isinstance(plan, Plan):
            raise ScenarioError(f"plan: expected a precoders.Plan, got {plan!r:.60}")
        self.plan = plan
        self._owner = np.repeat(np.arange(len(plan.streams)), [stream.layers for stream in plan.streams])
        senders = np.array([stream.transmitter for stream in plan.streams])[self._owner]
        self._sends = np.arange(senders.max() + 1)[:, None] == senders
        self._antennas = len(plan.streams[0].precoder)

    def _require_equal_arrays(self) -> None:
        if any(len(stream.precoder) != self._antennas for stream in self.plan.streams):
            raise ScenarioError("plan: all precoders must have the same number of antennas")

    def _by_symbol(self, name: str, value: Any, axes: dict[str, int | None]) -> Any:
        """A tensor with these axes and perhaps a last one of symbols, as [batch, symbols or 1, the other axes]."""
        tensor = ops.tensor(value, self.cdtype, self)
        given = ops.shape(tensor)
        if len(given) == len(axes):
            tensor = tensor[..., None]
        if not fits(ops.shape(tensor), [*axes.values(), None]):
            expected = ", ".join(axis if size is None else f"{size} {axis}" for axis, size in axes.items())
            raise ScenarioError(f"{name}: expected shape [{expected}], then optionally symbols, got {given}")
        return ops.permute(tensor, [0, len(axes), *range(1, len(axes))])

    def _matrices(self, precoders: Any) -> Any:
        """[batch or 1, symbols or 1, num_tx, num_tx_ant, layers]; zero where a layer is another transmitter's."""
        if precoders is None:
            precoders = np.hstack([stream.precoder for stream in self.plan.streams])[None]
        axes = {"batch": None, "num_tx_ant": self._antennas, "layers": len(self._owner)}
        columns = self._by_symbol("precoders", precoders, axes)
        return columns[:, :, None] * ops.tensor(self._sends[:, None, :], self.cdtype, self)

    def _effective(self, h: Any, precoders: Any) -> Any:
        """Each layer's channel [batch, symbols or 1, num_rx, num_rx_ant, layers]."""
        axes = {"batch": None, "num_rx": self.plan.users, "num_rx_ant": None}
        channel = self._by_symbol("h", h, axes | {"num_tx": len(self._sends), "num_tx_ant": self._antennas})
        return ops.einsum("...ratn,...tnl->...ral", channel, self._matrices(precoders))

    def _noise_deviation(self, no: Any) -> Any:
        """Complex, and broadcastable to [batch, symbols, num_rx, num_rx_ant]."""
        power = expand_to_rank(ops.tensor(no, ops.real_type(self), self), 3, axis=-1)
        return ops.tensor(ops.sqrt(power), self.cdtype)[:, None]
