"""Options that share their solves."""

import math
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.options import KnockIn, Option
from mol._contracts.payoffs import Call, Digital, Put
from mol._models.base import Model
from mol._pricing.plan import Accuracy, Plan, Planner
from mol._solving.expiry import Fields
from mol._solving.solution import Solution
from mol._solving.stages import Runner, prepare
from operators import Grid
from operators.arrays import Array
from timesteppers import SolverError

States = Mapping[str, Array]
# The fields at some states, with or without the Greeks, or else a derivative of the value by the
# states that are named. The options of a batch are along the first axis.
Reader = Callable[[States, bool, tuple[str, ...]], Fields]

_NEIGHBOURS = np.array([0.0, -0.15, 0.15])  # in standard deviations
_NEAR, _NEAREST = 0.5, 0.1  # likewise: a boundary that gets a cluster, and its least width
_MATURITY_RANGE = 100  # the most by which the maturities on one grid differ, as a factor


class Batch(Protocol):
    """The options at the positions `members` of a list."""

    members: list[int]
    planner: Planner

    def start(self, accuracy: Accuracy) -> None:
        """Settle what the planner's levels mean."""

    def solve(self, plan: Plan, model: Model) -> Reader: ...

    def around(self, reader: Reader, x: States, greeks: bool) -> Fields:
        """The fields at the flat states `x`, and along a last axis, those of some neighbours."""


def _strike(model: Model, option: Option) -> float | None:
    """The strike, if the price scales with it and the spot together."""
    payoff = option.payoff
    if (
        model.local
        or model.assets > 1
        or option.barrier
        or type(payoff) not in (Call, Put, Digital)
    ):
        return None
    return payoff.kinks[0] if payoff.kinks[0] > 0 else None


def sharing(model: Model, options: Mapping[int, Option], costs: Costs | None) -> list[list[int]]:
    """The groups that one backward solve can serve."""
    steady = not (model.time_dependent or model.dividends or (costs and costs.bond))
    longest, groups = max(o.maturity for o in options.values()), dict[object, list[int]]()
    for i, option in options.items():
        barrier = option.barrier
        dated = barrier and (barrier.dates or barrier.window)
        ages = steady and isinstance(option.exercise, str) and not (dated or option.exercise_from)
        key = (
            type(option.payoff) if _strike(model, option) else option.payoff,
            ages,
            int(math.log(longest / option.maturity, _MATURITY_RANGE)) if ages else option.maturity,
            option.exercise,
            option.exercise_from,
            barrier,
        )
        groups.setdefault(key if isinstance(option.payoff, Hashable) else i, []).append(i)
    return list(groups.values())


class Backward:
    """One solve of the longest option. The others are read from it at other spots and dates."""

    def __init__(
        self, model: Model, options: Mapping[int, Option], costs: Costs | None, x: States
    ) -> None:
        self.members, self._first = list(options), model.coordinates[0].name
        self._option = option = max(options.values(), key=lambda option: option.maturity)
        self._dates = np.array([option.maturity - one.maturity for one in options.values()])
        strikes = np.array([_strike(model, one) or 1.0 for one in options.values()])
        self._scales = strikes / (_strike(model, option) or 1.0)
        self._degree = 0 if isinstance(option.payoff, Digital) else 1  # in spot and strike together
        spots = np.outer(1 / self._scales, [x[self._first].min(), x[self._first].max()])
        points = {**x, self._first: spots if self._scales.size > 1 else x[self._first]}
        keep = np.unique(self._dates[self._dates > 0]).tolist()
        self.planner = Planner(model, option, costs, points, keep)
        self._latest: tuple[Grid, Model, Runner] | None = None  # other steps keep the assembly

    def start(self, accuracy: Accuracy) -> None:
        planner = self.planner
        planner.start(accuracy, self._option.payoff)
        if planner.american and not isinstance(self._option.barrier, KnockIn):
            levels = (1,) * (len(planner.orders) - 1) + (-2,)
            if planner.work(levels) < accuracy.budget / 10:
                with suppress(SolverError):
                    plan = planner.plan(levels)
                    self._focus(prepare(plan.assembly(planner.model), self._option)(plan.stepping))

    def _focus(self, coarse: Solution) -> None:
        """Cluster at a `coarse` solution's exercise boundary if it passes near a state: gamma jumps
        there, and a price beside it feels every cell."""
        x = dict(zip(self.planner.x, np.broadcast_arrays(*self.planner.x.values()), strict=True))
        _, *others = coarse.grid.axes.items()
        lines = tuple(np.searchsorted((y[1:] + y[:-1]) / 2, x[name]) for name, y in others)
        spots, axis = x[self._first], self.planner.layout.spots[self._first]
        near = []  # on each date: the distance to the nearest state, the boundary, and that state
        for solution in coarse, *coarse.kept.values():
            with np.errstate(all="ignore"):
                edges = coarse.model.first_state(np.ma.filled(solution.exercise_boundary, np.nan))
                edges = np.broadcast_to(np.asarray(edges)[lines], spots.shape)
                away = np.nan_to_num(abs(axis.warp(edges) - axis.warp(spots)), nan=np.inf)
            if away.min() < _NEAR * axis.deviation:
                near.append((away.min(), edges.flat[away.argmin()], int(away.argmin())))
        if near:
            (distance, _, nearest), places = min(near), [edge for _, edge, _ in near]
            width = max(distance, float(np.ptp(axis.warp(places))) / 4) / axis.deviation
            self.planner.focus(self._first, float(np.mean(places)), max(width, _NEAREST))
            # It is slanted, so a cell of the next axis is as wide as many of the spot's.
            for name in list(self.planner.layout.factors)[:1]:
                self.planner.focus(name, x[name].flat[nearest], _NEAREST)

    def solve(self, plan: Plan, model: Model) -> Reader:
        if self._latest is None or self._latest[0] is not plan.grid or self._latest[1] is not model:
            self._latest = plan.grid, model, prepare(plan.assembly(model), self._option)
        return partial(self._read, self._latest[2](plan.stepping))

    def _read(self, solution: Solution, x: States, greeks: bool, d: tuple[str, ...]) -> Fields:
        spots, found = x[self._first], dict[str, Array]()
        for t in set(self._dates.tolist()):
            some = np.flatnonzero(self._dates == t)
            scale = self._scales[some].reshape(-1, *[1] * spots.ndim)
            states = {**x, self._first: spots / scale}
            for name, field in (
                (solution.kept[t] if t else solution).read(states, greeks, d).items()
            ):
                by_spot = {"delta": 1, "gamma": 2}.get(name, d.count(self._first))
                found.setdefault(name, np.empty((self._dates.size, *field.shape[1:])))
                found[name][some] = field * scale ** (self._degree - by_spot)
        return found

    def around(self, reader: Reader, x: States, greeks: bool) -> Fields:
        near = {name: values[:, None] for name, values in x.items()}
        near[self._first] = self.planner.layout.spots[self._first].neighbours(
            near[self._first], _NEIGHBOURS
        )
        return reader(near, greeks, ())
