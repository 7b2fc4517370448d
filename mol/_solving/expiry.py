"""The Greeks of a function that is known at every point, such as a payoff."""

from typing import Any

import numpy as np

from mol._contracts.events import Look, Value, through
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._models.base import Point
from operators.arrays import TINY, Array

Fields = dict[str, Any]


def expired(schedule: Schedule) -> Value:
    """What is paid at maturity."""
    walls = [event for event in schedule.seen_at(schedule.maturity) if isinstance(event, Look)]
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
    h = 1e-7 * abs(x[name]) + 1e-9 * (x[name] == 0)
    left, middle, right = (
        function({**x, name: x[name] + k * h}) for k in (-1 * (x[name] != 0), 0, 1)
    )
    left, right = np.where(x[name] != 0, middle - left, np.inf) / h, (right - middle) / h
    return np.where(abs(left) < abs(right), left, right)


def slopes(space: Space, function: Value, x: Point) -> Fields:
    """A payoff with its Greeks."""
    model, first, s = space.model, space.first, space.spot(x)
    up, down = ({**x, first: model.first_state(s * factor)} for factor in (1 + 1e-4, 1 - 1e-4))
    per_spot = [1 / space.spot(y) if model.log_spot else 1.0 for y in (x, up, down)]
    delta, above, below = (
        slope(function, y, first) * k for y, k in zip((x, up, down), per_spot, strict=True)
    )
    # Gamma is that of the smoother side, less what rounding leaves of a straight line.
    bend = np.where(abs(above - delta) < abs(delta - below), above - delta, delta - below)
    gamma = np.where(abs(bend) > 1e-7 * abs(delta), bend / (1e-4 * s + TINY), 0.0)
    fields = {"value": function(x), "delta": delta, "gamma": gamma}
    if "v" in space.states and first != "v":
        fields["vega"] = 2 * np.sqrt(abs(x["v"])) * slope(function, x, "v")
    return fields
