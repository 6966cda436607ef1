"""A dataset's drops in any order, and in MATLAB's format."""

import pickle

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import simlink
from simlink.storage import datasets
from simlink.storage.importing import Link, Precoders
from tests.runs import RAYLEIGH, scenario


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("learning") / "labels.h5"
    table = scenario({"name": "zf", "method": "zf"}, channel=RAYLEIGH | {"tx_antennas": 300}, drops=30)
    simlink.record(table, path, labels=True, workers=1, quiet=True)
    return path, next(simlink.read_batches(path, 30))


@given(st.lists(st.integers(0, 29), min_size=1), st.booleans())
def test_any_drops_come_in_the_order_given(recorded, drops, in_memory):
    path, whole = recorded
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(datasets.reader, "_HELD_BYTES", 2**28 * in_memory)
        batches = list(simlink.read_batches(path, 4, drops=drops))
    for name, values in whole.items():
        np.testing.assert_array_equal(np.concatenate([batch[name] for batch in batches]), values[drops])


def test_a_shuffle_keeps_each_drop_once_and_with_its_labels(recorded):
    path, whole = recorded

    def order(seed):
        batches = list(simlink.read_batches(path, 7, drops=range(0, 30, 2), shuffle=True, seed=seed))
        drops = [list(whole["labels/zf/0/value"]).index(v) for batch in batches for v in batch["labels/zf/0/value"]]
        np.testing.assert_array_equal(np.concatenate([batch["h"] for batch in batches]), whole["h"][drops])
        return drops

    assert order(1) == order(1) != order(2)
    assert sorted(order(None)) == list(range(0, 30, 2))
    for drops, sign in (
        ([30], "holds 30"),
        ([-1], "holds 30"),
        ([0.5], "whole numbers"),
        (slice(3), "a range or a list"),
    ):
        with pytest.raises(simlink.StorageError, match=sign):
            next(simlink.read_batches(path, 4, drops=drops))
    with pytest.raises(simlink.StorageError, match="batch_size"):
        next(simlink.read_batches(path, 2.5))
    with simlink.open_dataset(path) as stored, pytest.raises(simlink.StorageError, match="a range of step 1"):
        stored.channels([0, 2])


def test_a_split_is_a_partition(recorded):
    parts = simlink.split_drops(recorded[0], [0.7, 0.2, 0.1], seed=3)
    assert (list(map(len, parts)), sorted(np.concatenate(parts))) == ([21, 6, 3], list(range(30)))
    assert parts[0].tolist() != list(range(21))
    with pytest.raises(simlink.StorageError, match="add up to 1"):
        simlink.split_drops(recorded[0], [80, 20])


@pytest.mark.parametrize("in_memory", [True, False])
def test_pytorch_loads_it(recorded, in_memory, monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(datasets.reader, "_HELD_BYTES", 2**28 * in_memory)
    path, whole = recorded
    data = pickle.loads(pickle.dumps(simlink.torch_dataset(path, drops=[9, 2, 4])))
    (batch,) = torch.utils.data.DataLoader(data, batch_size=3)
    assert isinstance(data, torch.utils.data.Dataset) and batch.keys() == whole.keys() - {"labels/zf/0/status"}
    np.testing.assert_array_equal(batch["h"], whole["h"][[9, 2, 4]])
    np.testing.assert_array_equal(data[-1]["labels/zf/0/precoders"], whole["labels/zf/0/precoders"][4])


def test_an_exported_dataset_comes_back_the_same(recorded, tmp_path):
    path, whole = recorded
    exported = scipy.io.loadmat(simlink.export(path, tmp_path / "all.mat"), simplify_cells=True)
    labels = exported["labels"]
    gains = np.abs(exported["H"][:, :, 5] @ labels["P"][:, :, 5]) ** 2
    assert np.log2(1 + gains.diagonal()) == pytest.approx(labels["user_rates"][:, 5])
    brought = Precoders("labels.P", labels["P_axes"])
    simlink.import_file(tmp_path / "all.mat", tmp_path / "back.h5", Link("H", exported["H_axes"]), precoders=brought)
    back = next(simlink.read_batches(tmp_path / "back.h5", 30))
    np.testing.assert_array_equal(back["h"], whole["h"])
    np.testing.assert_array_equal(back["labels/imported/0/precoders"], whole["labels/zf/0/precoders"])
    with pytest.raises(simlink.StorageError, match="already exists"):
        simlink.export(path, tmp_path / "all.mat")
