"""The radio receiver's samples per second on one core, against the default sample rate of 2.4 MHz.

Two-user RSMA at 20 dB in bursts of 128 blocks, with 20 ppm of clock offset, 80 kHz of carrier offset and DC at -25 dB.
Each figure is for one user's receiver, and counts only the samples of the bursts.
"""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np

import simlink
from benchmarks.timing import one_core
from simlink.link.counts import Verdicts
from simlink.radio import medium
from simlink.radio.recordings import read_recording

DROPS, REPEATS = 8, 3
SCENARIO = {
    "drops": DROPS,
    "snr_db": 20,
    "channel": {"model": "fixed", "real": [[1, 1], [1, 0.77]], "imaginary": [[0, 0], [0, 0.64]]},
    "link": {"blocks": 128},
    "radio": {"clock_offset_ppm": 20, "carrier_offset_hz": 80e3, "dc_offset_db": -25, "captures": True},
    "design": [{"name": "rsma", "access": "rsma", "method": "wmmse"}],
}


@contextmanager
def timing(owner, name, spent):
    """Add the CPU time of each call of this function to the list `spent`."""
    function = getattr(owner, name)

    def timed(*arguments):
        start = time.process_time()
        result = function(*arguments)
        spent.append(time.process_time() - start)
        return result

    with patch.object(owner, name, timed):
        yield


def main() -> None:
    one_core()
    options = {"workers": 1, "report": False, "quiet": True}
    sample_rate = simlink.load_scenario(SCENARIO).radios[0].sample_rate
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (row,) = simlink.run(SCENARIO, folder / "air", **options).rows
        assert row["measured_throughput"] > 5
        stems = [path.with_suffix("") for path in (folder / "air" / "captures").glob("*.sigmf-meta")]
        samples = sum(read_recording(stem, 1, sample_rate).size for stem in stems)
        seconds = []
        for repeat in range(REPEATS):
            finding, decoding, start = [], [], time.process_time()
            # The receiver decodes lazily, while its verdicts are collected.
            with timing(medium, "acquire", finding), timing(Verdicts, "of", decoding):
                simlink.replay(folder / "air", folder / f"again{repeat}", **options)
            seconds.append((sum(finding), sum(finding + decoding), time.process_time() - start))
    parts = (
        "detection, synchronisation and FFT",
        "with estimation, LDPC and SIC",
        "whole replay, with sending and files",
    )
    for part, least in zip(parts, np.min(seconds, axis=0), strict=True):
        ratio = samples / least / sample_rate
        verdict = "met" if ratio >= 1 else "MISSED"
        print(f"{part}: {samples / least / 1e6:.1f} million samples per second, {ratio:.2f} of real time ({verdict})")


if __name__ == "__main__":
    main()
