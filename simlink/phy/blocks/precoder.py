"""An optimised precoder with the interface of Sionna's `RZFPrecoder`."""

from typing import Any, Literal

import numpy as np
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid, RZFPrecoder
from sionna.phy.utils import expand_to_rank

from precoders.arguments import count, positive
from precoders.registry import Solver
from simlink.errors import ScenarioError
from simlink.phy.blocks.bridge import fits, ops
from simlink.phy.blocks.design import Designer


class OptimizedPrecoder(RZFPrecoder):
    """Precodes resource grids with optimised precoders, which are designed for the whole batch at once.

    The first arguments, the shapes and the total power are those of Sionna's `RZFPrecoder`.

    noise: the noise power to design for, or `"alpha"` to read it from that argument of the call. The call's `no` wins.
    method: a method of the problem, by default the best fast one.
    subband_size, update_interval: the used subcarriers and the OFDM symbols that share the design for their middle.
    keywords: arguments of `Downlink`, `MisoDownlink` or `MimoDownlink`, and options of the method. With one modulation
        and code rate on every layer use `objective="min_layer_rate"`, which raises the weakest layer's SINR.

    The attributes `designs` and `failed_designs` count over all calls. A failed design switches its streams off.
    """

    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any,
        return_effective_channel: bool = False,
        precision: str | None = None,
        device: str | None = None,
        *,
        noise: float | Literal["alpha"] | None = None,
        method: str | Solver | None = None,
        subband_size: int = 1,
        update_interval: int = 1,
        **keywords: Any,
    ) -> None:
        if not isinstance(resource_grid, ResourceGrid) or not isinstance(stream_management, StreamManagement):
            raise ScenarioError("the first two arguments must be Sionna's ResourceGrid and StreamManagement")
        super().__init__(
            resource_grid, stream_management, return_effective_channel, precision=precision, **ops.placement(device)
        )
        streams, users = int(stream_management.num_streams_per_tx), int(stream_management.num_rx_per_tx)
        if streams % users:
            raise ScenarioError(f"a transmitter's {streams} streams do not divide among its {users} receivers")
        self._designer = Designer(method, keywords, streams // users)
        self._noise_is_alpha = isinstance(noise, str) and noise == "alpha"
        self._noise = None if noise is None or self._noise_is_alpha else positive("noise", noise)
        self._subband_size = count("subband_size", subband_size)
        self._update_interval = count("update_interval", update_interval)
        self.designs = 0
        self.failed_designs = 0

    @ops.run_as_written
    def call(self, x: Any, h: Any, alpha: Any = 0.0, *, no: Any = None) -> Any:
        """Returns `[batch, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]`, and the effective channel if asked.

        x: [batch, num_tx, num_streams_per_tx, num_ofdm_symbols, fft_size]
        h: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]
        alpha: broadcastable to [batch, num_tx, num_ofdm_symbols, fft_size]; unused unless `noise="alpha"`.
        no: the noise power, [batch, num_rx, num_rx_ant] or only the first of these axes, as for Sionna's equalisers.
        """
        if ops.in_xla():
            raise ScenarioError("OptimizedPrecoder calls solvers that XLA cannot compile: use jit_compile=False")
        x, h = ops.tensor(x, self.cdtype, self), ops.tensor(h, self.cdtype, self)
        self._check(ops.shape(x), ops.shape(h))
        batch, _, _, transmitters, antennas, times, size = ops.shape(h)
        shape = [batch, transmitters, times, size, antennas, self._stream_management.num_streams_per_tx]
        g = ops.call_numpy(self._matrices, [h, self._noise_power(alpha, no)], self.cdtype, shape)
        precoded = ops.permute(ops.matvec(g, ops.permute(x, [0, 1, 3, 4, 2])), [0, 1, 4, 2, 3])
        return (precoded, self._compute_effective_channel(h, g)) if self._return_effective_channel else precoded

    def _check(self, x: Any, h: Any) -> None:
        streams, size = self._stream_management, self._resource_grid.fft_size
        for name, shape, expected in (
            ("x", x, [None, streams.num_tx, streams.num_streams_per_tx, None, size]),
            ("h", h, [None, streams.num_rx, None, streams.num_tx, None, None, size]),
        ):
            if not fits(shape, expected):
                raise ScenarioError(f"{name}: expected shape {expected}, got {shape}")
        if h[2] is not None and h[4] is not None:
            self._designer.check(streams.num_rx_per_tx, h[2], h[4])

    def _noise_power(self, alpha: Any, no: Any) -> Any:
        """Broadcastable to [batch, num_rx, num_rx_ant, num_tx, num_ofdm_symbols, fft_size]."""
        if no is None and self._noise_is_alpha:
            return expand_to_rank(ops.tensor(alpha, ops.real_type(self), self), 4, axis=0)[:, None, None]
        if no is None and self._noise is None:
            raise ScenarioError(
                "the optimum depends on the noise power: pass no=... to the call, or build the block with noise=... "
                'or, if alpha is the noise power, with noise="alpha"'
            )
        return expand_to_rank(ops.tensor(self._noise if no is None else no, ops.real_type(self), self), 6, axis=-1)

    def _matrices(self, h: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """[batch, num_tx, num_ofdm_symbols, fft_size, num_tx_ant, num_streams_per_tx]; zero on nulled subcarriers."""
        batch, receivers, rx, transmitters, tx, times, size = h.shape
        try:
            noise = np.broadcast_to(noise, (batch, receivers, rx, transmitters, times, size))
        except ValueError:
            raise ScenarioError(f"the shape of the noise power does not fit h, which is {list(h.shape)}") from None
        used = ops.to_numpy(self._resource_grid.effective_subcarrier_ind)
        subband_of, middles = _groups(len(used), self._subband_size)
        interval_of, moments = _groups(times, self._update_interval)
        h, noise = (array[..., moments[:, None], used[middles]] for array in (h, noise))
        g = np.zeros((batch, transmitters, times, size, tx, self._stream_management.num_streams_per_tx), h.dtype)
        for transmitter, users in enumerate(self._stream_management.precoding_ind):
            channels = np.moveaxis(h[:, :, :, transmitter][:, users], (-2, -1), (1, 2))
            variances = np.moveaxis(noise[:, :, :, transmitter][:, users], (-2, -1), (1, 2))
            found, failed = self._designer(
                channels.reshape(-1, len(users), rx, tx), variances.reshape(-1, len(users), rx)
            )
            found = found.reshape(*channels.shape[:3], *g.shape[-2:])
            g[:, transmitter][:, :, used] = found[:, interval_of[:, None], subband_of]
            self.designs += len(failed)
            self.failed_designs += int(failed.sum())
        return g


def _groups(length: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The group of each position, and the middle position of each group. The last group may be shorter."""
    starts = np.arange(0, length, size)
    return np.arange(length) // size, (starts + np.minimum(starts + size, length)) // 2
