"""A dataset in batches, for NumPy or TensorFlow."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.phy import tf_data
from simlink.storage.datasets.reader import DatasetReader, Drops, open_dataset


def read_batches(
    path: str | Path,
    batch_size: int,
    *,
    names: Sequence[str] | None = None,
    drops: Drops | None = None,
    shuffle: bool = False,
    seed: int | Sequence[int] | None = None,
) -> Iterator[dict[str, np.ndarray]]:
    """Yield a dataset in batches. Each is a dictionary from an array's path in the file to its rows [drop, ...].

    path: the dataset.
    batch_size: drops per batch. The last batch may be shorter.
    names: the arrays or groups to read, such as "h" and "labels/rsma/0". The default is all.
    drops: a range or a list of indices. The default is all.
    shuffle: whether the drops come in random order. Otherwise they come in the order of `drops`.
    seed: for the shuffle. Without a seed, each call has another order.
    """
    with open_dataset(path) as stored:
        arrays, chosen = _selection(stored, batch_size, names, drops)
        held = stored.held(list(arrays), chosen) if shuffle or (np.diff(chosen) != 1).any() else None
        order = np.random.default_rng(seed).permutation(len(chosen)) if shuffle else np.arange(len(chosen))
        for places in (order[start : start + batch_size] for start in range(0, len(order), batch_size)):
            yield {name: stored.take(name, chosen[places]) if held is None else held[name][places] for name in arrays}


def tf_dataset(
    path: str | Path,
    batch_size: int,
    *,
    names: Sequence[str] | None = None,
    drops: Drops | None = None,
    shuffle: bool = False,
    seed: int | None = None,
) -> Any:
    """Return `read_batches` as a `tf.data.Dataset` with known shapes and length.

    path, batch_size, names, drops, shuffle, seed: as for `read_batches`. With `shuffle`, each epoch has a new order.
    """
    with open_dataset(path) as stored:
        arrays, chosen = _selection(stored, batch_size, names, drops)
        empty = {name: stored.rows(name, 0, 0) for name in arrays}
    read = partial(read_batches, Path(path).resolve(), batch_size, names=names, drops=chosen, shuffle=shuffle)
    epochs = count()
    return tf_data.from_batches(
        lambda: read(seed=None if seed is None else (seed, next(epochs))), empty, -(-len(chosen) // batch_size)
    )


def _selection(
    stored: DatasetReader, batch_size: int, names: Sequence[str] | None, drops: Drops | None
) -> tuple[dict[str, h5py.Dataset], np.ndarray]:
    if not isinstance(batch_size, int | np.integer) or batch_size < 1:
        raise StorageError(f"batch_size must be at least 1, and a whole number, not {batch_size!r:.60}")
    return stored.select_arrays(names), stored.indices(drops)
