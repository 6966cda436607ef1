"""Small scenarios, and ways to run them."""

import csv
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import simlink
from simlink.link.batch import DropBatch
from simlink.link.draws import CounterDraws
from simlink.link.frame import Frame
from simlink.link.settings import LinkSettings
from simlink.storage.results_layout import COUNTS

RAYLEIGH = {"model": "rayleigh", "users": 2, "tx_antennas": 2}
AWGN = {"model": "awgn", "users": 1, "tx_antennas": 1}
MRT = {"name": "mrt", "method": "mrt"}
SDMA = {"name": "sdma", "method": "wmmse", "access": "sdma"}
RSMA = {"name": "rsma", "method": "wmmse", "access": "rsma"}
NOMA = {"name": "noma", "method": "wmmse", "access": "noma"}
HAS_RAY_TRACER = find_spec("mitsuba") is not None
SIMLINK = [sys.executable, "-m", "simlink"]


def scenario(*designs, channel=RAYLEIGH, **keys):
    power = {} if {"power", "power_dbm"} & keys.keys() or "snr_db" in keys.get("sweep", {}) else {"snr_db": 20}
    return {"seed": 1, "drops": 4, "channel": channel, "design": list(designs or [SDMA])} | power | keys


def run(table, out=None, **options):
    """The summary of a quiet run in this process, without figures."""
    with tempfile.TemporaryDirectory() as scratch:
        return simlink.run(
            table, out or Path(scratch) / "out", **{"workers": 1, "quiet": True, "report": False} | options
        )


def drop_batch(channels, seed=0, frame=None, **link):
    """What the stages of the link need to work on these channels at unit noise."""
    drops, link = range(len(channels)), LinkSettings(**{"kernels": "fast"} | link)
    return DropBatch(drops, channels.h.shape[2:], 1.0, link, frame or Frame(link.symbols), CounterDraws(seed, drops))


def untimed(rows):
    """Without the solver's time, which differs from run to run, and with NaN in a form that equals itself."""
    return [{name: repr(value) for name, value in row.items() if name != "solver_seconds"} for row in rows]


def csv_rows(folder):
    with (folder / "results.csv").open(encoding="utf-8") as file:
        return untimed(csv.DictReader(file))


def counts(folder):
    with simlink.open_results(folder) as results:
        return [{name: case[name] for name in (*COUNTS, "info_bits", "precoders")} for case in results.cases]


def assert_same_counts(first, second):
    ours, theirs = counts(first), counts(second)
    assert sum(case["blocks"].sum() for case in ours) > 0
    for one, other in zip(ours, theirs, strict=True):
        for name in one:
            np.testing.assert_array_equal(one[name], other[name], err_msg=name)


def command(*arguments, **options):
    return subprocess.run([*SIMLINK, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)
