"""A span's walls on a grid: the nodes at which the value is known, and what it is there."""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from mol._contracts.events import Event, Monitor
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.edges import Conditions
from mol._models.base import Point, nodes
from operators import Boundary, Dirichlet, Grid
from operators.arrays import Array
from operators.walls import Walled

Clock = Callable[[float], float]  # from the time of a system to years from today


def offsets(space: Space, grid: Grid, moved: Point) -> Array:
    """How far on in u.ravel() each node lies, once its whole-number memory has `moved`."""
    total = np.zeros((1,) * grid.ndim, int)
    for name in space.whole:
        axis, values = grid.index(name), grid.axes[name]
        steps = values.searchsorted(moved[name]) - values.searchsorted(grid[name])
        total = total + steps * math.prod(grid.shape[axis + 1 :])
    return total


def live(events: Iterable[Event | None], x: Point) -> Array:
    """Where no wall that `events` monitor changes anything."""
    found = np.array(True)
    for monitor in (event for event in events if isinstance(event, Monitor)):
        moved, alive, _ = monitor.move(x, 0.0, pay=False)
        found = reduce(
            np.logical_and, (moved[n] == x[n] for n in monitor.space.whole), found & alive
        )
    return found


def with_ends(
    schedule: Schedule, grid: Grid, monitor: Monitor | None, conditions: Conditions, today: Clock
) -> Conditions:
    """The conditions, with Dirichlet's at each end of the spot's axis that is a wall."""
    first, pair = grid.names[0], list(conditions[grid.names[0]])
    for k, side in (0, 1), (-1, -1):
        if monitor and schedule.features.end(side):
            x = nodes(grid) | {first: grid[first][[k]]}
            pair[k] = Dirichlet(_paid(schedule, monitor, x, today))
    return conditions | {first: (pair[0], pair[1])}


def boundary(
    schedule: Schedule, grid: Grid, monitor: Monitor | None, conditions: Conditions, today: Clock
) -> Boundary:
    """The conditions at the edges, and the walls inside."""
    if monitor is None or set(monitor.walls) <= set(map(schedule.features.end, (1, -1))):
        return Boundary(grid, **conditions)
    x = nodes(grid)
    moved, alive, _ = monitor.move(x, 0.0, pay=False)
    ended = ~alive | np.zeros(x[grid.names[0]].shape, bool)
    paid = _paid(schedule, monitor, x, today)
    return Walled(grid, ended, paid, offsets(schedule.space, grid, moved), **conditions)


def _paid(schedule: Schedule, monitor: Monitor, x: Point, today: Clock) -> Any:
    """What the walls pay at x: an array, or a function of the system's time.

    On a wall itself, either side may use its right an instant before the hit.
    """
    space = schedule.space
    levels = [space.model.first_state(wall.level) for wall in monitor.walls]
    on_a_wall = np.isin(x[space.first], levels)

    def at(t: float) -> Array:
        span = schedule.span_at(t, 1)
        t, rights = schedule.within(span, t), schedule.spans[span].rights
        paid = np.asarray(monitor.move(x, t).paid)
        return np.where(on_a_wall, rights.before(lambda _: paid, t)(x), paid) if rights else paid

    rights = {span.rights for span in schedule.spans}
    moves = monitor.timed or len(rights) > 1 or any(one and one.timed for one in rights)
    return (lambda tau: at(today(tau))) if moves else at(0.0)
