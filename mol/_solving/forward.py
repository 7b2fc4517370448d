"""The forward equation: the transpose of the backward one, stepped from today on.

It carries weights p for which Σ p · u(t) stays the price, whatever the backward solution u. Several
sets of weights go along a first axis, and share the operators.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.options import ROUNDING, Option
from mol._contracts.settlement import calendar
from mol._equation.events import Remap, rebates, remap
from mol._grids.times import between
from mol._models.dividends import Dividend
from mol._solving.assemble import Assembly
from mol._solving.march import Stepping
from mol._solving.stages import stages_of
from operators import Grid
from operators.arrays import Array
from timesteppers import System, evolve


class Weights(NamedTuple):
    """The weights on one date, `before` and `after` its dividends and its look at a barrier."""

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
    """The equations for a European `option`, whose payoff and rebates play no part."""

    def __init__(self, assembly: Assembly, option: Option) -> None:
        self._model, self._option, self._breaks = assembly.model, option, assembly.breaks
        self._stages = list(stages_of(replace(assembly, forward=True), option))[::-1]
        self.grid, self.system = self._stages[0][1].grid, self._stages[0][1].system.T
        self._event = cache(self._remap)

    def _remap(self, grid: Grid, dividends: tuple[Dividend, ...], looks: bool) -> Remap:
        barrier = self._option.barrier if looks else None
        return remap(self._model, grid, grid, dividends, barrier, partial(rebates(None), 0.0))

    def run(self, p: Array, stepping: Stepping) -> Iterator[tuple[float, Weights]]:
        """From p today, the weights on the dates to keep and at the maturity. The times to step
        through are in years from today."""
        option, lone = self._option, p.ndim == self.grid.ndim
        barrier, dates = option.barrier, calendar(self._model, option)
        # A time that misses a date only by rounding is that date, as it is for a maturity.
        wanted = {
            t: next((date for date in dates if abs(date - t) <= ROUNDING * t), t)
            for t in (*stepping.keep, option.maturity)
        }

        def across(event: Remap, p: Array) -> Array:
            return event.transposed(p) if lone else np.array([*map(event.transposed, p)])

        for (start, end), problem, link in self._stages:
            grid, edges, system = problem.grid, problem.system.boundary, adjoint(problem.system)
            free = 1.0 if edges is None or edges.free is None else edges.free
            for a, b in pairwise([start, *(t for t in dates if start < t < end), end]):
                keep = [t for t, date in wanted.items() if a < date < b or date == a == 0]
                breaks = [t for t in self._breaks if a - 1e-13 * b <= t <= b + 1e-13 * b]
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
                before = after = free * run.u
                dividends, opens = tuple(dates[b]), bool(option.watch and option.watch[0] == b)
                # An edge does the watching, unless the spot drops past it or it has yet to begin.
                looks = bool(barrier and barrier.watched(b) and (barrier.dates or dividends))
                if looks or opens or dividends:
                    after = free * across(self._event(grid, dividends, looks or opens), before)
                yield from ((t, Weights(grid, before, after)) for t in wanted if wanted[t] == b)
                p = after if looks or dividends else before
            if link:
                p = across(link, p)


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
