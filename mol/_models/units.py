"""Numbers that were most likely meant in per cent or in days."""

import warnings
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from timesteppers.errors import UnitWarning, library_frames

# These only read what a user gives. Elsewhere, what is built is a copy of that or a trial.
_READERS = ("mol._models.", "mol._contracts.", "mol.products", "dataclasses")
# The latest call that was warned, and of which units.
_WARNED: ContextVar[tuple[Any, frozenset[Any]]] = ContextVar("warned", default=(None, frozenset()))


class Unit(NamedTuple):
    """A value above `most` is `likely` in another unit, of which `per` make one of ours."""

    most: float
    likely: str
    per: float
    ours: str


VOLATILITY = Unit(5, "per cent", 100, "volatilities are fractions")
DISCOUNT = Unit(5, "per cent", 100, "discount factors are fractions")
RATE = Unit(1, "per cent", 100, "rates are fractions per year")
TIME = Unit(80, "days", 365, "times are in years")
OF_PARAMETERS = dict.fromkeys(["vol", "sigma", "eta"], VOLATILITY) | dict.fromkeys("rqb", RATE)


def _largest(values: Any) -> float:
    """In size, of those that are not NaN."""
    if type(values) is float:
        return values
    low, high = (extreme.reduce(values, None, initial=0) for extreme in (np.fmin, np.fmax))
    return float(high if high >= -low else low)


def suspect(name: str, values: Any, unit: Unit) -> None:
    """Warn if any of `values` is too large for the unit, once in each call that the user makes."""
    largest = _largest(values)
    if not abs(largest) > unit.most:
        return
    frames = library_frames()
    call, told = _WARNED.get()
    told = told if call is frames[-1] else frozenset()
    if unit not in told:
        _WARNED.set((frames[-1], told | {unit}))
        warnings.warn(
            f"{name} = {largest:g} looks like {unit.likely}, but {unit.ours}: did you mean "
            f"{largest / unit.per:.4g}? If not, silence mol.UnitWarning",
            UnitWarning,
            stacklevel=len(frames) + 1,
        )


def suspect_field(name: str, values: Any, unit: Unit) -> bool:
    """Likewise for a model or a contract, if the user builds it. True if they are too large."""
    largest = _largest(values)
    if abs(largest) > unit.most and all(
        frame.f_globals["__name__"].startswith(_READERS) for frame in library_frames()
    ):
        suspect(name, largest, unit)
    return abs(largest) > unit.most
