"""A dataset's drops in any order, for training."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simlink.errors import SimlinkError, StorageError
from simlink.storage.datasets import Drops, open_dataset
from simlink.storage.results_layout import Record


def split_drops(path: str | Path, shares: Sequence[float], *, seed: int = 0) -> list[np.ndarray]:
    """Split a dataset at random, and return the sorted drop indices of each part.

    path: the dataset.
    shares: the size of each part, such as [0.8, 0.2]. They add up to 1.
    seed: for the split.
    """
    with open_dataset(path) as stored:
        count = len(stored)
    parts = np.asarray(shares)
    if parts.ndim != 1 or parts.dtype.kind not in "iuf" or (parts <= 0).any() or not math.isclose(parts.sum(), 1):
        raise StorageError(f"shares must be positive and add up to 1, such as [0.8, 0.2], not {shares!r:.60}")
    ends = np.round(parts.cumsum() * count).astype(int)
    if not np.diff(ends, prepend=0).all():
        raise StorageError(f"{path}: its {count} drops are too few for the shares {shares!r:.60}")
    return [np.sort(part) for part in np.split(np.random.default_rng(seed).permutation(count), ends[:-1])]


def torch_dataset(path: str | Path, *, names: Sequence[str] | None = None, drops: Drops | None = None) -> Any:
    """Return a `torch.utils.data.Dataset` whose items are single drops, each a dictionary of tensors.

    path, names, drops: as for `read_batches`. Text arrays, such as a label's `status`, are left out.

    It needs no TensorFlow, and works in the workers of a DataLoader.
    """
    try:
        from simlink.phy.torch_data import TorchRows
    except ModuleNotFoundError as error:
        raise SimlinkError(f"torch_dataset needs PyTorch: pip install torch ({error})") from None
    with open_dataset(path) as stored:
        chosen = stored.indices(drops)
        numeric = [name for name, array in stored.select_arrays(names).items() if array.dtype.kind != "S"]
        return TorchRows(
            len(chosen), partial(_rows, Path(path).resolve(), numeric, chosen, stored.held(numeric, chosen))
        )


def _rows(path: Path, names: list[str], drops: np.ndarray, held: Record | None, places: list[int]) -> Record:
    """No file stays open, so the dataset can be forked and pickled."""
    if held is not None:
        return {name: values[places] for name, values in held.items()}
    with open_dataset(path) as stored:
        return {name: stored.take(name, drops[places]) for name in names}
