import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from precoders.beams import span
from precoders.lifting import beam_for_all, beam_towards
from tests.cases import rayleigh


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 4), st.integers(1, 4))
def test_a_beam_replaces_a_covariance(seed, users, antennas, rank):
    rows, root = rayleigh(seed, users, antennas), rayleigh(seed + 1, antennas, rank)
    covariance, heard = root @ root.conj().T, np.linalg.norm(rows @ root, axis=1)

    private = beam_towards(covariance, rows[0])
    assert abs(rows[0] @ private) == pytest.approx(heard[0])
    assert (abs(rows @ private) <= heard + 1e-9).all()

    common = beam_for_all(covariance, rows)
    np.testing.assert_allclose(abs(rows @ common), heard, rtol=1e-6)
    assert max(np.linalg.norm(private), np.linalg.norm(common)) <= np.linalg.norm(root) + 1e-7


def test_the_span_loses_no_channel():
    rows = rayleigh(0, 2, 9)
    np.testing.assert_allclose(rows @ span(rows) @ span(rows).conj().T, rows, atol=1e-12)
