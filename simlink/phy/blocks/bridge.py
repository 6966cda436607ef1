"""Calling a NumPy kernel from TensorFlow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from simlink.errors import ScenarioError


def along_last_axis(kernel: Callable[..., np.ndarray], inputs: list[Any], size: int | None, dtype: Any) -> Any:
    """Run a kernel of `[rows, n]` arrays on tensors of one shape `[..., n]`. It returns `[rows, size]`."""

    def on_rows(*arrays: np.ndarray) -> np.ndarray:
        result = kernel(*(array.reshape(-1, array.shape[-1]) for array in arrays))
        return result.astype(dtype.as_numpy_dtype, copy=False).reshape(*arrays[0].shape[:-1], result.shape[-1])

    @tf.custom_gradient
    def call(*tensors: Any) -> Any:
        return tf.numpy_function(on_rows, tensors, dtype, stateful=False), _refuse_gradient

    return tf.ensure_shape(call(*inputs), inputs[0].shape[:-1].concatenate([size]))


def require(name: str, value: object, *supported: object) -> None:
    """Refuse an argument that a kernel cannot honour."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in supported):
        choices = " or ".join(map(repr, supported))
        raise ScenarioError(f"this block supports {name}={choices}, not {value!r}: use Sionna's own block for that")


def check_size(shape: Any, size: int) -> None:
    """Kernels take one size of word."""
    if not shape.rank or shape[-1] not in (None, size):
        raise ScenarioError(f"the last dimension must have length {size}, but the shape is {shape}")


def _refuse_gradient(_: Any) -> Any:
    raise ScenarioError("simlink's compiled blocks have no gradient: train with Sionna's own blocks")
