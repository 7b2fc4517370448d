"""Refine a solve until its error estimate meets a tolerance.

Each level has more nodes, more steps and a wider domain than the last, so the change from level to
level shows every kind of error at once. Three levels give the rate at which the changes decay, and
the error is the sum of those still to come.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.options import Option
from mol._limits import limits
from mol._models.base import Model
from mol._pricing.plan import RATIO, Plan, Planner
from mol._solving.problem import Problem
from mol._solving.solution import Solution
from operators.arrays import Array
from timesteppers import SolverError

_SAFETY = 1.5
_LEAST_DECAY = 1.35
# An error can pass through zero at one spot by luck, but not at its neighbours too.
_NEIGHBOURS = np.array([0.0, -0.25, 0.25])  # in standard deviations
_WORTH_BALANCING = 3e6  # work


class Level(NamedTuple):
    plan: Plan
    problem: Problem
    solution: Solution
    values: Array  # at each state, and along the last axis, at its neighbours


class Estimate(NamedTuple):
    plan: Plan
    solution: Solution
    error: Array


class Refinement:
    """The search for a plan that prices `option` at the states `x`."""

    def __init__(
        self, model: Model, option: Option, costs: Costs | None, x: Mapping[str, Array]
    ) -> None:
        self.model, self.option = model, option
        self.planner = Planner(model, option, costs, x)
        self.around = {name: values[..., None] for name, values in x.items()}
        first = model.coordinates[0].name
        self.around[first] = self.planner.layout.spot.neighbours(self.around[first], _NEIGHBOURS)
        # No faster decay than this is believed, whatever is observed.
        rough = option.early_exercise or option.barrier or costs or model.time_dependent
        order = 2.0 if rough else 3.5
        self.best_decay = RATIO**order
        self.spent = 0.0

    def run(self, tol: float, budget: float) -> Estimate:
        """The first estimate within `tol`, or the last within `budget`. Three levels always run."""
        level, tilt = self._first_level(tol, budget), np.zeros(self.planner.directions)
        ladder: list[Level] = []
        last_three: list[Level] = []
        balance_at = _WORTH_BALANCING
        while True:
            plan = self.planner.plan(level, tilt)
            left = budget - self.spent
            if last_three and (1.7 * plan.work > left or plan.grid.size > limits.max_nodes):
                return self._confirm(last_three)
            if len(ladder) >= 3 and balance_at < plan.work < left / 5:
                balance_at = 8 * plan.work
                change = self._balance(level - 2, tilt, ladder[-2])
                if abs(change).max() > 0.75:
                    level, tilt, ladder = level - 3, tilt + change, []
                    continue
            try:
                ladder = [*ladder[-2:], self._solve(plan)]
            except SolverError:
                if last_three:
                    return self._confirm(last_three)
                if level > 3:
                    raise
                ladder = []  # the coarsest levels can be too coarse to be stable
            if len(ladder) == 3:
                last_three = ladder
                if self._error(ladder, ladder[-1].values).max() <= tol:
                    estimate = self._confirm(ladder)
                    if estimate.error.max() <= tol:
                        return estimate
            level += 1

    def _first_level(self, tol: float, budget: float) -> float:
        """Start where the third level is likely to do, judging by how much the payoff varies."""
        spots = self.model.spot(self.around[self.model.coordinates[0].name])
        size = np.ptp(self.option.payoff(np.append(spots, self.option.payoff.kinks)))
        level = math.log(size / tol / 1.1e4 + 1e-9) / math.log(RATIO**4)
        return min(
            max(level, 0.0),
            2.0 if self.planner.directions < 4 else 1.0,
            max(math.log10(budget / 1e6), 0),
        )

    def _solve(self, plan: Plan, problem: Problem | None = None) -> Level:
        self.spent += plan.work
        problem = problem or plan.problem(self.model)
        solution = plan.run(problem)
        return Level(plan, problem, solution, solution(**self.around))

    def _confirm(self, ladder: list[Level]) -> Estimate:
        """Part the last change into those of space and of time, which might have cancelled."""
        plan, problem, solution, _ = ladder[-1]
        between = self._solve(plan._replace(taus=ladder[-2].plan.taus), problem).values
        return Estimate(plan, solution, self._error(ladder, between))

    def _error(self, ladder: list[Level], between: Array) -> Array:
        a, b, c = (level.values for level in ladder)
        changes = np.array([abs(b - a), abs(c - b), abs(between - b) + abs(c - between)]).max(-1)

        def remainder(earlier: Array, later: Array, parted: Array) -> Array:
            decay = np.clip(earlier / (later + 1e-300), _LEAST_DECAY, self.best_decay)
            return _SAFETY * np.maximum(parted, earlier / self.best_decay) / (decay - 1)

        # The decay of a point's own small changes is noisy, so the largest changes cap its error.
        error = np.minimum(remainder(*changes), remainder(*changes.reshape(3, -1).max(axis=1)))
        return error + 1e-13 * abs(c[..., 0])

    def _balance(self, level: float, tilt: Array, base: Level) -> Array:
        """The change of tilt that evens out the errors of the axes and of time."""
        probes = (self._solve(self.planner.plan(level, tilt + unit)) for unit in np.eye(tilt.size))
        changes = np.array([abs(probe.values - base.values).max() for probe in probes]) + 1e-300
        # The worst direction gains at most 2½ levels, and the others follow from it.
        behind = np.maximum(np.log(changes / changes.max()) / math.log(RATIO**2.5), -4)
        return behind + min(-behind.mean(), 2.5)
