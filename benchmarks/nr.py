"""The standard's chain against the flexible one, from payload to symbols and back, at equal sizes and on one core."""

import time

import numpy as np

from simlink.phy import Mcs, modem, nr

# MCS table, index, resource blocks, layers, and an SNR in dB at which blocks rarely fail.
CASES = [(1, 13, 2, 1, 9), (1, 2, 25, 1, -3), (1, 16, 25, 1, 11), (2, 24, 51, 2, 24), (1, 19, 25, 6, 13)]
BITS = 2**21
REPEATS = 15
TARGET = 1.2


def round_trip(mcs: Mcs, snr_db: float):
    """A function that sends and decodes a batch, and returns the CPU time that it took."""
    rng, chain, blocks = np.random.default_rng(0), modem(mcs, "fast"), BITS // mcs.coded_bits
    payload = rng.integers(0, 2, (blocks, mcs.info_bits), np.uint8)
    scrambling = nr.scrambling(mcs) if mcs.nr else rng.integers(0, 2, (blocks, mcs.coded_bits), np.uint8)
    variance = np.float32(10 ** (-snr_db / 10))
    noise = np.sqrt(variance / 2) * rng.standard_normal((blocks, 2 * mcs.symbols), np.float32).view(np.complex64)

    def work() -> float:
        start = time.thread_time()
        _, passed = chain.demodulate(chain.modulate(payload, scrambling) + noise, variance, scrambling)
        assert passed.mean() > 0.95
        return time.thread_time() - start

    return work


def main() -> None:
    for table, index, resource_blocks, layers, snr_db in CASES:
        standard = nr.mcs(table, index, 144 * resource_blocks, layers, resource_blocks)
        flexible = Mcs(standard.bits_per_symbol, standard.info_bits, standard.symbols)
        both = [round_trip(mcs, snr_db) for mcs in (standard, flexible)]
        ours, baseline = np.min([[work() for work in both] for _ in range(REPEATS)], axis=0)
        verdict = "met" if ours <= TARGET * baseline else "MISSED"
        print(
            f"table {table}, index {index}, {resource_blocks} PRB, {layers} layers: "
            f"{ours / baseline:.2f} of the flexible chain's time (at most {TARGET} {verdict})"
        )


if __name__ == "__main__":
    main()
