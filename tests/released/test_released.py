"""Files that simlink 1.0.0 wrote. They are never made again: later releases must replay them as they are."""

import lzma
import tarfile
from pathlib import Path

import numpy as np
import pytest

import simlink
from simlink.storage.results_layout import COUNTS
from tests.runs import run

FAMILIES = ["miso", "mimo", "interference", "isac", "multicast"]
FEATURES = ["ofdm", "ofdm_flat", "outer_loop", "polar", "long_drop", "emulator"]


def unpacked(name, target):
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(lzma.decompress((Path(__file__).parent / f"{name}.xz").read_bytes()))
    return target


def assert_agree(released, ours):
    with simlink.open_results(released) as first, simlink.open_results(ours) as second:
        assert (first.draws, second.draws) == ("sfc64", "sfc64")
        assert sum(case["bit_errors"].sum() for case in first.cases) > 0
        for one, other in zip(first.cases, second.cases, strict=True):
            for name in (name for name in (*COUNTS, "info_bits", "ceilings", "predicted_sinr") if name in one):
                exact = one[name].dtype.kind == "i"
                np.testing.assert_allclose(other[name], one[name], rtol=0 if exact else 1e-5, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", FAMILIES + FEATURES)
def test_results_replay_with_identical_counts(name, tmp_path):
    released = unpacked(f"{name}.h5", tmp_path / "released.h5")
    simlink.replay(released, tmp_path / "again", workers=1, report=False, quiet=True)
    assert_agree(released, tmp_path / "again")


@pytest.mark.parametrize("name", [*FAMILIES, "ofdm", "ofdm_flat"])
def test_seeded_channels_are_the_same(name, tmp_path):
    with simlink.open_results(unpacked(f"{name}.h5", tmp_path / "released.h5")) as stored:
        (source,) = simlink.load_scenario(stored.scenario).sources
        drawn = source.model.draw(source.seed, range(source.drops), source.frame.frequencies)
        for link, values in stored.channels(0, range(source.drops)).arrays().items():
            np.testing.assert_allclose(drawn.arrays()[link], values, rtol=1e-12, atol=1e-14 * np.abs(values).max())


def test_a_radios_captures_decode_with_identical_counts(tmp_path):
    with tarfile.open(Path(__file__).parent / "captures.tar.xz") as archive:
        for member in (each for each in archive if each.isfile()):
            (target := tmp_path / "released" / member.name).parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(archive.extractfile(member).read())
    simlink.replay(tmp_path / "released", tmp_path / "again", report=False, quiet=True)
    assert_agree(tmp_path / "released", tmp_path / "again")


def test_an_interrupted_run_goes_on_with_its_own_draws(tmp_path):
    whole = unpacked("uninterrupted.h5", tmp_path / "whole.h5")
    unpacked("interrupted.sqlite", tmp_path / "out" / "checkpoint.sqlite")
    with simlink.open_results(unpacked("interrupted.h5", tmp_path / "out" / "results.h5")) as stored:
        table = stored.scenario
        assert not stored.complete
    assert run(table, tmp_path / "out", resume=True).complete
    assert_agree(whole, tmp_path / "out")


def test_a_run_that_began_with_a_design_for_each_subband_goes_on_with_that(tmp_path):
    table = {
        "drops": 4,
        "snr_db": 10,
        "channel": {"model": "rayleigh", "users": 2, "tx_antennas": 2},
        "ofdm": {"subcarriers": 12, "subbands": 2},
        "link": {"symbols": 96, "blocks": 4},
        "design": [{"name": "sdma"}],
    }
    unpacked("subbands.sqlite", tmp_path / "out" / "checkpoint.sqlite")
    for _ in range(2):  # The second time it is complete.
        (row,) = run(table, tmp_path / "out", resume=True).rows
        assert (row["problem"], row["drops"]) == ("miso_downlink", 4)
