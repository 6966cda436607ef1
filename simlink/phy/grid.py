"""The link's OFDM grid as Sionna's `ResourceGrid`."""

from typing import Any

from precoders.arguments import count, positive
from precoders.errors import InvalidProblem
from simlink.errors import ScenarioError
from simlink.phy import backend


def resource_grid(
    *,
    subcarriers: int,
    subcarrier_spacing_hz: float,
    data_times: int,
    pilot_times: int = 0,
    fft_size: int | None = None,
    cyclic_prefix_length: int = 0,
    dc_null: bool = False,
    streams: int = 1,
) -> Any:
    """The `sionna.phy.ofdm.ResourceGrid` for a scenario's `[ofdm]` keys. It loads Sionna.

    data_times, pilot_times: OFDM symbols of each kind, pilots first. They hold Sionna's Kronecker pilots.
    streams: of the one transmitter.
    """
    try:
        span = count("subcarriers", subcarriers) + bool(dc_null)
        size = span if fft_size is None else count("fft_size", fft_size, at_least=span)
        times = count("data_times", data_times) + count("pilot_times", pilot_times, at_least=0)
        count("cyclic_prefix_length", cyclic_prefix_length, at_least=0)
        count("streams", streams)
        positive("subcarrier_spacing_hz", subcarrier_spacing_hz)
    except InvalidProblem as error:
        raise ScenarioError(str(error)) from None
    if cyclic_prefix_length > size:
        raise ScenarioError(f"cyclic_prefix_length: must be at most the FFT size, {size}")
    if pilot_times and subcarriers % streams:
        raise ScenarioError(f"subcarriers: Sionna's pilots need a multiple of the {streams} streams, got {subcarriers}")
    backend.load()
    from sionna.phy.ofdm import ResourceGrid

    lower_guard = size // 2 - span // 2
    return ResourceGrid(
        num_ofdm_symbols=times,
        fft_size=size,
        subcarrier_spacing=subcarrier_spacing_hz,
        num_streams_per_tx=streams,
        cyclic_prefix_length=cyclic_prefix_length,
        num_guard_carriers=(lower_guard, size - span - lower_guard),
        dc_null=bool(dc_null),
        pilot_pattern="kronecker" if pilot_times else None,
        pilot_ofdm_symbol_indices=list(range(pilot_times)),
    )
