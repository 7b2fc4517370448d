"""Where a grid's axes end and where their nodes cluster, for any model and contract."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mol._contracts import KnockOut, Option
from mol._models.base import Model, State
from mol._reach import Motion
from operators import Grid, clustered_nodes
from operators.checks import Array

_MAX_STRETCH = 1.7
_ONE_SIGMA = 0.5  # as an action
P = dict(wlo=1.25, wfloor=0.03,cn=.7,sup=1., wf=2.0, w0=1.2, share=0.15, wb=0.5, sa=0.4,ms=1.7,pe=4.)


class Axis(NamedTuple):
    """Nodes clustered in x, or in log(x + shift) if there is a `shift`."""

    lower: float
    upper: float
    centers: Sequence[float]
    widths: Sequence[float]
    through: Sequence[float] = ()
    shift: float | None = None

    def _warp(self, x: Sequence[float]) -> Array:
        return np.array(x, float) if self.shift is None else np.log(np.add(x, self.shift))

    @property
    def length(self) -> float:
        """The length of the axis in the coordinate in which its nodes are equally spaced."""
        ends = self._warp([self.lower, self.upper])[:, None]
        return float(np.ptp(np.arcsinh((ends - self._warp(self.centers)) / self.widths).sum(1)))

    def nodes(self, n: int) -> Array:
        lower, upper = self._warp([self.lower, self.upper])
        through = [x for x in self.through if self.lower < x < self.upper]
        y = clustered_nodes(
            lower,
            upper,
            n,
            self._warp(self.centers).tolist(),
            self.widths,
            self._warp(through).tolist(),
        )
        x = y if self.shift is None else np.exp(y) - self.shift
        for exact in (self.lower, self.upper, *through):
            x[np.isin(y, self._warp([exact]))] = exact
        return x


class _Factor:
    """A diffusing state other than the spot, such as the variance."""

    def __init__(self, motion: Motion, low: float, focus: tuple[float, float], high: float) -> None:
        self.state = state = motion.state
        self.span, self.center = (low, high), sum(focus) / 2
        self.down, self.up = motion.reach(low, -1), motion.reach(high, 1)
        self.near = self.down if focus[0] == low else motion.reach(focus[0], -1)
        self.far = self.up if focus[1] == high else motion.reach(focus[1], 1)
        self.margin = 0.01 * max(abs(low), abs(high)) or 1e-4
        self.spread = max((self.far(_ONE_SIGMA) - self.near(_ONE_SIGMA)) / 2, self.margin)

        # Linearise the drift, to find the state's mean over the option's life.
        other = min(self.center + self.spread, (self.center + state.upper) / 2)
        other = other if other > self.center else self.center - self.margin
        drift, variance = (c.mean(axis=1) * motion.T for c in motion.coefficients(np.array([self.center, other])))
        slope = (drift[1] - drift[0]) / (other - self.center)
        self.reversion = abs(slope)
        self.typical = float(np.clip(self.center + drift[0] / (2 + self.reversion), self.near(_ONE_SIGMA), self.far(_ONE_SIGMA)))

        # Next to a limit, the state lives on what it starts with and what flows in. If that is
        # little beside its noise, it soon sticks to the limit and seldom leaves it.
        self.calm = self.layer = self.typical
        if math.isfinite(state.lower):
            level = max(self.typical - state.lower, self.margin)
            inflow = max(drift[0] - slope * (self.center - state.lower), 0.0)
            supply = focus[0] - state.lower + inflow
            noise = variance[1] / (other - state.lower)
            self.calm = state.lower + level * max(supply**2 / (supply**2 + P["cn"] * noise * level + 1e-300), 1e-3)
            self.layer = P["w0"] * min(max(P["sup"]*supply, 0.02 * level), level)

    def axis(self, action: float) -> Axis:
        lower = min(self.down(action), self.span[0] - self.margin)
        upper = min(max(self.up(action), self.span[1] + self.margin), self.state.upper)
        limit = self.state.lower
        if math.isfinite(limit) and self.near(action) - limit <= 0.25 * (self.typical - limit):
            return Axis(limit, upper, [limit], [self.layer])
        if lower - limit <= 0.25 * (self.span[0] - limit) < math.inf:
            lower = limit
        return Axis(lower, upper, [self.center], [P["wf"] * self.spread])


class Layout:
    """The axes for pricing `option` at the states `points`. A state left out gets a usual range."""

    def __init__(self, model: Model, option: Option, points: Mapping[str, Array]) -> None:
        self.model, self.option = model, option
        self.T = option.maturity or 1.0
        first, *rest = model.coordinates
        barrier = option.barrier
        self.kinks = self._states(first, option.payoff.kinks)
        self.levels = self._states(first, barrier.levels if barrier else ())
        self.features = self.kinks + self.levels
        self.spots = points.get(first.name, self._usual_spots(first)).ravel()
        self.regimes = {state.name: np.array(state.nodes) for state in rest if state.nodes}
        spans = {s.name: _span(s, points.get(s.name)) for s in rest if s.name not in self.regimes}
        here = {name: np.array([sum(focus) / 2]) for name, (_, focus, _) in spans.items()}
        here[first.name] = np.array([np.median(self.spots)])
        self.factors = {
            name: _Factor(Motion(model, self.T, axis, here), *spans[name])
            for axis, name in enumerate(spans, 1)
        }
        self._survey_spot(points)

    def _states(self, first: State, spots: Sequence[float]) -> list[float]:
        x = [float(self.model.first_state(spot)) for spot in spots]
        return [value for value in x if first.lower < value < first.upper]

    def _usual_spots(self, first: State) -> Array:
        marks = self.model.spot(np.array(self.features or [self.model.first_state(100.0)]))
        wide = np.concatenate([marks, marks / 2, 2 * marks])
        return np.clip(self.model.first_state(wide), first.lower, first.upper)

    def _survey_spot(self, points: Mapping[str, Array]) -> None:
        def motion(factors: Mapping[str, Sequence[float]], regimes: Mapping[str, Array]) -> Motion:
            values = {name: np.array(x) for name, x in factors.items()}
            return Motion(self.model, self.T, 0, {**values, **regimes})

        action = P["share"] * 10
        self.motion = adverse = motion(
            {name: [f.near(action), max(f.far(action), f.span[1] / 4)] for name, f in self.factors.items()}, self.regimes
        )
        marks = np.append(self.spots, self.features)
        if adverse.logarithmic:
            marks = np.log(marks[marks > 0]) if marks.any() else np.zeros(1)
        self.hull = float(marks.min()), float(marks.max())
        self.down, self.up = adverse.reach(self.hull[0], -1), adverse.reach(self.hull[1], 1)

        given = {
            name: np.unique(points.get(name, np.median(x))) for name, x in self.regimes.items()
        }
        if "regime" in given:
            given = self.regimes
        middle = np.array([np.median(self._y(self.features) if self.features else marks)])
        drift, variance = motion(
            {n: [f.typical] for n, f in self.factors.items()}, given
        ).coefficients(middle)
        self.carry = float(abs(drift).max()) * self.T
        self.deviation = max(
            math.sqrt(variance.min() * self.T),
            0.02 * self.carry,
            1e-5 * (1 if adverse.proportional else abs(middle[0]) or 1),
        )
        quiet = motion({n: [f.calm, f.typical] for n, f in self.factors.items()}, given)
        calm = math.sqrt(quiet.coefficients(middle)[1].min() * self.T)
        self.width = P["wlo"] * math.hypot(
            max(calm, P["wfloor"] * self.deviation), 0.3 * self.carry
        )

    @property
    def pace(self) -> float:
        """How many times over the states relax, or drift across their spread, before maturity."""
        return max([self.carry / self.deviation, *(f.reversion for f in self.factors.values())])

    def _y(self, x: Sequence[float]) -> Array:
        return np.log(x) if self.motion.logarithmic else np.array(x)

    def spot_axis(self, action: float, from_zero: bool) -> Axis:
        state, (low, high) = self.motion.state, self.hull
        margin = 2 * self.deviation
        lower = min(self.down(P["sa"] * action), low - margin)
        upper = max(self.up(P["sa"] * action), high + margin)
        if self.motion.proportional:
            # However heavy the tails, a martingale rarely grows by the factor exp(action).
            farthest = action + self.carry
            lower, upper = max(lower, low - farthest), min(upper, high + farthest)
        shift = None
        if self.motion.logarithmic:
            lower, upper, shift = math.exp(lower), math.exp(upper), 0.0
            if from_zero or self.spots.min() == 0 or lower < 0.01 * math.exp(low):
                lower, shift = 0.0, min(2 * lower, math.exp(low) / 2)
        lower, upper = max(lower, state.lower), min(upper, state.upper)
        barrier = self.option.continuous_barrier
        if isinstance(barrier, KnockOut):
            if barrier.lower is not None:
                lower = float(self.model.first_state(barrier.lower))
            if barrier.upper is not None:
                upper = float(self.model.first_state(barrier.upper))
        marks = [(x, self.width) for x in self.kinks] + [
            (x, P["wb"] * self.width) for x in self.levels
        ]
        marks = [(x, w) for x, w in marks if lower <= x <= upper]
        if not self.kinks or not marks:
            middle = math.exp((low + high) / 2) if self.motion.logarithmic else (low + high) / 2
            marks.append((min(max(middle, lower), upper), max(self.deviation, (high - low) / 2)))
        centers: list[float] = []
        widths: list[float] = []
        for x, w in sorted(marks):
            if centers and np.ptp(self._y([centers[-1], x])) < min(w, widths[-1]):
                continue
            centers.append(x)
            widths.append(w * x / (x + shift) if shift else w)
        # Where early exercise binds at a kink, only a node on the kink gives second order.
        through = (
            self.features if self.option.exercise == "american" else self.levels if barrier else []
        )
        return Axis(lower, upper, centers, widths, through, shift)

    def axes(self, action: float, from_zero: bool = False) -> dict[str, Axis]:
        """The diffusing axes, out to where the chance of going is about exp(−action)."""
        return {
            self.motion.state.name: self.spot_axis(action, from_zero),
            **{name: factor.axis(action) for name, factor in self.factors.items()},
        }

    def grid(self, axes: Mapping[str, Axis], shape: Sequence[int], order: int) -> Grid:
        nodes = {name: axis.nodes(n) for (name, axis), n in zip(axes.items(), shape, strict=True)}
        return Grid(order=order, max_stretch=P["ms"], **nodes, **self.regimes)


def _span(state: State, values: Array | None) -> tuple[float, tuple[float, float], float]:
    """The lowest point to cover, the range to resolve, and the highest point to cover."""
    if values is not None:
        low, high = float(values.min()), float(values.max())
        return low, (low, high), high
    if state.usual is None:
        raise ValueError(
            f"missing state {state.name!r}: this model has no usual range, so make_grid needs "
            f"{state.name}=..., the values to cover"
        )
    low, typical, high = state.usual
    return low, (typical, typical), high
