"""Slots per second on a moving channel, through `simlink.run` with storage, against a plain Sionna chain under XLA.

Both send RZF on a report that is one slot old over TDL-C, which changes with every OFDM symbol. Both run on one core,
draw their channels within the time, and are timed without compilation. Sionna gets its best batch size.
"""

import tempfile
from pathlib import Path

import simlink
from benchmarks.timing import one_core, print_ratio, timed

USERS, ANTENNAS, SUBCARRIERS, SUBBANDS, SYMBOLS = 4, 4, 72, 6, 14
BITS, PAYLOAD, SNR_DB, SPACING_HZ, SPEED_KMH, DELAY_SPREAD = 4, 2016, 25, 30e3, 3, 30e-9
SCENARIO = {
    "snr_db": SNR_DB,
    "channel": {"model": "tdl", "users": USERS, "tx_antennas": ANTENNAS, "delay_spread": DELAY_SPREAD},
    "ofdm": {"subcarriers": SUBCARRIERS, "subbands": SUBBANDS, "subcarrier_spacing_hz": SPACING_HZ},
    "link": {"symbols": SUBCARRIERS * SYMBOLS, "mcs": {"bits_per_symbol": BITS, "info_bits": PAYLOAD}},
    "design": [{"name": "rzf", "method": "rzf"}],
}


def simlink_seconds(drops: int = 32, slots: int = 200) -> tuple[float, float]:
    """Seconds per slot, and the BLER."""

    def run(seed: int, slots: int) -> dict:
        table = SCENARIO | {
            "seed": seed,
            "drops": drops,
            "time": {"slots": slots, "speed_kmh": SPEED_KMH, "csi_delay": 1},
        }
        with tempfile.TemporaryDirectory() as scratch:
            return simlink.run(table, Path(scratch) / "out", workers=1, report=False, quiet=True).rows[0]

    run(0, 2)  # Compiles.
    seconds, row = timed(lambda: run(1, slots))
    return seconds / (drops * slots), row["bler_measured"]


def sionna_seconds(slots: int = 96) -> tuple[float, float]:
    simlink.phy.backend.load()
    import tensorflow as tf
    from sionna.phy import channel, fec, mapping, mimo, utils

    noise, speed, width = USERS / 10 ** (SNR_DB / 10), SPEED_KMH / 3.6, SUBCARRIERS // SUBBANDS
    tdl = channel.tr38901.TDL(
        "C", DELAY_SPREAD, 3.5e9, min_speed=speed, max_speed=speed, num_rx_ant=USERS, num_tx_ant=ANTENNAS
    )
    frequencies = channel.subcarrier_frequencies(SUBCARRIERS, SPACING_HZ)
    encoder = fec.ldpc.LDPC5GEncoder(PAYLOAD, SUBCARRIERS * SYMBOLS * BITS, num_bits_per_symbol=BITS)
    decoder = fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)
    source, mapper, demapper = mapping.BinarySource(), mapping.Mapper("qam", BITS), mapping.Demapper("app", "qam", BITS)

    @tf.function(jit_compile=True)
    def block_errors(batch: int) -> tf.Tensor:
        gains, delays = tdl(batch, 2 * SYMBOLS, SPACING_HZ)
        # Only the report's instant and this slot's symbols are turned into frequency responses.
        gains = tf.gather(gains, [0, *range(SYMBOLS, 2 * SYMBOLS)], axis=-1)
        h = tf.transpose(channel.cir_to_ofdm_channel(frequencies, gains, delays)[:, 0, :, 0], [0, 3, 4, 1, 2])
        precoders = tf.repeat(mimo.rzf_precoding_matrix(h[:, :1, width // 2 :: width], noise), width, axis=2)
        effective = h[:, 1:] @ precoders
        payload = source([batch, USERS, PAYLOAD])
        x = tf.transpose(tf.reshape(mapper(encoder(payload)), [batch, USERS, SYMBOLS, SUBCARRIERS]), [0, 2, 3, 1])
        y = tf.linalg.matvec(effective, x) + utils.complex_normal(tf.shape(x), noise)
        gain = tf.linalg.diag_part(effective)
        variance = (noise + tf.reduce_sum(tf.abs(effective) ** 2, axis=-1)) / tf.abs(gain) ** 2 - 1
        per_user = (tf.reshape(tf.transpose(each, [0, 3, 1, 2]), [batch, USERS, -1]) for each in (y / gain, variance))
        return tf.reduce_mean(tf.cast(tf.reduce_any(decoder(demapper(*per_user)) != payload, axis=-1), tf.float32))

    def measured(batch: int) -> tuple[float, float]:
        block_errors(batch)
        seconds, bler = timed(lambda: sum(float(block_errors(batch)) for _ in range(slots // batch)) * batch / slots)
        return seconds / slots, bler

    return min(map(measured, (2, 8, 32)))


def main() -> None:
    one_core()
    (ours, bler), (theirs, their_bler) = simlink_seconds(), sionna_seconds()
    rates = f"({1 / theirs:.0f} against {1 / ours:.0f} slots per second, BLER {their_bler:.3f} against {bler:.3f})"
    print_ratio("4x4 RZF on a moving TDL channel, per slot", theirs, ours, 10, rates)


if __name__ == "__main__":
    main()
