"""The forward equation: the transpose of the backward one, stepped from today on.

It carries weights p for which Σ p · u(t) stays the price, whatever the backward solution u. Several
sets of weights go along a last axis, and share the operators.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.options import Option
from mol._contracts.settlement import calendar
from mol._equation.events import remap
from mol._grids.times import between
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


class Forward:
    """The equations for a European `option`, whose payoff and rebates play no part."""

    def __init__(self, assembly: Assembly, option: Option) -> None:
        self._model, self._option, self._breaks = assembly.model, option, assembly.breaks
        self._stages = list(stages_of(replace(assembly, forward=True), option))[::-1]
        self.grid, self.system = self._stages[0][1].grid, self._stages[0][1].system.T

    def run(self, p: Array, stepping: Stepping) -> Iterator[tuple[float, Weights]]:
        """From p today, the weights on the dates to keep and at the maturity. The times to step
        through are in years from today."""
        model, barrier, T = self._model, self._option.barrier, self._option.maturity
        dates, wanted, lone = (
            calendar(model, self._option),
            {*stepping.keep, T},
            p.ndim == self.grid.ndim,
        )
        looks = cache(
            lambda grid, dividends, barrier: remap(
                model, grid, grid, dividends, barrier, lambda s: np.zeros((s.size, 1))
            )
        )
        for (start, end), problem, link in self._stages:
            grid, edges = problem.grid, problem.system.boundary
            system = problem.system.T if lone else _Several(problem.system.T)
            free = (
                1.0
                if edges is None or edges.free is None
                else edges.free
                if lone
                else edges.free[..., None]
            )
            for a, b in pairwise([start, *(t for t in dates if start < t < end), end]):
                keep = [t for t in wanted if a <= t < b and (t > a or not a)]
                breaks = [t for t in self._breaks if a <= t <= b]
                run = evolve(
                    system,
                    stepping.scheme,
                    p,
                    between(stepping.taus, a, b, [*keep, *breaks]),
                    keep=keep,
                    breaks=breaks,
                    adaptive=stepping.adaptive,
                )
                yield from ((t, Weights(grid, free * u, free * u)) for t, u in run.kept.items())
                p = before = free * run.u
                dividends = tuple(dates.get(b, ()))
                watched = barrier and barrier.watched(b) and (barrier.dates or dividends)
                if watched or dividends:
                    p = free * looks(grid, dividends, barrier if watched else None).transposed(p)
                if b in wanted:
                    yield b, Weights(grid, before, p)
            if link:
                p = link.transposed(p)


class _SeveralPart:
    def __init__(self, part: Any) -> None:
        self._part = part

    def __call__(self, t: float, p: Array) -> Array:
        return _each(lambda one: self._part(t, one), p)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return _each(lambda one: self._part.solve(t, c, one), b)


class _Several(_SeveralPart, System):
    """A system that acts on each slice along the last axis."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.explicit, *self.implicit = map(_SeveralPart, (system.explicit, *system.implicit))


def _each(function: Callable[[Array], Array], p: Array) -> Array:
    return np.stack([function(p[..., k]) for k in range(p.shape[-1])], axis=-1)
