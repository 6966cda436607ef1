"""Tensor operations for Sionna 1.2. `torch_ops` has the same names, and `backend.operations` chooses."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

from simlink.errors import ScenarioError

Shape = Sequence[int | None]

BOOL, COMPLEX128 = tf.bool, tf.complex128
absolute, broadcast_to, concat, einsum, reshape, stack, where = (
    tf.abs,
    tf.broadcast_to,
    tf.concat,
    tf.einsum,
    tf.reshape,
    tf.stack,
    tf.where,
)
adjoint, cholesky, cholesky_solve = tf.linalg.adjoint, tf.linalg.cholesky, tf.linalg.cholesky_solve
diagonal, matvec, permute = tf.linalg.diag_part, tf.linalg.matvec, tf.transpose
at_least, log, log1p, real, sqrt = tf.maximum, tf.math.log, tf.math.log1p, tf.math.real, tf.sqrt
least, mean, total = tf.reduce_min, tf.reduce_mean, tf.reduce_sum
run_as_written = tf.autograph.experimental.do_not_convert


def warm_up() -> None:
    """Device discovery and the first compilation each write once, past every log level."""
    for name in ("tensorflow", "absl"):
        logging.getLogger(name).setLevel(logging.ERROR)
    tf.function(lambda x: x + 1, jit_compile=True, autograph=False)(tf.zeros(1))


def has_gpu() -> bool:
    return bool(tf.config.list_physical_devices("GPU"))


def placement(device: str | None) -> dict[str, Any]:
    """The keywords that put a Sionna block on a device."""
    if device is not None:
        raise ScenarioError("device is an argument of Sionna 2: with Sionna 1.2 use tf.device")
    return {}


def real_type(block: Any) -> Any:
    return block.rdtype


def to_numpy(value: Any) -> np.ndarray:
    return np.asarray(value)


def tensor(value: Any, dtype: Any = None, beside: Any = None) -> Any:
    """A tensor of that type. beside: a block or tensor on whose device it goes, which TensorFlow decides itself."""
    return tf.convert_to_tensor(np.asarray(value)) if dtype is None else tf.cast(value, dtype)


def constant_value(value: Any) -> Any:
    """None for a symbolic tensor."""
    return tf.get_static_value(value)


def shape(value: Any) -> list[int | None]:
    """With None for a length that is unknown while tracing. It is empty if even the rank is unknown."""
    return value.shape.as_list() if value.shape.rank else []


def lengths(value: Any) -> Any:
    """The shape at run time."""
    return tf.shape(value)


def with_shape(value: Any, known: Shape) -> Any:
    return tf.ensure_shape(value, known)


def take(value: Any, indices: np.ndarray) -> Any:
    """Along the last axis."""
    return tf.gather(value, indices, axis=-1)


def identity_like(matrices: Any) -> Any:
    return tf.linalg.diag(tf.ones_like(matrices[..., 0]))


def compiled(block: Callable[..., Any], xla: bool) -> Callable[..., Any]:
    return tf.function(lambda *inputs: block(*inputs), jit_compile=xla, autograph=False)


def in_xla() -> bool:
    return tf.__internal__.get_enclosing_xla_context() is not None


def call_numpy(
    function: Callable[..., np.ndarray], inputs: list[Any], dtype: Any, known: Shape, on_gradient: Any = None
) -> Any:
    """`function` of arrays as a step of a graph. Its result is a constant, unless `on_gradient` is there to raise."""

    def typed(*arrays: np.ndarray) -> np.ndarray:
        return function(*arrays).astype(dtype.as_numpy_dtype, copy=False)

    if on_gradient is None:
        return with_shape(tf.numpy_function(typed, [tf.stop_gradient(each) for each in inputs], dtype), known)

    @tf.custom_gradient
    def call(*tensors: Any) -> Any:
        return tf.numpy_function(typed, tensors, dtype, stateful=False), lambda _: on_gradient()

    return with_shape(call(*inputs), known)


def generator_state() -> np.ndarray:
    """Of Sionna's one shared generator."""
    return config.tf_rng.state.numpy()


def restore_generator(state: np.ndarray) -> None:
    config.tf_rng.reset(state)


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Borrow Sionna's generator, and hand it back as it was."""
    saved = generator_state()
    restore_generator(rng.integers(2**62, size=saved.shape))
    try:
        yield
    finally:
        restore_generator(saved)


def uniform(size: Sequence[int], bound: float) -> np.ndarray:
    """Doubles between `-bound` and `bound`, drawn as Sionna's channels draw them."""
    return config.tf_rng.uniform(size, -bound, bound, tf.float64).numpy()
