"""Precoders for the channels of a dataset that exists."""

import json
from pathlib import Path

import numpy as np

from simlink.errors import StorageError
from simlink.storage import hdf5
from simlink.storage.datasets import KIND, create_dataset, open_dataset
from simlink.storage.importing.links import Reading
from simlink.storage.importing.precoders import Precoders, read_precoders
from simlink.storage.importing.selection import Selection
from simlink.storage.labels import Labels, label_groups
from simlink.storage.text import read_bytes
from simlink.storage.versions import package_versions


def is_dataset(path: Path) -> bool:
    if not read_bytes(path, 8).startswith(hdf5.SIGNATURE):
        return False
    with hdf5.open_any(path, foreign=True) as file:
        return hdf5.kind_of(file) == KIND


def copy_with_precoders(path: Path, out: str | Path, precoders: Precoders, reading: Reading) -> None:
    """A new dataset with all of that one, and these precoders too."""
    with open_dataset(path) as stored:
        groups = label_groups(stored.file)
        if any(group.design == precoders.name for group in groups):
            raise StorageError(f'{path} has precoders named "{precoders.name}"; choose another --precoder-name')
        sizes = dict(zip(("receiver", "transmitter", "rx_antenna", "tx_antenna"), stored.shape, strict=True))
        sizes |= {"drop": len(stored), "subcarrier": stored.subcarriers, "element": stored.elements}
        added = read_precoders(precoders, [path], sizes, reading, Selection())
        source = f"{hdf5.read_attribute(stored.file, 'source')}; precoders from {precoders.variable}"
        seed = hdf5.read_attribute(stored.file, "seed")
        versions = json.loads(hdf5.read_attribute(stored.file, "versions") or "{}")
        with create_dataset(
            out,
            scenario=stored.scenario,
            seed=None if seed is None else int(seed),
            frequencies=stored.frequencies,
            source=source,
            standards={name: version for name, version in versions.items() if name not in package_versions()},
        ) as writer:
            writer.complete = bool(hdf5.read_attribute(stored.file, "complete"))
            for channels in stored.channel_batches(range(len(stored))):
                drops = range(writer.drops, writer.drops + len(channels))
                kept = [Labels(g.design, (), g.point, g.read(stored.file, drops), g.common_first) for g in groups]
                writer.append(channels, [*kept, *added.labels(np.array(drops))])
