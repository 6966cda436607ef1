"""The compiled LDPC decoder, demapper and modem against Sionna's, in speed and in block errors.

Both sides get every core that this process may use: Sionna through TensorFlow's own threads, the kernels with a thread
a core. `--full` adds longer codes, and looks for an error floor.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks.timing import print_ratio, timed
from simlink.phy import Mcs, backend, modem, qam
from simlink.phy.ldpc.decoder import Decoder
from simlink.phy.ldpc.encoder import Encoder
from simlink.phy.ldpc.graph import LdpcCode, choose_base_graph

backend.load()

import tensorflow as tf  # noqa: E402
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder  # noqa: E402
from sionna.phy.mapping import Demapper  # noqa: E402

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
RNG = np.random.default_rng(0)

# k, n, bits per symbol, and the Es/N0 in dB where Sionna's BLER is near 0.01.
SPEED_CASES = [(512, 1024, 2, 1.8), (2304, 3072, 6, 15.8)]
LONG_CASES = [(1024, 2048, 4, 6.8), (3072, 4096, 8, 20.7), (8448, 16896, 2, 1.2)]
# The same, where the BLER is near 1e-5, and the number of blocks.
FLOOR_CASES = [
    (64, 160, 2, 3.8, 2_000_000),
    (200, 240, 4, 15.4, 2_000_000),
    (512, 1024, 2, 2.6, 2_000_000),
    (400, 2000, 2, -2.3, 1_000_000),
    (1800, 2000, 8, 25.8, 1_000_000),
    (8000, 10000, 8, 22.6, 400_000),
]


class Case:
    """One code on AWGN. LLRs are in the codeword's order."""

    def __init__(self, k: int, n: int, order: int, snr_db: float) -> None:
        self.name = f"LDPC({k}, {n}) {choose_base_graph(k, n)} {2**order}-QAM at {snr_db} dB"
        self.code, self.order, self.snr_db = LdpcCode(k, n, choose_base_graph(k, n)), order, snr_db
        self.encode, self.ours = Encoder(self.code), Decoder(self.code)
        self.sionna = tf.function(LDPC5GDecoder(LDPC5GEncoder(k, n), num_iter=20), jit_compile=True)

    def draw(self, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        bits = RNG.integers(0, 2, (blocks, self.code.k), dtype=np.uint8)
        interleaved = self.encode(bits).reshape(blocks, self.order, -1).swapaxes(1, 2).reshape(blocks, -1)
        llr = qam.demap(*noisy(qam.map_bits(interleaved, self.order), self.snr_db), self.order)
        return bits, llr.reshape(blocks, -1, self.order).swapaxes(1, 2).reshape(blocks, -1)

    def sionna_errors(self, bits: np.ndarray, llr: np.ndarray) -> int:
        padded = np.pad(llr, ((0, -len(llr) % 32), (0, 0)))
        decoded = [self.sionna(padded[start : start + 32]).numpy() for start in range(0, len(llr), 32)]
        return int(wrong(bits, np.concatenate(decoded)[: len(llr)]).sum())


def noisy(symbols: np.ndarray, snr_db: float) -> tuple[np.ndarray, float]:
    variance = 10 ** (-snr_db / 10)
    noise = RNG.standard_normal((len(symbols), 2 * symbols.shape[1]), np.float32).view(np.complex64)
    return symbols + noise * (variance / 2) ** 0.5, variance


def wrong(bits: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    return (bits != decoded).any(axis=1)


def threaded_seconds(work: Callable[[slice], Any], rows: int, batch: int) -> float:
    """Seconds a row, for calls of `batch` rows spread over the cores."""
    parts = [slice(start, start + batch) for start in range(0, rows, batch)]
    work(parts[0])
    with ThreadPoolExecutor(CORES) as pool:
        return timed(lambda: list(pool.map(work, parts)), 3)[0] / rows


def sionna_seconds(function: Any, inputs: np.ndarray, batches: tuple[int, ...]) -> tuple[float, int]:
    """Seconds a row at the best batch size, and that size."""
    results = []
    for batch in batches:
        tensor = tf.constant(inputs[:batch])
        function(tensor)
        results.append((timed(lambda tensor=tensor: function(tensor).numpy(), 3)[0] / batch, batch))
    return min(results)


def decoding(case: Case) -> None:
    bits, llr = case.draw(max(512, 2**22 // case.code.n))
    baseline, best = sionna_seconds(case.sionna, llr, (8, 32, 128) if case.code.n > 1024 else (8, 32, 128, 512))
    for batch in (256, 20):
        seconds = threaded_seconds(lambda part: case.ours(llr[part]), len(llr), batch)
        note = f"{case.code.k / seconds / 1e6:.0f} Mbit/s; Sionna with XLA, best batch {best}"
        print_ratio(f"{case.name}, decoding {batch} blocks a call", baseline, seconds, 25, note)
    bits, llr = bits[: len(bits) // 2], llr[: len(llr) // 2]
    ours = wrong(bits, case.ours(llr)[0]).sum()
    print(f"  errors in the same {len(bits)} blocks: {ours}, Sionna {case.sionna_errors(bits, llr)}")


def demapping(order: int) -> None:
    received, variance = noisy(qam.map_bits(RNG.integers(0, 2, (1024, 512 * order), np.uint8), order), 2.5 * order)
    demapper = Demapper("app", "qam", order)
    function = tf.function(lambda symbols: demapper(symbols, tf.constant(variance)), jit_compile=True)
    seconds = threaded_seconds(lambda part: qam.demap(received[part], variance, order), len(received), 64)
    print_ratio(f"{2**order}-QAM demapping of 512 symbols", sionna_seconds(function, received, (8, 64))[0], seconds)


def round_trip(mcs: Mcs, snr_db: float) -> None:
    payload = RNG.integers(0, 2, (2048, mcs.info_bits), np.uint8)
    scrambling = RNG.integers(0, 2, (2048, mcs.coded_bits), np.uint8)
    received, variance = noisy(modem(mcs, "fast").modulate(payload, scrambling), snr_db)

    def run(kernels: Any, part: slice) -> None:
        modem(mcs, kernels).modulate(payload[part], scrambling[part])
        modem(mcs, kernels).demodulate(received[part], variance, scrambling[part])

    modem(mcs, "sionna").modulate(payload, scrambling)  # enough work to have its encoder compiled
    baseline = timed(lambda: run("sionna", slice(256)), 3)[0] / 256
    seconds = threaded_seconds(lambda part: run("fast", part), len(payload), 256)
    print_ratio(f"modulating and demodulating {mcs.info_bits} bits in {mcs.symbols} symbols", baseline, seconds)


def floor(case: Case, blocks: int) -> None:
    """Sionna is too slow for every block, so it gets those that took us long. Its count is a lower bound."""
    hasty, hard = Decoder(case.code, iterations=7), []
    for _ in range(blocks // 1000):
        bits, llr = case.draw(1000)
        missed = wrong(bits, hasty(llr)[0]) | wrong(bits, case.ours(llr)[0])
        hard.append((bits[missed], llr[missed]))
    bits, llr = map(np.concatenate, zip(*hard, strict=True))
    ours, theirs = wrong(bits, case.ours(llr)[0]).sum(), case.sionna_errors(bits, llr) if len(bits) else 0
    print(f"{case.name}: errors in the same {blocks} blocks: {ours}, Sionna at least {theirs}", flush=True)


def main() -> None:
    full = "--full" in sys.argv
    print(f"Both sides on {CORES} core(s); times are for one block.")
    with tf.device("/CPU:0"):
        for arguments in SPEED_CASES + (LONG_CASES if full else []):
            decoding(Case(*arguments))
        for order in (4, 8):
            demapping(order)
        round_trip(Mcs(4, 1008, 512), 6.8)
        for k, n, order, snr_db, blocks in FLOOR_CASES if full else []:
            floor(Case(k, n, order, snr_db), blocks)


if __name__ == "__main__":
    main()
