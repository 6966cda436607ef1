"""Runs benchmarks, by default those of `NAMES`, each in a process of its own: `python -m benchmarks [NAME ...]`."""

import subprocess
import sys

NAMES = (
    "ldpc",
    "polar",
    "nr",
    "channels",
    "link",
    "fading",
    "mobility",
    "wmmse",
    "batch",
    "miso_global",
    "certified_sdma",
    "interference",
    "isac",
    "multicast",
    "mimo",
    "overloaded",
    "downlink",
    "multicast_figures",
    "sionna_tutorial",
    "campaign",
    "radio",
)


def main() -> None:
    failed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
