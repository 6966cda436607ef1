import hashlib
import json
import tarfile

import numpy as np
import pytest
import sigmf

import simlink
from simlink.radio.recordings import read_recording, write_recording
from tests.radio.bench import simulated_throughput, through_channel, two_users
from tests.runs import assert_same_counts, run, scenario

RATE = 2.4e6


def save(stem, values, datatype, channels, rate=RATE):
    """A capture as another program would write it."""
    values.tofile(f"{stem}.sigmf-data")
    facts = {"core:datatype": datatype, "core:sample_rate": rate, "core:num_channels": channels}
    meta = {"global": facts | {"core:version": "1.0.0"}, "captures": [{"core:sample_start": 0}], "annotations": []}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))


def play_and_capture(folder, integers):
    """A generator that repeats each burst, and a recorder that starts in the middle of one."""
    rng = np.random.default_rng(0)
    for path in sorted((folder / "bursts").glob("*.sigmf-meta")):
        stem = folder / "captures" / path.stem
        if list(stem.parent.glob(f"{stem.name}[.-]*")):
            continue
        recording = sigmf.fromfile(str(path))
        recording.validate()
        received = through_channel(np.tile(recording.read_samples().T, 3)[:, 5000:-5000], rng)
        if not integers:
            save(stem, received.T.astype("<c8"), "cf32_le", 2)
        for user in range(2 * integers):
            values = np.rint(9000 * received[user].view(float)).astype("<i2")
            save(stem.with_name(f"{stem.name}-user{user}"), values, "ci16_le", 1)


@pytest.mark.parametrize(
    ("keys", "waiting"),
    [({}, [2, 2]), ({"sample_format": "ci16_le", "sounding_symbols": 0}, [2]), ({"probe": True}, [2, 2, 2])],
)
def test_bursts_are_written_and_their_captures_decoded_later(tmp_path, keys, waiting):
    table, out = two_users({"kind": "sigmf"} | keys, drops=2), tmp_path / "files"
    for count in waiting:
        with pytest.raises(simlink.RadioError, match=f"{count} bursts in .* wait for their captures"):
            run(table, out, resume=True)
        play_and_capture(out, integers="sample_format" in keys)
    (row,) = run(table, out, resume=True).rows
    assert row["lost_bursts"] == 0
    assert row["measured_throughput"] == pytest.approx(simulated_throughput(), rel=0.1)
    simlink.replay(out, tmp_path / "again", quiet=True, report=False)
    assert_same_counts(out, tmp_path / "again")
    with pytest.raises(simlink.ScenarioError, match="can change nothing"):
        simlink.replay(out, tmp_path / "other", overrides={"link.blocks": 5}, quiet=True)


def test_all_data_bursts_of_a_drop_are_written_at_once_and_a_changed_one_is_refused(tmp_path):
    table = two_users({"kind": "sigmf", "sounding_symbols": 0}, drops=1, link={"blocks": 130})
    with pytest.raises(simlink.RadioError, match="2 bursts"):
        run(table, tmp_path / "files")
    write_recording(tmp_path / "files" / "bursts" / "case0-drop0-data1", np.zeros((2, 100)), RATE)
    with pytest.raises(simlink.RadioError, match="no longer the one"):
        run(table, tmp_path / "files", resume=True)


def test_a_replay_decodes_the_kept_captures_and_not_the_emulator(tmp_path):
    table = scenario(radio={"captures": True}, drops=2, link={"outer_loop": True, "blocks": 8})
    run(table, tmp_path / "kept")
    simlink.replay(tmp_path / "kept", tmp_path / "again", quiet=True, report=False)
    assert_same_counts(tmp_path / "kept", tmp_path / "again")
    stem = tmp_path / "kept" / "captures" / "case0-drop1-data0-user0"
    sigmf.fromfile(str(stem)).validate()
    write_recording(stem, np.ones((1, 5000)), RATE)
    with pytest.raises(simlink.CampaignError, match="differs"):
        simlink.replay(tmp_path / "kept", tmp_path / "spoilt", quiet=True, report=False)
    stem.with_suffix(".sigmf-meta").unlink()
    with pytest.raises(simlink.StorageError, match="capture is missing"):
        simlink.replay(tmp_path / "kept", tmp_path / "short", quiet=True, report=False)


@pytest.mark.parametrize(("datatype", "dtype"), [("ci16_le", "<i2"), ("ci16_be", ">i2")])
def test_integers_are_read_at_a_full_scale_of_one(tmp_path, datatype, dtype):
    save(tmp_path / "c", np.array([16384, -32768, 0, 8192, 1, 0, 0, 0], dtype), datatype, 2)
    np.testing.assert_array_equal(read_recording(tmp_path / "c", 2, RATE), [[0.5 - 1j, 2**-15], [0.25j, 0]])


@pytest.mark.parametrize(
    ("datatype", "channels", "rate", "reason"),
    [
        ("rf32_le", 1, RATE, "are real"),
        ("cf32_le", 2, RATE, "2 channels"),
        ("cf32_le", 1, 1e6, "sample rate"),
        ("nonsense", 1, RATE, "not a readable SigMF"),
    ],
)
def test_a_capture_that_does_not_fit_is_refused(tmp_path, datatype, channels, rate, reason):
    save(tmp_path / "c", np.ones(64, "<f4"), datatype, channels, rate)
    with pytest.raises(simlink.StorageError, match=reason):
        read_recording(tmp_path / "c", 1, RATE)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_are_read(tmp_path, suffix):
    samples = np.arange(12).reshape(2, 6) * 1j
    write_recording(tmp_path / "other", samples, RATE)
    compression = {"compression": suffix[7:]} if suffix[7:] else {}
    sigmf.fromfile(str(tmp_path / "other")).archive(str(tmp_path / f"c{suffix}"), **compression)
    np.testing.assert_array_equal(read_recording(tmp_path / "c", 2, RATE), samples)
    (tmp_path / f"c{suffix}").write_bytes((tmp_path / f"c{suffix}").read_bytes()[:200])
    with pytest.raises(simlink.StorageError, match="not a readable SigMF"):
        read_recording(tmp_path / "c", 2, RATE)


def test_a_collection_orders_its_recordings_as_files_and_in_an_archive(tmp_path):
    for name, samples in (("z", [[1, 2, 3]]), ("a", [[4, 6]])):
        write_recording(tmp_path / name, np.array(samples), RATE)
    metas = {name: (tmp_path / f"{name}.sigmf-meta").read_bytes() for name in "za"}
    streams = [{"name": name, "hash": hashlib.sha512(text).hexdigest()} for name, text in metas.items()]
    (tmp_path / "c.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    files = sorted(tmp_path.iterdir())
    for stem, members in (("packed", files), ("unordered", files[:2] + files[3:])):
        with tarfile.open(tmp_path / f"{stem}.sigmf", "w") as archive:
            for path in members:
                archive.add(path, f"../{path.stem}/{path.name}")
    for stem in ("c", "packed"):
        np.testing.assert_array_equal(read_recording(tmp_path / stem, 2, RATE), [[1, 2, 3], [4, 6, 5]])
    with pytest.raises(simlink.StorageError, match="holds 2 recordings"):
        read_recording(tmp_path / "unordered", 2, RATE)
    write_recording(tmp_path / "a", np.ones((1, 2)), RATE)
    with pytest.raises(simlink.StorageError, match="hash"):
        read_recording(tmp_path / "c", 2, RATE)


def test_another_programs_file_is_read_without_its_headers_and_only_from_the_same_folder(tmp_path):
    (tmp_path / "usrp.dat").write_bytes(b"head" + bytes([192, 128, 128, 0]) + b"h" + bytes([64, 128]) + b"end")
    captures = [{"core:sample_start": 0, "core:header_bytes": 4}, {"core:sample_start": 2, "core:header_bytes": 1}]

    def read(dataset):
        facts = {"core:datatype": "cu8", "core:dataset": dataset, "core:trailing_bytes": 3}
        (tmp_path / "c.sigmf-meta").write_text(json.dumps({"global": facts, "captures": captures}))
        return read_recording(tmp_path / "c", 1, RATE)

    np.testing.assert_array_equal(read("usrp.dat"), [[0.5, -1j, -0.5]])
    for dataset, reason in ((str(tmp_path / "usrp.dat"), "same folder"), ("absent.dat", "cannot read")):
        with pytest.raises(simlink.StorageError, match=reason):
            read(dataset)


def test_a_capture_that_lacks_samples_is_named_and_can_be_replaced(tmp_path):
    table, out = two_users({"kind": "sigmf", "sounding_symbols": 0}, drops=1), tmp_path / "files"
    with pytest.raises(simlink.RadioError, match="wait for"):
        run(table, out)
    whole = through_channel(read_recording(out / "bursts" / "case0-drop0-data0", 2, RATE), np.random.default_rng(0))
    write_recording(out / "captures" / "case0-drop0-data0", np.delete(whole, np.s_[9000:9100], axis=1), RATE)
    with pytest.raises(simlink.RadioError, match="data0 in drop 0 holds no whole copy"):
        run(table, out, resume=True)
    write_recording(out / "captures" / "case0-drop0-data0", whole, RATE)
    assert run(table, out, resume=True).rows[0]["lost_bursts"] == 0


def test_a_damaged_recording_fails_its_checksum(tmp_path):
    write_recording(tmp_path / "c", np.ones((1, 64)), RATE)
    np.zeros(64, "<c8").tofile(tmp_path / "c.sigmf-data")
    with pytest.raises(simlink.StorageError, match="hash"):
        read_recording(tmp_path / "c", 1, RATE)
