"""Whatever a scenario holds, it loads or gives one of simlink's own errors."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simlink
from simlink.channels import MODELS
from simlink.scenario.schema import TABLES, Design, Experiment
from tests.runs import MRT, RAYLEIGH, RSMA, scenario

# Sionna's models and the radios load other software.
LIGHT = ["rayleigh", "rician", "awgn", "fixed", "ris", "dataset"]
KEYS = [*Experiment.model_fields, "sweep", "sweep.together", "sweep.snr_db", "sweep.users", "design.mrt.link", "", "."]
KEYS += [f"{table}.{key}" for table, kind in TABLES.items() if table != "radio" for key in kind.model_fields]
KEYS += [f"design.{key}" for key in (*Design.model_fields, "weights", "access", "objective", "min_rates", "starts")]
KEYS += sorted({f"channel.{key}" for name in LIGHT for key in MODELS[name].model_fields})
WORDS = [
    *LIGHT,
    "",
    "rsma",
    "zf",
    "mimo_downlink",
    "multicast",
    "isac",
    "adaptive",
    "\0",
    "\x1b[2J",
    ":",
    ".:x",
    "snr_db",
]
NUMBERS = [-1, 0, 1, 2, 3, 2**31, 2**63, 0.5, 1e-320, 1e308, float("nan"), float("inf")]
VALUES = st.recursive(
    st.sampled_from([*WORDS, *NUMBERS, True]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["mode", "blocks", "x"]), inner),
    max_leaves=4,
)
TEXT = (Path(simlink.__file__).parent / "scenario" / "template.toml").read_bytes()
SCRAPS = [
    b"",
    b"[",
    b"]",
    b'"',
    b"=",
    b"\n",
    b".",
    b"-",
    b"9",
    b"{}",
    b"\xff",
    b"\0",
    b"\\",
    b"#",
    b"1979-05-27",
    b"\r",
]


def load(source, changes=()):
    try:
        assert simlink.load_scenario(source, changes).sources
    except simlink.SimlinkError as error:
        assert not re.search("[\0\x1b]", str(error))


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2), st.sampled_from(LIGHT))
def test_any_values(changes, model):
    load(scenario(MRT, RSMA, channel=RAYLEIGH | {"model": "rayleigh" if len(changes) > 1 else model}), changes)


@pytest.mark.filterwarnings("ignore::simlink.errors.SimlinkWarning")
@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 6), st.sampled_from(SCRAPS)), min_size=1, max_size=3))
def test_any_slips_of_the_keyboard(tmp_path, slips):
    data = re.sub(rb"\s*#.*", b"", TEXT)
    for place, length, scrap in slips:
        data = data[: place % len(data)] + scrap + data[place % len(data) + length :]
    (tmp_path / "a.toml").write_bytes(data)
    load(tmp_path / "a.toml")
