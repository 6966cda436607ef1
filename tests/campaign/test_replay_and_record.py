import shutil

import h5py
import numpy as np
import pytest

import precoders as pc
import simlink
from tests.runs import NOMA, RAYLEIGH, RSMA, SDMA, assert_same_counts, counts, run, scenario

SURFACE = {"model": "ris", "users": 2, "tx_antennas": 2, "rx_antennas": 2, "surface_elements": 8, "normalize": True}


def replay(source, out, **options):
    return simlink.replay(source, out, workers=1, quiet=True, report=False, **options)


@pytest.mark.parametrize(
    "table",
    [
        scenario(RSMA, NOMA | {"rate_floor": 3}, sweep={"snr_db": [0, 15], "users": [2, 3]}, link={"target_bler": 0.2}),
        scenario(RSMA, ofdm={}, csi={"error_variance": 0.1, "receiver": "pilots"}, link={"outer_loop": True}, drops=2),
        scenario({"name": "radar", "problem": "isac"}, channel=RAYLEIGH | {"tx_antennas": 4}, drops=2),
    ],
    ids=["sweep", "outer loop", "sensing"],
)
def test_a_replay_gives_the_same_counts(tmp_path, table):
    run(table, tmp_path / "first")
    replay(tmp_path / "first" / "results.h5", tmp_path / "second")
    assert_same_counts(tmp_path / "first", tmp_path / "second")
    assert (tmp_path / "first" / "results.csv").read_text() == (tmp_path / "second" / "results.csv").read_text()


def test_a_replay_really_sends_the_stored_plans(tmp_path):
    run(scenario(), tmp_path / "first")
    with h5py.File(tmp_path / "first" / "results.h5", "r+") as file:
        file["cases/0/precoders"][...] *= 0.5
    with pytest.raises(simlink.CampaignError, match="differs"):
        replay(tmp_path / "first", tmp_path / "second")
    assert simlink.read_summary(tmp_path / "second").rows[0]["bler"] > 0.5


def test_stored_plans_can_meet_another_link(tmp_path):
    (short,) = run(scenario(link={"symbols": 64}), tmp_path / "first").rows
    (long,) = replay(tmp_path / "first", tmp_path / "second", overrides=["link.symbols=1024"]).rows
    assert long["optimized_rate"] == short["optimized_rate"]
    assert long["measured_throughput"] > short["measured_throughput"]
    for key, message in ("snr_db=3", "--optimize"), ("channel.users=3", "cannot change"):
        with pytest.raises(simlink.ScenarioError, match=message):
            replay(tmp_path / "first", tmp_path / "third", overrides=[key])
    assert not (tmp_path / "third").exists()


def test_a_replay_can_optimise_the_surface_again(tmp_path):
    design = {"name": "surface", "problem": "mimo_downlink", "ris": "random"}
    (random,) = run(scenario(design, channel=SURFACE, snr_db=5), tmp_path / "first").rows
    (tuned,) = replay(tmp_path / "first", tmp_path / "second", overrides=["ris.mode=optimized"], optimize=True).rows
    assert tuned["measured_throughput"] > random["measured_throughput"]


def test_a_recorded_dataset_gives_the_models_counts_and_a_replay_needs_no_dataset(tmp_path):
    simlink.record(scenario(), tmp_path / "channels.h5", quiet=True)
    run(scenario(), tmp_path / "model")
    table = scenario(channel={"model": "dataset", "path": str(tmp_path / "channels.h5")})
    del table["drops"]
    run(table, tmp_path / "stored")
    (tmp_path / "channels.h5").unlink()
    replay(tmp_path / "stored", tmp_path / "again")
    assert_same_counts(tmp_path / "model", tmp_path / "again")


def test_labels_are_the_solutions_of_the_stored_channels(tmp_path):
    simlink.record(scenario(SDMA, RSMA), tmp_path / "labelled.h5", labels=True, workers=1, quiet=True)
    with h5py.File(tmp_path / "labelled.h5") as file:
        channels, labels = file["h"][:, :, 0, 0], file["labels/rsma/0"]
        for h, precoders, value in zip(channels, labels["precoders"], labels["value"], strict=True):
            problem = pc.MisoDownlink(h, power=100, access="rsma")
            assert problem.value(problem.plan(precoders[:, :, 0].T)) == pytest.approx(value)
            assert pc.solve(problem).value == pytest.approx(value)


def test_designs_meet_the_same_noise(tmp_path):
    run(scenario(SDMA, SDMA | {"name": "twin"}, link={"target_bler": 0.3}), tmp_path / "out")
    first, twin = counts(tmp_path / "out")
    assert first["bit_errors"].any()
    np.testing.assert_array_equal(first["bit_errors"], twin["bit_errors"])


def test_damaged_results_are_named(tmp_path):
    run(scenario(), tmp_path / "out")
    whole = tmp_path / "out" / "results.h5"
    (tmp_path / "cut.h5").write_bytes(whole.read_bytes()[: whole.stat().st_size // 2])
    shutil.copy(whole, tmp_path / "newer.h5")
    with h5py.File(tmp_path / "newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for name, message in ("cut.h5", "truncated"), ("newer.h5", "newer"), ("absent.h5", "absent.h5"):
        with pytest.raises(simlink.StorageError, match=message):
            replay(tmp_path / name, tmp_path / "again")
    assert not (tmp_path / "again").exists()
