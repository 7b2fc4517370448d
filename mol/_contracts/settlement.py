"""What a contract pays at given states: on exercise, and at maturity."""

from collections.abc import Sequence

import numpy as np

from mol._contracts.options import ROUNDING, KnockIn, Option
from mol._models.base import Model, Point
from mol._models.dividends import Dividend
from operators.arrays import Array


def spot(model: Model, x: Point) -> Array:
    return np.asarray(model.spot(x[model.coordinates[0].name]))


def exercised(model: Model, option: Option, x: Point) -> Array:
    """What exercise pays at the states `x`."""
    return option.payoff.at(spot(model, x), x)


def calendar(model: Model, option: Option) -> dict[float, list[Dividend]]:
    """The maturity and each earlier date on which something happens, with its dividends."""
    dates = np.array([*option.dates, option.maturity])
    found: dict[float, list[Dividend]] = {date: [] for date in dates.tolist()}
    last = -1.0
    for dividend in model.dividends:
        near = dates[abs(dates - dividend.time).argmin()].item()
        t = next((t for t in (near, last) if abs(t - dividend.time) <= ROUNDING * t), dividend.time)
        if 0 < t <= option.maturity and (dividend.cash or dividend.proportion):
            found.setdefault(last := t, []).append(dividend)
    return dict(sorted(found.items()))


def after(dividends: Sequence[Dividend], s: Array) -> Array:
    """What these dividends leave of the spots `s`."""
    for dividend in dividends:
        s = dividend.after(s)
    return s


def before(dividends: Sequence[Dividend], marks: Sequence[float]) -> list[float]:
    """The spots that these dividends take to `marks`, and those that they only just wipe out."""
    spots = list(marks)
    for dividend in reversed(dividends):
        spots = [dividend.before(s) for s in (*spots, *[0.0] * bool(dividend.cash))]
    return [s for s in spots if s < np.inf]


def settled(model: Model, option: Option, x: Point, dividends: Sequence[Dividend]) -> Array:
    """The value an instant before the maturity, on which `dividends` are paid."""
    barrier, T, s = option.barrier, option.maturity, spot(model, x)
    left, first = after(dividends, s), model.coordinates[0].name
    value = option.payoff.at(left, {**x, first: model.first_state(left)} if dividends else x)
    early = option.american_at(T) or (dividends and option.exercisable(T))
    if barrier is None:
        return np.maximum(value, exercised(model, option, x)) if early else value
    hit = barrier.hit(left) & barrier.watched(T)
    if isinstance(barrier, KnockIn):
        return np.where(hit, value, barrier.rebate)
    value = np.where(hit, barrier.rebate_at(left), value)
    return np.maximum(value, exercised(model, option, x)) if early else value
