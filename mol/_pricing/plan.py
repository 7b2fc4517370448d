"""The grid and the steps that `price` uses at each level of each direction, and their cost."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mol._contracts.schedule import Schedule
from mol._equation.terms import Terms
from mol._grids.axis import SMOOTH_ORDER
from mol._grids.layout import Layout
from mol._grids.levels import RATIO, Focus, nodes_at, times_at
from mol._grids.spot_axis import states_at
from mol._models.base import Model
from mol._pricing.accuracy import Accuracy
from mol._pricing.method import directions_for, method_for, own_method, stencil_order
from mol._pricing.refinement import Levels
from mol._pricing.work import work
from mol._solving.assemble import Assembly
from mol._solving.stepping import Stepping
from operators import Grid
from operators.arrays import Array
from timesteppers import Newton, Scheme

STEPS = 3.2  # at level 0
_WITH_PACE = 0.4  # the power by which steps grow with the states' pace
_RESOLVED = 1.1e4  # level 2 errs by about one part in this many of a smooth price's range
_TYPICAL_MOVE = 0.25  # in deviations, each way: the least range over which a payoff is sized up
_FIRST_SOLVES = 1e6  # their usual work. Each level that is skipped makes them ten times as dear
_SOLVES = 10  # their work, over that of one solve on level 1
# Levels that a single axis skips if the variance is jagged. While a feature is far thinner than a
# cell, its average errs a little and alike on all levels, so their changes would not show that.
_JAGGED = 3
# A single axis with a free boundary ends some levels ahead of the steps. For each level that they
# skip, it skips so many more: the least work on ordinary American puts.
_LEADING = 2.5
_NEWTON = 1e-7, 1e-10  # its tolerance at level 0, and the least that rounding allows
_ITERATIONS = 100  # of Newton's: at a kink it may free only a few nodes in each


class Plan(NamedTuple):
    """Everything that one solve needs besides the contract. It also serves nearby models."""

    equation: Assembly
    stepping: Stepping

    @property
    def grid(self) -> Grid:
        return self.equation.grid

    def assembly(self, model: Model) -> Assembly:
        return replace(self.equation, model=model)


class Planner:
    """Plans for pricing a contract at the states `x`, today and on the dates `keep`.

    The directions are the axes, and then time. A `forward` plan has times in years from today, and
    `keep` lists maturities.
    """

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        terms: Terms,
        scheme: Scheme | None,
        x: Mapping[str, Array],
        keep: Sequence[float] = (),
        forward: bool = False,
    ) -> None:
        self.model, self.schedule, self.x = model, schedule, x
        self._keep, self._forward = keep, forward
        soonest = min(self._clock(keep), default=None)
        self.layout = layout = Layout(terms.seen(model, schedule), schedule, x, soonest)
        if terms.formulas:
            first = {name: np.ravel(values)[:1] for name, values in x.items()}
            terms = terms.with_jumps(schedule, first)
        self._terms = terms
        self.effort = 1.0  # by how much nonlinear iterations have multiplied the work of a step
        self._order = stencil_order(layout, terms, x)
        self._method = (
            own_method(layout, terms) if scheme is None else method_for(scheme, schedule, terms)
        )
        jagged = layout.spots[layout.names[0]].jagged
        self._averaged = layout.typical if jagged else None
        uneven = scheme or jagged or terms.formulas or layout.oblique
        self.regular = schedule.features.smooth and not uneven
        self._direction, self.directions = directions_for(
            layout, terms, 2 if jagged else self._order, self._method
        )
        one_line = len(model.coordinates) == len(layout.refined) == 1
        self._bounded_line = one_line and schedule.features.bounded and not terms
        self._offset, self._focus = 0.0, dict[str, Focus]()
        self._nodes, self.times = cache(self._make_nodes), cache(self._make_times)
        self._grid = lru_cache(2)(lambda levels: layout.grid(self._axes(levels), self._order))

    def _clock(self, dates: Iterable[float]) -> list[float]:
        """The dates in the system's time."""
        return sorted(t if self._forward else self.schedule.maturity - t for t in dates)

    def skip_levels(self, accuracy: Accuracy, paying: Schedule) -> None:
        """Skip those that are too coarse for how much `paying` varies: if the price is smooth, or
        has a free boundary on a single axis, where a coarse solve takes as long as a finer one."""
        features, usual = self.schedule.features, _FIRST_SOLVES
        if features.cliffs or features.rules or (features.chooses and not self._bounded_line):
            return
        if self._bounded_line:  # many dates or jumps can make even that dear
            usual = max(usual, _SOLVES * self.cost((1, 1)))
        size = self._variation(paying)
        finer = max(size / np.max(accuracy.target(size)) / _RESOLVED, 1)
        wanted = math.log(finer, RATIO**SMOOTH_ORDER)
        affordable = math.log10(accuracy.budget / usual)
        self._offset = max(min(wanted, 1 if len(self.layout.names) > 2 else 2, affordable), 0.0)
        self._forget()

    def _variation(self, paying: Schedule) -> float:
        """The range of the payoff around the spot and the kinks. On a single axis a free boundary
        starts at a kink, and errs much alike at any spot: then it is the least range at a kink."""
        first, moves = self.layout.names[0], _TYPICAL_MOVE * np.array([-1, 1])
        x = paying.space.today({name: values.ravel()[:1] for name, values in self.x.items()})
        axis, kinks = self.layout.spots[first], states_at(self.model, paying.payoff.kinks[first])

        def ranges(spots: Array) -> Array:
            paid = paying.payoff.at(x | {first: spots.ravel()}, paying.maturity)
            return np.ptp(np.broadcast_to(paid, spots.size).reshape(spots.shape), axis=-1)

        if self._bounded_line and kinks:
            each = ranges(axis.neighbours(np.reshape(kinks, (-1, 1)), moves))
            if each.any():
                return float(each[each > 0].min())
        return float(ranges(np.append(axis.neighbours(x[first], moves), kinks)))

    def focus(self, name: str, center: float, deviations: float) -> None:
        """Add a cluster, so many of that state's standard deviations wide."""
        axis = (self.layout.spots | self.layout.factors)[name]
        self._focus[name] = center, deviations * axis.deviation
        self._forget()

    def _forget(self) -> None:
        for made in self._nodes, self._grid, self.times:
            made.cache_clear()

    def plan(self, levels: Levels) -> Plan:
        method, fineness = self._method, RATIO ** (self._offset + max(levels[:-1]))
        stepping = Stepping(method.scheme, self.times(levels[-1]), self._keep, method.constraint)
        tol = max(_NEWTON[0] / fineness ** (SMOOTH_ORDER - 1), _NEWTON[1])
        about = self.model, self._grid(levels[:-1]), self.layout.breaks, self._terms
        newton = Newton(tol, max_iterations=_ITERATIONS)
        return Plan(Assembly(*about, iteration=newton, averaged=self._averaged), stepping)

    def cost(self, levels: Levels) -> float:
        shape = [x.size for x in (*self._axes(levels), *self.layout.regimes.values())]
        step = self._method.work * self.effort * (2 if self._forward else 1)  # with the Greeks
        return work(
            self.schedule, [*shape, self.schedule.space.layers], self.times(levels[-1]), step
        )

    def _axes(self, levels: Levels) -> list[Array]:
        return [
            self._nodes(name, levels[d])
            for name, d in zip(self.layout.refined, self._direction, strict=True)
        ]

    def _make_nodes(self, name: str, level: float) -> Array:
        focus, costs = self._focus.get(name), bool(self._terms.costs)
        if self._averaged is not None and self.layout.refined == [name]:
            level += _JAGGED
        elif self._bounded_line:
            level += _LEADING * self._offset
        return nodes_at(self.layout, name, self._offset + level, self._order, focus, costs)

    def _make_times(self, level: int) -> Array:
        layout, method = self.layout, self._method
        steps = STEPS * method.more * (1 + layout.pace) ** _WITH_PACE * RATIO**self._offset
        dates, breaks, outputs = map(self._clock, (self.schedule.dates, layout.breaks, self._keep))
        return times_at(self.model, level, steps, method.spacing, dates, breaks, outputs)
