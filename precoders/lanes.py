"""Arithmetic on contiguous complex vectors, which a kernel does four entries at a time.

Without fastmath Numba sums one entry after another, and a call to BLAS costs more than a short vector's work. These
functions become LLVM's own vector instructions in the calling kernel. Nothing is fused and the order of each sum is
fixed, so every CPU rounds alike. Each works over the length of its first vector.

Numba's disk cache does not notice an edit here: delete every `__pycache__` after one.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from precoders.arguments import ComplexArray
from precoders.compiled import kernel

_WIDTHS = (4, 1)
"""The complex entries in a block, and in each step through the rest."""


def dot(left: ComplexArray, right: ComplexArray) -> float:
    """The real part of the inner product of two vectors."""
    return _dot(left, right)


def product(left: ComplexArray, right: ComplexArray) -> complex:
    """`sum(left * right)`, with no conjugate."""
    return _product(left, right)


def add(start: ComplexArray, scale: complex, step: ComplexArray, out: ComplexArray) -> None:
    """`out = start + scale * step`. `out` may be either of the two."""
    _add(start, scale, step, out)


# The bodies above run only in Python. Inside these kernels the same names mean the instructions below.
@kernel
def _dot(left: ComplexArray, right: ComplexArray) -> float:
    return dot(left, right)


@kernel
def _product(left: ComplexArray, right: ComplexArray) -> complex:
    return product(left, right)


@kernel
def _add(start: ComplexArray, scale: complex, step: ComplexArray, out: ComplexArray) -> None:
    add(start, scale, step, out)


def _are_vectors(*kinds: Any) -> bool:
    return all(
        isinstance(kind, types.Array) and (kind.dtype, kind.ndim, kind.layout) == (types.complex128, 1, "C")
        for kind in kinds
    )


@type_callable(dot)
def _type_dot(_: Any) -> Callable[..., Any]:
    return lambda left, right: types.float64 if _are_vectors(left, right) else None


@type_callable(product)
def _type_product(_: Any) -> Callable[..., Any]:
    return lambda left, right: types.complex128 if _are_vectors(left, right) else None


@type_callable(add)
def _type_add(_: Any) -> Callable[..., Any]:
    return lambda start, scale, step, out: types.none if _are_vectors(start, step, out) else None


def _blocks(context: Any, builder: Any, kinds: Any, values: Any) -> Iterator[tuple[int, list[Any]]]:
    """Emit a loop for each width. Yields the width, and inside the loop a pointer to each vector's entries."""
    arrays = [context.make_array(kind)(context, builder, value) for kind, value in zip(kinds, values, strict=True)]
    size = builder.extract_value(arrays[0].shape, 0)
    first = size.type(0)
    for width in _WIDTHS:
        stop, block = builder.and_(size, size.type(-width)), ir.VectorType(ir.DoubleType(), 2 * width).as_pointer()
        with cgutils.for_range_slice(builder, first, stop, size.type(width)) as (index, _):
            yield width, [builder.bitcast(builder.gep(array.data, [index]), block) for array in arrays]
            latch = builder.block
        _keep_rolled(builder, latch.terminator)
        first = stop


def _keep_rolled(builder: Any, branch: Any) -> None:
    """Most vectors are short, so unrolling would only add tests, code and compile time."""
    module = builder.module
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, module.add_metadata(["llvm.loop.unroll.disable"]))
    branch.set_metadata("llvm.loop", loop)


def _picked(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _swapped(builder: Any, vector: Any) -> Any:
    """The real and imaginary parts exchanged."""
    return _picked(builder, vector, [lane ^ 1 for lane in range(vector.type.count)])


def _pair(builder: Any, first: Any, second: Any) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), 2), None)
    for lane, value in enumerate((first, second)):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _folded(builder: Any, vector: Any) -> Any:
    """The sums of the even and of the odd lanes."""
    while (half := vector.type.count // 2) > 1:
        vector = builder.fadd(*(_picked(builder, vector, list(range(first, first + half))) for first in (0, half)))
    return vector


def _sums(context: Any, builder: Any, kinds: Any, values: Any, crossed: bool) -> list[Any]:
    """The sums of `re re` and `im im`, or if crossed of `re im` and `im re`."""
    zeros = {width: ir.Constant(ir.VectorType(ir.DoubleType(), 2 * width), None) for width in _WIDTHS}
    totals = [
        {width: cgutils.alloca_once_value(builder, zeros[width]) for width in _WIDTHS} for _ in range(1 + crossed)
    ]
    for width, pointers in _blocks(context, builder, kinds, values):
        left, right = (builder.load(pointer, align=8) for pointer in pointers)
        for total, other in zip(totals, (right, _swapped(builder, right)), strict=False):
            builder.store(builder.fadd(builder.load(total[width]), builder.fmul(left, other)), total[width])
    pairs = [builder.fadd(*(_folded(builder, builder.load(each)) for each in total.values())) for total in totals]
    return [builder.extract_element(pair, ir.IntType(32)(lane)) for pair in pairs for lane in range(2)]


@lower_builtin(dot, types.Array, types.Array)
def _lower_dot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fadd(*_sums(context, builder, signature.args, values, False))


@lower_builtin(product, types.Array, types.Array)
def _lower_product(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    sums, result = (
        _sums(context, builder, signature.args, values, True),
        context.make_complex(builder, types.complex128),
    )
    result.real, result.imag = builder.fsub(*sums[:2]), builder.fadd(*sums[2:])
    return result._getvalue()


@lower_builtin(add, types.Array, types.Number, types.Array, types.Array)
def _lower_add(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds, vectors = list(signature.args), list(values)
    kind, given = kinds.pop(1), vectors.pop(1)
    scale = context.make_complex(builder, types.complex128, context.cast(builder, given, kind, types.complex128))
    along, across = _pair(builder, scale.real, scale.real), _pair(builder, builder.fneg(scale.imag), scale.imag)
    for width, (start, step, out) in _blocks(context, builder, kinds, vectors):
        entries = builder.load(step, align=8)
        change = builder.fmul(_picked(builder, along, [0, 1] * width), entries)
        if isinstance(kind, types.Complex):
            turned = builder.fmul(_picked(builder, across, [0, 1] * width), _swapped(builder, entries))
            change = builder.fadd(change, turned)
        builder.store(builder.fadd(builder.load(start, align=8), change), out, align=8)
    return context.get_dummy_value()
