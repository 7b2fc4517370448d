"""Where a grid's axes end and where their nodes cluster, for any model and contract."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np

from mol._contracts.options import Option
from mol._grids.axis import Axis
from mol._grids.factor_axis import FactorAxis, spans
from mol._grids.reach import Motion
from mol._grids.spot_axis import SpotAxis, usual_spots
from mol._grids.time_jumps import time_jumps
from mol._models.base import Model
from operators import Grid
from operators.arrays import Array

_MAX_STRETCH = 1.7
_ADVERSE = 1.5  # the action that the other states spend while the spot runs away


class Layout:
    """The axes for pricing `option` at the states `points`. A state left out gets a usual range."""

    def __init__(self, model: Model, option: Option, points: Mapping[str, Array]) -> None:
        self.model, self.T = model, option.maturity or 1.0
        first, *rest = model.coordinates
        spots = points[first.name].ravel() if first.name in points else usual_spots(model, option)
        self.regimes = {state.name: np.array(state.nodes) for state in rest if state.nodes}
        ranges = {s.name: spans(s, points.get(s.name)) for s in rest if not s.nodes}
        start = {name: np.array([sum(focus) / 2]) for name, (_, focus) in ranges.items()}
        start[first.name] = self._spot = np.sort(spots)[[-1]]
        self.jumps = time_jumps(model, self.T, start | self.regimes)
        times = np.linspace(0, self.T, 17 if model.time_dependent else 2)
        times = np.union1d(times, self.jumps)
        self.factors = {
            name: FactorAxis(Motion(model, times, axis, start), *ranges[name])
            for axis, name in enumerate(ranges, 1)
        }

        def motion(
            values: Callable[[FactorAxis], list[float]], regimes: Mapping[str, Array]
        ) -> Motion:
            others = {name: np.array(values(factor)) for name, factor in self.factors.items()}
            return Motion(model, times, 0, {**others, **regimes})

        # A chain's variance stays near its start, whereas any other regime may come next.
        near = {
            name: x if name == "regime" else np.unique(points.get(name, np.median(x)))
            for name, x in self.regimes.items()
        }
        self.spot = SpotAxis(
            option,
            spots,
            typical=motion(lambda factor: [factor.typical], near),
            calm=motion(lambda factor: [factor.calm, factor.typical], near),
            adverse=motion(lambda factor: factor.adverse(_ADVERSE), self.regimes),
        )

    @property
    def pace(self) -> float:
        """How many times over the states relax, or drift across their spread, before maturity."""
        reversions = (factor.reversion for factor in self.factors.values())
        return max([self.spot.carry / self.spot.deviation, *reversions])

    @property
    def correlations(self) -> list[float]:
        """The size of each pair's correlation in a typical state, at its largest over time."""
        x = {name: np.array([factor.typical]) for name, factor in self.factors.items()}
        x[self.model.coordinates[0].name] = self._spot
        times = np.linspace(0, self.T, 5 if self.model.time_dependent else 1)
        return [
            max(
                np.max(abs(a[i][j]) / np.sqrt(a[i][i] * a[j][j] + math.ulp(0)))
                for a in (self.model.coefficients(x, t).covariance for t in times)
            )
            for i, j in combinations(range(len(x)), 2)
        ]

    def axes(self, action: float, order: int, from_zero: bool = False) -> dict[str, Axis]:
        """The diffusing axes, out to where the chance of going is about exp(−action)."""
        return {
            self.model.coordinates[0].name: self.spot.axis(action, order, from_zero),
            **{name: factor.axis(action) for name, factor in self.factors.items()},
        }

    def grid(self, axes: Mapping[str, Axis], shape: Sequence[int], order: int) -> Grid:
        nodes = {name: axis.nodes(n) for (name, axis), n in zip(axes.items(), shape, strict=True)}
        return Grid(order=order, max_stretch=_MAX_STRETCH, **nodes, **self.regimes)
