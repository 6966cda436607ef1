"""A new channel for every block, through `simlink.run` with storage, against a plain Sionna chain under XLA.

Both run on one core. Sionna gets its best batch size, and neither side's compilation is timed.
"""

import tempfile
from pathlib import Path

import simlink
from benchmarks.timing import one_core, print_ratio, timed
from simlink.report.summary import Summary

FLAT = {
    "antennas": 4,
    "users": 4,
    "subcarriers": 1,
    "subbands": 1,
    "times": 256,
    "bits": 4,
    "payload": 512,
    "snr_db": 15,
}
WIDEBAND = {
    "antennas": 32,
    "users": 8,
    "subcarriers": 612,
    "subbands": 51,
    "times": 12,
    "bits": 2,
    "payload": 7344,
    "snr_db": 12,
}
RSMA = {
    "snr_db": 20,
    "channel": {"model": "rayleigh", "users": 2, "tx_antennas": 2},
    "link": {"blocks": 1},
    "design": [{"name": "rsma", "access": "rsma", "method": "wmmse"}],
}


def scenario(sizes: dict, **channel: object) -> dict:
    mcs = {"bits_per_symbol": sizes["bits"], "info_bits": sizes["payload"]}
    return {
        "snr_db": sizes["snr_db"],
        "channel": {"model": "rayleigh", "users": sizes["users"], "tx_antennas": sizes["antennas"]} | channel,
        "link": {"symbols": sizes["subcarriers"] * sizes["times"], "blocks": 1, "mcs": mcs},
        "design": [{"name": "zf", "method": "zf"}],
    } | ({"ofdm": {key: sizes[key] for key in ("subcarriers", "subbands")}} if sizes["subcarriers"] > 1 else {})


def simlink_seconds(table: dict, drops: int) -> tuple[float, float]:
    """Seconds per drop, and the BLER."""

    def run(count: int) -> Summary:
        with tempfile.TemporaryDirectory() as scratch:
            return simlink.run(table | {"drops": count}, Path(scratch) / "out", workers=1, report=False, quiet=True)

    run(min(drops, 50))  # Compiles.
    seconds, summary = timed(lambda: run(drops), repeats=2)
    return seconds / drops, summary.rows[0]["block_errors"] / summary.rows[0]["blocks"]


def sionna_seconds(sizes: dict, batches: tuple[int, ...], drops: int) -> tuple[float, float]:
    """The same for zero forcing per subband, LMMSE, the exact demapper and 20 iterations of Sionna's decoder."""
    simlink.phy.backend.load()
    import tensorflow as tf
    from sionna.phy import fec, mapping, mimo, utils

    users, subbands, bits = sizes["users"], sizes["subbands"], sizes["bits"]
    symbols = sizes["subcarriers"] * sizes["times"]
    noise = tf.constant(users / 10 ** (sizes["snr_db"] / 10))
    encoder = fec.ldpc.LDPC5GEncoder(sizes["payload"], symbols * bits, num_bits_per_symbol=bits)
    decoder = fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", bits)
    demapper = mapping.Demapper("app", "qam", bits)

    @tf.function(jit_compile=True)
    def block_errors(batch: int) -> tf.Tensor:
        payload = source([batch, users, sizes["payload"]])
        x = tf.transpose(tf.reshape(mapper(encoder(payload)), [batch, users, subbands, -1]), [0, 2, 1, 3])
        h = utils.complex_normal([batch, subbands, users, sizes["antennas"]])
        effective = h @ mimo.rzf_precoding_matrix(h, 0.0)
        y = effective @ x + utils.complex_normal(tf.shape(x), noise)
        gain = tf.linalg.diag_part(effective)[..., None]
        variance = tf.broadcast_to(noise / tf.abs(gain) ** 2, tf.shape(y))
        per_user = (
            tf.reshape(tf.transpose(each, [0, 2, 1, 3]), [batch, users, symbols]) for each in (y / gain, variance)
        )
        return tf.reduce_mean(tf.cast(tf.reduce_any(decoder(demapper(*per_user)) != payload, axis=-1), tf.float32))

    def measured(batch: int) -> tuple[float, float]:
        block_errors(batch)
        calls = max(drops // batch, 1)
        seconds, bler = timed(lambda: sum(float(block_errors(batch)) for _ in range(calls)) / calls)
        return seconds / (calls * batch), bler

    return min(map(measured, batches))


def main() -> None:
    one_core()
    for name, sizes, drops, batches, theirs_drops, target in (
        ("flat 4x4 zero forcing", FLAT, 20_000, (8, 32, 128), 512, 12),
        ("wideband 32x8 zero forcing", WIDEBAND, 300, (1, 4), 12, 10),
    ):
        ours, bler = simlink_seconds(scenario(sizes), drops)
        theirs, their_bler = sionna_seconds(sizes, batches, theirs_drops)
        print_ratio(f"{name}, per drop", theirs, ours, target, f"(BLER {their_bler:.3f} against {bler:.3f})")
    selective, _ = simlink_seconds(scenario(WIDEBAND, model="tdl", delay_spread=30e-9), 100)
    print_ratio("the same with simlink on a TDL channel, drawn and stored", theirs, selective)
    seconds, bler = simlink_seconds(RSMA, 3000)
    print(f"two-user RSMA by wmmse with adaptive MCS: {1e3 * seconds:.2f} ms per drop, BLER {bler:.4f}")


if __name__ == "__main__":
    main()
