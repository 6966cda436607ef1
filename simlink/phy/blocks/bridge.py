"""Calling a NumPy kernel from a Sionna block, and checking what the block is given."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy import backend

ops = backend.operations()


def along_last_axis(kernel: Callable[..., np.ndarray], inputs: list[Any], size: int | None, dtype: Any) -> Any:
    """Run a kernel of `[rows, n]` arrays on tensors of one shape `[..., n]`. It returns `[rows, size]`."""

    def on_rows(*arrays: np.ndarray) -> np.ndarray:
        result = kernel(*(array.reshape(-1, array.shape[-1]) for array in arrays))
        return result.reshape(*arrays[0].shape[:-1], result.shape[-1])

    known = ops.shape(inputs[0])
    return ops.call_numpy(on_rows, inputs, dtype, [*known[:-1], size] if known else None, _refuse_gradient)


def require(name: str, value: object, *supported: object) -> None:
    """Refuse an argument that a kernel cannot honour."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in supported):
        choices = " or ".join(map(repr, supported))
        raise ScenarioError(f"this block supports {name}={choices}, not {value!r}: use Sionna's own block for that")


def check_size(words: Any, size: int) -> None:
    """Kernels take one size of word."""
    if not fits(ops.shape(words)[-1:], [size]):
        raise ScenarioError(f"the last dimension must have length {size}, but the shape is {ops.shape(words)}")


def fits(shape: Sequence[int | None], expected: Sequence[int | None]) -> bool:
    """None stands for any length."""
    pairs = zip(shape, expected, strict=False)
    return len(shape) == len(expected) and all(None in pair or pair[0] == pair[1] for pair in pairs)


def _refuse_gradient() -> Any:
    raise ScenarioError("simlink's compiled blocks have no gradient: train with Sionna's own blocks")
