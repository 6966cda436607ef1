"""Operations on a float32 `simd.Vector` that has a lane for each path of a list decoder.

Numba vectorises loops, but no loop over eight values becomes a single permutation or comparison. These operations are
LLVM vector instructions, and compile on any processor. They exist only inside compiled functions.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from simlink.phy.simd import Vector, call, lanewise, larger, operands, smaller
from simlink.phy.simd import maximum as maximum
from simlink.phy.simd import minimum as minimum

_INDEX = ir.IntType(32)


def _assemble(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(ir.FloatType(), len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _address(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    array, row, vector = arguments
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, vector.type.as_pointer()), [row])


def _across(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """A reduction over the lanes that leaves its result in all of them."""

    @intrinsic
    def function(_: Any, a: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = arguments[0]
            for stage in range(a.lanes.bit_length() - 1):
                partners = ir.VectorType(_INDEX, a.lanes)([lane ^ (1 << stage) for lane in range(a.lanes)])
                vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
            return vector

        return a(a), generate

    return function


copysign = lanewise(lambda builder, size, sign: call(builder, f"llvm.copysign.v{size.type.count}f32", size, sign))
fill = lanewise(lambda builder, like, number: number)
least = _across(smaller)
greatest = _across(larger)


@intrinsic
def permute(_: Any, values: Any, sources: Any) -> Any:
    """Lane i of the result is lane `sources[i]` of `values`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, indices = arguments[0], builder.fptosi(arguments[1], ir.VectorType(_INDEX, values.lanes))
        # LLVM does not find this instruction by itself inside a loop.
        if values.lanes == 8 and "+avx2" in context.codegen().magic_tuple()[2].split(","):
            return call(builder, "llvm.x86.avx2.permps", vector, indices)
        picks = [builder.extract_element(indices, _INDEX(lane)) for lane in range(values.lanes)]
        return _assemble(builder, [builder.extract_element(vector, pick) for pick in picks])

    return values(values, sources), generate


@intrinsic
def from_tuple(_: Any, numbers: Any) -> Any:
    """The length of a tuple is part of its type, so this sets the width of everything that follows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        items = cgutils.unpack_tuple(builder, arguments[0])
        return _assemble(builder, [context.cast(builder, item, numbers.dtype, types.float32) for item in items])

    return Vector(types.float32, numbers.count)(numbers), generate


@intrinsic
def load(_: Any, array: Any, row: Any, like: Any) -> Any:
    """A row of the contiguous `float32[rows, width]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments), align=4)

    return like(array, types.intp, like), generate


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, arguments), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), generate


@intrinsic
def where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = operands(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("==", *vectors[:2]), *vectors[2:])

    return a(a, b, then, otherwise), generate


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        less = builder.fcmp_ordered("<", *operands(context, builder, signature, arguments))
        mask = ir.IntType(a.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(less, mask), mask(0))

    return types.boolean(a, b), generate


@intrinsic
def first_equal(_: Any, a: Any, b: Any) -> Any:
    """The first lane in which two vectors agree. There must be one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("==", *arguments), ir.IntType(a.lanes))
        return builder.cttz(builder.zext(mask, ir.IntType(64)), cgutils.true_bit)

    return types.int64(a, b), generate
