"""The whole link, with each set of kernels, against block errors of Sionna's own chain. Not a timing."""

import json
import tempfile
from pathlib import Path

from scipy.stats import fisher_exact

import simlink

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "ldpc_awgn.json"


def block_errors(point: dict, kernels: str) -> int:
    mcs = {key: point[key] for key in ("bits_per_symbol", "info_bits")}
    link = {"mcs": mcs, "crc": "none", "kernels": kernels, "blocks": point["blocks"], "symbols": point["symbols"]}
    scenario = {"snr_db": point["snr_db"], "channel": {"model": "awgn"}, "design": [{"name": "mrt", "method": "mrt"}]}
    with tempfile.TemporaryDirectory() as scratch:
        summary = simlink.run(scenario | {"link": link}, Path(scratch) / "out", workers=1, report=False, quiet=True)
    return summary.rows[0]["block_errors"]


def main() -> None:
    print("bits a symbol, payload, Es/N0, errors: reference, sionna (p of Fisher's test), fast")
    for point in json.loads(REFERENCE.read_text()):
        theirs, ours, fast = point["block_errors"], block_errors(point, "sionna"), block_errors(point, "fast")
        p = fisher_exact([[errors, point["blocks"] - errors] for errors in (theirs, ours)]).pvalue
        print(
            point["bits_per_symbol"], point["info_bits"], point["snr_db"], theirs, ours, f"({p:.2f})", fast, flush=True
        )


if __name__ == "__main__":
    main()
