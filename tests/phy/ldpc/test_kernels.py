import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlink.errors import ScenarioError
from simlink.phy import Mcs, modem, reference
from simlink.phy.ldpc.decoder import Decoder
from simlink.phy.ldpc.encoder import Encoder
from simlink.phy.ldpc.graph import LdpcCode
from tests.phy.signals import block_errors, random_bits, received_words, transmit


@pytest.mark.parametrize("base_graph", ["bg1", "bg2"])
@pytest.mark.parametrize("lifting", [2, 96, 20, 7, 72, 11, 13, 208, 30])
def test_encoder_is_bit_exact_for_every_set_of_shifts(base_graph, lifting):
    columns = 22 if base_graph == "bg1" else 6 if lifting <= 32 else 10
    k = max(12, columns * lifting - 1)
    code = LdpcCode(k, k * (3 if base_graph == "bg1" else 5), base_graph)
    bits = random_bits(np.random.default_rng(0), 3, k)
    assert code.lifting == lifting
    assert np.array_equal(Encoder(code)(bits), reference.Encoder(code)(bits))


@given(st.integers(12, 3840), st.floats(0.34, 0.85), st.sampled_from(["bg1", "bg2"]))
def test_a_word_decodes_the_same_in_any_batch(k, rate, base_graph):
    code = LdpcCode(k, int(k / rate / 2 + 1) * 2, base_graph)
    _, llr = received_words(code, 10 * np.log10(4**rate - 1) + 1.8, 37)
    decoder = Decoder(code)
    whole = decoder.posteriors(llr, stop_early=True)
    pieces = [decoder.posteriors(piece, stop_early=True) for piece in np.split(llr, [1, 3, 11])]
    assert np.array_equal(whole, np.concatenate(pieces))


def test_a_word_that_nearly_converges_decodes_the_same_in_any_batch():
    code = LdpcCode(200, 240, "bg2")
    _, llr = received_words(code, 4.5, 400)
    decoder = Decoder(code)
    alone = [decoder.posteriors(word[None], stop_early=True) for word in llr]
    assert np.array_equal(decoder.posteriors(llr, stop_early=True), np.concatenate(alone))


def test_converged_means_a_codeword():
    code = LdpcCode(100, 240, "bg2")
    decoder = Decoder(code)
    _, llr = received_words(code, 0.3, 300)
    bits, converged = decoder(llr)
    words = decoder.posteriors(llr, stop_early=True)[:, code.sent()] > 0
    assert 50 < converged.sum() < 290
    assert np.array_equal(Encoder(code)(bits)[converged], words[converged])


def test_decoder_is_no_worse_than_an_independent_sum_product_curve(public):
    curve = json.loads((public / "ldpc_py5g_k264_n792.json").read_text())
    code = LdpcCode(curve["k"], curve["n"], "bg1")
    for snr_db, bler in zip(curve["snr_db"], curve["bler"]["sum-product"], strict=True):
        bits, llr = received_words(code, snr_db, 4000)
        assert block_errors(bits, Decoder(code)(llr)[0]) <= bler * len(bits)


@pytest.mark.parametrize("seed", [2449, 3357, 7187])
def test_trapped_parity_bits_do_not_cost_the_payload(seed):
    """These blocks never converge, and their last iteration has 63, 1 and 4 payload bits wrong."""
    chain = modem(Mcs(bits_per_symbol=8, info_bits=7976, symbols=1250), "fast")
    payload, received = transmit(chain, 21.7, 1, seed)
    decoded, passed = chain.demodulate(*received)
    assert passed.all()
    assert np.array_equal(decoded, payload)


def test_confident_wrong_bits_are_corrected_without_overflow():
    code = LdpcCode(528, 1584, "bg1")
    bits, llr = received_words(code, 30, 20)
    llr[:, ::97] *= -1
    posteriors = Decoder(code, 100).posteriors(llr, stop_early=False)
    assert np.array_equal(posteriors[:, : code.k] > 0, bits)


@pytest.mark.parametrize(
    "arguments", [(11, 30, "bg2"), (4000, 8000, "bg2"), (100, 301, "bg1"), (100, 100, "bg2"), (100, 200, "bg3")]
)
def test_impossible_codes_are_refused(arguments):
    with pytest.raises(ScenarioError):
        LdpcCode(*arguments)
