"""How whole `simlink` commands scale with workers and drops, start-up included."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import print_ratio, timed

SCENARIO = """
snr_db = 20
[channel]
model = "rayleigh"
users = 2
tx_antennas = 2
[link]
blocks = 100
[[design]]
name = "rsma"
access = "rsma"
"""
DROPS = 200


def simlink(command: str, drops: int, *flags: str) -> tuple[float, float]:
    """Seconds, and the peak memory of its largest process in MB."""
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "scenario.toml").write_text(SCENARIO)
        arguments = [command, "scenario.toml", "--out", "out", "--set", f"drops={drops}", "--quiet", *flags]
        process = subprocess.Popen([sys.executable, "-m", "simlink", *arguments], cwd=scratch)
        seconds, (_, status, usage) = timed(lambda: os.wait4(process.pid, 0))
    if status:
        sys.exit(f"simlink {command} failed")
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    def run(drops: int, workers: int) -> tuple[float, float]:
        return simlink("run", drops, "--no-report", "--workers", str(workers))

    run(2, 1)  # Compiles.
    (short, small), (long, large), (shared, _) = run(DROPS, 1), run(10 * DROPS, 1), run(10 * DROPS, 2)
    print_ratio(f"two workers against one, {10 * DROPS} drops", long, shared, 1.7)
    print(f"ten times the drops: {long / short:.1f} times the time, {large / small - 1:+.1%} memory ({large:.0f} MB)")
    seconds, memory = simlink("record", 10**6)
    print(f"recording a million Rayleigh drops: {memory:.0f} MB, {seconds:.1f} s")


if __name__ == "__main__":
    main()
