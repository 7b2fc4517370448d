"""The grid, scheme and steps that `price` uses at each level of refinement.

The constants minimise the work for a given error over random Heston contracts. They affect only
speed: the error estimate does not rely on them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.options import Option
from mol._contracts.settlement import calendar
from mol._grids.layout import Layout
from mol._grids.time_jumps import time_jumps
from mol._models.base import Model
from mol._solving.assemble import Assembly
from mol._solving.defaults import default_scheme
from mol._solving.leland import average_unpaid_share
from mol._solving.march import Stepping
from mol._solving.solution import Solution
from mol._solving.stages import prepare
from operators import Grid
from operators.arrays import Array
from timesteppers import Newton, Richardson, Scheme, time_grid

RATIO = 1.5  # of nodes per axis, and of steps, from one level to the next

_STEP_OVERHEAD = 3000  # what a step costs besides its nodes, in nodes


class Plan(NamedTuple):
    """Everything that one solve needs besides the model."""

    option: Option
    grid: Grid
    scheme: Scheme
    taus: Array
    costs: Costs | None
    iteration: Newton
    weight: float  # the cost of one node and step, where a plain ADI step counts 1

    def problem(self, model: Model) -> Any:
        breaks = time_jumps(model, self.option.maturity, self.grid.axes)
        return prepare(
            Assembly(model, self.grid, breaks, self.costs, iteration=self.iteration), self.option
        )

    def run(self, problem: Any) -> Solution:
        return problem(Stepping(self.scheme, self.taus))

    @property
    def work(self) -> float:
        return self.weight * (self.grid.size + _STEP_OVERHEAD) * (self.taus.size - 1)


class Planner:
    """Plans for pricing `option` at the states `x`. Level 0 is the coarsest that means anything."""

    def __init__(
        self, model: Model, option: Option, costs: Costs | None, x: Mapping[str, Array]
    ) -> None:
        self.option, self.costs = option, costs
        self.layout = layout = Layout(model, option, x)
        self.directions = len(layout.factors) + 2  # the diffusing axes, and time
        # The least stable θ is the most accurate. In 3-D it grows with the largest correlation.
        rho = [rho for rho in layout.correlations if rho] if len(layout.factors) > 1 else []
        self.scheme = default_scheme(model, max(1 / 3, (4 * max(rho) + 2) / 13 if rho[1:] else 0))
        self.steps = 3.2 * (1 + layout.pace) ** 0.4
        self.grading = 2.0 if costs else 1.5
        self.weight = (10.0 if costs else 1.0) * (
            1 + math.sqrt(sum(map(len, layout.regimes.values()))) * 3
        )
        if option.exercise == "american":  # too irregular in time to extrapolate
            self.steps, self.grading = 3 * self.steps, 1.7
        else:
            self.scheme, self.weight = Richardson(self.scheme), 3 * self.weight
        # Where limited costs cancel the diffusion, kinks persist and five-point stencils ring.
        self.order = 4
        if hedges := costs and replace(costs, bond=0.0):
            grid = self.plan(1, np.zeros(self.directions)).grid
            self.order = 2 if average_unpaid_share(model, option, grid, hedges, x) > 0.01 else 4

    def plan(self, level: float, tilt: Array) -> Plan:
        """`tilt` shifts the level of each axis and, in its last entry, that of time."""
        option = self.option
        axes = self.layout.axes(6 + 2 * max(level, 0), self.order)
        *space, time = RATIO ** (level + tilt)
        density = [8.0, 3.6 if option.early_exercise else 2.8, 1.8]
        shape = [
            max(round(fine * per_length * max(axis.length, 2.5)), 5) + 1
            for axis, fine, per_length in zip(axes.values(), space, density, strict=False)
        ]
        grid = self.layout.grid(axes, shape, self.order)
        newton = Newton(max(1e-7 / RATIO ** (3 * level), 1e-10), max_iterations=100)
        taus = self._times(self.steps * time)
        return Plan(option, grid, self.scheme, taus, self.costs, newton, self.weight)

    def _times(self, steps: float) -> Array:
        """Every stretch between dates refines with the level, however short it is."""
        T, dates = self.option.maturity, calendar(self.layout.model, self.option)
        # A step of no length across each jump in the coefficients lets the others see one side.
        jumps = [T - t for t in self.layout.jumps]
        taus = [np.zeros(1)]
        for a, b in pairwise(np.unique([0.0, *(T - date for date in dates), *jumps, T])):
            count = math.ceil(steps * max(math.sqrt((b - a) / T), 0.25)) if b - a > 1e-8 * T else 1
            taus += [a + time_grid(b - a, count, grading=self.grading)[1:-1], np.array([b])]
        times = np.concatenate(taus)
        if self.option.exercise == "american":
            # Short last steps let the free boundary settle, which keeps gamma smooth beside it.
            times = np.union1d(times, T - (T - times[-2]) * np.array([0.5, 0.25, 0.12, 0.05]))
        return times
