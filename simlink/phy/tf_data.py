"""NumPy batches as a `tf.data.Dataset`."""

from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from simlink.errors import SimlinkError
from simlink.phy import backend


def from_batches(
    batches: Callable[[], Iterator[Mapping[str, np.ndarray]]], example: Mapping[str, np.ndarray], count: int
) -> Any:
    """`batches` is called once an epoch and yields `count` dicts like `example`, with any number of rows."""
    if find_spec("tensorflow") is None:
        raise SimlinkError("tf_dataset needs TensorFlow, which is not installed; read_batches gives NumPy arrays")
    if not backend.uses_torch():
        backend.load()
    import tensorflow as tf

    signature = {
        name: tf.TensorSpec((None, *values.shape[1:]), tf.as_dtype(values.dtype)) for name, values in example.items()
    }
    dataset = tf.data.Dataset.from_generator(batches, output_signature=signature)
    return dataset.apply(tf.data.experimental.assert_cardinality(count))
