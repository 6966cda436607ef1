import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlink.phy import Mcs, polar


@pytest.mark.parametrize(
    ("coded_bits", "sizes"),
    [(17, None), (18, (12, 12)), (30, (12, 19)), (31, (12, 20)), (1088, (12, 1013)), (4096, (48, 4052))],
)
def test_the_range_leaves_room_for_the_crc(coded_bits, sizes):
    assert polar.info_bit_range(coded_bits, "auto") == polar.info_bit_range(coded_bits, "none") == sizes


@given(st.sampled_from([2, 4, 6, 8]), st.integers(9, 3000), st.sampled_from([0, 0.01, 0.3, 0.999, 1]))
def test_every_size_in_the_range_travels(bits_per_symbol, symbols, share):
    least, most = polar.info_bit_range(bits_per_symbol * symbols)
    mcs = Mcs(bits_per_symbol, least + round(share * (most - least)), symbols, "polar")
    codec = polar.codec(mcs, "fast")
    payload = np.random.default_rng(0).integers(0, 2, (3, mcs.info_bits), np.uint8)
    decoded, passed = codec.decode(20 * codec.encode(payload).astype(np.float32) - 10)
    assert passed.all()
    assert np.array_equal(decoded, payload)


def test_segments_are_equal_and_fill_whole_symbols():
    assert polar.split(Mcs(6, 1001, 500, "polar")) == (3, 334, 996)
    assert polar.crc_bits(Mcs(2, 38, 600, "polar")) == 2 * 6
    assert polar.crc_bits(Mcs(2, 39, 600, "polar")) == 2 * 11


def test_one_lost_segment_fails_only_its_own_block():
    codec = polar.codec(Mcs(8, 2000, 512, "polar"), "fast")
    rng = np.random.default_rng(0)
    llr = 20 * codec.encode(rng.integers(0, 2, (3, 2000), np.uint8)).astype(np.float32) - 10
    llr[1, 1024:2048] = rng.standard_normal(1024)
    assert codec.decode(llr)[1].tolist() == [True, False, True]


def test_the_fast_path_loads_no_sionna():
    script = "import sys; from simlink.phy.polar import PolarCode; PolarCode(20, 64); print('sionna' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
