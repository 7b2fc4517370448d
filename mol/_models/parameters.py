"""A model's parameter: a number, a Curve, or a function of time and perhaps of the spot."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mol._models.curve import Curve
from mol._models.units import OF_PARAMETERS, suspect_field
from operators import checks
from operators.arrays import Array

Parameter = Any  # a float, a Curve, a function, or a tuple of them by regime or by asset


class Range(NamedTuple):
    """The values that a parameter may take. A `local` one may depend on the spot."""

    low: float = -math.inf
    high: float = math.inf
    local: bool = False


REAL, NON_NEGATIVE, CORRELATION = Range(), Range(0.0), Range(-1.0, 1.0)
VOLATILITY = Range(0.0, local=True)


class Adjustable(NamedTuple):
    """A parameter's `value`, and how far a parallel shift can take it. A curve has its mean."""

    value: float
    low: float = -math.inf
    high: float = math.inf


def arguments(role: str, function: Callable[..., Any], known: Sequence[str]) -> list[str]:
    """The names, among those known, that `function` asks for."""
    asked = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            return list(known)
        if name in known:
            asked.append(name)
        elif parameter.default is parameter.empty:
            raise ValueError(f"{role} asks for {name!r}, but may ask only for {', '.join(known)}")
    return asked


def first_state_where(wrong: Array, x: Mapping[str, Any]) -> str:
    """For a message: the first point of x at which something is `wrong`."""
    wrong, *values = np.broadcast_arrays(wrong, *x.values())
    return ", ".join(f"{n} = {v.flat[wrong.argmax()]:g}" for n, v in zip(x, values, strict=True))


def checked_field(role: str, entry: Any, x: Mapping[str, Any], low: float = -math.inf) -> Array:
    """What a user's function gave at the states `x`. An error says at which state it went wrong."""
    if type(entry) is float and math.isfinite(entry) and entry >= low:
        return np.array(entry)
    shapes = [getattr(value, "shape", ()) for value in x.values()]
    shape = max(shapes, key=len) if sum(map(bool, shapes)) < 2 else np.broadcast_shapes(*shapes)
    try:
        field = checks.reals(role, entry, low)
    except ValueError as error:
        if np.ma.is_masked(entry):
            raise
        entry = checks.broadcast(role, np.asarray(entry, float), shape)
        wrong = ~(np.isfinite(entry) & (entry >= low))
        raise ValueError(f"{error} at {first_state_where(wrong, x)}") from None
    if field.ndim and field.shape != shape:
        checks.broadcast(role, field, shape)
    return field


@dataclass(frozen=True, repr=False)
class Function:
    """A user's `function` of the names that it `asks` for, plus `shift`. Its values are checked."""

    name: str
    function: Callable[..., Any]
    asks: tuple[str, ...]
    range: Range
    shift: float = 0.0

    def __repr__(self) -> str:
        return repr(self.function) + (f" + {self.shift:g}" if self.shift else "")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """As the user would call the function itself."""
        return self.function(*args, **kwargs) + self.shift

    def at(self, t: float, s: Any) -> Any:
        if "s" not in self.asks:
            by_name = {"t": t} if self.asks else {}
            value = self.function(**by_name) if self.range.local else self.function(t)
            if isinstance(value, float) and self.range.low < value + self.shift < self.range.high:
                return float(value) + self.shift
            label = f"{self.name} at t = {t:g}"
            return checks.real(label, checks.real(label, value) + self.shift, *self.range[:2])
        # A volatility such as 1/√s has no value at 0, where the spot does not move anyway.
        x = {"s": np.where(s > 0, s, np.min(s, where=s > 0, initial=1.0)), "t": t}
        try:
            with np.errstate(all="ignore"):
                value = self.function(**{name: x[name] for name in self.asks})
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self.name} failed on an array of spots: {error}") from error
        return checked_field(self.name, value, x, self.range.low - self.shift) + self.shift


def read(name: str, given: Any, limits: Range) -> Parameter:
    """A checked number, Curve or Function."""
    if isinstance(given, Curve):
        checks.reals(name, given.values, limits.low, limits.high)
        if name in OF_PARAMETERS and not given.suspected:
            suspect_field(name, given.values, OF_PARAMETERS[name])
        return given
    if isinstance(given, Function):
        return shifted(read(name, given.function, limits), given.shift)
    if not callable(given):
        number = checks.real(name, given, limits.low, limits.high)
        if name in OF_PARAMETERS:
            suspect_field(name, number, OF_PARAMETERS[name])
        return number
    if limits.local:
        return Function(name, given, tuple(arguments(name, given, ["s", "t"])), limits)
    if not checks.takes_one(given) or _asks_for_spot(given):
        raise TypeError(f"{name} must be a number, a Curve or a function of t alone")
    return Function(name, given, ("t",), limits)


def _asks_for_spot(function: Callable[..., Any]) -> bool:
    with suppress(ValueError):  # a compiled function has no signature
        return "s" in inspect.signature(function).parameters
    return False


def read_each(name: str, given: Any, limits: Range, n: int, what: str) -> tuple[Parameter, ...]:
    """One parameter for each of `n` regimes or assets. A lone one serves them all."""
    listed = isinstance(given, list | tuple) or np.ndim(given) > 0
    if listed and len(given) != n:
        raise ValueError(f"{name} must be one value, or {n}: one for each {what}; got {len(given)}")
    return tuple(read(name, one, limits) for one in (given if listed else [given] * n))


def at(parameter: Parameter, t: float, s: Any = None) -> Any:
    """The value `t` years from today, and at the spots `s` if it is local."""
    if type(parameter) is float:
        return parameter
    if isinstance(parameter, tuple):
        return tuple(at(one, t, s) for one in parameter)
    return parameter.at(t, s) if isinstance(parameter, Function) else parameter(t)


def shifted(parameter: Parameter, by: float) -> Parameter:
    """The parameter with `by` added at all times and spots."""
    if isinstance(parameter, tuple):
        return tuple(shifted(one, by) for one in parameter)
    if isinstance(parameter, Curve):
        return Curve(parameter.times, np.add(parameter.values, by))
    if isinstance(parameter, Function):
        return replace(parameter, shift=parameter.shift + by)
    return parameter + by


def adjustable(parameter: Parameter, limits: Range) -> Adjustable:
    """A function has its value today, and a local one, which has no single value, its shift."""
    values: list[float] = []
    for one in parameter if isinstance(parameter, tuple) else [parameter]:
        if is_local(one):
            return Adjustable(one.shift)
        values += one.values if isinstance(one, Curve) else [at(one, 0.0)]
    mean = values[0] if min(values) == max(values) else sum(values) / len(values)
    return Adjustable(mean, limits.low + (mean - min(values)), limits.high + (mean - max(values)))


def is_local(parameter: Parameter) -> bool:
    return isinstance(parameter, Function) and "s" in parameter.asks


def varies(parameter: Parameter) -> bool:
    """Whether it depends on time."""
    if isinstance(parameter, Function):
        return "t" in parameter.asks
    return isinstance(parameter, Curve) and bool(parameter.breaks)
