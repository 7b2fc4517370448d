"""Argument checks for all three packages. Each returns a clean value or names the argument."""

import inspect
import math
import reprlib
from collections.abc import Collection, Mapping, MappingView, Set
from datetime import date, timedelta
from decimal import Decimal
from itertools import combinations
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from operators.arrays import Array

T = TypeVar("T")

_TIMES = date | timedelta | np.datetime64 | np.timedelta64  # pandas' own are subclasses of these
_NOT_NUMBERS = bool, np.timedelta64
_LONGEST = 200  # characters of a value that a message shows


class _Brief(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        if abs(x) < 10**20:
            return repr(x)
        return f"about {'-' * (x < 0)}1e{math.log10(abs(x)):.0f}"


def brief(value: Any) -> str:
    """The repr of `value`, cut short enough for a message."""
    shortener = _Brief()
    shortener.maxlevel, shortener.maxstring, shortener.maxother = 2, _LONGEST, _LONGEST
    text = shortener.repr(value)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."


def _masked(values: Any) -> bool:
    if not isinstance(values, list | tuple):
        return isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values)
    nested = any(issubclass(kind, list | tuple | np.ndarray) for kind in set(map(type, values)))
    return nested and any(map(_masked, values))


def _refusal(name: str, wanted: str, value: Any) -> Exception:
    if _masked(value):
        return ValueError(f"{name} has masked values: leave them out, or fill them in")
    message = f"{name} must be {wanted}, got {brief(value)}"
    if isinstance(value, _TIMES):
        message += (
            ". Times are in years from today: divide a span such as expiry - today by "
            "numpy.timedelta64(365, 'D'), or by datetime.timedelta(days=365)"
        )
    return TypeError(message)


def _scalar(name: str, value: Any, kind: Any, wanted: str) -> Any:
    # numpy counts a time span as an integer, in whatever unit it happens to have.
    if type(value) is not int and (isinstance(value, _NOT_NUMBERS) or not isinstance(value, kind)):
        raise _refusal(name, wanted, value)
    try:
        float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large, got {brief(value)}") from None
    return value


def _allowed(low: float, high: float) -> str:
    if math.isinf(high):
        return "finite" if math.isinf(low) else f"finite and at least {low:g}"
    return f"finite and at most {high:g}" if math.isinf(low) else f"in [{low:g}, {high:g}]"


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    number = float(value if type(value) is float else _scalar(name, value, Real, "a real number"))
    if not (math.isfinite(number) and low <= number <= high):
        raise ValueError(f"{name} must be {_allowed(low, high)}, got {number:g}")
    return number


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def integer(name: str, value: Any, low: int = 0) -> int:
    """A whole number, at least `low`."""
    number = int(_scalar(name, value, Integral, "an integer"))
    if number < low:
        raise ValueError(f"{name} must be at least {low}, got {brief(number)}")
    return number


def _culprit(values: Any) -> Any:
    """The first entry that is not a number, or else all of `values`."""
    try:
        entries = np.asarray(values).flat
    except (TypeError, ValueError):  # ragged
        return values
    odd = next((x for x in entries if isinstance(x, _TIMES) or not isinstance(x, Real)), values)
    return values if isinstance(odd, str) else odd  # one string makes strings of all the rest


def _is_number(kind: type) -> bool:
    """Whether an object in a column is one, as a database or a spreadsheet may deliver it."""
    return issubclass(kind, Real | Decimal) and not issubclass(kind, np.timedelta64)


def reals(name: str, values: Any, low: float = -math.inf, high: float = math.inf) -> Array:
    """A new float64 array of finite numbers in [low, high]."""
    plain = type(values) is float or (type(values) is np.ndarray and values.dtype == float)
    array = np.array(values, order="C") if plain else _doubles(name, values)
    good = np.isfinite(array)
    if low > -math.inf or high < math.inf:
        good &= (array >= low) & (array <= high)
    if np.count_nonzero(good) < array.size:  # which is quicker than all()
        raise ValueError(f"{name} must be {_allowed(low, high)}, got {array[~good].flat[0]:g}")
    return array


def _doubles(name: str, values: Any) -> Array:
    wanted = "a real number or an array of them"
    if _masked(values):
        raise _refusal(name, wanted, values)
    try:
        array = np.asarray(values)
        boxed = array.dtype == object and all(map(_is_number, set(map(type, array.flat))))
        return array.astype(float, order="C", casting="unsafe" if boxed else "same_kind")
    except OverflowError:
        raise ValueError(f"{name} is too large, got {brief(values)}") from None
    except (TypeError, ValueError):
        raise _refusal(name, wanted, _culprit(values)) from None


def numbers(name: str, values: Any) -> Array:
    """A new array of finite doubles, complex if `values` is."""
    if not _masked(values) and np.iscomplexobj(values):
        return np.asarray(reals(name, np.real(values)) + 1j * reals(name, np.imag(values)))
    return reals(name, values)


def broadcast(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """A view of `values` with the given shape."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(f"{name} must broadcast to {shape}, got shape {values.shape}") from None


def increasing(name: str, values: Any, at_least: int = 1) -> Array:
    """A new, strictly increasing, one-dimensional float64 array."""
    array = reals(name, values)
    if array.ndim != 1 or array.size < at_least:
        raise ValueError(
            f"{name} must be a sequence of at least {at_least} numbers, got shape {array.shape}"
        )
    rising = array[1:] > array[:-1]
    if not rising.all():
        i = int(rising.argmin())
        raise ValueError(
            f"{name} must be strictly increasing, but {array[i + 1]:g} follows {array[i]:g}"
        )
    return array


def aligned(**columns: Any) -> None:
    """Entries are paired by position, so refuse tables whose labels would pair them otherwise."""
    labelled = [(name, axes) for name, x in columns.items() if (axes := _labels(x))]
    for (first, axes), (name, other_axes) in combinations(labelled, 2):
        for (dim, labels), (other, others) in zip(axes[::-1], other_axes[::-1], strict=False):
            if len(labels) != len(others) or len(labels) == 1:
                continue
            shuffled = not labels.equals(others) and labels.isin(others).all()
            if shuffled or (dim and other and dim != other):
                raise ValueError(
                    f"{first} and {name} have different row labels, columns or dimensions, but are "
                    f"paired by position: align {name} with {first}, or pass {name}.to_numpy()"
                )


def _labels(x: Any) -> list[tuple[Any, Any]]:
    """The name, if it counts, and the index of each axis of a pandas or xarray object."""
    if hasattr(x, "get_index") and hasattr(x, "dims"):
        return [(dim, x.get_index(dim)) for dim in x.dims]
    return [(None, index) for index in x.axes] if hasattr(x, "reindex") else []


def ordered(name: str, values: Any) -> None:
    """Refuse a collection whose order would say nothing."""
    if isinstance(values, Set | Mapping) and not isinstance(values, MappingView):
        raise TypeError(
            f"{name} must be in an order, as in a list, but is a {type(values).__name__}"
        )


def choice(name: str, value: T, options: Collection[T]) -> T:
    """One of `options`."""
    if isinstance(value, np.ndarray) or value not in list(options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {brief(value)}")
    return value


def instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse anything but an instance of `kind`, such as `example`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, got {brief(value)}")


def store(frozen: object, **fields: object) -> None:
    """Write checked values back into a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def finite(name: str, value: Any) -> Array:
    """As `reals`, but without the copy where there is nothing to convert."""
    plain = type(value) is np.ndarray and value.dtype == float and value.flags.c_contiguous
    return value if plain and math.isfinite(np.vdot(value, value)) else reals(name, value)


def takes_one(function: Any) -> bool:
    """Whether it can be called with one number. One with no signature, as a ufunc, is trusted."""
    try:
        inspect.signature(function).bind(0.0)
    except (TypeError, ValueError) as refusal:
        return isinstance(refusal, ValueError)
    return True
