"""Read the values of a solve at single points, with what acts on them there."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mol._contracts.amounts import Amount
from mol._contracts.events import Choice, Event, Monitor, through
from mol._contracts.schedule import Schedule
from mol._equation.interpolation import Interpolant
from mol._equation.nodal import intrinsic
from mol._models.base import Point
from mol._solving.greeks import Fields, fields_of, greeks_from
from operators import Grid
from operators.arrays import Array

Timed = Callable[[Point, float], Array]

INSTANT = 1e-7  # of the time to maturity: the step of a difference in time


class Evaluator:
    """The `values` and their `theta` on a grid, `t` years from today.

    Unless it is `bounded`, the contract's floor and ceiling are ignored.
    """

    def __init__(
        self, schedule: Schedule, grid: Grid, values: Array, theta: Array, t: float, bounded: bool
    ) -> None:
        self._schedule, self._space, self._grid = schedule, schedule.space, grid
        self._values, self._theta, self._t = values, theta, t
        self._events = [e for e in schedule.seen_at(t) if bounded or not isinstance(e, Choice)]
        self._interpolant = Interpolant(schedule, grid, max(schedule.span_at(t, -1), 0))
        self._instant = INSTANT * schedule.maturity

    def __call__(self, x: Point, greeks: bool, d: tuple[str, ...]) -> Fields:
        """The value with or without its Greeks, or else its derivative by the names in `d`."""
        return self._before(self._events, x, greeks, d)

    def _before(
        self, events: Sequence[Event], x: Point, greeks: bool, d: tuple[str, ...]
    ) -> Fields:
        """The fields an instant before the `events`, which act in turn on the grid's values."""
        if not events:
            fields = {"value": self._read(self._values, x, d)}
            return fields | self._greeks(x) if greeks else fields
        event, later = events[0], partial(self._before, events[1:])
        if isinstance(event, Monitor):
            moved, alive, _ = event.move(x, self._t, pay=False)
            first = self._space.first  # a path that has ended may lie beyond the grid
            inside = {**moved, first: np.where(alive, moved[first], self._grid.axes[first][0])}
            if np.all(alive):
                return later(inside, greeks, d)
            ended = self._exactly(lambda y, t: event.move(y, t, like=x).paid, x, self._t, greeks, d)
            return _where(alive, later(inside, greeks, d), ended)
        if isinstance(event, Choice):
            fields = later(x, greeks, d)
            value = later(x, False, ())["value"] if d else fields["value"]
            t = event.time(self._t)
            for amount, sign in event.in_turn:
                paid = amount.at(x, t)
                stops = (sign * value < sign * paid) & (paid != 0)
                value = sign * np.maximum(sign * value, sign * paid)
                fields = fields if d else fields | {"value": value}
                if (greeks or d) and self._schedule.features.bounded:
                    stops = np.isfinite(paid) & (
                        self._slack(amount, sign, x, t) <= 1e-13 * abs(paid)
                    )
                if (greeks or d) and stops.any():
                    fields = _where(~stops, fields, self._exactly(amount.at, x, t, greeks, d))
            return fields
        return self._differenced(events, x, greeks, d)

    def _slack(self, amount: Amount, sign: int, x: Point, t: float) -> Array:
        """How far the value is from a bound. That is 0 only between nodes at which it binds."""
        bound = intrinsic(self._space, amount, self._grid, t, sign)
        gap = np.where(np.isfinite(bound) & (bound != 0), sign * (self._values - bound), 1.0)
        return self._read(gap, x, points=dict.fromkeys(self._grid.names, 2))

    def _exactly(
        self, function: Timed, x: Point, t: float, greeks: bool, d: tuple[str, ...]
    ) -> Fields:
        """The fields of a function that is known everywhere, and may be infinite where unused."""
        with np.errstate(invalid="ignore"):
            fields = fields_of(self._space, lambda y: function(y, t), x, greeks, d)
            if greeks:
                fields["theta"] = (function(x, t + self._instant) - fields["value"]) / self._instant
        return fields

    def _differenced(
        self, events: Sequence[Event], x: Point, greeks: bool, d: tuple[str, ...]
    ) -> Fields:
        """A rule is known only by its values. Its theta is that of what follows it."""

        def value(y: Point, t: float) -> Array:
            u = self._values + (t - self._t) * self._theta
            return through(events, self._interpolant.of(u), self._t)(y)

        self._grid.check_inside(x)
        return self._exactly(value, x, self._t, greeks, d)

    def _read(
        self, u: Array, x: Point, d: tuple[str, ...] = (), points: dict[str, int] | None = None
    ) -> Array:
        grid = self._grid
        if not (self._interpolant.kinks or self._space.memory):
            return grid.interpolate(u, {name: x[name] for name in grid.names}, d=d, points=points)
        grid.check_inside(x)
        return self._interpolant(u, x, d, points or {})

    def _greeks(self, x: Point) -> Fields:
        space = self._space
        # Gamma jumps at an exercise boundary, and anything but linear interpolation would ring.
        monotone = dict.fromkeys(space.states, 2) | {space.first: 4}
        points = monotone if self._schedule.features.bounded else None

        def derivative(d: tuple[str, ...]) -> Array:
            return self._read(self._values, x, d, points if len(d) > 1 else None)

        theta = self._read(self._theta, x, (), points)
        return greeks_from(space.model, x, derivative) | {"theta": theta}


def _where(condition: Array, fields: Fields, others: Fields) -> Fields:
    return {name: np.where(condition, field, others[name]) for name, field in fields.items()}
