"""What a step is given while it is recorded: numbers with a value for every step, and arrays with
no values at all.

Whatever these cannot stand for, they refuse. They never answer in a way that a float or an array
would not, or the record could take a branch that the step itself does not.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from operators import native
from operators.arrays import Array
from timesteppers._replay import sums
from timesteppers._replay.tape import Feed, Number, Register, Tape, argument

_MOST_TERMS = 6  # of a sum in one pass: each length is compiled separately
_MODERATE = 1e20  # as a weight: beyond any step or its inverse, and far short of an overflow
_NUMBERS, _NUMPY = (float, int, np.integer, np.bool_), (np.generic, np.ndarray)

_KERNELS: dict[Any, Any] = {
    np.multiply: sums.multiply,
    np.maximum: partial(sums.extreme, 1.0),
    np.minimum: partial(sums.extreme, -1.0),
}
# Python's special methods: those that are ufuncs, and the others of a float and of an array.
_UNARY: dict[str, Any] = {"neg": np.negative, "abs": np.absolute}
_BINARY: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}
_ON_A_FLOAT = "pos int round trunc floor ceil divmod rdivmod format str repr reduce_ex"
_NEED_VALUES = (
    "array array_function bool float int index complex iter contains getitem setitem matmul "
    "rmatmul divmod rdivmod reduce_ex"
)

Terms = list[tuple[Number, Register | Array]]


class Varying:
    """A number such as t or dt, with its `values` in each step.

    Arithmetic acts on them all. A comparison, or anything that needs a true float, answers for the
    first step, and leaves the tape valid only where the answer is the same.
    """

    __slots__ = "kind", "tape", "values"

    def __init__(self, tape: Tape, values: Array, kind: type = float) -> None:
        self.tape, self.values, self.kind = tape, values, kind  # Python's float, or numpy's

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for isinstance
        return self.kind

    def settled(self) -> Any:
        return self.kind(self.tape.settle(self.values))

    def __float__(self) -> float:
        return float(self.settled())

    def __bool__(self) -> bool:
        return bool(self.tape.settle(self.values != 0))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.settled(), dtype)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.settled(), name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.nout > 1:
            self.tape.refuse()
        return _apply(self.tape, ufunc, *inputs, by_numpy=True)

    def sample(self, source: Callable[[float], Array]) -> "Stage":
        """A function of time, which is called for each step just before that is replayed."""
        if not self.tape.owns(source):  # one that the step made may read the step's own values
            self.tape.refuse()
        tape, times = self.tape, self.values
        same = (f for f in tape.feeds if f.source is source and np.array_equal(f.times, times))
        if (feed := next(same, None)) is None:
            tape.feeds.append(feed := Feed(source, times, Register(tape.size)))
        return Stage(tape, (tape.size,), [(1.0, feed.register)])


class Stage:
    """An array, as a sum of `terms` weight · values. The sum is formed once a kernel needs it.

    Views of one array share the list of terms, so that they see each other's changes.
    """

    __slots__ = "shape", "tape", "terms"
    __class__ = np.ndarray  # type: ignore[assignment]  # for isinstance
    dtype = np.dtype(float)

    def __init__(self, tape: Tape, shape: tuple[int, ...], terms: Terms) -> None:
        self.tape, self.shape, self.terms = tape, shape, terms

    @property
    def size(self) -> int:
        return self.tape.size

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def ravel(self) -> "Stage":
        return Stage(self.tape, (self.size,), self.terms)

    def reshape(self, *shape: Any) -> "Stage":
        if shape == (self.shape,):
            return self
        return Stage(self.tape, np.empty(self.size, "V0").reshape(*shape).shape, self.terms)

    def copy(self) -> "Stage":
        return Stage(self.tape, self.shape, list(self.terms))

    __copy__ = __pos__ = copy

    def __getattr__(self, name: str) -> Any:
        self.tape.refuse()

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            self.tape.refuse()
        return _apply(self.tape, ufunc, *inputs)

    def stored(self) -> Register | Array:
        """Where the sum is, once it has been formed."""
        weight = self.terms[0][0]
        if len(self.terms) > 1 or not isinstance(weight, float) or weight != 1:
            self.terms[:] = [(1.0, self.formed())]
        return self.terms[0][1]

    def formed(self) -> Register:
        """The sum, in a register of its own."""
        weights, values = zip(*self.terms, strict=True)
        return self.tape.record(sums.accumulate, tuple(map(argument, weights)), values)[0]

    def scaled(self, number: Number) -> "Stage":
        """A sum is formed first, so that it rounds as it would in the step itself."""
        weight, values = self._one_term()
        return Stage(self.tape, self.shape, [(number * weight, values)])

    def times(self, A: Any, plus: Any) -> Any:
        """plus + A u."""
        tape, kernels = self.tape, native.product_kernels(A)
        if not kernels or self.shape not in (A.grid.shape, (A.grid.size,)):
            tape.refuse()
        total: Register | Array
        if plus is None:
            (weight, values), total = self._one_term(), native.NOTHING
        else:
            weight = 1.0
            values = self.stored()
            total = _stage(tape, plus.ravel()).stored()
        for kernel in kernels:
            (total,) = tape.record(kernel, values, total)
        return Stage(tape, self.shape, [(weight, total)])

    def solved(self, A: Any, c: Any) -> "Stage":
        """(I − cA)⁻¹ u."""
        tape, kernels, shift = self.tape, native.solve_kernels(A), _number(c)
        if not kernels or shift is None or self.shape not in (A.grid.shape, (A.grid.size,)):
            tape.refuse()
        weight, values = self._one_term()
        lu = tape.prepare(A, kernels.factorize, shift, kernels.size)
        return Stage(tape, self.shape, [(weight, tape.record(kernels.solve, lu, values)[0])])

    def _one_term(self) -> tuple[Number, Register | Array]:
        """A weight is carried past a product or a solve, which spares a pass, unless it is so far
        from 1 that the values without it could overflow."""
        weight, values = self.terms[0]
        if len(self.terms) == 1 and _moderate(weight):
            return weight, values
        return 1.0, self.stored()


def _moderate(weight: Number) -> bool:
    if isinstance(weight, float):
        return 1 / _MODERATE < abs(weight) < _MODERATE
    size = np.abs(weight)
    return bool(size.min() > 1 / _MODERATE and size.max() < _MODERATE)


def _number(x: Any) -> Number | None:
    """None unless it is a real number that Python or numpy would take as a double."""
    if type(x) is Varying:
        return x.values
    if type(x) is np.ndarray and not x.ndim:
        x = x[()]
    return float(x) if isinstance(x, _NUMBERS) else None


def _stage(tape: Tape, x: Any, shape: tuple[int, ...] | None = None) -> Stage:
    """Any operand as a stage of the `shape`. An array is copied, since the step may reuse it."""
    if type(x) is Stage:
        return x if shape in (None, x.shape) else tape.refuse()
    if (number := _number(x)) is not None and shape:
        return Stage(tape, shape, [(number, np.ones(tape.size))])
    if type(x) is not np.ndarray or np.result_type(x.dtype, 1.0) != Stage.dtype:
        tape.refuse()
    shape = shape or x.shape
    if math.prod(shape) != tape.size or np.broadcast_shapes(x.shape, shape) != shape:
        tape.refuse()
    values = np.empty(shape)
    values[...] = x
    return Stage(tape, shape, [(1.0, values.ravel())])


def _apply(tape: Tape, ufunc: Any, *inputs: Any, by_numpy: bool = False) -> Any:
    """A ufunc of operands of which at least one is a stand-in."""
    if tape.finished:
        tape.refuse()
    numbers = [None if type(x) is Stage else _number(x) for x in inputs]
    if all(number is not None for number in numbers):
        by_numpy = by_numpy or any(isinstance(x, _NUMPY) for x in inputs)
        return _of_numbers(tape, ufunc, numbers, by_numpy)
    if ufunc is np.negative:
        return inputs[0].scaled(-1.0)
    if len(inputs) != 2:
        tape.refuse()
    (a, b), (first, second) = inputs, numbers
    if ufunc is np.multiply and first is not None:
        return _stage(tape, b).scaled(first)
    if second is not None and (ufunc is np.multiply or (ufunc is np.divide and np.all(second))):
        return _stage(tape, a).scaled(ufunc(1.0, second))
    if ufunc is np.add and type(a) is int and a == 0:  # as `sum` begins
        return b.copy()
    shape = (a if type(a) is Stage or second is not None else _stage(tape, b)).shape
    return _combined(ufunc, _stage(tape, a, shape), _stage(tape, b, shape))


def _of_numbers(tape: Tape, ufunc: Any, numbers: list[Any], by_numpy: bool) -> Any:
    """The result is numpy's kind of float or bool if the step's would be, since `~` and `round`
    tell those from Python's."""
    try:
        with np.errstate(all="raise", under="ignore"):  # where Python's floats might raise
            result = ufunc(*numbers)
    except (ArithmeticError, TypeError):  # perhaps only in a step that takes another branch
        tape.refuse()
    if result.dtype.kind == "f":
        return Varying(tape, result, np.float64 if by_numpy else float)
    return tape.settle(result) if by_numpy else tape.settle(result).item()


def _combined(ufunc: Any, a: Stage, b: Stage) -> Stage:
    if ufunc in (np.add, np.subtract):
        b = b if ufunc is np.add else b.scaled(-1.0)
        # One term joins the end of a sum, so that all is added in the step's own order.
        longer, shorter = (a, b) if len(a.terms) >= len(b.terms) else (b, a)
        if len(shorter.terms) > 1:
            shorter.stored()
        if len(longer.terms) >= _MOST_TERMS:
            longer.stored()
        return Stage(a.tape, a.shape, longer.terms + shorter.terms)
    if ufunc not in _KERNELS:
        a.tape.refuse()
    (result,) = a.tape.record(_KERNELS[ufunc], a.stored(), b.stored())
    return Stage(a.tape, a.shape, [(1.0, result)])


def _in_place(ufunc: Any, stage: Stage, other: Any) -> Stage:
    stage.terms[:] = _apply(stage.tape, ufunc, stage, other).terms
    return stage


def _define_operators() -> None:
    """Python looks special methods up on the class, so `__getattr__` cannot supply them."""

    def define(kind: type, name: str, method: Callable[..., Any]) -> None:
        setattr(kind, f"__{name}__", method)

    for kind in Varying, Stage:
        for name, ufunc in _BINARY.items():
            define(kind, name, lambda a, b, f=ufunc: _apply(a.tape, f, a, b))
            define(kind, f"r{name}", lambda a, b, f=ufunc: _apply(a.tape, f, b, a))
        for name, ufunc in _UNARY.items():
            define(kind, name, lambda a, f=ufunc: _apply(a.tape, f, a))
        # A cache that took one as its key would hand stand-ins to later steps.
        define(kind, "hash", lambda a: a.tape.refuse())
    for name, ufunc in _BINARY.items():
        define(Stage, f"i{name}", lambda a, b, f=ufunc: _in_place(f, a, b))
    for name in _ON_A_FLOAT.split():
        define(Varying, name, lambda a, *b, name=name: getattr(a.settled(), f"__{name}__")(*b))
    for name in _NEED_VALUES.split():
        define(Stage, name, lambda a, *b, **c: a.tape.refuse())


_define_operators()
