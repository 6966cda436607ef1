"""Files written by a released simlink. They are never made again: later releases must read them as they are."""

import lzma
import shutil
from pathlib import Path

import pytest

import simlink
from tests.runs import run, scenario

SAMPLES = Path(__file__).parents[2] / "hdf5_datasets"


def test_results_of_format_version_2_are_reported_and_replayed(tmp_path):
    (tmp_path / "results.h5").write_bytes(lzma.decompress((Path(__file__).parent / "results_v2.h5.xz").read_bytes()))
    rows = simlink.write_report(tmp_path, page=False, quiet=True).rows
    assert [(row["blocks"], row["block_errors"], row["residual_errors"]) for row in rows] == [(65, 17, 1), (65, 19, 0)]
    again = simlink.replay(tmp_path, tmp_path / "again", workers=1, report=False, quiet=True).rows
    assert [row["measured_throughput"] for row in again] == pytest.approx([3.19599609375, 3.2701171875])


def test_results_of_format_version_1_are_reported_and_replayed(tmp_path):
    shutil.copy(Path(__file__).parent / "results_v1.h5", tmp_path / "results.h5")
    rows = simlink.write_report(tmp_path, page=False, quiet=True).rows
    assert [(row["design"], row["blocks"], row["block_errors"]) for row in rows] == [
        ("rsma", 50, 3),
        ("surface", 60, 6),
    ]
    assert [row["measured_throughput"] for row in rows] == pytest.approx([2.94375, 3.8270833])
    options = {"overrides": {"link.blocks": 4}, "workers": 1, "report": False, "quiet": True}
    again = simlink.replay(tmp_path, tmp_path / "again", **options).rows
    assert [row["optimized_rate"] for row in again] == pytest.approx([4.7059613, 6.0126989])
    assert all(row["measured_throughput"] > 0 for row in again)


@pytest.mark.parametrize(
    ("name", "keys", "design"),
    [
        ("rician", {}, {}),
        ("umi", {"power_dbm": 30, "ofdm": {"subcarriers": 16, "subcarrier_spacing_hz": 120e3}}, {}),
        ("ris", {"power_dbm": 30, "bandwidth_hz": 1e6}, {"problem": "mimo_downlink"}),
    ],
)
def test_the_sample_datasets_are_whole_and_run(name, keys, design):
    path = SAMPLES / f"{name}.h5"
    assert simlink.inspect_dataset(path).facts["complete"] == "yes"
    table = scenario({"name": name} | design, channel={"model": "dataset", "path": str(path)}, drops=2, **keys)
    assert run(table).rows[0]["measured_throughput"] > 0
    assert simlink.load_scenario(SAMPLES / f"{name}.toml").sources[0].drops >= 200


def test_a_case_of_one_drop_takes_little_room(tmp_path):
    channel = {"model": "rayleigh", "users": 2, "tx_antennas": 2}
    table = {"drops": 1, "snr_db": 20, "channel": channel, "design": [{"name": "rsma", "access": "rsma"}]}
    simlink.run(table, tmp_path / "out", workers=1, report=False, quiet=True)
    assert (tmp_path / "out" / "results.h5").stat().st_size < 15_000
