"""Checks that turn a caller's arguments into clean, read-only values."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from precoders.errors import InvalidProblem, suggestion

ComplexArray = NDArray[np.complex128]
FloatArray = NDArray[np.float64]
Labels = tuple[int, ...] | tuple[str, ...]


class ReadOnly:
    """Keeps an object's arrays read-only through pickling and copying."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def _finite_array(name: str, value: Any, kinds: str, dtype: type) -> NDArray[Any]:
    try:
        given = np.asarray(value)
    except ValueError:
        raise InvalidProblem(f"{name}: the rows have different lengths") from None
    if given.dtype.kind not in kinds:
        raise InvalidProblem(f"{name}: expected {'numbers' if 'c' in kinds else 'real numbers'}, got {value!r:.60}")
    array: NDArray[Any] = np.array(given, dtype=dtype, order="C")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise InvalidProblem(f"{name}: holds NaN or infinity; every value must be finite")
    array.flags.writeable = False
    return array


def complex_array(name: str, value: Any, axes: tuple[str, ...]) -> ComplexArray:
    """A finite, non-empty, read-only copy with the named axes."""
    array = _finite_array(name, value, "iufc", np.complex128)
    if array.ndim != len(axes) or array.size == 0:
        raise InvalidProblem(f"{name}: expected shape [{', '.join(axes)}], got {list(array.shape)}")
    return array


def per_user(name: str, value: Any, users: int, *, zero: bool = False) -> FloatArray:
    """A positive number for each user, from one number or a list. With `zero`, zero is allowed too."""
    array = _finite_array(name, value, "iuf", np.float64)
    if array.shape not in ((), (users,)):
        raise InvalidProblem(f"{name}: expected one number or a list of {users}, got shape {list(array.shape)}")
    least = min(array.ravel().tolist(), default=1)
    if least < 0 or not (zero or least):
        raise InvalidProblem(f"{name}: must be {'zero or more' if zero else 'positive'}, got {array.min():g}")
    if not array.ndim:
        array = np.full(users, array)
        array.flags.writeable = False
    return array


def positive(name: str, value: Any, *, zero: bool = False) -> float:
    """One positive number. With `zero`, zero is allowed too."""
    if _finite_array(name, value, "iuf", np.float64).ndim:
        raise InvalidProblem(f"{name}: expected one number, got {value!r:.60}")
    return float(per_user(name, value, 1, zero=zero)[0])


def count(name: str, value: Any, *, at_least: int = 1) -> int:
    """One whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise InvalidProblem(f"{name}: expected a whole number of at least {at_least}, got {value!r:.60}")
    return int(value)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of a few words."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise InvalidProblem(f'{name}: unknown value "{value}" {suggestion(str(value), known)}')
    return value


def labels(name: str, value: Any, size: int, owner: str) -> Labels:
    """A label for each of `size` users or antennas, all integers or all strings."""
    given = np.asarray(value, dtype=object)
    if given.shape != (size,):
        raise InvalidProblem(f"{name}: expected a list of {size} labels, one for each {owner}, got {value!r:.60}")
    if all(isinstance(label, str) for label in given):
        return tuple(str(label) for label in given)
    if all(isinstance(label, Real) and not isinstance(label, bool) and label % 1 == 0 for label in given):
        return tuple(int(label) for label in given)
    raise InvalidProblem(f"{name}: the labels must be all integers or all strings, got {value!r:.60}")


def label_indices(given: Labels) -> tuple[Labels, NDArray[np.int64]]:
    """The different labels in sorted order, and the index of each given label among them."""
    distinct: Any = tuple(sorted(set(given)))
    index = {label: at for at, label in enumerate(distinct)}
    indices = np.array([index[label] for label in given], dtype=np.int64)
    indices.flags.writeable = False
    return distinct, indices
