import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simlink.phy import Mcs, crc_bits, info_bit_range
from simlink.phy.ldpc import rate_matching
from simlink.phy.ldpc.layout import layout, sources


@settings(max_examples=300)
@given(st.sampled_from([2, 4, 6, 8]), st.integers(16, 70000), st.sampled_from(["auto", "none"]), st.floats(0, 1))
def test_every_size_in_the_range_fits_its_code_blocks(order, symbols, crc, fraction):
    least, most = info_bit_range("ldpc", order, symbols, crc)
    for size in (least, most, round(least + fraction * (most - least))):
        mcs = Mcs(order, size, symbols, crc=crc)
        split = layout(mcs)
        assert 0 <= split.blocks * split.code.k - size - crc_bits(mcs) < split.blocks
        assert split.code.k <= 0.95 * split.code.n
        assert split.blocks * split.coded_bits <= mcs.coded_bits


@pytest.mark.parametrize(("size", "blocks", "bits"), [(3824, 1, 16), (3825, 1, 24), (8424, 1, 24), (8425, 2, 72)])
def test_segmentation_has_the_standards_limits(size, blocks, bits):
    mcs = Mcs(2, size, 5000)
    assert (layout(mcs).blocks, crc_bits(mcs)) == (blocks, bits)


@pytest.mark.parametrize("period", [2, 3, 4, 8, 12, 64])
def test_each_code_block_sees_every_layer_and_subcarrier(period):
    mcs = Mcs(2, 30000, 30003)
    split = layout(mcs)
    carried = sources(mcs, split)
    assert len(np.unique(carried)) == split.blocks * split.code.n
    counts = np.zeros((split.blocks, period))
    np.add.at(counts, (carried[::2] // split.code.n, np.arange(mcs.symbols) % period), 1)
    np.testing.assert_allclose(counts, counts.mean(), rtol=0.1)


@pytest.mark.parametrize("order", [1, 2, 4, 6, 8])
def test_rate_matching_by_runs_stays_within_its_arrays(order, monkeypatch):
    """Compiled code checks no bounds, so the kernel runs as Python here."""
    monkeypatch.setattr(rate_matching, "_match_runs", rate_matching._match_runs.py_func)
    mcs = Mcs(order, 24 * order, 201)
    carried, words = sources(mcs, layout(mcs)), np.random.default_rng(0).integers(0, 2, (2, layout(mcs).code.n))
    assert np.array_equal(rate_matching.RateMatcher(carried, order).match(words), words[:, carried])
