"""A payoff's own Greeks: at maturity, and where the holder exercises."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mol._contracts.options import KnockOut, Option
from mol._contracts.settlement import calendar, settled, spot
from mol._models.base import Model, Point
from operators.arrays import Array

Fields = dict[str, Any]


def at_expiry(model: Model, option: Option, x: Fields, greeks: bool = True) -> Fields:
    """What is paid at maturity, and its slopes."""
    barrier, dividends = option.barrier, calendar(model, option)[option.maturity]

    def settle(x: Point) -> Array:
        value, s = settled(model, option, x, dividends), spot(model, x)
        if (
            isinstance(barrier, KnockOut)
            and barrier.dates is None
            and barrier.watched(option.maturity)
        ):
            return np.where(barrier.hit(s), barrier.rebate_at(s), value)
        return value + np.zeros(s.shape)

    return slopes(model, settle, x) if greeks else {"value": settle(x)}


def slope(function: Callable[[Point], Array], x: Fields, name: str) -> Array:
    """The derivative of a payoff by one state. On a jump it is that of the side that is finite."""
    h = 1e-7 * abs(x[name]) + 1e-9 * (x[name] == 0)
    left, middle, right = (
        function({**x, name: x[name] + k * h}) for k in (-1 * (x[name] != 0), 0, 1)
    )
    left, right = np.where(x[name] != 0, middle - left, np.inf) / h, (right - middle) / h
    return np.where(abs(left) < abs(right), left, right)


def slopes(model: Model, function: Callable[[Point], Array], x: Fields) -> Fields:
    """A payoff with its Greeks."""
    first, s = model.coordinates[0].name, spot(model, x)
    up, down = ({**x, first: model.first_state(s * factor)} for factor in (1 + 1e-4, 1 - 1e-4))
    per_spot = [1 / spot(model, y) if model.log_spot else 1.0 for y in (x, up, down)]
    delta, above, below = (
        slope(function, y, first) * k for y, k in zip((x, up, down), per_spot, strict=True)
    )
    # Gamma is that of the smoother side, less what rounding leaves of a straight line.
    bend = np.where(abs(above - delta) < abs(delta - below), above - delta, delta - below)
    gamma = np.where(abs(bend) > 1e-7 * abs(delta), bend / (1e-4 * s + 1e-300), 0.0)
    fields = {"value": function(x), "delta": delta, "gamma": gamma}
    if "v" in x and first != "v":
        fields["vega"] = 2 * np.sqrt(abs(x["v"])) * slope(function, x, "v")
    return fields
