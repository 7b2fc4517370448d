"""Where a grid's axes end and where their nodes cluster, for any model and contract."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np

from mol._contracts.kinks import find_kinks
from mol._contracts.options import Option
from mol._grids.axis import Axis
from mol._grids.factor_axis import FactorAxis, spans
from mol._grids.reach import Motion
from mol._grids.spot_axis import SpotAxis, check_spots, usual_spots
from mol._grids.time_jumps import time_jumps
from mol._models.base import Model, State
from operators import Grid
from operators.arrays import Array

_MAX_STRETCH = 1.7  # from cell to cell; five-point stencils are unstable beyond it
_ADVERSE = 1.5  # the action that the other states spend while the spot runs away
_SAMPLES = 16  # intervals of time over which coefficients that vary are averaged


class Layout:
    """The axes for pricing `option` at the states `points`. A state left out gets a usual range.

    If prices are also read at later dates, `soonest` is the least time to maturity among them.
    """

    def __init__(
        self,
        model: Model,
        option: Option,
        points: Mapping[str, Array],
        soonest: float | None = None,
    ) -> None:
        self.model, self.option, self.T = model, option, option.maturity or 1.0
        assets, rest = model.coordinates[: model.assets], model.coordinates[model.assets :]
        spots = {
            s.name: np.unique(points[s.name] if s.name in points else usual_spots(model, option))
            for s in assets
        }
        for name, x in spots.items():
            check_spots(model, option, name, x)
        self.regimes = {state.name: np.array(state.nodes) for state in rest if state.nodes}
        ranges = {s.name: spans(s, points.get(s.name)) for s in rest if not s.nodes}
        start = {name: np.array([sum(focus) / 2]) for name, (_, focus) in ranges.items()}
        start |= {name: x[[-1]] for name, x in spots.items()}
        self._spots = {name: start[name] for name in spots}
        around = {state.name: _around(model, state, spots[state.name]) for state in assets}
        self.breaks = time_jumps(model, self.T, start | around | self.regimes, bumps=True)
        times = np.linspace(0, self.T, _SAMPLES + 1 if model.time_dependent else 2)
        times = np.union1d(times, self.breaks)
        self.factors = {
            name: FactorAxis(Motion(model, times, axis, start), *ranges[name])
            for axis, name in enumerate(ranges, model.assets)
        }
        # A chain's variance stays near its start, whereas any other regime may come next.
        near = {
            name: x if name == "regime" else np.unique(points.get(name, np.median(x)))
            for name, x in self.regimes.items()
        }

        def motion(
            axis: int, values: Callable[[FactorAxis], list[float]], regimes: Mapping[str, Array]
        ) -> Motion:
            others = {name: np.array(values(factor)) for name, factor in self.factors.items()}
            return Motion(model, times, axis, {**self._spots, **others, **regimes})

        centre = start | {name: x[[x.size // 2]] for name, x in (spots | near).items()}
        self.spots = {
            name: SpotAxis(
                option,
                x,
                _kinks(model, option, centre, name),
                (
                    motion(axis, lambda factor: [factor.typical], near),
                    motion(axis, lambda factor: [factor.calm, factor.typical], near),
                    motion(axis, lambda factor: factor.adverse(_ADVERSE), self.regimes),
                ),
                soonest or self.T,
            )
            for axis, (name, x) in enumerate(spots.items())
        }

    @property
    def pace(self) -> float:
        """How many times over the states relax, or drift across their spread, before maturity."""
        carries = (spot.carry / spot.deviation for spot in self.spots.values())
        return max([*carries, *(factor.reversion for factor in self.factors.values())])

    @property
    def correlations(self) -> list[float]:
        """The size of each pair's correlation in a typical state, at its largest over time."""
        x = self._spots | {name: np.array([f.typical]) for name, f in self.factors.items()}
        times = np.linspace(0, self.T, 5 if self.model.time_dependent else 1)
        return [
            max(
                np.max(abs(a[i][j]) / np.sqrt(a[i][i] * a[j][j] + math.ulp(0)))
                for a in (self.model.coefficients(x, t).covariance for t in times)
            )
            for i, j in combinations(range(len(x)), 2)
        ]

    @property
    def names(self) -> list[str]:
        """Of the diffusing axes."""
        return [*self.spots, *self.factors]

    def axis(
        self, name: str, action: float, order: int, from_zero: bool = False, sharpness: float = 1.0
    ) -> Axis:
        """One of them, out to where the chance of going is about exp(−action).

        `sharpness` narrows its clusters at barriers and limits, where the solution may be singular.
        """
        if name in self.spots:
            return self.spots[name].axis(action, order, from_zero, sharpness)
        return self.factors[name].axis(action, sharpness)

    def grid(self, nodes: Sequence[Array], order: int) -> Grid:
        axes = dict(zip(self.names, nodes, strict=True))
        return Grid(order=order, max_stretch=_MAX_STRETCH, **axes, **self.regimes)


def _around(model: Model, state: State, spots: Array) -> Array:
    """Some states that a spot may pass through: from a third of it to three times it."""
    middle, factors = spots[spots.size // 2], np.geomspace(1 / 3, 3, 9)
    if model.log_spot:
        return np.clip(middle + np.log(factors), state.lower, state.upper)
    return np.clip(middle * factors, state.lower, state.upper)


def _kinks(model: Model, option: Option, x: Mapping[str, Array], name: str) -> Sequence[float]:
    """The payoff's kinks along one spot, with the other states held at `x`."""
    payoff, first = option.payoff, model.coordinates[0].name
    if payoff.states is None:
        return payoff.kinks if name == first else ()

    def section(s: Array) -> Array:
        states = {**x, name: model.first_state(s)}
        return payoff.at(model.spot(states[first]), states) + 0 * s

    return find_kinks(section)
