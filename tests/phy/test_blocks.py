import numpy as np
import pytest
from sionna.phy.fec import ldpc, polar
from sionna.phy.mapping import Demapper, Mapper

from simlink.errors import ScenarioError
from simlink.phy import Mcs, blocks, crc, modem, nr, reference
from simlink.phy.ldpc.graph import LdpcCode
from simlink.randomness import complex_normal
from tests.phy.frameworks import gradient, graph, ops
from tests.phy.signals import block_errors, noisy, random_bits, received_words


@pytest.mark.parametrize(
    ("k", "n", "order", "base"), [(100, 240, 4, None), (264, 792, None, "bg1"), (700, 798, 6, None)]
)
def test_encoder_is_sionnas(k, n, order, base):
    bits = random_bits(np.random.default_rng(0), 2, 3, k).astype(np.float32)
    ours, theirs = (module.LDPC5GEncoder(k, n, num_bits_per_symbol=order, bg=base) for module in (blocks, ldpc))
    assert np.array_equal(ours(bits), theirs(bits))


@pytest.mark.parametrize(("order", "k"), [(2, 200), (4, 293), (6, 600), (8, 1300)])
def test_modem_sends_what_sionnas_own_chain_sends(order, k):
    bits = random_bits(np.random.default_rng(0), 2, k)
    expected = Mapper("qam", order)(ldpc.LDPC5GEncoder(k, 200 * order, order)(bits.astype(np.float32)))
    symbols = modem(Mcs(order, k, 200, crc="none"), "fast").modulate(bits, np.zeros((2, 200 * order)))
    np.testing.assert_allclose(symbols, expected, atol=1e-6)


def test_both_decoders_against_sionnas_5g_decoder():
    code, encoder = LdpcCode(100, 230, "bg2"), ldpc.LDPC5GEncoder(100, 230)
    bits, llr = received_words(code, 1.3, 256)
    theirs = ldpc.LDPC5GDecoder(encoder)(llr).numpy()
    assert block_errors(theirs, reference.Decoder(code, xla=False)(llr)[0]) <= 2
    assert 0 < block_errors(bits, blocks.LDPC5GDecoder(encoder)(llr)) <= block_errors(bits, theirs)


@pytest.mark.parametrize("return_infobits", [True, False])
def test_soft_outputs_follow_sionnas_layered_decoder(return_infobits):
    encoder = ldpc.LDPC5GEncoder(96, 240, num_bits_per_symbol=4)
    llr = received_words(LdpcCode(96, 240, "bg2"), 2, 20)[1][:, encoder.out_int]
    options = {"cn_schedule": "layered", "hard_out": False, "return_infobits": return_infobits}
    ours, theirs = (module.LDPC5GDecoder(encoder, **options)(llr, num_iter=2).numpy() for module in (blocks, ldpc))
    assert np.linalg.norm(ours - theirs) < 0.08 * np.linalg.norm(theirs)


@pytest.mark.parametrize("method", ["app", "maxlog"])
@pytest.mark.parametrize("order", [2, 6, 8])
def test_demapper_is_sionnas(method, order):
    rng = np.random.default_rng(order)
    received, variance = complex_normal(rng, (2, 3, 50)), rng.uniform(0.01, 1, (3, 1))
    ours, theirs = (block(method, "qam", order)(received, variance) for block in (blocks.Demapper, Demapper))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=2e-4)


def test_a_chain_runs_in_a_graph_with_any_batch_size():
    encoder, mapper = blocks.LDPC5GEncoder(120, 240, 4), Mapper("qam", 4)
    demapper, decoder = blocks.Demapper("app", "qam", 4), blocks.LDPC5GDecoder(encoder)

    @graph
    def chain(bits):
        decoded = decoder(demapper(mapper(encoder(bits)), 0.1))
        assert ops.shape(decoded) == ops.shape(bits)
        return decoded

    for size in (1, 7):
        bits = random_bits(np.random.default_rng(size), size, 120).astype(np.float32)
        assert np.array_equal(chain(bits), bits)


def test_polar_decoder_decodes_sionnas_encoder():
    rng, encoder = np.random.default_rng(0), polar.Polar5GEncoder(40, 100)
    bits = random_bits(rng, 2, 100, 40).astype(np.float32)
    llr = blocks.Demapper("app", "qam", 2)(*noisy(rng, Mapper("qam", 2)(encoder(bits)).numpy(), 1))
    decoded, passed = graph(blocks.Polar5GDecoder(encoder, "SCL", return_crc_status=True))(llr)
    assert 0 < block_errors(bits, decoded) < 50
    assert np.mean(passed.numpy() == (decoded.numpy() == bits).all(axis=-1)) > 0.98


@pytest.mark.parametrize(
    "misuse",
    [
        lambda encoder: blocks.LDPC5GDecoder(encoder, cn_update="minsum"),
        lambda encoder: blocks.LDPC5GDecoder(encoder, cn_schedule="flooding"),
        lambda encoder: blocks.LDPC5GDecoder(encoder, cn_schedule=np.zeros((2, 2))),
        lambda encoder: blocks.LDPC5GDecoder(encoder, return_state=True),
        lambda encoder: blocks.LDPC5GDecoder(encoder, llr_max=5),
        lambda encoder: blocks.LDPC5GDecoder(encoder, num_iter=0),
        lambda encoder: blocks.LDPC5GDecoder(encoder)(np.zeros((1, 41))),
        lambda encoder: blocks.LDPC5GDecoder(encoder)(np.zeros((1, 2, 40)), rv=[0, 2]),
        lambda encoder: blocks.LDPC5GDecoder(encoder, harq_mode=True)(np.zeros((1, 3, 40)), rv=[0, 2]),
        lambda encoder: encoder(np.zeros((1, 20)), rv=[4]),
        lambda encoder: encoder(np.zeros((1, 20)), rv=2),
        lambda encoder: blocks.Polar5GDecoder(encoder),
        lambda _: blocks.Polar5GDecoder(polar.Polar5GEncoder(40, 100), "BP"),
        lambda _: blocks.Polar5GDecoder(polar.Polar5GEncoder(40, 100, channel_type="downlink")),
        lambda _: blocks.Demapper("app", "pam", 2),
        lambda _: blocks.Demapper("app", "qam", 2, precision="double"),
        lambda _: blocks.Demapper("app", "qam", 2)(np.zeros((1, 4), complex), 1.0, np.zeros(2)),
    ],
)
def test_what_cannot_be_honoured_is_refused(misuse):
    with pytest.raises(ScenarioError):
        misuse(blocks.LDPC5GEncoder(20, 40))


def test_a_gradient_is_refused_rather_than_lost():
    demapper = blocks.Demapper("app", "qam", 2)
    with pytest.raises(ScenarioError, match="no gradient"):
        gradient(lambda received: ops.total(demapper(received, 1.0)), np.ones((1, 4), np.complex64))


@pytest.mark.parametrize(("k", "n", "rate"), [(24, 96, 0.3), (304, 400, 0.8), (1000, 3000, 0.3)])
def test_redundancy_versions_are_the_standards(k, n, rate):
    payload = random_bits(np.random.default_rng(0), 3, k)
    words = blocks.LDPC5GEncoder(k + 16, n, 4)(crc.attach(payload, "CRC16").astype(np.float32), rv=[0, 3, 1, 2])
    assert np.array_equal(words, np.stack([nr.encode(payload, rate, 4, n, rv=rv) for rv in (0, 3, 1, 2)], axis=1))


def test_the_decoder_combines_redundancy_versions_in_a_graph():
    rng, encoder = np.random.default_rng(0), blocks.LDPC5GEncoder(400, 480, 2)
    decoder, bits = blocks.LDPC5GDecoder(encoder, harq_mode=True), random_bits(rng, 2, 10, 400).astype(np.float32)
    words = graph(lambda bits: encoder(bits, rv=[0, 2]))(bits).numpy()
    llr = (3 * (2 * words - 1) + 6**0.5 * rng.standard_normal(words.shape)).astype(np.float32)
    assert block_errors(bits, graph(lambda llr: decoder(llr, rv=[0, 2]))(llr)) == 0
    assert block_errors(bits, decoder(llr[..., :1, :], rv=[0])) == block_errors(bits, decoder(llr[..., 0, :])) == 20
