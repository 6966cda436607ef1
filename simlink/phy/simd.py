"""Fixed-width vectors as a Numba type.

Numba's automatic vectoriser widens 16-bit arithmetic to 64 bits and gives up on short loops. These vectors are LLVM's
own, which it splits to fit any CPU. Nothing is reordered or fused, so results are the same on every CPU.

`+ - * & | ^ << >>` (and `/` for floats) take two like vectors, or a vector and a number.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

VECTOR_BYTES = 64


class Vector(types.Type):
    """Lanes of one scalar type, by default `VECTOR_BYTES` of them."""

    def __init__(self, dtype: Any, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.lanes = lanes or 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


@njit(cache=True, nogil=True)
def aligned_bytes(size: int) -> np.ndarray:
    """Zeros that start on a cache line. `.view` gives them another type."""
    raw = np.zeros(size + VECTOR_BYTES, np.uint8)
    skip = -np.int64(raw.ctypes.data) % VECTOR_BYTES
    return raw[skip : skip + size]


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(Vector(array_type.dtype)).as_pointer())


def _broadcast(context: Any, builder: Any, value: Any, source: Any, vector: Vector) -> Any:
    if isinstance(source, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, source, vector.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None))


def operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """An intrinsic's arguments as vectors: a number fills every lane."""
    vector = next(kind for kind in signature.args if isinstance(kind, Vector))
    return [_broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)]


def call(builder: Any, name: str, *vectors: Any) -> Any:
    """Emit a call of an LLVM function whose result is like its first argument."""
    prototype = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), vectors)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector at a flat index of a contiguous array. The caller keeps it within bounds."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def load_strided(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """`load` of items that lie as far apart as the tuple `stride` is long."""
    vector, step = Vector(array.dtype), len(stride)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        span = ir.VectorType(context.get_value_type(array.dtype), (vector.lanes - 1) * step + 1)
        items = builder.load(
            builder.bitcast(_address(context, builder, array, *values[:2]), span.as_pointer()), align=1
        )
        chosen = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), list(range(0, span.count, step)))
        return builder.shuffle_vector(items, items, chosen)

    return vector(array, types.intp, stride), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at a flat index of a contiguous array. The caller keeps it within bounds."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def times_j(_: Any, vector: Any) -> Any:
    """Complex numbers, as pairs of lanes, times j."""

    def generate(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        lanes = [lane + 1 + vector.lanes if lane % 2 == 0 else lane - 1 for lane in range(vector.lanes)]
        order = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), lanes)
        return builder.shuffle_vector(values[0], builder.fneg(values[0]), order)

    return vector(vector), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[0], number, Vector(number))

    return Vector(number)(number), generate


@intrinsic
def reinterpret(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type."""
    result = Vector(dtype.instance_type)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(vector, dtype), generate


@intrinsic
def sign_bits(_: Any, vector: Any) -> Any:
    """An integer with a bit for each lane of an integer vector, set where the lane is negative."""

    def generate(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        negative = builder.icmp_signed("<", values[0], ir.Constant(values[0].type, None))
        return builder.zext(builder.bitcast(negative, ir.IntType(vector.lanes)), ir.IntType(64))

    return types.int64(vector), generate


@intrinsic
def where_negative(_: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `test` is below zero."""

    def generate(_context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(_less(builder, values[0], ir.Constant(values[0].type, None)), *values[1:])

    return chosen(test, chosen, otherwise), generate


def _less(builder: Any, left: Any, right: Any) -> Any:
    compare = builder.icmp_signed if isinstance(left.type.element, ir.IntType) else builder.fcmp_ordered
    return compare("<", left, right)


def smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(_less(builder, left, right), left, right)


def larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(_less(builder, right, left), left, right)


def lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An intrinsic of two vectors, or of a vector and a number, from a function that emits its instructions."""

    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *operands(context, builder, signature, values))

        return (left if isinstance(left, Vector) else right)(left, right), generate

    return operation


def _saturating_subtract(builder: Any, left: Any, right: Any) -> Any:
    return call(builder, f"llvm.usub.sat.v{left.type.count}i{left.type.element.width}", left, right)


minimum = lanewise(smaller)
maximum = lanewise(larger)
excess = lanewise(_saturating_subtract)  # max(left - right, 0), of lanes read as unsigned integers


def _define(symbol: Any, for_integers: str, for_floats: str = "") -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, for_integers if isinstance(left.type.element, ir.IntType) else for_floats)(left, right)

    operation = lanewise(emit)

    @overload(symbol)
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba wants the lambda's annotations to match
        applies = isinstance(left, Vector) or isinstance(right, Vector)
        return (lambda left, right: operation(left, right)) if applies else None


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "sdiv", "fdiv")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.lshift, "shl")
_define(operator.rshift, "ashr")
