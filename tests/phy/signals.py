"""Random blocks over AWGN."""

import numpy as np

from simlink.phy import qam
from simlink.phy.ldpc.encoder import Encoder
from simlink.randomness import complex_normal


def random_bits(rng, *shape):
    return rng.integers(0, 2, shape, dtype=np.uint8)


def noisy(rng, symbols, snr_db):
    """The symbols with noise, and its variance."""
    variance = 10 ** (-snr_db / 10)
    return (symbols + np.sqrt(variance) * complex_normal(rng, symbols.shape)).astype(np.complex64), variance


def transmit(modem, snr_db, blocks, seed=0):
    """The payload, and the arguments of `demodulate`."""
    rng = np.random.default_rng(seed)
    payload, scrambling = random_bits(rng, blocks, modem.mcs.info_bits), random_bits(rng, blocks, modem.mcs.coded_bits)
    return payload, (*noisy(rng, modem.modulate(payload, scrambling), snr_db), scrambling)


def received_words(code, snr_db, words, seed=0):
    """The bits of an LDPC code and their LLRs after QPSK."""
    rng = np.random.default_rng(seed)
    bits = random_bits(rng, words, code.k)
    return bits, qam.demap(*noisy(rng, qam.map_bits(Encoder(code)(bits), 2), snr_db), 2)


def block_errors(sent, decoded):
    return int((sent != np.asarray(decoded)).any(axis=-1).sum())
