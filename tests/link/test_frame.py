"""The link computes its OFDM grid in NumPy. It must be Sionna's."""

import numpy as np
import pytest
from sionna.phy.channel import subcarrier_frequencies
from sionna.phy.ofdm import OFDMModulator, ResourceGridMapper

from simlink import phy
from simlink.errors import ScenarioError
from simlink.link.frame import Frame
from simlink.link.settings import OfdmSettings


def frame_and_grid(pilot_times, **keys):
    ofdm = OfdmSettings(subbands=1, subcarrier_spacing_hz=15e3, **keys)
    grid = phy.resource_grid(data_times=3, pilot_times=pilot_times, **ofdm.model_dump(exclude={"subbands"}))
    return Frame(3, pilot_times, ofdm), grid


@pytest.mark.parametrize("dc_null", [False, True])
@pytest.mark.parametrize("fft_size", [None, 15, 16])
@pytest.mark.parametrize(("subcarriers", "pilot_times"), [(1, 0), (11, 2), (12, 1), (14, 0)])
def test_frame_is_sionnas_resource_grid(subcarriers, pilot_times, fft_size, dc_null):
    frame, grid = frame_and_grid(
        pilot_times, subcarriers=subcarriers, fft_size=fft_size, dc_null=dc_null, cyclic_prefix_length=1
    )
    used = np.asarray(grid.effective_subcarrier_ind)
    assert grid.fft_size == frame.ofdm.size
    assert np.array_equal(frame.bins, used - grid.dc_ind)
    assert np.array_equal(frame.frequencies, subcarrier_frequencies(grid.fft_size, 15e3).numpy()[used])

    is_data = np.zeros((frame.times, grid.fft_size), bool)
    is_data[frame.pilot_times :, frame.bins + grid.dc_ind] = True
    assert np.array_equal(grid.build_type_grid()[0, 0] == 0, is_data)
    assert (frame.data_uses, frame.uses - frame.data_uses) == (grid.num_data_symbols, grid.num_pilot_symbols)
    assert frame.subcarriers / frame.uses_per_second(None) == pytest.approx(grid.ofdm_symbol_duration, rel=1e-12)


@pytest.mark.parametrize("fft_size", [15, 16])
def test_sionnas_modulator_puts_each_subcarrier_in_the_frames_bin(fft_size):
    frame, grid = frame_and_grid(0, subcarriers=10, fft_size=fft_size, dc_null=True)
    data = np.arange(1, 31).astype(np.complex64)
    samples = OFDMModulator(0)(ResourceGridMapper(grid)(data[None, None, None])).numpy().reshape(3, fft_size)
    np.testing.assert_allclose(np.fft.fft(samples, norm="ortho")[:, frame.bins].ravel(), data, atol=1e-4)


@pytest.mark.parametrize(
    "keys", [{"fft_size": 11}, {"cyclic_prefix_length": 13}, {"subcarriers": 0}, {"streams": 5, "pilot_times": 1}]
)
def test_impossible_grids_are_refused(keys):
    with pytest.raises(ScenarioError, match=next(iter(keys))):
        phy.resource_grid(**{"subcarriers": 12, "subcarrier_spacing_hz": 15e3, "data_times": 2} | keys)
