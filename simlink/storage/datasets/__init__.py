"""Channel datasets. docs/datasets.md gives the layout."""

from simlink.storage.datasets.batches import read_batches, tf_dataset
from simlink.storage.datasets.reader import FORMAT_VERSION, KIND, DatasetReader, Drops, open_dataset
from simlink.storage.datasets.writer import DatasetWriter, create_dataset
from simlink.storage.versions import package_versions

__all__ = [
    "FORMAT_VERSION",
    "KIND",
    "DatasetReader",
    "DatasetWriter",
    "Drops",
    "create_dataset",
    "open_dataset",
    "package_versions",
    "read_batches",
    "tf_dataset",
]
