"""The forward equation: the transpose of the backward one, stepped from today on.

It carries weights p for which Σ p · u(t) stays the price, whatever the backward solution u. Several
sets of weights go along a first axis, and share the operators.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.dates import ROUNDING
from mol._contracts.discontinuities import SHARP
from mol._contracts.schedule import Schedule
from mol._equation.events import Events
from mol._grids.fit import fitted
from mol._grids.times import between
from mol._solving.assemble import Assembly
from mol._solving.stepping import Stepping
from operators import Grid
from operators.arrays import Array, Field
from timesteppers import System, evolve


class Weights(NamedTuple):
    """The weights on one date, `before` and `after` its dividends and its barrier."""

    grid: Grid
    before: Array
    after: Array


def interpolation_weights(grid: Grid, x: Mapping[str, Any], d: Sequence[str] = ()) -> Array:
    """Those that read a function, or its derivative by the states `d`, at the one state x."""
    rows = (grid.interpolation(name, x[name], derivative=d.count(name)) for name in grid.names)
    return reduce(np.multiply.outer, (row.toarray()[0] for row in rows))


def adjoint(system: System) -> System:
    """The transpose, with its parts in reverse order.

    A splitting scheme's step then has the eigenvalues of the backward step. In the same order it
    can be unstable, where one axis hardly diffuses at the edge of another.
    """
    flipped = copy(system.T)
    flipped.implicit = flipped.implicit[::-1]
    return flipped


class Forward:
    """The equations for a schedule of dividends and barriers alone. What it pays plays no part."""

    def __init__(self, assembly: Assembly, schedule: Schedule) -> None:
        self._schedule, self._breaks = schedule, assembly.breaks
        self.grid = fitted(schedule, assembly.grid)
        self._systems = replace(assembly, forward=True).systems(schedule, self.grid)
        self.system, self._events = self._systems[0].T, Events(schedule, self.grid)

    def run(self, p: Array, stepping: Stepping) -> Iterator[tuple[float, Weights]]:
        """From p today, the weights on the dates to keep and at the maturity. The times to step
        through are in years from today."""
        schedule, grid, lone = self._schedule, self.grid, p.ndim == self.grid.ndim
        # A time that misses a date only by rounding is that date, as it is for a maturity.
        wanted = {
            t: next((date for date in schedule.dates if abs(date - t) <= ROUNDING * t), t)
            for t in (*stepping.keep, schedule.maturity)
        }
        for i, (a, b) in enumerate(pairwise(schedule.dates)):
            system, free = adjoint(self._systems[i]), _free(self._systems[i])
            keep = [t for t, date in wanted.items() if a < date < b or date == a == 0]
            breaks = [t for t in self._breaks if a - SHARP * b <= t <= b + SHARP * b]
            run = evolve(
                system if lone else _Several(system, len(p)),
                stepping.scheme,
                p,
                between(stepping.taus, a, b, [*keep, *breaks]),
                keep=keep,
                breaks=breaks,
                adaptive=stepping.adaptive,
            )
            yield from ((t, Weights(grid, free * u, free * u)) for t, u in run.kept.items())
            before = p = free * run.u
            if events := schedule.events[i + 1]:
                across = self._events.linear(i + 1, events).transposed
                p = free * (across(p) if lone else np.array([*map(across, p)]))
            yield from ((t, Weights(grid, before, p)) for t in wanted if wanted[t] == b)


def _free(system: System) -> Field:
    edges = system.boundary
    return 1.0 if edges is None or edges.free is None else edges.free


class _Each:
    """Linear parts, one for each set of weights."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self._parts = parts

    def __call__(self, t: float, sets: Array) -> Array:
        return np.array([part(t, p) for part, p in zip(self._parts, sets, strict=True)])

    def solve(self, t: float, c: float, sets: Array) -> Array:
        return np.array([part.solve(t, c, p) for part, p in zip(self._parts, sets, strict=True)])

    def increment(self, t: float, sets: Array) -> "_Each":
        return _Each([part.increment(t, p) for part, p in zip(self._parts, sets, strict=True)])


class _Several(_Each, System):
    """A system that acts on `count` sets of weights."""

    def __init__(self, system: System, count: int) -> None:
        super().__init__([system] * count)
        parts = system.explicit, *system.implicit
        self.explicit, *self.implicit = (_Each([part] * count) for part in parts)
