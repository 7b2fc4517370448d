"""Argument checks for all three packages. Each returns a clean value or names the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from operators.arrays import Array

T = TypeVar("T")


def _allowed(low: float, high: float) -> str:
    if math.isinf(high):
        return "finite" if math.isinf(low) else f"finite and at least {low:g}"
    return f"finite and at most {high:g}" if math.isinf(low) else f"in [{low:g}, {high:g}]"


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    number = float(value)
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
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, got {value}")
    return int(value)


def reals(name: str, values: Any, low: float = -math.inf, high: float = math.inf) -> Array:
    """A new float64 array of finite numbers in [low, high]."""
    try:
        array = np.asarray(values).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a real number or an array of them: {values!r}") from None
    good = np.isfinite(array)
    if low > -math.inf or high < math.inf:
        good &= (array >= low) & (array <= high)
    if not good.all():
        raise ValueError(f"{name} must be {_allowed(low, high)}, got {array[~good].flat[0]:g}")
    return array


def numbers(name: str, values: Any) -> Array:
    """A new array of finite doubles, complex if `values` is."""
    if np.iscomplexobj(values):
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


def choice(name: str, value: T, options: Collection[T]) -> T:
    """One of `options`."""
    if isinstance(value, np.ndarray) or value not in list(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse anything but an instance of `kind`, such as `example`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, got {value!r}")


def store(frozen: object, **fields: object) -> None:
    """Write checked values back into a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
