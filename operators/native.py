"""What a compiled loop needs in order to call kernels with no Python between them.

A call is an address, and its arguments as 64-bit words. The kernels are those that Python calls, so
none is compiled a second time, and a loop compiles only those that it uses.
"""

import struct
from collections.abc import Sequence
from functools import cache, partial
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types

from operators._lines import Elimination
from operators._operator import Operator
from operators._passes import NOTHING as NOTHING
from operators.jit import intrinsic

ADDRESS = 4  # the position of an array's address among its words

_WORD = ir.IntType(64)
_ENTRY = ir.FunctionType(_WORD, [_WORD.as_pointer()])
_SUCCESS = 0, -2  # numba's codes for a result and for None; the others stand for exceptions
_SERIAL = count()
_DOUBLE = struct.Struct("d")


def product_kernels(A: object) -> Sequence["partial[None]"]:
    """For a banded Operator, kernels of (u, base, out) whose results add up to base + A u."""
    return A._passes.calls if type(A) is Operator and A._passes else ()


def solve_kernels(A: object) -> Elimination | None:
    """For an Operator that is banded along one axis."""
    return A._lines.elimination() if type(A) is Operator and A._lines else None


def array_words(address: int, shape: Sequence[int], itemsize: int) -> list[int]:
    """A contiguous array as numba passes it, with no owner."""
    if len(shape) == 1:
        return [0, 0, shape[0], itemsize, address, shape[0], itemsize]
    strides = [itemsize]
    for n in shape[::-1]:
        strides.append(strides[-1] * n)
    return [0, 0, strides[-1] // itemsize, itemsize, address, *shape, *strides[-2::-1]]


def number_word(number: float) -> int:
    return int.from_bytes(_DOUBLE.pack(number), "little", signed=True)


@cache
def entry_point(kernel: Any, kinds: tuple[Any, ...], words: int) -> int:
    """The address of a function that calls `kernel` with so many `words`, to which its one argument
    points. It returns 0 if the kernel raised or returned False, and otherwise 1.

    A kind is a type, a pair (dtype, ndim) for an array, or a tuple of kinds.
    """
    signature = tuple(numba.typeof(_example(kind)) for kind in kinds)
    kernel.compile(signature)
    result = kernel.overloads[signature]
    returns = result.signature.return_type
    native = result.target_context.call_conv.get_function_type(returns, signature)
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    if not address or len(native.args) != 2 + words or returns not in (types.none, types.boolean):
        raise TypeError(f"{kernel} cannot be called from a compiled loop")
    with numba.core.compiler_lock.global_compiler_lock:
        module, name = ir.Module(), f"entry_{next(_SERIAL)}"
        _unpack(ir.Function(module, _ENTRY, name), native, address, returns == types.boolean)
        _engine().add_module(binding.parse_assembly(str(module)))
        _engine().finalize_object()
        return int(_engine().get_function_address(name))


def _example(kind: Any) -> Any:
    if not isinstance(kind, tuple):
        return kind()
    if isinstance(kind[0], np.dtype):
        return np.empty((0,) * kind[1], kind[0])
    return tuple(map(_example, kind))


def _unpack(function: Any, native: Any, address: int, answers: bool) -> None:
    """numba's first two arguments are places for the result and for an exception."""
    builder = ir.IRBuilder(function.append_basic_block())
    places = [builder.alloca(_WORD) for _ in range(2)]
    builder.store(_WORD(0), places[0])
    arguments = [builder.bitcast(*pair) for pair in zip(places, native.args, strict=False)]
    for k, kind in enumerate(native.args[2:]):
        word = builder.load(builder.gep(function.args[0], [_WORD(k)]))
        cast = {ir.IntType: builder.trunc, ir.DoubleType: builder.bitcast}
        arguments.append(cast.get(type(kind), builder.inttoptr)(word, kind))
    code = builder.call(builder.inttoptr(_WORD(address), native.as_pointer()), arguments)
    fine = builder.or_(*(builder.icmp_signed("==", code, code.type(k)) for k in _SUCCESS))
    if answers:
        fine = builder.and_(fine, builder.icmp_signed("!=", builder.load(places[0]), _WORD(0)))
    builder.ret(builder.zext(fine, _WORD))


@cache
def _engine() -> Any:
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        opt=0, jit=True
    )
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


@intrinsic
def call(typing: Any, address: Any, words: Any, at: Any) -> Any:
    """Call an `entry_point` with the words from `at` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.gep(context.make_array(words)(context, builder, args[1]).data, [args[2]])
        return builder.call(builder.inttoptr(args[0], _ENTRY.as_pointer()), [first])

    return types.int64(types.int64, words, types.int64), generate
