"""A whole two-user RSMA link, with the compiled kernels against Sionna's blocks under XLA, on one core each."""

import os
import tempfile
from pathlib import Path

import simlink
from benchmarks.timing import print_ratio, timed

# All three streams carry data on this channel, each at the format that aims for a BLER of 0.01.
SCENARIO = {
    "seed": 1,
    "snr_db": 20,
    "channel": {"model": "fixed", "real": [[1.0, 1.0], [1.0, 0.64]], "imaginary": [[0.0, 0.0], [0.0, 0.77]]},
    "design": [{"name": "rsma", "access": "rsma"}],
}


def run(kernels: str, blocks: int) -> tuple[float, dict]:
    link = {"kernels": kernels, "blocks": blocks}
    with tempfile.TemporaryDirectory() as scratch:
        seconds, summary = timed(
            lambda: simlink.run(SCENARIO | {"link": link}, Path(scratch) / "out", workers=1, report=False, quiet=True)
        )
    return seconds, summary.rows[0]


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    seconds = {}
    for kernels, blocks in (("fast", 8192), ("sionna", 1024)):
        run(kernels, 512)  # Compiles.
        taken, row = run(kernels, blocks)
        seconds[kernels] = taken / blocks
        rate = row["measured_throughput"] * 512 / seconds[kernels] / 1e6
        print(f"{kernels}: {rate:.2f} Mbit/s delivered, BLER {row['bler']:.4f} over {row['blocks']} blocks")
    print_ratio("two-user RSMA link, a block", seconds["sionna"], seconds["fast"], 15, "(one core each)")


if __name__ == "__main__":
    main()
