"""What the formulas need of a model's curves and dividends, and when they have to refuse them."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from mol._contracts.dates import paid
from mol._models.base import Model
from mol._models.curve import Curve, check_pieces
from mol._models.dividends import Dividend
from mol._models.parameters import Function, Parameter, at, is_local, varies
from operators.arrays import Array
from timesteppers.errors import doubt

M = TypeVar("M", bound=Model)

EPS = float(np.finfo(float).eps)
_PANEL = 2 / 365  # five samples to a panel find any event that lasts a day
_MOST_PANELS = 2**16  # a function that needs more is rough everywhere
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON_GAP = np.array([1, -4, 6, -4, 1]) / 12  # Simpson's rule on a panel, less on its halves


class Accrued(NamedTuple):
    """A rate's integral up to the maturity, its value today, and the integral's error."""

    total: float
    today: float
    error: float = 0.0


def accrue(rate: Parameter, tau: float, power: int = 1) -> Accrued:
    """Of `rate` to this `power`."""
    if is_local(rate):
        raise ValueError(f"{rate.name} depends on the spot, so there is no formula: use price")
    today = at(rate, 0.0) ** power
    if not (varies(rate) and tau):
        return Accrued(today * tau, today)
    if isinstance(rate, Curve):
        return Accrued(_area(rate, tau, power), today)
    edges = np.linspace(0, tau, min(math.ceil(tau / _PANEL), _MOST_PANELS) + 1)
    edges = np.union1d(edges, np.clip(getattr(rate.function, "breaks", None) or [], 0, tau))
    total, error = _integral(lambda t: rate(t) ** power, edges)
    if error > 1e-7:
        doubt(f"{rate.name} is too rough in t: its integral may be off by {error:.1g}")
    return Accrued(total, today, error)


@lru_cache(256)  # a fit asks again at every trial
def _area(curve: Curve, tau: float, power: int) -> float:
    ends = np.minimum([0, *curve.times[:-1], tau], tau)
    return float(np.diff(ends) @ np.power(curve.values, power))


def _integral(f: Callable[[float], float], edges: Array) -> tuple[float, float]:
    """Adaptive, and with its error. The rule is closed, so no jump can hide at a panel's end."""
    each = np.vectorize(f, otypes=[float])
    t = np.linspace(edges[:-1], edges[1:], 5, axis=1)
    y = each(t)
    small, total, error = 4 * EPS * abs(y).max() * edges[-1], 0.0, 0.0
    while t.size:
        width = t[:, -1] - t[:, 0]
        gap = width * abs(y @ _SIMPSON_GAP)
        done = (gap <= small) | (len(t) > _MOST_PANELS)
        total, error = total + width[done] @ (y[done] @ _BOOLE), error + gap[done].sum()
        t, y = t[~done], y[~done]
        between = (t[:, 1:] + t[:, :-1]) / 2
        t, y = (np.insert(a, [1, 2, 3, 4], b, 1) for a, b in ((t, between), (y, each(between))))
        t, y = (np.vstack([a[:, :5], a[:, 4:]]) for a in (t, y))
    return total, error


def spans(parameters: Iterable[Parameter], tau: float) -> list[tuple[float, float]]:
    """The middle and the length of each stretch of time in which all `parameters` are constant."""
    breaks: set[float] = set()
    for one in parameters:
        if isinstance(one, Function) and one.asks:
            raise ValueError(f"{one.name} must be a number or a Curve to have a formula: use price")
        if isinstance(one, Curve):
            breaks.update(t for t in one.breaks if t < tau)
    check_pieces(len(breaks))
    return [((a + b) / 2, b - a) for a, b in pairwise([0.0, *sorted(breaks), tau])]


def retained(dividends: Iterable[Dividend], tau: float) -> float:
    """The fraction of the spot that the dividends leave."""
    dividends = paid(dividends, tau)
    if any(d.cash for d in dividends):
        raise ValueError("dividends in cash have no formula: use price")
    return math.prod(1 - d.proportion for d in dividends)


def plain(model: M, tau: float, user: str) -> M:
    """`model` in plain numbers, for a `user` that knows no curves, dividends or jumps."""
    given = {name: getattr(model, name) for name in model.ranges}
    found = {"jumps": bool(model.jumps), "dividends": bool(paid(model.dividends, tau))}
    found["leverage"] = given.pop("leverage", None) is not None
    for name, value in given.items():
        each = value if isinstance(value, tuple) else [value]
        constant = not any(isinstance(one, Function) and one.asks for one in each)
        found[f"a varying {name}"] = not constant or len(spans(each, tau)) > 1
    if term := next((term for term in found if found[term]), None):
        raise ValueError(f"{user} cannot allow for {term}: use price")
    return model.replace(
        **{name: at(x, 0.0) for name, x in given.items()}, dividends=(), jumps=None
    )
