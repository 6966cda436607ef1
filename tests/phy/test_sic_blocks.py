import numpy as np
import pytest
from sionna.phy.fec import ldpc, polar
from sionna.phy.mapping import Demapper, Mapper

import precoders as pc
from simlink.errors import ScenarioError
from simlink.phy import blocks
from simlink.phy.blocks import SicReceiver, StreamCodec, SuperpositionTransmitter
from simlink.randomness import complex_normal
from tests.phy.frameworks import graph, ops

SYMBOLS, PAYLOAD, BATCH = 128, 96, 40
H = np.array([[1.0, 1.0], [0.6, 0.6 * np.exp(0.7j)]])[:, None, None, :]
RSMA = pc.Plan(
    [
        pc.Stream("0", [0.3, -0.2 + 0.2j], [1, 0]),
        pc.Stream("1", [0.6, -0.6], [0, 1]),
        pc.Stream("common", [1, 1], [0.5, 0.5]),
    ],
    [(2, 0), (2, 1)],
)


def codec(layers=1, module=blocks):
    encoder = module.LDPC5GEncoder(PAYLOAD + 16, 2 * SYMBOLS * layers)
    return StreamCodec(encoder, Mapper("qam", 2), Demapper("app", "qam", 2), module.LDPC5GDecoder(encoder), crc="CRC16")


def chain(plan, codecs):
    transmitter, receiver = SuperpositionTransmitter(plan, codecs), SicReceiver(plan, codecs)

    def run(bits, h, noise, no, precoders=None):
        y = ops.einsum("bratn,btns->bras", ops.tensor(h, transmitter.cdtype), transmitter(bits, precoders))
        y = y + ops.tensor(noise, y.dtype)
        return receiver(y, transmitter.effective_channel(h, precoders), no)

    return run


def inputs(codecs, channel, no):
    """Payloads, the channel [receivers, transmitters, rx, tx] in Sionna's layout, and noise."""
    rng = np.random.default_rng(0)
    bits = [entry and rng.integers(0, 2, (BATCH, PAYLOAD)).astype(np.float32) for entry in codecs]
    h = np.repeat(channel.swapaxes(1, 2)[None], BATCH, axis=0).astype(np.complex64)
    return bits, h, (complex_normal(rng, (*h.shape[:3], SYMBOLS)) * np.sqrt(no)).astype(np.complex64)


def assert_delivered(steps, expected, codecs, bits):
    """The bits arrive, and both the reckoned SINRs and those measured on the symbols are the expected ones."""
    assert steps.keys() == expected.keys()
    for (receiver, stream), step in steps.items():
        assert step.passed.numpy().all() and np.array_equal(step.bits, bits[stream])
        sinr = expected[receiver, stream]
        np.testing.assert_allclose(step.sinr, np.broadcast_to(sinr[:, None], step.sinr.shape), rtol=1e-4)
        sent = codecs[stream].modulate(bits[stream], stream).numpy().reshape(BATCH, SYMBOLS, -1).swapaxes(1, 2)
        np.testing.assert_allclose(1 / np.mean(np.abs(step.symbols.numpy() - sent) ** 2, axis=(0, 2)), sinr, rtol=0.06)


def test_rsma_with_sionnas_own_blocks_in_a_graph_of_unknown_batch_size():
    codecs = [codec(module=ldpc)] * 3
    bits, h, noise = inputs(codecs, H, 0.01)
    run = chain(RSMA, codecs)
    traced = graph(lambda h, noise, *bits: run(list(bits), h, noise, 0.01))
    assert_delivered(traced(h, noise, *bits), pc.sinrs(RSMA, H, 0.01), codecs, bits)


def test_layers_several_transmitters_and_a_stream_without_a_codec():
    rng = np.random.default_rng(2)
    channel = complex_normal(rng, (2, 2, 4, 2)).astype(complex)
    streams = [
        pc.Stream("wide", [[1, 0.5], [0.2j, 1]], [1, 0], transmitter=1),
        pc.Stream("narrow", [1, 1j], [0, 1]),
        pc.Stream("sensing", [[0.3, 0], [0, 0.3]], [0, 0]),
    ]
    plan, codecs = pc.Plan(streams, [(0,), (0, 1)]), [codec(2), codec(), None]
    bits, h, noise = inputs(codecs, channel, 0.05)
    assert_delivered(chain(plan, codecs)(bits, h, noise, 0.05), pc.sinrs(plan, channel, 0.05), codecs, bits)


def test_a_failed_crc_cancels_nothing_and_counts_as_noise():
    codecs = [codec()] * 3
    bits, h, noise = inputs(codecs, H, 0.01)
    plans = [RSMA.with_precoders([[0.3, 0.3], [0, 0], [common, common]]) for common in (1, 0.05)]
    precoders = np.array([np.hstack([stream.precoder for stream in plan.streams]) for plan in plans] * (BATCH // 2))
    steps = chain(RSMA, codecs)(bits, h, noise, 0.01, precoders)
    assert np.array_equal(steps[0, 2].passed, [True, False] * (BATCH // 2))
    uncancelled = pc.Plan([*plans[1].streams[:2], pc.Stream("common", [0.05, 0.05], [0, 0])], [(0,), (1,)])
    np.testing.assert_allclose(steps[0, 0].sinr[0::2], pc.sinrs(plans[0], H, 0.01)[0, 0].item(), rtol=1e-4)
    np.testing.assert_allclose(steps[0, 0].sinr[1::2], pc.sinrs(uncancelled, H, 0.01)[0, 0].item(), rtol=1e-4)
    untouched = 0.6 * codecs[0].modulate(bits[0], 0) + 0.1 * codecs[2].modulate(bits[2], 2)
    untouched = untouched.numpy() + noise[:, 0, 0]
    np.testing.assert_allclose(steps[0, 0].symbols[1::2, 0], untouched[1::2] / 0.6, atol=1e-5)

    switched_off = steps[1, 1]
    assert np.isfinite(switched_off.symbols.numpy()).all() and not switched_off.passed.numpy().any()


def test_what_was_decoded_is_cancelled_even_when_it_is_wrong():
    def uncoded(decoder):
        return StreamCodec(ops.tensor, Mapper("qam", 2), Demapper("app", "qam", 2), decoder, crc=None)

    codecs = [uncoded(lambda llr: (ops.tensor(llr > 0, llr.dtype), [True])), None]
    codecs.append(uncoded(lambda llr: (ops.tensor(llr < 0, llr.dtype), [True])))
    bits = [np.zeros((1, 8), np.float32), None, np.ones((1, 8), np.float32)]
    plan = RSMA.with_precoders([[0.25, 0.25], [0, 0], [1, 1]])
    steps = chain(plan, codecs)(bits, H.astype(np.complex64)[None], 0, 0.01)
    doubled = codecs[0].modulate(bits[0], 0) + 2 * 4 * codecs[2].modulate(bits[2], 2)
    np.testing.assert_allclose(steps[0, 0].symbols[:, 0], doubled, atol=1e-5)


def test_polar_codes_bring_their_own_crc_and_the_channel_may_change_with_every_symbol():
    encoder = polar.Polar5GEncoder(PAYLOAD, 2 * SYMBOLS)
    decoder = blocks.Polar5GDecoder(encoder, return_crc_status=True)
    codecs = [StreamCodec(encoder, Mapper("qam", 2), Demapper("app", "qam", 2), decoder, crc=None)] * 2
    noma = pc.Plan([pc.Stream("weak", [1], [1, 0]), pc.Stream("strong", [0.3], [0, 1])], [(0,), (0, 1)])
    bits, _, noise = inputs(codecs, np.ones((2, 1, 1, 1)), 0.01)
    h = complex_normal(np.random.default_rng(1), (BATCH, 2, 1, 1, 1, SYMBOLS)).astype(np.complex64)
    transmitter = SuperpositionTransmitter(noma, codecs)
    y = h[:, :, :, 0, 0] * transmitter(bits).numpy() + noise
    step = SicReceiver(noma, codecs)(y, transmitter.effective_channel(h), 0.01)[1, 1]
    assert step.passed.numpy().all() and np.array_equal(step.bits, bits[1])
    np.testing.assert_allclose(step.sinr, 9 * np.abs(h[:, 1, 0, 0]) ** 2, rtol=1e-4)


def test_mismatches_are_named():
    one = codec()
    bits, h, noise = inputs([one] * 3, H, 0.01)
    with pytest.raises(ScenarioError, match="each of the 3 streams"):
        SicReceiver(RSMA, [one] * 2)
    with pytest.raises(ScenarioError, match="same number of symbols"):
        SuperpositionTransmitter(RSMA, [one, one, codec(2)])(bits)
    with pytest.raises(ScenarioError, match="list of 3 payloads"):
        SuperpositionTransmitter(RSMA, [one] * 3)(bits[:2])
    with pytest.raises(ScenarioError, match="3 layers"):
        SicReceiver(RSMA, [one] * 3)(noise, h[:, :, :, 0], 0.01)
    with pytest.raises(ScenarioError, match="crc_status"):
        StreamCodec(abs, abs, lambda y, no: y / no, abs, crc=None).demodulate(ops.tensor(np.ones((1, 4))), 1.0, 0)
