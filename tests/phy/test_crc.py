import binascii

import numpy as np
import pytest

from simlink.phy import crc, reference
from tests.phy.signals import random_bits


@pytest.mark.parametrize("name", crc.POLYNOMIALS)
@pytest.mark.parametrize("size", [1, 16, 77])
def test_parity_is_sionnas(name, size):
    bits = random_bits(np.random.default_rng(size), 6, size)
    assert np.array_equal(crc.attach(bits, name), reference.attach_crc(bits, name))


def test_crc16_is_the_standard_librarys():
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None]
    assert crc.remainders(bits, "CRC16")[0] == binascii.crc_hqx(b"123456789", 0)


@pytest.mark.parametrize("name", crc.POLYNOMIALS)
def test_every_single_error_is_caught(name):
    word = crc.attach(random_bits(np.random.default_rng(0), 1, 45), name)
    assert crc.check(word, name).all()
    assert not crc.check(word ^ np.eye(word.shape[1], dtype=np.uint8), name).any()
