"""The Greeks: from derivatives on a grid, or of a function that is known at every point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mol._contracts.events import Monitor, Value, through
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._models.base import Model, Point
from operators.arrays import TINY, Array

Fields = dict[str, Any]  # those of a Quote, by name

# Steps of the differences of a known function, as shares of the state: for a slope, for a slope at
# 0, and for the change of slope.
_STEP, _STEP_AT_ZERO, _WIDE_STEP = 1e-7, 1e-9, 1e-4


def greeks_from(model: Model, x: Point, derivative: Callable[[tuple[str, ...]], Array]) -> Fields:
    """Delta, gamma and any vega at x, from the `derivative` by the states that it is given."""
    first, *others = (state.name for state in model.coordinates)
    delta, gamma = derivative((first,)), derivative((first, first))
    if model.log_spot:
        s = model.spot(x[first])
        delta, gamma = delta / s, (gamma - delta) / s**2
    found = {"delta": delta, "gamma": gamma}
    if "v" in others:
        found["vega"] = 2 * np.sqrt(abs(x["v"])) * derivative(("v",))
    return found


def expired(schedule: Schedule) -> Value:
    """What is paid at maturity."""
    walls = [event for event in schedule.seen_at(schedule.maturity) if isinstance(event, Monitor)]
    value = through(walls, schedule.settled, schedule.maturity)
    return lambda x: value(x) + np.zeros(schedule.space.shape(x))


def fields_of(
    space: Space, function: Value, x: Point, greeks: bool, d: tuple[str, ...] = ()
) -> Fields:
    """The function with or without its Greeks, or else its derivative by the state in `d`."""
    if d:
        return {"value": slope(function, x, d[0])}
    return slopes(space, function, x) if greeks else {"value": function(x)}


def slope(function: Value, x: Point, name: str) -> Array:
    """The derivative of a payoff by one state. On a jump it is that of the side that is finite."""
    h = _STEP * abs(x[name]) + _STEP_AT_ZERO * (x[name] == 0)
    left, middle, right = (
        function({**x, name: x[name] + k * h}) for k in (-1 * (x[name] != 0), 0, 1)
    )
    left, right = np.where(x[name] != 0, middle - left, np.inf) / h, (right - middle) / h
    return np.where(abs(left) < abs(right), left, right)


def slopes(space: Space, function: Value, x: Point) -> Fields:
    """A payoff with its Greeks."""
    model, first, s = space.model, space.first, space.spot(x)
    up, down = ({**x, first: model.first_state(s * (1 + k * _WIDE_STEP))} for k in (1, -1))
    per_spot = [1 / space.spot(y) if model.log_spot else 1.0 for y in (x, up, down)]
    delta, above, below = (
        slope(function, y, first) * k for y, k in zip((x, up, down), per_spot, strict=True)
    )
    # Gamma is that of the smoother side, less what rounding leaves of a straight line.
    bend = np.where(abs(above - delta) < abs(delta - below), above - delta, delta - below)
    gamma = np.where(abs(bend) > _STEP * abs(delta), bend / (_WIDE_STEP * s + TINY), 0.0)
    fields = {"value": function(x), "delta": delta, "gamma": gamma}
    if "v" in space.states and first != "v":
        fields["vega"] = 2 * np.sqrt(abs(x["v"])) * slope(function, x, "v")
    return fields
