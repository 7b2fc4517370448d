"""The grid, scheme and steps that `price` uses at each level of each direction."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.schedule import Schedule
from mol._contracts.translation import Terms, fewest_dates
from mol._equation.payoff import curvature
from mol._grids.fit import fitted
from mol._grids.ladder import RATIO, Focus, nodes_at, times_at
from mol._grids.layout import Layout
from mol._grids.spot_axis import states_at
from mol._grids.times import including
from mol._models.base import Model, coefficients_on
from mol._solving.assemble import Assembly
from mol._solving.defaults import default_scheme
from mol._solving.leland import average_unpaid_share
from mol._solving.march import Stepping
from operators import Grid, checks
from operators.arrays import Array
from timesteppers import Newton, Richardson, Scheme

Levels = tuple[int, ...]  # of each direction: the diffusing axes, and then time

_STEPS = 3.2  # at level 0, and more where the states move fast
_COURANT = 1.2  # cells in a step, beyond which noise shows in puts that violate Feller's condition
_AMERICAN_STEPS = 9  # times as many: fewer would show in the changes of the axes as well
_RESOLVED = 1.1e4  # level 2 errs by about one part in this many of a smooth price's range
_STEP_OVERHEAD, _SET_UP = 3000, 30  # a step's fixed cost in nodes, and a solve's in steps
_RULE = 2.0  # the cost of a user's rule on one date, in steps
_SETTLING = np.array([0.5, 0.25, 0.12, 0.05])  # before a reading, in units of the last step
# Where the boundary passes near a state, four steps to each halving of the time that is left.
_SETTLING_NEARBY = np.append(
    np.outer(0.5 ** np.arange(-1, 4), [1.75, 1.5, 1.25, 1]), np.arange(1, 4) / 32
)


@dataclass(frozen=True)
class Accuracy:
    """The error to reach, max(tol, rtol · |value|), and the work that it may take."""

    tol: float
    rtol: float
    budget: float
    margin: float = 0.4  # of the target, which a rough problem aims for while its solves are cheap

    @classmethod
    def read(cls, tol: float, rtol: float, budget: float) -> "Accuracy":
        rtol = checks.real("rtol", rtol, low=0)
        tol = checks.real("tol", tol, low=0) if rtol else checks.positive("tol", tol)
        return cls(max(tol, 1e-300), rtol, checks.positive("budget", budget))

    def target(self, value: Array) -> Array:
        return np.maximum(self.tol, self.rtol * abs(value))


def least_work(model: Model, option: Terms) -> float:
    """A bound on the work of any solve, which takes no time to find."""
    jumps = model.jumps.intensity * option.maturity if model.jumps else 0
    return _STEP_OVERHEAD * max(fewest_dates(option), jumps)


class Plan(NamedTuple):
    """Everything that one solve needs besides the model and the contract."""

    grid: Grid
    breaks: Sequence[float]
    costs: Costs | None
    iteration: Newton
    stepping: Stepping

    def assembly(self, model: Model) -> Assembly:
        return Assembly(model, self.grid, self.breaks, self.costs, iteration=self.iteration)


class Planner:
    """Plans for pricing a contract at the states `x`, today and on the dates `keep`.

    A `forward` plan has times in years from today instead, and `keep` lists maturities.
    """

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        costs: Costs | None,
        x: Mapping[str, Array],
        keep: Sequence[float] = (),
        forward: bool = False,
    ) -> None:
        self.model, self.schedule, self.x = model, schedule, x
        self.features = features = schedule.features
        self._costs, self._keep, self._forward = costs, keep, forward
        self.layout = layout = Layout(model, schedule, x, min(self._clock(keep), default=None))
        self.bounded, self.rough = features.bounded, not features.smooth
        # The least stable θ is the most accurate. In 3-D it grows with the largest correlation.
        rho = [rho for rho in layout.correlations if rho] if len(layout.names) > 2 else []
        theta = max(1 / 3, (4 * max(rho) + 2) / 13 if rho[1:] else 0)
        if self.bounded and model.assets > 1 and any(layout.correlations):
            # A diagonal exercise boundary leaves an error that decays slowly at a lower θ.
            theta = max(theta, 0.5)
        self._scheme: Scheme = default_scheme(model, theta)
        if not self.bounded:  # whose error is too irregular in time to extrapolate step by step
            self._scheme = Richardson(self._scheme)
        # An exercise boundary cuts across the grid lines, and mingles the errors of those axes.
        tied = min(max(model.assets, 2), len(layout.names)) if self.bounded else 1
        self._direction = [max(axis + 1 - tied, 0) for axis in range(len(layout.refined))]
        self._offset, self._order = 0.0, 4
        self._focus: dict[str, Focus] = {}
        self._nodes, self.times = cache(self._make_nodes), cache(self._make_times)
        self._grid = lru_cache(2)(lambda levels: layout.grid(self._axes(levels), self._order))
        # Five-point stencils lose their order across a kink that persists: where exercise binds at
        # a jump or a peak of the payoff, or where limited costs cancel the diffusion. Their
        # smoothing also undershoots beside a barrier's jump, and exercise would fill that in.
        if features.undercut or (self.bounded and not self._smooth_contact()):
            self._order = 2
        elif hedges := costs and replace(costs, bond=0.0):
            unpaid = average_unpaid_share(model, schedule, self._coarse_grid(), hedges, x)
            self._order = 2 if unpaid > 0.01 else 4

    def _coarse_grid(self) -> Grid:
        grid = self.layout.grid([self._make_nodes(name, 1) for name in self.layout.refined], 4)
        return fitted(self.schedule, grid)

    def _smooth_contact(self) -> bool:
        """Whether the floor is convex and the ceiling concave, so that neither binds at a kink."""
        rights, grid, times = self.features.rights, self._coarse_grid(), self.schedule.dates
        assert rights is not None
        return all(
            curvature(self.schedule.space, amount, grid, (a + b) / 2, sign) == sign
            for amount, sign in rights.in_turn
            for a, b in list(pairwise(times))[: None if amount.timed else 1]
        )

    def _clock(self, dates: Iterable[float]) -> list[float]:
        return sorted(t if self._forward else self.schedule.maturity - t for t in dates)

    @property
    def orders(self) -> list[float]:
        """The best order of convergence that each direction can have."""
        if self.bounded and self.model.assets > 1:  # a slow error in time hides behind a fast one
            return [2.0] * (self._direction[-1] + 1) + [1.25]
        if self.bounded or self._costs:  # whose gamma jumps
            return [2.0] * (self._direction[-1] + 2)
        space = 3.5 if self.features.chooses else 4.0
        return [min(space, self._order)] * len(self._direction) + [3.0]

    def start(self, accuracy: Accuracy, paying: Schedule) -> None:
        """If the price is smooth, skip the levels that are too coarse for how much the payoff of
        `paying` varies."""
        if self.features.cliffs or self.features.chooses or self.features.rules:
            return
        x, first = (
            {name: values.ravel()[:1] for name, values in self.x.items()},
            self.layout.names[0],
        )
        around = self.layout.spots[first].neighbours(x[first], np.array([-0.25, 0.25]))
        x = paying.space.today(x)
        x[first] = np.append(around, states_at(self.model, paying.payoff.kinks[first]))
        size = np.ptp(paying.payoff.at(x, paying.maturity))
        wanted = math.log(size / accuracy.target(size) / _RESOLVED + 1e-9, RATIO**4)
        highest = min(2.0 if len(self.layout.names) < 3 else 1.0, math.log10(accuracy.budget / 1e6))
        self._offset = max(min(wanted, highest), 0.0)

    def focus(self, name: str, center: float, deviations: float) -> None:
        """Add a cluster, so many of that state's standard deviations wide."""
        self._focus[name] = (
            center,
            deviations * (self.layout.spots | self.layout.factors)[name].deviation,
        )
        self._nodes.cache_clear()
        self._grid.cache_clear()
        self.times.cache_clear()

    def plan(self, levels: Levels) -> Plan:
        tol = max(1e-7 / RATIO ** (3 * (self._offset + max(levels[:-1]))), 1e-10)
        stepping = Stepping(self._scheme, self.times(levels[-1]), self._keep)
        grid, newton = self._grid(levels[:-1]), Newton(tol, max_iterations=100)
        return Plan(grid, self.layout.breaks, self._costs, newton, stepping)

    def outrun(self, levels: Levels) -> bool:
        """Whether the steps are too long for American exercise. Where diffusion stops, as at v = 0,
        its multiplier grows under ADI if the drift crosses whole cells along two axes in a step."""
        if not self.bounded or len(self.layout.names) < 2:
            return False
        model, (x, y, *others) = self.model, self._axes(levels)
        edge = self.layout.grid([x, y[:5], *others], 2)
        drift, a, _ = coefficients_on(model, edge, 0.0)
        cells = edge.shape[0], *[1] * (edge.ndim - 1)
        rates = abs(drift[0] * drift[1]) / (np.gradient(x).reshape(cells) * (y[1] - y[0]))
        rates = np.broadcast_to(rates * (a[0][0] + a[1][1] == 0), edge.shape)[:, 0]
        return bool(np.diff(self.times(levels[-1])).max() * math.sqrt(rates.max()) > _COURANT)

    def size(self, levels: Levels) -> int:
        """The number of nodes."""
        axes = *self._axes(levels), *self.layout.regimes.values()
        return math.prod(x.size for x in axes) * self.schedule.space.layers

    def work(self, levels: Levels) -> float:
        """The cost of a solve, where one node in a plain ADI step counts 1. The weights are
        timed."""
        model = self.model
        weight = (1.5 if self.bounded else 3.0) * (4.0 if self._costs else 1.0)
        weight *= (
            3.0
            if model.time_dependent and (model.hides_breaks or model.piece(0.0) is None)
            else 1.0
        )
        weight *= 2.0 if self._forward else 1.0
        if model.switching is not None:  # sparse LU, whose fill grows with the regimes' coupling
            Q = model.switching.generator
            weight *= 1 + 3 * math.sqrt(len(Q)) + np.count_nonzero(Q) / len(Q)
        spots = self._axes(levels)[0].size if model.jumps else 0
        weight *= 1.5 + spots / 300 if spots else 1.0  # a dense product, whose matrix costs too
        steps = self.times(levels[-1]).size + len(self._dates) * (
            _RULE if self.features.rules else 1 / 3
        )
        return (self.size(levels) + _STEP_OVERHEAD) * (
            weight * steps + _SET_UP
        ) + _SET_UP * spots**2

    @cached_property
    def _dates(self) -> list[float]:
        return self._clock(self.schedule.dates)

    def _axes(self, levels: Levels) -> list[Array]:
        return [
            self._nodes(name, levels[d])
            for name, d in zip(self.layout.refined, self._direction, strict=True)
        ]

    def _make_nodes(self, name: str, level: int) -> Array:
        focus, costs = self._focus.get(name), bool(self._costs)
        return nodes_at(self.layout, name, self._offset + level, self._order, focus, costs)

    def _make_times(self, level: int) -> Array:
        steps, jumps = (
            _STEPS * (1 + self.layout.pace) ** 0.4 * RATIO**self._offset,
            self.model.jumps,
        )
        # A jump in the payoff, as at a barrier, or a free boundary, needs shorter first steps.
        grading = 2.0 if self.bounded or self._costs or self.features.walls else 1.5
        if self.features.slanted:  # no splitting damps a kink across the grid lines
            grading = 2.3
        if self.bounded:
            steps *= _AMERICAN_STEPS
        fastest = 2 * jumps.intensity if jumps else 0.0  # the longest step expects one jump
        breaks, readings = self._clock(self.layout.breaks), self._clock(self._keep)
        times = times_at(level, steps, grading, self._dates, breaks, readings, fastest)
        if not self.bounded:
            return times
        # Short last steps let the free boundary settle, which keeps gamma smooth beside it.
        ends = np.searchsorted(times, np.array([*readings, times[-1]]) - 1e-12 * times[-1])
        left = np.outer(
            times[ends] - times[ends - 1], _SETTLING_NEARBY if self._focus else _SETTLING
        )
        return including(times, np.maximum(times[ends, None] - left, 0).ravel())
