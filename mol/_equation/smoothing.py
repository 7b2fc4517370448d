"""Values on a grid that are averaged near their kinks, so that the stencils keep their order."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mol._contracts.amounts import Amount
from mol._contracts.events import Choice, Event, Monitor, Rule, Value, kinks_before
from mol._contracts.probes import Kinks
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.nodal import along_spot, first_states
from mol._equation.walls import live
from mol._models.base import Point, nodes
from operators import Grid, averaging
from operators.arrays import Array
from operators.host import load
from operators.subcell import Resolver

_INSIDE = 1e-9  # of a cell: so far from a wall, the value is its limit from the live side


def terminal_value(schedule: Schedule, grid: Grid) -> Array:
    """The value an instant before the maturity."""
    T, payoff, events = schedule.maturity, schedule.payoff, schedule.events[-1]
    if not T:
        return schedule.settled(nodes(grid)) + np.zeros(grid.shape)
    kinks = kinks_before(events, payoff.kinks)
    # A right to the payoff itself makes no new kink.
    rights = (one for event in events if isinstance(event, Choice) for one in event.amounts)
    if has_unknown_kinks(events) or not payoff.known or any(one is not payoff for one in rights):
        return KinkSmoother(schedule.space, grid, kinks, schedule.spans[-1].walls)(schedule.settled)
    return averaged(schedule.space, grid, schedule.settled, kinks, schedule.features.slanted)


def smoothed(space: Space, grid: Grid, amount: Amount, t: float) -> Array:
    """An amount, as if it were a payoff. It is 0 where it is not finite."""

    def value(x: Point) -> Array:
        return np.nan_to_num(amount.at(x, t), posinf=0, neginf=0)

    if amount.known:
        return averaged(space, grid, value, amount.kinks, bool(amount.asks))
    return KinkSmoother(space, grid, amount.kinks, None)(value)


def has_unknown_kinks(events: Sequence[Event]) -> bool:
    """Whether any of them is, or pays, a user's own function."""
    return any(isinstance(e, Rule) or not all(one.known for one in e.amounts) for e in events)


class KinkSmoother:
    """Smooths a value at any kinks, which are searched for on each line along the spot.

    A kink that runs along those lines must be among the `kinks` of another state.
    """

    def __init__(self, space: Space, grid: Grid, kinks: Kinks, walls: Monitor | None) -> None:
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
    slanted_kinks = load("mol._equation.slanted")  # which needs more of scipy
    lone = {name: x.ravel()[:1] for name, x in nodes(grid).items()}
    shape = np.broadcast_shapes(np.shape(value(nodes(grid))), (1,) * grid.ndim)
    used = [name for name, n in zip(grid.names, shape, strict=True) if n > 1]
    smooth = [name for name in used if name in space.states and not space.states[name].nodes]
    discrete = [name for name in used if name not in smooth]

    def layer(held: Point) -> Array:
        def function(x: Sequence[Array]) -> Array:
            return value(lone | dict(held) | dict(zip(smooth, x, strict=True)))

        return (
            slanted_kinks.averaged([grid.axes[n] for n in smooth], function)
            if smooth
            else function([])
        )

    settings = product(*(grid.axes[name][:, None] for name in discrete))
    layers = [layer(dict(zip(discrete, values, strict=True))) for values in settings]
    return np.stack(layers, axis=-1).reshape(shape) + np.zeros(grid.shape)
