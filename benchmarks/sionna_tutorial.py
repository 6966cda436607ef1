"""`OptimizedPrecoder` against Sionna's `RZFPrecoder` in the downlink of Sionna's tutorial on MIMO OFDM over CDL.

One user with four layers, eight antennas, CDL-B, QPSK at rate 1/2 with one codeword per layer, LS estimation and an
LMMSE equaliser. Both precoders get the same channels, bits and noise. It runs with Sionna 1.2 and with Sionna 2.
"""

import argparse
import time

import numpy as np

from simlink.phy import backend

ops = backend.operations()

from sionna.phy import channel, config, mapping, mimo, ofdm, utils  # noqa: E402
from sionna.phy.channel import tr38901  # noqa: E402

from simlink.phy import blocks  # noqa: E402

LAYERS, ANTENNAS, CARRIER = 4, 8, 2.6e9


class Downlink:
    def __init__(self, delay_spread: float = 100e-9, speed: float = 0.0, users: int = 1, **keywords: object) -> None:
        """keywords: of `OptimizedPrecoder`. Several users share the four layers."""
        self.grid = grid = ofdm.ResourceGrid(14, 72, 15e3, 1, LAYERS, 6, (5, 6), True, "kronecker", [2, 11])
        streams = mimo.StreamManagement(np.ones((users, 1), int), LAYERS)
        user, station = (
            tr38901.AntennaArray(1, antennas // 2, "dual", "cross", "38.901", CARRIER)
            for antennas in (LAYERS // users, ANTENNAS)
        )
        self.users, self.steps = users, grid.num_ofdm_symbols if speed else 1
        self.cdl = tr38901.CDL("B", delay_spread, CARRIER, user, station, "downlink", min_speed=speed, max_speed=speed)
        self.precoders = {
            "rzf": ofdm.RZFPrecoder(grid, streams),
            "optimised": blocks.OptimizedPrecoder(grid, streams, noise="alpha", objective="min_layer_rate", **keywords),
        }
        self.encoder = blocks.LDPC5GEncoder(int(grid.num_data_symbols), 2 * int(grid.num_data_symbols))
        self.decoder, self.demapper = blocks.LDPC5GDecoder(self.encoder), blocks.Demapper("app", "qam", 2)
        self.mapper, self.grid_mapper = mapping.Mapper("qam", 2), ofdm.ResourceGridMapper(grid)
        self.estimator, self.equaliser = ofdm.LSChannelEstimator(grid, "nn"), ofdm.LMMSEEqualizer(grid, streams)
        self.apply = channel.ApplyOFDMChannel()
        self.seconds = dict.fromkeys(self.precoders, 0.0)

    def channels(self, size: int) -> object:
        grid = self.grid
        paths = self.cdl(size * self.users, self.steps, 1 / grid.ofdm_symbol_duration)
        frequencies = channel.subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
        h = ops.to_numpy(channel.cir_to_ofdm_channel(frequencies, *paths, normalize=True))
        h = h.reshape(size, self.users, *h.shape[2:])
        return ops.tensor(np.broadcast_to(h, (*h.shape[:5], grid.num_ofdm_symbols, grid.fft_size)))

    def bler(self, ebno_db: float, frames: int, batch: int = 32) -> dict[str, float]:
        """Of each precoder, over at least that many frames of four codewords."""
        config.seed = 1
        no = float(utils.ebnodb2no(ebno_db, 2, 0.5, self.grid))
        errors: dict[str, list[np.ndarray]] = {name: [] for name in self.precoders}
        for _ in range(-(-frames // batch)):
            h, bits = self.channels(batch), mapping.BinarySource()([batch, 1, LAYERS, self.encoder.k])
            x = self.grid_mapper(self.mapper(self.encoder(bits)))
            noise = utils.complex_normal([*h.shape[:3], *h.shape[-2:]]) * no**0.5
            for name, precoder in self.precoders.items():
                start = time.process_time()
                sent = precoder(x, h, no)
                self.seconds[name] += time.process_time() - start
                y = self.apply(sent, h) + noise
                decoded = self.decoder(self.demapper(*self.equaliser(y, *self.estimator(y, no), no)))
                errors[name].append((ops.to_numpy(decoded) != ops.to_numpy(bits)).any(axis=-1))
        return {name: float(np.mean(each)) for name, each in errors.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=256)
    parser.add_argument("--ebno-db", type=float, nargs="+", default=[-7, -6, -5, -4, -2, 0, 2])
    parser.add_argument("--delay-spread", type=float, default=100e-9)
    parser.add_argument("--speed", type=float, default=0.0, help="in m/s")
    parser.add_argument("--users", type=int, choices=[1, 2], default=1)
    arguments = parser.parse_args()
    link = Downlink(arguments.delay_spread, arguments.speed, arguments.users)
    link.bler(0, 1, 1)  # It loads the kernels.
    link.seconds = dict.fromkeys(link.seconds, 0.0)
    for ebno_db in arguments.ebno_db:
        bler = link.bler(ebno_db, arguments.frames)
        print(f"Eb/N0 {ebno_db:3g} dB: BLER {bler['rzf']:.4f} with RZF, {bler['optimised']:.4f} optimised", flush=True)
    print(f"The optimised precoder took {link.seconds['optimised'] / link.seconds['rzf']:.2f} times RZF's CPU time.")


if __name__ == "__main__":
    main()
