"""The link's receiver and the SIC block are written apart. On the same samples they must take the same steps."""

import numpy as np
import pytest

import precoders as pc
from simlink.link import receiver
from simlink.phy.blocks import SicReceiver, StreamCodec
from tests.phy.frameworks import ops
from tests.runs import run, scenario

DROPS, BLOCKS, SYMBOLS = 8, 6, 96


def fixed_beams(problem):
    """RSMA whose common stream is too weak for some channels. It has a layer for each receive antenna."""
    layers, rng = problem.layers, np.random.default_rng(0)
    columns = np.exp(2j * np.pi * rng.random((problem.antennas, 3 * layers))) * np.repeat([0.6, 0.6, 1.0], layers)
    own, other, common = np.split(columns * np.sqrt(problem.power) / np.linalg.norm(columns), 3, axis=1)
    streams = [pc.Stream("0", own, [1, 0]), pc.Stream("1", other, [0, 1]), pc.Stream("common", common, [0.5, 0.5])]
    return pc.Plan(streams, [(2, 0), (2, 1)])


class LinkCodec(StreamCodec):
    """The link's code, scrambling and order of symbols for one drop, so that only the receivers differ."""

    def __init__(self, control, drop, layers):
        super().__init__(None, None, None, None, crc=None)
        self.control, self.drop, self.layers = control, drop, layers

    def codewords(self, stream):
        return np.flatnonzero((self.control.drop == self.drop) & (self.control.stream == stream))

    def modulate(self, bits, stream):
        grid, rows = np.zeros((BLOCKS, 1, self.layers, SYMBOLS), np.complex64), np.arange(BLOCKS)
        self.control.modulate(self.codewords(stream), ops.to_numpy(bits), grid, rows, 0 * rows)
        return grid[:, 0].swapaxes(1, 2).reshape(BLOCKS, -1)

    def demodulate(self, symbols, variance, stream):
        symbols, variance = (
            ops.to_numpy(each).reshape(BLOCKS, SYMBOLS, -1).swapaxes(1, 2).copy() for each in (symbols, variance)
        )
        sinr = 1 / variance[:, :, None, :1].astype(float)
        found = self.control.demodulate(self.codewords(stream), np.zeros(BLOCKS, int), symbols[:, None], sinr)
        return tuple(map(ops.tensor, found))


@pytest.mark.parametrize("rx", [1, 2])
def test_both_equalise_decode_and_cancel_alike(rx, monkeypatch):
    seen, decode = [], receiver.SicReceiver.decode

    def recorded(self, reception, control, genie):
        samples, attempts = reception.samples.copy(), list(decode(self, reception, control, genie))
        seen.append((samples, reception, control, attempts))
        return iter(attempts)

    monkeypatch.setattr(receiver.SicReceiver, "decode", recorded)
    design = {"name": "rsma", "problem": "downlink", "access": "rsma", "method": fixed_beams}
    link = {
        "symbols": SYMBOLS,
        "blocks": BLOCKS,
        "mcs": {"bits_per_symbol": 2, "info_bits": 24 + 32 * rx},
        "kernels": "fast",
    }
    channel = {"model": "rayleigh", "users": 2, "tx_antennas": 3, "rx_antennas": rx}
    run(scenario(design, channel=channel, drops=DROPS, link=link))

    plan, verdicts = fixed_beams(pc.Downlink(np.ones((2, rx, 3)), power=1)), {stream: [] for stream in range(3)}
    for samples, reception, control, attempts in seen:
        for drop in np.unique(reception.drop):
            codec, rows = LinkCodec(control, drop, rx), reception.drop == drop
            y, h_eff = samples[rows][:, :, 0].swapaxes(0, 1), reception.channel[rows][None, :, 0, 0]
            steps = SicReceiver(plan, [codec] * 3)(y, h_eff, reception.noise[rows][None])
            for (user, stream), step in steps.items():
                (ours, own), *_ = (
                    (each, own)
                    for each in attempts
                    if (own := np.isin(each.codeword, codec.codewords(stream)) & (each.user == user)).any()
                )
                passed = ours.passed[own]
                np.testing.assert_array_equal(step.passed, passed)
                np.testing.assert_array_equal(step.bits.numpy()[passed], ours.payload[own][passed])
                np.testing.assert_allclose(step.sinr[..., 0], ours.sinr[own][:, :, 0, 0], rtol=1e-3)
                np.testing.assert_allclose(step.symbols, ours.equalised[own][:, 0], rtol=1e-3, atol=1e-3)
                verdicts[stream] += list(passed)
    assert len(verdicts[2]) == 2 * DROPS * BLOCKS
    assert 0.1 < np.mean(verdicts[2]) < 0.9 and any(verdicts[0] + verdicts[1])
