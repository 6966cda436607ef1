"""Polar list-8 decoding against Sionna's fastest CPU mode, and its accuracy.

`--full` adds Sionna's slower modes, which take minutes to compile, and the longer checks of accuracy.
"""

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from benchmarks.timing import print_ratio, timed
from simlink.link.calibration.waterfall import Trial, Waterfall
from simlink.phy import Kernels, Mcs, backend, modem
from simlink.phy.polar import PolarCode

# k, n, and the Es/N0 in dB at which QPSK has a BLER near 0.01.
CODES = [(128, 256, 2.35), (32, 108, 0.85), (512, 1024, 1.8)]
PUBLISHED = Path(__file__).resolve().parents[2] / "shared" / "public" / "polar_uplink_snr_at_bler1e-3_scl8.json"


def received(code: PolarCode, snr_db: float, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Payloads, and their LLRs after QPSK and noise."""
    rng = np.random.default_rng(0)
    payload = rng.integers(0, 2, (blocks, code.k), np.uint8)
    snr = 10 ** (snr_db / 10)
    noise = rng.standard_normal((blocks, code.n), np.float32)
    return payload, 2 * snr * (2 * code.encode(payload).astype(np.float32) - 1) + 2 * snr**0.5 * noise


def sionna_decoder(k: int, n: int, mode: str) -> Callable[[np.ndarray], np.ndarray]:
    backend.load()
    import tensorflow as tf
    from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        decoder: Any = Polar5GDecoder(Polar5GEncoder(k=k, n=n), dec_type="hybSCL" if "hybrid" in mode else "SCL")
    # The 5G decoder does not pass this option on.
    decoder.polar_dec._cpu_only = mode == "cpu_only"
    if mode in ("hybrid graph", "XLA"):
        decoder = tf.function(decoder, jit_compile=mode == "XLA")
    return lambda llr: decoder(tf.constant(llr)).numpy()


def decode_all(code: PolarCode, batches: list[np.ndarray]) -> None:
    for llr in batches:
        code.decode(llr)


def speed(k: int, n: int, snr_db: float, modes: list[str]) -> None:
    """Seconds a block. Sionna gets the best of its modes and of several batch sizes, and every core."""
    code = PolarCode(k, n)
    payload, llr = received(code, snr_db, 4000)
    times = {}
    for mode in modes:
        decode = sionna_decoder(k, n, mode)
        for batch in (2**16 // n, 2**18 // n) if "hybrid" in mode else (2**14 // n,):
            decode(llr[:batch])
            times[f"{mode}, batch {batch}"] = timed(partial(decode, llr[:batch]), 2)[0] / batch
    print("  Sionna, ms a block: " + "; ".join(f"{name}: {1e3 * seconds:.3g}" for name, seconds in times.items()))
    bler = (code.decode(llr)[0] != payload).any(axis=1).mean()
    for batch in (len(llr), 20):
        batches = np.split(llr, len(llr) // batch)
        seconds = timed(partial(decode_all, code, batches), 5)[0] / len(llr)
        note = f"{k / seconds / 1e6:.1f} Mbit/s on one core at BLER {bler:.3f}"
        print_ratio(f"polar list-8 ({k}, {n}), batch {batch}", min(times.values()), seconds, 50, note)


def accuracy(mcs: Mcs, snr_db: float, blocks: int) -> None:
    """The same noisy blocks through both kernels; the slope of the fast one's curve turns the difference into dB."""

    def count(kernels: Kernels, at_db: float) -> int:
        return Trial(modem(mcs, kernels), np.random.default_rng(0)).errors(at_db, blocks)

    counts = count("fast", snr_db), count("sionna", snr_db), count("fast", snr_db - 0.3)
    ours, theirs, shifted = ndtri(np.array(counts) / blocks)
    print(
        f"polar ({mcs.info_bits}, {mcs.coded_bits}), {2**mcs.bits_per_symbol}-QAM: {counts[0]} errors against Sionna's "
        f"{counts[1]} in {blocks} blocks, a loss of {0.3 * (ours - theirs) / (shifted - ours):+.3f} dB",
        flush=True,
    )


def published_curves() -> None:
    if not PUBLISHED.is_file():
        print("published curves: skipped, as the third-party data is absent")
        return
    for curve in json.loads(PUBLISHED.read_text())["curves"]:
        gaps = {}
        for k, snr_db in [point for point in zip(curve["k"], curve["snr_db"], strict=True) if point[0] >= 20][::4]:
            waterfall = Waterfall(Trial(modem(Mcs(2, k, curve["n"] // 2, "polar"), "fast"), np.random.default_rng(k)))
            waterfall.probe(1e-3, 20)
            gaps[k] = waterfall.threshold_db(1e-3).value - snr_db
        listed = ", ".join(f"{k}: {gap:+.2f}" for k, gap in gaps.items())
        print(f"n = {curve['n']}, dB above the published curve at BLER 1e-3, by k: {listed}", flush=True)


def main() -> None:
    full = "--full" in sys.argv
    for k, n, snr_db in CODES if full else CODES[:2]:
        slower = ["hybrid eager", "cpu_only", *(["XLA"] if n <= 128 else [])] if full else ["cpu_only"]
        speed(k, n, snr_db, ["hybrid graph", *slower])
    accuracy(Mcs(2, 32, 54, "polar"), 0.5, 10_000)
    if full:
        accuracy(Mcs(2, 128, 128, "polar"), 2.0, 5000)
        accuracy(Mcs(4, 40, 64, "polar"), 2.0, 5000)
        accuracy(Mcs(8, 160, 32, "polar"), 19.8, 5000)
        published_curves()


if __name__ == "__main__":
    main()
