import os
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from precoders.plan import Plan, Stream
from precoders.solution import Solution, Status
from simlink.channels import MODELS
from simlink.errors import StorageError
from simlink.storage.datasets import FORMAT_VERSION, create_dataset, open_dataset, read_batches, tf_dataset
from simlink.storage.inspection import inspect_dataset
from simlink.storage.labels import Labels

CHANNELS = MODELS["rayleigh"](users=2, tx_antennas=3).draw(1, range(10))
FAILED = Solution(None, Status.INFEASIBLE)


@pytest.fixture
def path(tmp_path):
    with create_dataset(tmp_path / "a.h5", scenario="seed = 1 # é", seed=1) as writer:
        writer.append(CHANNELS[:4])
        writer.append(CHANNELS[4:])
    return tmp_path / "a.h5"


def test_plain_h5py_reads_the_documented_layout(path):
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["h"], CHANNELS.h[:, 0])
        assert file["h"].attrs["axes"] == b"drop,receiver,transmitter,rx_antenna,tx_antenna"
        assert file["h"].fletcher32
        assert (file["scenario"].asstr()[0], file.attrs["seed"]) == ("seed = 1 # é", 1)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_version_stays_readable(version):
    path = Path(__file__).with_name(f"dataset_v{version}.h5")
    assert inspect_dataset(path).facts["format version"] == str(version)
    with open_dataset(path) as stored:
        np.testing.assert_array_equal(stored.channels().h.ravel(), np.arange(12) * (1 - 2j))


def test_batches_cover_the_drops_asked_for(path):
    batches = list(read_batches(path, 4, names=["h"], drops=range(1, 10)))
    assert [len(batch["h"]) for batch in batches] == [4, 4, 1]
    np.testing.assert_array_equal(np.concatenate([batch["h"] for batch in batches]), CHANNELS.h[1:, 0])
    with pytest.raises(StorageError, match="there is no labels"):
        next(read_batches(path, 4, names=["labels"]))


def test_labels_of_changing_sizes_are_padded(tmp_path):
    private = Plan.private(np.arange(6).reshape(3, 2).T[:, :, None] * 1j)
    split = Plan([*private.streams, Stream("common", np.ones((3, 2)), [0.25, 0.75])], [(2, 0), (2, 1)])
    solutions = [FAILED, Solution(private, value=2.0), Solution(split, Status.OPTIMAL, bound=3.5, value=3.0), FAILED]
    with create_dataset(tmp_path / "a.h5") as writer:
        for drop, solution in enumerate(solutions):
            writer.append(CHANNELS[drop : drop + 1], [Labels("rsma", [solution], {"snr_db": 10})])
    (batch,) = read_batches(tmp_path / "a.h5", 4, names=["labels/rsma/0"])
    labels = {name.rpartition("/")[2]: values for name, values in batch.items()}
    np.testing.assert_array_equal(labels["value"], [np.nan, 2, 3, np.nan])
    np.testing.assert_array_equal(labels["bound"], [np.nan, np.nan, 3.5, np.nan])
    assert labels["status"].tolist() == [b"infeasible", b"converged", b"optimal", b"infeasible"]
    np.testing.assert_array_equal(labels["precoders"][1, 1], [[1j, 0], [3j, 0], [5j, 0]])
    np.testing.assert_array_equal((np.abs(labels["precoders"]) ** 2).sum(axis=(1, 2, 3)), [0, 55, 61, 0])
    np.testing.assert_array_equal(labels["decoding_step"][2], [[2, 0], [0, 2], [1, 1]])
    assert "snr_db = 10, 2 infeasible" in str(inspect_dataset(tmp_path / "a.h5"))

    pytest.importorskip("tensorflow")
    batches = tf_dataset(tmp_path / "a.h5", 3)
    assert len(batches) == 2
    for _ in range(2):
        precoders = np.concatenate([batch["labels/rsma/0/precoders"] for batch in batches])
        np.testing.assert_array_equal(precoders, labels["precoders"])


def test_nothing_is_overwritten_even_in_a_race(path):
    before = path.read_bytes()
    with pytest.raises(StorageError, match="already exists"), create_dataset(path):
        pass
    late = path.with_name("late.h5")
    with pytest.raises(StorageError, match="already exists"), create_dataset(late) as writer:
        writer.append(CHANNELS)
        late.write_text("mine")
    assert (path.read_bytes(), late.read_text(), len(list(path.parent.iterdir()))) == (before, "mine", 2)


def test_a_batch_of_another_shape_leaves_no_file(tmp_path):
    with pytest.raises(StorageError, match="cannot follow"), create_dataset(tmp_path / "a.h5") as writer:
        writer.append(CHANNELS)
        writer.append(CHANNELS.select(receiver=[0]))
    assert not list(tmp_path.iterdir())


def test_ctrl_c_inside_a_write_keeps_the_finished_drops(tmp_path, monkeypatch):
    def interrupted(data):
        monkeypatch.undo()
        os.kill(os.getpid(), signal.SIGINT)
        return memoryview(data)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), create_dataset(tmp_path / "a.h5") as writer:
        writer.append(CHANNELS[:6])
        monkeypatch.setattr("simlink.storage.sink.memoryview", interrupted, raising=False)
        writer.append(CHANNELS[6:])
    signal.signal(signal.SIGINT, previous)
    with open_dataset(tmp_path / "a.h5") as stored:
        np.testing.assert_array_equal(stored.channels().h, CHANNELS.h[:6])
    assert "interrupted" in inspect_dataset(tmp_path / "a.h5").facts["complete"]


FULL_DISK = """
import resource, sys
from simlink.channels import MODELS
from simlink.errors import StorageError
from simlink.storage.datasets import create_dataset
channels = MODELS["rayleigh"](users=2).draw(1, range(5000))
for limit in 0, 100, 5000, 200_000, 500_000:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        with create_dataset(sys.argv[1], scenario="a") as writer:
            for _ in range(1000):
                writer.append(channels)
    except StorageError as error:
        print(error)
"""


def test_a_full_disk_is_one_quiet_error(tmp_path):
    pytest.importorskip("resource")
    run = subprocess.run([sys.executable, "-c", FULL_DISK, tmp_path / "a.h5"], capture_output=True, text=True)
    assert (run.returncode, run.stderr, run.stdout.count("cannot write it")) == (0, "", 5)
    assert not list(tmp_path.iterdir())


def test_damage_anywhere_is_refused_or_harmless(path):
    whole = path.read_bytes()
    with h5py.File(path) as file:
        chunk = file["h"].id.get_chunk_info(0)
    stored = range(chunk.byte_offset, chunk.byte_offset + chunk.size)
    outside = [place for place in range(0, len(whole), 37) if place not in stored]
    for place in [*outside, *stored[::9973]]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            inspect_dataset(path)
        except StorageError:
            continue
        assert place not in stored
        with open_dataset(path) as intact:
            np.testing.assert_array_equal(intact.channels().h, CHANNELS.h)
            assert intact.scenario == "seed = 1 # é"
    path.write_bytes(whole[: stored.start] + bytes(len(stored)) + whole[stored.stop :])
    with pytest.raises(StorageError, match="corrupted"):
        next(read_batches(path, 1))
    path.write_bytes(whole[:-100])
    with pytest.raises(StorageError, match="truncated"):
        inspect_dataset(path)


def link_outside(file):
    file["other"] = h5py.ExternalLink("other.h5", "/")
    file["alias"] = h5py.SoftLink("/other/h")


def virtual(file):
    layout = h5py.VirtualLayout((2,), float)
    layout[:] = h5py.VirtualSource("other.h5", "h", (2,))
    file.create_virtual_dataset("more", layout)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("format_version", FORMAT_VERSION + 1), "newer"),
        (lambda file: file.attrs.pop("format"), "simlink import"),
        (link_outside, "link to another file"),
        (virtual, "another file"),
        (lambda file: file.create_dataset("more", (2,), float, external="other.bin"), "another file"),
        (lambda file: file["h"].resize(10**9, axis=0), "past the limit"),
        (lambda file: file["h"].resize(10**15, axis=0), "past the limit"),
        (lambda file: file["h"].resize(20, axis=0), "does not fit"),
        (lambda file: file.pop("gain"), "incomplete"),
    ],
)
def test_an_unsound_file_is_refused(path, monkeypatch, change, message):
    monkeypatch.chdir(path.parent)
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(StorageError, match=message):
        inspect_dataset(path)
