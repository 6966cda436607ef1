"""Moving channels against Sionna's own with XLA, and the cost of a Rayleigh drop. Both sides get one core."""

import numpy as np

from benchmarks.timing import one_core, print_ratio, timed
from simlink.channels import MODELS
from simlink.phy import backend

DROPS, SLOTS, SYMBOLS, SYMBOL_S = 16, 20, 14, 1e-3 / 14
FREQUENCIES = 15e3 * np.arange(-150, 150)


def moving_tdl(rx: int, tx: int) -> None:
    """Slots of 14 symbols and 300 subcarriers on TDL-C300 at 100 Hz. Sionna draws new rays in each slot."""
    backend.load()
    import tensorflow as tf
    from sionna.phy.channel import cir_to_ofdm_channel
    from sionna.phy.channel.tr38901 import TDL

    model = MODELS["tdl"](profile="C300", rx_antennas=rx, tx_antennas=tx)
    speed = 100 / float(model.doppler_at(3.6))
    theirs = TDL("C300", 300e-9, model.carrier_frequency, min_speed=speed, num_rx_ant=rx, num_tx_ant=tx)

    @tf.function(jit_compile=True)
    def sionna_slot() -> tf.Tensor:
        return cir_to_ofdm_channel(tf.constant(FREQUENCIES, tf.float32), *theirs(DROPS, SYMBOLS, 1 / SYMBOL_S))

    moving = model.draw_moving(1, range(DROPS), FREQUENCIES, 100)
    baseline, _ = timed(lambda: [sionna_slot().numpy().size for _ in range(SLOTS)], 4)
    seconds, _ = timed(lambda: [len(moving.at(slot * 1e-3, SYMBOL_S, SYMBOLS)) for slot in range(SLOTS)], 4)
    print_ratio(f"A slot of TDL-C300, {rx}x{tx}", baseline / DROPS / SLOTS, seconds / DROPS / SLOTS)


def rayleigh() -> None:
    model, seeds = MODELS["rayleigh"](users=4, tx_antennas=4), iter(range(100))
    whole, _ = timed(lambda: model.draw(next(seeds), range(16_000)), 3)
    pieces, _ = timed(lambda: [model.draw(0, range(first, first + 16)) for first in range(0, 16_000, 16)], 3)
    print(f"A 4x4 Rayleigh drop: {whole / 16e-3:.1f} us in one call, {pieces / 16e-3:.1f} us in calls of 16")
    moving = model.draw_moving(1, range(DROPS), None, 100)
    for count in (14, 512):
        seconds, _ = timed(lambda count=count: moving.at(0.1, 0.5e-3 / count, count), 50)  # type: ignore[misc]
        print(f"Its {count} symbols of a 0.5 ms slot at 100 Hz: {seconds / DROPS * 1e6:.0f} us")


def main() -> None:
    one_core()
    rayleigh()
    moving_tdl(2, 1)
    moving_tdl(2, 8)


if __name__ == "__main__":
    main()
