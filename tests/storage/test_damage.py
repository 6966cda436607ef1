"""Damaged files give a clear error or the right numbers, and never a signal."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import simlink
from simlink.errors import StorageError
from simlink.storage import hdf5
from simlink.storage.checked import walk_arrays
from simlink.storage.inspection import inspect_file
from simlink.storage.trial import reader_fault
from tests.runs import MRT, run, scenario

ROOT = Path(__file__).parents[2]


def damaged(whole, rng):
    """A flipped bit, a changed byte, a run of zeros or of noise, or a lost end. Half of the places are in metadata."""
    data = bytearray(whole)
    places = [whole.find(mark, rng.integers(len(whole))) for mark in (b"FHDB", b"BTLF", b"OHDR", b"FRHP", b"EAIB")]
    place = int(rng.choice(places)) + int(rng.integers(60)) if rng.random() < 0.5 else int(rng.integers(len(data)))
    place, length = min(max(place, 0), len(data) - 1), int(rng.integers(1, 600))
    match rng.integers(6):
        case 0:
            data[place : place + length] = bytes(len(data[place : place + length]))
        case 1:
            data[place : place + length] = rng.bytes(len(data[place : place + length]))
        case 2:
            del data[place:]
        case _:
            data[place] ^= 1 << int(rng.integers(8))
    return bytes(data)


def inspected(path):
    with hdf5.open_any(path) as file:
        return str(inspect_file(file)), {name: array[()].tobytes() for name, array in walk_arrays(file)}


def summarised(path):
    return repr(simlink.read_summary(path).rows)


def batched(path):
    return [{name: rows.tobytes() for name, rows in batch.items()} for batch in simlink.read_batches(path, 100)]


def damage_many(results, dataset, scratch):
    rng, refused = np.random.default_rng(23), 0
    for path, readers in (results, (summarised, inspected)), (dataset, (batched, inspected)):
        whole, right = Path(path).read_bytes(), [read(path) for read in readers]
        for _ in range(150):
            Path(scratch).write_bytes(damaged(whole, rng))
            for read, expected in zip(readers, right, strict=True):
                try:
                    assert read(scratch) == expected
                except StorageError as error:
                    assert str(error).startswith(scratch), error
                    refused += read is inspected
    print(refused)


def test_300_damaged_files_give_an_error_or_the_right_numbers(tmp_path):
    run(scenario(MRT, drops=2, link={"blocks": 1}), tmp_path / "run")
    simlink.record(scenario(MRT), tmp_path / "d.h5", labels=True, workers=1, quiet=True)
    code = "import sys; from tests.storage.test_damage import damage_many; damage_many(*sys.argv[1:])"
    files = [tmp_path / name for name in ("run/results.h5", "d.h5", "bad.h5")]
    done = subprocess.run([sys.executable, "-c", code, *files], cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert (done.returncode, done.stderr) == (0, "")
    assert int(done.stdout) > 200


@pytest.fixture
def linked(tmp_path):
    """A compact array under 20 names."""
    with hdf5.create_file(tmp_path / "a.h5", "results", 1) as file:
        compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        compact.set_layout(h5py.h5d.COMPACT)
        array = file.create_dataset("cases/0/value", data=np.array([1234.5, 2]), dcpl=compact)
        file.update({f"cases/{case}/value": array for case in range(1, 20)})
    return tmp_path / "a.h5"


def test_compact_arrays_count_as_checksummed_because_they_are(linked):
    with hdf5.open_any(linked) as file:
        assert inspect_file(file).facts["verified"] == "every checksum holds"
        assert list(file["cases"]) == [str(case) for case in range(20)]
        assert len(hdf5.arrays_in(file)) == 20
    linked.write_bytes(linked.read_bytes().replace(np.float64(1234.5).tobytes(), np.float64(1234.75).tobytes()))
    with pytest.raises(StorageError, match="corrupted"):
        inspected(linked)


@pytest.mark.parametrize("name", ["outside", "outside/x", "alias", "cases/up/alias", "/cases/0/far"])
def test_objects_are_checked_when_they_are_opened(linked, name):
    with h5py.File(linked.with_name("other.h5"), "w") as other:
        other["x"] = 1
    with h5py.File(linked, "r+") as file:
        file["outside"] = h5py.ExternalLink("other.h5", "/")
        file["alias"], file["cases/up"] = h5py.SoftLink("outside/x"), h5py.SoftLink("/")
        file.create_dataset("cases/0/far", (2,), float, external="other.bin")
    with hdf5.open_any(linked) as file:
        assert file["cases"]["up/cases/3/value"][0] == 1234.5
        assert "cases/3/value" in file and "cases/3/value/x" not in file and "cases/20/value" not in file
        with pytest.raises(StorageError, match="another file"):
            file[name]


@pytest.mark.parametrize("options", [{}, {"locking": False}, {"locking": True}, {"mode": "r+"}])
def test_a_file_may_be_open_in_h5py_too(linked, options):
    with h5py.File(linked, **options) as theirs:
        with hdf5.open_any(linked) as ours:
            assert ours["cases/0/value"][0] == 1234.5
        assert theirs["cases/0/value"][1] == 2
    with hdf5.open_any(linked), h5py.File(linked) as theirs:
        assert "cases" in theirs


def test_a_reader_that_crashes_is_reported(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "theirs.h5", "w") as file:
        file["h"] = np.ones(3)
    assert reader_fault(tmp_path / "theirs.h5", "hdf5") is None
    (tmp_path / "theirs.h5").rename(tmp_path / "again.h5")
    (tmp_path / "h5py.py").write_text("import os; os.abort()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(StorageError, match=r"corrupted.*crashed"):
        simlink.inspect_dataset(tmp_path / "again.h5")
