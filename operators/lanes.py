"""Eight doubles as one value in compiled code, with +, −, * and /.

The compiler's own vectoriser gives up on recurrences and on short or strided loops, and those are
all that a line solve has. LLVM maps this type to whatever vector registers the processor offers.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from operators.arrays import Array
from operators.jit import compiled, intrinsic

LANES = 8  # a cache line of doubles

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(64)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@compiled
def aligned(size: int) -> Array:
    """An empty array that starts on a cache line, so that no LANES of it straddle two."""
    room = np.empty(size + LANES)
    skip = -np.int64(room.ctypes.data // 8) % LANES
    return room[skip : skip + size]


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [at])


def _pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.bitcast(_address(context, builder, kind, array, at), _VECTOR.as_pointer())


def _broadcast(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _invariant(builder: Any, value: Any) -> Any:
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks))


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """array.flat[at : at + LANES], of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *args), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """The inverse of `load`, or for a single number, of `entry`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(place, args[2].type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, lanes), generate


@intrinsic
def fetch(typing: Any, like: Any, array: Any, at: Any) -> Any:
    """`load` if `like` is lanes and `entry` if it is a number, so that one loop can serve both."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _address(context, builder, array, *args[1:])
        return builder.load(builder.bitcast(place, args[0].type.as_pointer()), align=8)

    return like(like, array, types.int64), generate


@intrinsic
def if_below(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, and else `otherwise`: for lanes, or for numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return a(a, a, a, a), generate


@intrinsic
def constant(typing: Any, array: Any, at: Any) -> Any:
    """`load`, from an array that the kernel never writes, so that it can move out of a loop."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _invariant(builder, builder.load(_pointer(context, builder, array, *args), align=8))

    return _lanes(array, types.int64), generate


@intrinsic
def entry(typing: Any, array: Any, at: Any) -> Any:
    """array.flat[at], where a negative `at` lies before the start of a view, as for `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args))

    return types.float64(array, types.int64), generate


@intrinsic
def every(typing: Any, number: Any) -> Any:
    """`number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0])

    return _lanes(types.float64), generate


@intrinsic
def spread(typing: Any, array: Any, at: Any) -> Any:
    """array.flat[at] in every lane, from an array as for `constant`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = builder.load(_address(context, builder, array, *args))
        return _broadcast(builder, _invariant(builder, number))

    return _lanes(array, types.int64), generate


@intrinsic
def transpose(typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any, by: Any) -> Any:
    """target.flat[to + j · by + i] = source.flat[at + i · step + j], for i and j below LANES."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row(kind: Any, i: int, array: Any, start: Any, stride: Any) -> Any:
            offset = builder.add(start, builder.mul(stride, _INDEX(i)))
            return _pointer(context, builder, kind, array, offset)

        rows = [builder.load(row(source, i, *args[:3]), align=8) for i in range(LANES)]
        for bit in (1, 2, 4):  # swap this bit of the row number with that of the lane
            for i in (i for i in range(LANES) if not i & bit):
                low = [j - bit + LANES if j & bit else j for j in range(LANES)]
                pair = rows[i], rows[i + bit]
                rows[i] = _shuffle(builder, *pair, low)
                rows[i + bit] = _shuffle(builder, *pair, [j + bit for j in low])
        for i, lanes in enumerate(rows):
            builder.store(lanes, row(target, i, *args[3:]), align=8)
        return context.get_dummy_value()

    return types.none(source, types.int64, types.int64, target, types.int64, types.int64), generate


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def lanewise(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _lanes(_lanes, _lanes), generate

    @overload(operation)
    def choose(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return lanewise(a, b)

        return implementation if a == b == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
