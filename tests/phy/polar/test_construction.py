import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from simlink.phy.polar import PolarCode
from simlink.phy.polar.construction import construct, mother_code


def knowable(outputs):
    """The inputs that successive cancellation can find from these outputs, without noise."""
    if len(outputs) == 1:
        return outputs
    upper, lower = np.split(outputs, 2)
    return np.concatenate([knowable(upper & lower), knowable(upper | lower)])


@settings(max_examples=100)
@given(st.integers(80, 1023), st.integers(0, 15))
@example(640, 3)
def test_puncturing_freezes_what_the_standard_freezes(n, below_limit):
    k = 7 * n // 16 - 11 - below_limit
    assume(k >= 20 and mother_code(k, n)[1] == "punctured")
    code = construct(k, n)
    length, sent = code.mother_length, np.isin(np.arange(code.mother_length), code.sent)
    assert code.carrying.min() >= (3 * length / 4 - n / 2 if n >= 3 * length / 4 else 9 * length / 16 - n / 4)
    assert sent[code.carrying].all()
    assert knowable(sent)[code.carrying].all()


def test_no_payload_bit_lies_on_a_dead_input():
    code, payload = PolarCode(266, 640, list_size=1), np.random.default_rng(0).integers(0, 2, (50, 266), np.uint8)
    assert np.array_equal(code.decode(40.0 * code.encode(payload) - 20)[0], payload)
