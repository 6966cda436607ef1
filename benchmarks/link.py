"""A whole two-user RSMA link, with the compiled kernels against Sionna's blocks under XLA, on one core each."""

import tempfile
from pathlib import Path

import simlink
from benchmarks.timing import one_core, print_ratio, timed

# All three streams carry data on this channel.
SCENARIO = {
    "seed": 1,
    "snr_db": 20,
    "channel": {"model": "fixed", "real": [[1.0, 1.0], [1.0, 0.64]], "imaginary": [[0.0, 0.0], [0.0, 0.77]]},
    "design": [{"name": "rsma", "access": "rsma"}],
}


def run(**link: object) -> tuple[float, dict, dict]:
    """Seconds a block, the row of results, and each stream's format."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        seconds, summary = timed(
            lambda: simlink.run(SCENARIO | {"link": link}, out, workers=1, report=False, quiet=True)
        )
        with simlink.open_results(out) as results:
            (case,) = results.cases
            streams = zip(*(case[name][0, 0] for name in ("stream_names", "bits_per_symbol", "info_bits")), strict=True)
            formats = {name.decode(): {"bits_per_symbol": bits, "info_bits": size} for name, bits, size in streams}
            return seconds / case["slots"][0], summary.rows[0], formats


def main() -> None:
    one_core()
    # Both get the same formats: those at which the compiled decoder, whose time depends on it, has a BLER near 0.01.
    formats = run(kernels="fast", target_bler=0.05)[2]
    seconds = {}
    for kernels, blocks in (("fast", 8192), ("sionna", 1024)):
        run(kernels=kernels, blocks=512, stream_mcs=formats)  # Compiles.
        seconds[kernels], row, _ = run(kernels=kernels, blocks=blocks, stream_mcs=formats)
        rate = row["measured_throughput"] * row["symbols"] / seconds[kernels] / 1e6
        print(f"{kernels}: {rate:.2f} Mbit/s delivered, BLER {row['bler']:.4f} over {row['blocks']} blocks")
    print_ratio("two-user RSMA link, a block", seconds["sionna"], seconds["fast"], 15, "(one core each)")


if __name__ == "__main__":
    main()
