"""A function of the states on a grid: as it is, or smoothed to keep the stencils' order."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mol._contracts.amounts import Amount
from mol._contracts.events import Choice, Event, Look, Rule, Value, kinks_before
from mol._contracts.probes import Kinks
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.walls import live
from mol._models.base import Model, Point, nodes
from operators import Grid, averaging
from operators.arrays import Array
from operators.host import load
from operators.subcell import Resolver

_INSIDE = 1e-9  # of a cell: so far from a wall, the value is its limit from the live side
_BESIDE = 1e-10  # of a kink: as near as a search places it


def first_states(model: Model, spots: Sequence[float]) -> list[float]:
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
            bends, rounding = np.diff(slopes, axis=axis), 1e-8 * abs(slopes).max()
            convex &= bends.min() >= -rounding
            concave &= bends.max() <= rounding
    return flat if convex and concave else int(convex) - int(concave)


def convexity(schedule: Schedule, grid: Grid) -> int:
    """1 if all that the contract pays is convex, −1 if it is concave, and otherwise 0."""
    T, amounts = schedule.maturity, schedule.features.paid
    found = {curvature(schedule.space, amount, grid, T) for amount in amounts}
    return found.pop() if len(found) == 1 else 0


def terminal_value(schedule: Schedule, grid: Grid) -> Array:
    """The value an instant before the maturity."""
    T, payoff, events = schedule.maturity, schedule.payoff, schedule.events[-1]
    if not T:
        return schedule.settled(nodes(grid)) + np.zeros(grid.shape)
    kinks = kinks_before(events, payoff.kinks)
    # A right to the payoff itself makes no new kink.
    rights = (one for event in events if isinstance(event, Choice) for one in event.amounts)
    if has_unknown_kinks(events) or not payoff.known or any(one is not payoff for one in rights):
        return Search(schedule.space, grid, kinks, schedule.spans[-1].walls)(schedule.settled)
    return averaged(schedule.space, grid, schedule.settled, kinks, schedule.features.slanted)


def smoothed(space: Space, grid: Grid, amount: Amount, t: float) -> Array:
    """An amount, as if it were a payoff. It is 0 where it is not finite."""

    def value(x: Point) -> Array:
        return np.nan_to_num(amount.at(x, t), posinf=0, neginf=0)

    if amount.known:
        return averaged(space, grid, value, amount.kinks, bool(amount.asks))
    return Search(space, grid, amount.kinks, None)(value)


def has_unknown_kinks(events: Sequence[Event]) -> bool:
    """Whether any of them is, or pays, a user's own function."""
    return any(isinstance(e, Rule) or not all(one.known for one in e.amounts) for e in events)


class Search:
    """Smooths a value at any kinks, which are searched for on each line along the spot.

    A kink that runs along those lines must be among the `kinks` of another state.
    """

    def __init__(self, space: Space, grid: Grid, kinks: Kinks, walls: Look | None) -> None:
        x, first, self._averages = nodes(grid), space.first, {}
        for axis, name in enumerate(space.states):
            if axis and kinks.get(name):
                points, self._averages[axis] = averaging(grid, name, kinks[name])
                x[name] = points.reshape([-1 if a == axis else 1 for a in range(grid.ndim)])
        self._first, self._shape = first, (shape := space.shape(x))
        self._across = {n: np.broadcast_to(x[n], (1, *shape[1:])).ravel() for n in grid.names[1:]}
        alive = np.broadcast_to(live([walls], x), shape).reshape(shape[0], -1)
        known = first_states(space.model, kinks.get(first, ()))
        self._resolver = Resolver(grid.axes[first], grid.order, alive, known)
        for wall in walls.walls if walls else ():
            inside = x[first] + wall.side * _INSIDE * np.gradient(x[first], axis=0)
            x[first] = np.where(x[first] == space.model.first_state(wall.level), inside, x[first])
        self._nodes = x

    def __call__(self, value: Value) -> Array:
        def between(places: Array, line: Array) -> Array:
            others = {name: x[line] for name, x in self._across.items()}
            return value(others | {self._first: places}) + np.zeros(places.shape)

        nodal = value(self._nodes) + np.zeros(self._shape)
        u = self._resolver(nodal.reshape(len(nodal), -1), between).reshape(self._shape)
        for axis, M in self._averages.items():
            lines = u.swapaxes(0, axis)
            u = (M @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]).swapaxes(0, axis)
        return np.ascontiguousarray(u)


def averaged(space: Space, grid: Grid, value: Value, kinks: Kinks, slanted: bool) -> Array:
    """Smoothed at the spot's `kinks`, or if they are `slanted`, across the grid lines."""
    if not slanted:
        marks = first_states(space.model, kinks.get(space.first, ()))
        x, M = averaging(grid, space.first, marks)
        lines = M @ along_spot(grid, x, value)
        shape = grid.shape if lines.shape[1] > 1 else (-1, *[1] * (grid.ndim - 1))
        return lines.reshape(shape) + np.zeros(grid.shape)
    across = load("mol._equation.across")  # which needs more of scipy
    lone = {name: x.ravel()[:1] for name, x in nodes(grid).items()}
    shape = np.broadcast_shapes(np.shape(value(nodes(grid))), (1,) * grid.ndim)
    used = [name for name, n in zip(grid.names, shape, strict=True) if n > 1]
    smooth = [name for name in used if name in space.states and not space.states[name].nodes]
    discrete = [name for name in used if name not in smooth]

    def layer(held: Point) -> Array:
        def function(x: Sequence[Array]) -> Array:
            return value(lone | dict(held) | dict(zip(smooth, x, strict=True)))

        return across.averaged([grid.axes[n] for n in smooth], function) if smooth else function([])

    settings = product(*(grid.axes[name][:, None] for name in discrete))
    layers = [layer(dict(zip(discrete, values, strict=True))) for values in settings]
    return np.stack(layers, axis=-1).reshape(shape) + np.zeros(grid.shape)
