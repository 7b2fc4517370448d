"""Eight doubles as one value in compiled code, with +, −, * and /.

The compiler's own vectoriser gives up on recurrences and on short or strided loops, and those are
all that a line solve has. LLVM maps this type to whatever vector registers the processor offers.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(64)
_ZERO = ir.Constant(_VECTOR, None)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _splat(builder: Any, value: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(value.type, LANES), None)
    for lane in range(LANES):
        lanes = builder.insert_element(lanes, value, _INDEX(lane))
    return lanes


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


def _scattered(builder: Any, address: Any, stride: Any, count: Any) -> list[Any]:
    """Each lane's address. Spare lanes repeat the last one, which keeps them in bounds."""
    last = builder.sub(count, _INDEX(1))
    lanes = [_INDEX(lane) for lane in range(LANES)]
    lanes = [builder.select(builder.icmp_signed("<", lane, last), lane, last) for lane in lanes]
    return [builder.gep(address, [builder.mul(lane, stride)]) for lane in lanes]


def _contiguous(builder: Any, stride: Any, count: Any) -> Any:
    full = builder.icmp_signed(">=", count, _INDEX(LANES))
    return builder.and_(full, builder.icmp_signed("==", stride, _INDEX(1)))


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)


def _store(builder: Any, address: Any, lanes: Any) -> None:
    builder.store(lanes, builder.bitcast(address, _VECTOR.as_pointer()), align=8)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """array.flat[at : at + LANES], of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(builder, _address(context, builder, signature, args))

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _store(builder, _address(context, builder, signature, args), args[2])
        return context.get_dummy_value()

    return types.none(array, types.int64, _lanes), generate


@intrinsic
def gather(typing: Any, array: Any, at: Any, stride: Any, count: Any) -> Any:
    """array.flat[at + stride · lane], for the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        result = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(_contiguous(builder, *args[2:]), likely=True) as (whole, by_lane):
            with whole:
                builder.store(_load(builder, address), result)
            with by_lane:
                lanes = _ZERO
                for lane, pointer in enumerate(_scattered(builder, address, *args[2:])):
                    lanes = builder.insert_element(lanes, builder.load(pointer), _INDEX(lane))
                builder.store(lanes, result)
        return builder.load(result)

    return _lanes(array, types.int64, types.int64, types.int64), generate


@intrinsic
def scatter(typing: Any, array: Any, at: Any, stride: Any, count: Any, lanes: Any) -> Any:
    """The inverse of `gather`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        with builder.if_else(_contiguous(builder, *args[2:4]), likely=True) as (whole, by_lane):
            with whole:
                _store(builder, address, args[4])
            with by_lane:
                pointers = _scattered(builder, address, *args[2:4])
                for lane in reversed(range(LANES)):  # the spare lanes first, to be overwritten
                    builder.store(builder.extract_element(args[4], _INDEX(lane)), pointers[lane])
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, types.int64, _lanes), generate


@intrinsic
def every(typing: Any, number: Any) -> Any:
    """`number` in every lane."""
    return _lanes(types.float64), lambda context, builder, _, args: _splat(builder, args[0])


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
