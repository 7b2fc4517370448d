"""A jax program of plain arithmetic, compiled as one loop over the nodes.

jax's own compiler starts again for each shape of grid, and a call of its result costs as much as
two steps of a linear solve. This loop serves every shape, and takes a tenth of the time.
"""

import itertools
from collections.abc import Callable, Sequence
from ctypes import CFUNCTYPE, c_double, c_int64, c_void_p
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from operators.arrays import Array

_SERIAL = itertools.count()  # the loops of a process share one table of names
_SIGNATURE = CFUNCTYPE(None, c_int64, c_double, c_void_p, c_void_p, c_void_p)
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_ZERO, _ONE = _DOUBLE(0.0), _DOUBLE(1.0)


def _call(name: str) -> Callable[..., Any]:
    return lambda b, x: b.call(b.module.declare_intrinsic(name, [_DOUBLE]), [x])


def _libm(name: str) -> Callable[..., Any]:
    def rule(b: ir.IRBuilder, *x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(x))
        return b.call(cgutils.get_or_insert_function(b.module, kind, name), x)

    return rule


def _compare(relation: str) -> Callable[..., Any]:
    return lambda b, x, y: b.select(b.fcmp_ordered(relation, x, y), _ONE, _ZERO)


def _extreme(relation: str) -> Callable[..., Any]:
    """As in numpy, NaN wins."""
    return lambda b, x, y: b.select(
        b.or_(b.fcmp_ordered(relation, x, y), b.fcmp_unordered("!=", x, x)), x, y
    )


# Each of jax's primitives in LLVM's instructions. A truth value is the double 0 or 1.
_RULES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["convert_element_type", "broadcast_in_dim"], lambda b, x: x),
    "stop_gradient": lambda b, x: b.fmul(x, _ONE, "stopped"),  # named, for the fingerprint
    **dict.fromkeys(["add", "add_any"], ir.IRBuilder.fadd),
    **dict.fromkeys(["mul", "and"], ir.IRBuilder.fmul),
    **dict.fromkeys(["max", "or"], _extreme(">")),
    "min": _extreme("<"),
    "sub": ir.IRBuilder.fsub,
    "div": ir.IRBuilder.fdiv,
    "neg": ir.IRBuilder.fneg,
    "abs": _call("llvm.fabs"),
    "sqrt": _call("llvm.sqrt"),
    **{name: _libm(name) for name in ("exp", "expm1", "log", "log1p", "pow", "sin", "cos", "tanh")},
    "sign": lambda b, x: b.select(
        b.fcmp_ordered(">", x, _ZERO), _ONE, b.select(b.fcmp_ordered("<", x, _ZERO), _DOUBLE(-1), x)
    ),
    "ne": lambda b, x, y: b.select(b.fcmp_unordered("!=", x, y), _ONE, _ZERO),
    "square": lambda b, x: b.fmul(x, x),
    "eq": _compare("=="),
    "gt": _compare(">"),
    "ge": _compare(">="),
    "lt": _compare("<"),
    "le": _compare("<="),
    "not": lambda b, x: b.fsub(_ONE, x),
    "is_finite": lambda b, x: _compare("==")(b, b.fsub(x, x), _ZERO),
    "select_n": lambda b, which, no, yes: b.select(b.fcmp_ordered("==", which, _ZERO), no, yes),
}


def _translate(b: ir.IRBuilder, program: Any, inputs: Sequence[Any], shape: Any) -> list[Any]:
    """The instructions for one node. Whatever is not in the rules raises NotImplementedError."""
    jaxpr = program.jaxpr
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= {v: _DOUBLE(float(x)) for v, x in zip(jaxpr.constvars, program.consts, strict=True)}

    masks = set[int]()  # the numbers that were truth values

    def read(variable: Any) -> Any:
        return _DOUBLE(float(variable.val)) if hasattr(variable, "val") else known[variable]

    for equation in jaxpr.eqns:
        name, x = equation.primitive.name, list(map(read, equation.invars))
        truths = [id(v) in masks or v.aval.dtype == bool for v in equation.invars]
        if name in ("convert_element_type", "broadcast_in_dim") and truths[0]:
            masks.add(id(equation.outvars[0]))
        for out in (variable.aval for variable in equation.outvars):
            cast_to_truth = name == "convert_element_type" and out.dtype == bool
            if out.shape not in ((), shape) or out.dtype not in (float, bool) or cast_to_truth:
                raise NotImplementedError(out)
        if name in ("jit", "pjit"):
            results = _translate(b, equation.params["jaxpr"], x, shape)
        elif name == "integer_pow":
            power = reduce(b.fmul, x * abs(equation.params["y"]), _ONE)
            results = [power if equation.params["y"] > 0 else b.fdiv(_ONE, power)]
        elif name == "mul" and any(truths):  # as in jax.jit, a false mask hides even a NaN
            mask, other = x if truths[0] else x[::-1]
            results = [_RULES["select_n"](b, mask, _ZERO, other)]
        elif name in _RULES:
            results = [_RULES[name](b, *x)]
        else:
            raise NotImplementedError(name)
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def fingerprint(program: Any, shape: Any) -> str:
    """Text that is equal for two programs only if they compute alike, constants and all."""
    kind = ir.FunctionType(ir.VoidType(), [_DOUBLE] * len(program.in_avals))
    function = ir.Function(ir.Module(), kind, "node")
    results = _translate(ir.IRBuilder(function.append_basic_block()), program, function.args, shape)
    return f"{function}{[result.get_reference() for result in results]}"


class NodeLoop:
    """The jaxpr `program` of (t, *d, *data), with `count` arrays in d. Each is of `shape`."""

    def __init__(self, program: Any, count: int, shape: Any) -> None:
        self._outputs, module = len(program.out_avals), ir.Module()
        kind = ir.FunctionType(ir.VoidType(), [_INDEX, _DOUBLE, *[_DOUBLE.as_pointer()] * 3])
        loop = ir.Function(module, kind, f"molpde_node_loop_{next(_SERIAL)}")
        b, (size, t, d, data, out) = ir.IRBuilder(loop.append_basic_block()), loop.args
        out.add_attribute("noalias")
        with cgutils.for_range(b, size) as node:

            def row(array: Any, k: int) -> Any:
                return b.gep(array, [b.add(b.mul(_INDEX(k), size), node.index)], inbounds=True)

            rows = [row(d, k) for k in range(count)]
            rows += [row(data, k) for k in range(len(program.in_avals) - 1 - count)]
            for k, result in enumerate(_translate(b, program, [t, *map(b.load, rows)], shape)):
                b.store(result, row(out, k))
        b.ret_void()
        with global_compiler_lock:
            self._library = cpu_target.target_context.codegen().create_library(loop.name)
            self._library.add_ir_module(module)
            address = self._library.get_pointer_to_function(loop.name)
        self._run = _SIGNATURE(address)

    def __call__(self, t: float, d: Array, data: Array) -> Array:
        """The outputs, stacked as `d` and `data` are. Those must be contiguous doubles."""
        out = np.empty((self._outputs, *d.shape[1:]))
        self._run(d.size // len(d), t, d.ctypes.data, data.ctypes.data, out.ctypes.data)
        return out
