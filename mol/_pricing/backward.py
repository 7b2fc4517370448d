"""Options that are all read from one solve of the backward equation."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from mol._contracts.likeness import LAYER, likeness, side_by_side
from mol._contracts.schedule import Schedule
from mol._equation.terms import Terms
from mol._models.base import Model
from mol._pricing.accuracy import Accuracy
from mol._pricing.batches import Reader, States, is_european
from mol._pricing.plan import Plan, Planner
from mol._pricing.shear import Sheared, sheared
from mol._solving.greeks import Fields
from mol._solving.march import march
from mol._solving.problem import Problem
from mol._solving.solution import Solution
from operators import Grid
from operators.arrays import Array
from timesteppers import Scheme, SolverError

_NEIGHBOURS = 0.15 * np.array([0, -1, 1])  # in deviations: far enough for an error to differ
_NEAR, _NEAREST = 0.5, 0.1  # likewise: a boundary that gets a cluster, and its least width
_SCOUTING = 0.1  # of the budget: the most that a coarse solve may take to find a free boundary
_USUAL_ITERATIONS = 3  # of a step with nonlinear terms, which its estimated work allows for


class Backward:
    """One solve of the longest option. The others are read at other spots, dates or layers.

    With a `shear`, that solve is in other coordinates. The states that are read never are.
    """

    def __init__(
        self,
        model: Model,
        schedules: Mapping[int, Schedule],
        terms: Terms,
        scheme: Scheme | None,
        x: States,
        shear: Sheared | None = None,
    ) -> None:
        self._shear, self._given = shear, (model, schedules, terms, scheme, x)
        self.members, self._first = list(schedules), model.coordinates[0].name
        options = [one.option for one in schedules.values()]
        seen = terms.seen(model, schedules[self.members[0]])
        likes = [likeness(seen, option) for option in options]
        schedule, self._layers = max(schedules.values(), key=lambda one: one.maturity), None
        if len({like.key for like in likes}) > 1:
            layered, layers = side_by_side(options)
            schedule, self._layers = Schedule(model, layered), np.array(layers)
        self.maturities = [one.maturity for one in schedules.values()]
        self._dates = schedule.maturity - np.array(self.maturities)
        _, _, strike, self._degree, _ = likes[int(np.argmax(self.maturities))]
        self._scales = np.array([like.strike for like in likes]) / strike
        spots = np.outer(1 / self._scales, [x[self._first].min(), x[self._first].max()])
        points = {name: x[name] for name in schedule.space.names if name in x}
        points |= {self._first: spots} if np.any(self._scales != 1) else {}
        keep = np.unique(self._dates[self._dates > 0]).tolist()
        if shear:
            points, schedule = shear.cover(points), shear.schedule(schedule)
        self._schedule = schedule
        self.planner = Planner(shear or model, schedule, terms, scheme, points, keep)
        self._latest: tuple[Grid, Model, Problem] | None = None  # other steps keep the assembly

    def start(self, accuracy: Accuracy) -> None:
        """With a floor, a coarse solve first shows where the exercise boundary lies."""
        planner, rights = self.planner, self._schedule.features.rights
        if rights and rights.floor and not self._schedule.space.memory:
            levels = (1,) * (len(planner.directions) - 1) + (-2,)
            if planner.cost(levels) < _SCOUTING * accuracy.budget:
                with suppress(SolverError):
                    plan = planner.plan(levels)
                    problem = plan.assembly(planner.model).problem(self._schedule)
                    self._focus(march(problem, plan.stepping))
        planner.skip_levels(accuracy, self._schedule)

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
            width = max(distance, float(np.std(axis.warp(places)))) / axis.deviation
            width = max(width, _NEAREST)
            self.planner.focus(self._first, float(np.mean(places)), width)
            for name in list(self.planner.layout.factors)[:1]:  # it cuts across that axis too
                self.planner.focus(name, x[name].flat[nearest], 2 * width)

    def recast(self) -> "Backward | None":
        model, schedules, terms, scheme, x = self._given
        if terms or not is_european(self._schedule):
            return None
        shear = sheared(self.planner.layout, x)
        return Backward(model, schedules, terms, scheme, x, shear) if shear else None

    def solve(self, plan: Plan, model: Model) -> Reader:
        if self._latest is None or self._latest[0] is not plan.grid or self._latest[1] is not model:
            self._latest = plan.grid, model, plan.assembly(model).problem(self._schedule)
        solution = march(self._latest[2], plan.stepping)
        if solution.iterations is not None:
            self.planner.effort = max(solution.iterations.mean() / _USUAL_ITERATIONS, 1)
        return partial(self._read, solution)

    def _read(self, solution: Solution, x: States, greeks: bool, d: tuple[str, ...]) -> Fields:
        """Each option's fields: from its own date and layer, and scaled to its own strike."""
        spots, found = x[self._first], dict[str, Array]()
        for t in set(self._dates.tolist()):
            some = np.flatnonzero(self._dates == t)
            scale = self._scales[some].reshape(-1, *[1] * spots.ndim)
            states = {**x, self._first: spots / scale}
            if self._layers is not None:
                states[LAYER] = self._layers[some].reshape(scale.shape)
            read = (solution.kept[t] if t else solution).read
            fields = (
                self._shear.read(read, states, greeks) if self._shear else read(states, greeks, d)
            )
            for name, field in fields.items():
                by_spot = {"delta": 1, "gamma": 2}.get(name, d.count(self._first))
                found.setdefault(name, np.empty((self._dates.size, *field.shape[1:])))
                found[name][some] = field * scale ** (self._degree - by_spot)
        return found

    def around(self, reader: Reader, x: States, greeks: bool) -> Fields:
        near = {name: values[:, None] for name, values in self._schedule.space.today(x).items()}
        near[self._first] = self.planner.layout.spots[self._first].neighbours(
            near[self._first], _NEIGHBOURS
        )
        return reader(near, greeks, ())
