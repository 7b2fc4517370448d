"""What a contract pays at the nodes of a grid, and whether that is convex."""

from collections.abc import Sequence

import numpy as np

from mol._contracts.amounts import Amount
from mol._contracts.events import Value
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._models.base import Model, Point, nodes
from operators import Grid
from operators.arrays import Array

_BESIDE = 1e-10  # of a kink: as near as a search places it


def first_states(model: Model, spots: Sequence[float]) -> list[float]:
    """The first state at each of those spots that it can stand for."""
    return [model.first_state(s) for s in spots if s > 0 or not model.log_spot]


def at_spots(grid: Grid, x: Array) -> Point:
    """The grid's nodes, with the first states x in place of its own."""
    return nodes(grid) | {grid.names[0]: x.reshape(-1, *[1] * (grid.ndim - 1))}


def along_spot(grid: Grid, x: Array, function: Value) -> Array:
    """A function of the states, with a row for each first state x, and a column for each line along
    the spot, or a single column if they all agree."""
    values = np.asarray(function(at_spots(grid, x)))
    if values.shape[:1] == (values.size,) == (x.size,):
        return values.reshape(-1, 1)
    lone = values.size == np.atleast_1d(values).shape[0]
    shape = (x.size, *[1] * (grid.ndim - 1)) if lone else (x.size, *grid.shape[1:])
    return np.broadcast_to(values, shape).reshape(x.size, -1)


def intrinsic(space: Space, amount: Amount, grid: Grid, t: float, sign: int = 1) -> Array:
    """What a right pays at each node. On a jump its owner, who wants `sign` times it, takes the
    better side."""
    x = space.today(nodes(grid))
    s, value = space.spot(x), sign * amount.at(x, t)
    for kink in () if amount.asks & set(space.states) else amount.kinks.get(space.first, ()):
        on_it = abs(s - kink) <= 1e-14 * abs(kink)
        for side in (-1, 1) if kink and on_it.any() else ():
            places = space.model.first_state(kink + side * _BESIDE * abs(kink) * np.array([1, 2]))
            near, far = sign * amount.at(space.today(at_spots(grid, places)), t)
            with np.errstate(invalid="ignore"):
                jumps = ~(near - value <= 10 * abs(far - near) + 1e-12 * abs(near)) & (near > value)
            value = np.where(on_it & jumps, near, value)
    return sign * value


def curvature(space: Space, amount: Amount, grid: Grid, t: float, flat: int = 1) -> int:
    """1 if the amount is convex along every state, −1 if concave, `flat` if both, and else 0."""
    x = nodes(grid)
    paid, convex, concave = amount.at(x, t), True, True
    absent = np.isinf(paid)
    if (absent != absent[:1]).any():
        return 0
    paid = np.where(absent, 0.0, paid)
    for axis, name in enumerate(space.states):
        if paid.shape[axis] > 2:
            cells = np.diff(x[name] if axis else space.spot(x), axis=axis)
            slopes = np.diff(paid, axis=axis) / cells
            bends = np.diff(slopes, axis=axis)
            rounding = 1e-8 * abs(slopes).max()
            convex &= bends.min() >= -rounding
            concave &= bends.max() <= rounding
    return flat if convex and concave else int(convex) - int(concave)


def convexity(schedule: Schedule, grid: Grid) -> int:
    """1 if all that the contract pays is convex, −1 if it is concave, and otherwise 0."""
    T, amounts = schedule.maturity, schedule.features.paid
    found = {curvature(schedule.space, amount, grid, T) for amount in amounts}
    return found.pop() if len(found) == 1 else 0
