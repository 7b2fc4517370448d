"""Refine a solve until its error estimate meets a tolerance.

Each level has 1.5 times the last one's nodes per axis and steps, and a wider domain, so the change
from level to level shows every kind of error at once. Three levels give its rate of decay, and the
error is the sum of the changes still to come.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mol._contracts import Option
from mol._costs import Costs
from mol._layout import Layout, P
from mol._limits import limits
from mol._models.base import Model
from mol._solution import Solution
from mol._solve import default_scheme, march
from operators import Grid
from operators.checks import Array
from timesteppers import Newton, Richardson, time_grid

_RATIO = 1.5
_STEP_OVERHEAD = 3000  # what a step costs besides its nodes, in nodes
P.update(lo=1.35,at=3,ag=1.7,av=1.3,sch=None,c0=20000,ds=8.0,dv=2.8, dt=3.2, a0=6.0, safety=1.5, nb=0.25, p=3.5, gr=1.5, pl=2.0, bal=3e6)


class Plan(NamedTuple):
    """Everything that one solve needs besides the model."""

    option: Option
    grid: Grid
    scheme: Any
    taus: Array
    costs: Costs | None
    iteration: Newton

    def run(self, model: Model) -> Solution:
        option, grid, scheme, taus, costs, iteration = self
        return march(model, option, grid, scheme, taus, costs, np.empty(0), {"iteration": iteration})

    @property
    def work(self) -> float:
        """Nodes times steps, weighted for what makes a step dearer."""
        weight = (10 if self.costs else 1) * (4 if "regime" in self.grid.names else 1)
        return weight * (self.grid.size + _STEP_OVERHEAD) * (3 if isinstance(self.scheme, Richardson) else 1) * (self.taus.size - 1)


class Estimate(NamedTuple):
    plan: Plan
    solution: Solution
    error: Array


class Refinement:
    """The search for a plan that prices `option` at the states `x` to within `tol`."""

    def __init__(
        self, model: Model, option: Option, costs: Costs | None, x: Mapping[str, Array], tol: float
    ) -> None:
        self.model, self.option, self.costs, self.tol = model, option, costs, tol
        self.layout = layout = Layout(model, option, x)
        # An error can pass through zero at one point by luck, but not at its neighbours too.
        first = model.coordinates[0]
        offsets = P["nb"] * layout.deviation * np.array([0.0, -1.0, 1.0])
        self.around = {name: values[..., None] for name, values in x.items()}
        spot = self.around[first.name]
        spot = spot * np.exp(offsets) if layout.motion.logarithmic else spot + offsets
        self.around[first.name] = np.clip(spot, first.lower, first.upper)
        smooth = not (option.early_exercise or option.barrier or costs)
        self.best_decay = _RATIO ** (P["p"] if smooth else P["pl"])
        self.spent = 0.0

    def plan(self, level: float, tilt: Array) -> Plan:
        """`tilt` shifts the level of each axis and, in its last entry, that of time."""
        option, T = self.option, self.option.maturity
        axes = self.layout.axes(action=P["a0"] + 2 * max(level, 0))
        *space, time = _RATIO ** (level + tilt)
        density = [P["ds"]] + [P["dv"] * (P["av"] if option.early_exercise else 1)] * (len(axes) - 1)
        shape = [
            max(round(fine * max(d * axis.length, 7)), 6) + 1
            for axis, fine, d in zip(axes.values(), space, density, strict=True)
        ]
        grading, scheme = P["gr"], default_scheme(self.model)
        if option.exercise == "american":
            time *= P["at"]
            grading=P["ag"]
        else:
            scheme = Richardson(scheme)
        stops = np.union1d([0, T], T - np.array(option.dates))
        taus = [np.zeros(1)]
        for a, b in pairwise(stops):
            steps = math.ceil(P["dt"] * (1 + self.layout.pace) ** 0.4 * time * max(math.sqrt((b - a) / T), 0.25))
            taus += [a + time_grid(b - a, steps, grading=grading)[1:-1], [b]]
        grid = self.layout.grid(axes, shape, order=4)
        iteration = Newton(max(1e-7 / _RATIO ** (4 * level), 1e-12))
        return Plan(option, grid, scheme, np.concatenate(taus), self.costs, iteration)

    def values(self, plan: Plan) -> tuple[Solution, Array]:
        self.spent += plan.work
        solution = plan.run(self.model)
        return solution, solution(**self.around)

    def error(self, history: list[Array], between: Array | None = None) -> Array:
        """`between` is the last grid's result with the previous level's steps. It parts the latest
        change into those of space and of time, so that they cannot cancel."""
        a, b, c = history[-3:]
        between = c if between is None else between
        changes = np.array([abs(b - a), abs(c - b), abs(between - b) + abs(c - between)]).max(axis=-1)

        def remainder(earlier: Array, later: Array, parted: Array) -> Array:
            decay = np.clip(earlier / (later + 1e-300), P["lo"], self.best_decay)
            return P["safety"] * np.maximum(parted, earlier / self.best_decay) / (decay - 1)

        # The decay of a point's own small changes is noisy, so the largest changes cap its error.
        error = np.minimum(remainder(*changes), remainder(*changes.reshape(3, -1).max(axis=1)))
        return error + 1e-13 * abs(c[..., 0])

    def balance(self, level: float, tilt: Array, base: Array) -> Array:
        """The change of tilt that evens out the errors of the axes and of time."""
        probes = (self.values(self.plan(level, tilt + unit))[1] for unit in np.eye(tilt.size))
        changes = np.array([abs(probe - base).max() for probe in probes])
        levels = np.log(np.maximum(changes, 1e-3 * changes.max() + 1e-300)) / math.log(self.best_decay)
        return np.clip(levels - levels.mean(), -2, 2)

    def run(self, budget: float) -> Estimate:
        level, tilt = self.first_level(), np.zeros(len(self.layout.factors) + 2)
        history: list[Array] = []
        best, balance_at = None, P["bal"]
        while True:
            plan = self.plan(level, tilt)
            if best and (self.spent + 1.7 * plan.work > budget or plan.grid.size > limits.max_nodes):
                return confirm()
            if len(history) >= 3 and balance_at < plan.work < (budget - self.spent) / 3:
                balance_at = 20 * plan.work
                change = self.balance(level - 2, tilt, history[-2])
                if abs(change).max() > 0.5:
                    level, tilt, history = level - 3, tilt + change, []
                    continue
            solution, values = self.values(plan)
            history.append(values)
            if len(history) >= 3:
                best = Estimate(plan, solution, self.error(history))
                confirm = partial(self.confirm, best, history[-3:], previous.taus)
                if best.error.max() <= self.tol and (best := confirm()).error.max() <= self.tol:
                    return best
            level, previous = level + 1, plan

    def confirm(self, estimate: Estimate, history: list[Array], taus: Array) -> Estimate:
        between = self.values(estimate.plan._replace(taus=taus))[1]
        return estimate._replace(error=self.error(history, between))

    def first_level(self) -> float:
        """Start where the third level is likely to do, unless that would skip cheap ones."""
        spots = self.model.spot(self.around[self.model.coordinates[0].name])
        size = np.ptp(self.option.payoff(np.append(spots, self.option.payoff.kinks))) + 1e-300
        return float(np.clip(math.log(size / self.tol / P.get("c0", 3000) + 1e-9) / math.log(_RATIO**4), 0, 2.5))
