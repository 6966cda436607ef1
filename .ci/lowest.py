"""`pins` prints the lowest declared versions. `check` runs a small scenario with whatever is installed."""

import csv
import re
import subprocess
import sys
import tomllib
from pathlib import Path

SCENARIO = """
drops = 2
snr_db = 20
channel = { model = "rayleigh", users = 2, tx_antennas = 2 }
link = { blocks = 4, symbols = 256 }
design = [
    { name = "zf", method = "zf" },
    { name = "rsma", method = "wmmse", access = "rsma" },
    { name = "convex", method = "sca" },
    { name = "certified", method = "global" },
    { name = "mimo", problem = "mimo_downlink" },
    { name = "multicast", problem = "multicast", groups = 1 },
    { name = "sionna", method = "zf", link = { kernels = "sionna" } },
]
"""


def pins() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        bound = re.match(r"([^<>=]+)>=([^,]+)", requirement)
        if bound is None:
            sys.exit(f"{requirement} has no lower bound")
        print(f"{bound[1]}=={bound[2]}")


def simlink(line: str) -> None:
    subprocess.run([sys.executable, "-m", "simlink", *line.split()], check=True, stdout=subprocess.DEVNULL)


def check() -> None:
    import numpy as np
    import scipy.io

    for command in "", "run", "import":
        simlink(f"{command} --help")
    Path("small.toml").write_text(SCENARIO)
    simlink("run small.toml --out run --workers 1 --quiet")
    with Path("run/results.csv").open() as file:
        rows = list(csv.DictReader(file))
    # A method that raises must not pass as a low rate.
    faulty = [row["design"] for row in rows if int(row["failed_drops"]) or not float(row["measured_throughput"]) > 1]
    if faulty or len(rows) != SCENARIO.count("name ="):
        sys.exit(f"of {len(rows)} designs, these delivered nothing: {faulty}")
    simlink("replay run --out again --workers 2 --no-report --quiet")
    simlink("inspect run")
    scipy.io.savemat("theirs.mat", {"H": np.full((4, 2, 3), 1j)})
    simlink("import theirs.mat --out theirs.h5 --axes tx,user,drop")
    print("simlink works with the lowest declared versions.")


if __name__ == "__main__":
    {"pins": pins, "check": check}[sys.argv[1]]()
