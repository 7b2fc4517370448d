"""The axis of a spot."""

import math
from collections.abc import Sequence

import numpy as np

from mol._contracts.options import KnockOut, Option
from mol._contracts.settlement import after, before, calendar
from mol._grids.axis import Axis
from mol._grids.reach import FARTHEST, Motion, with_jumps
from mol._models.base import Model
from operators.arrays import Array

_WIDTH = 1.25  # of a cluster, in deviations of what it resolves: the best for five-point stencils
_SWEPT = 0.3  # the share of the carry that a cluster covers too, since a kink drifts that far
_MARGIN = 2.0  # deviations by which the axis passes every spot, kink and barrier, at least
# A spot that hardly diffuses still needs a scale: this share of its carry, or at least of itself.
_STILL, _LEAST = 0.02, 1e-5
_QUIETEST = 0.03  # of the deviation: a variance that lingers near zero does not stay there
_NEAR_ZERO = 0.01  # of the lowest spot. From there, even cells to 0 are cheaper than the logarithm
_LAYERS = (
    2.0  # in a cluster at a barrier. Beside an exercise boundary, which is smoother, twice that
)
_THINNEST = 1e-7  # of the spot. A thinner layer moves no price, and rounding would blur its nodes
_LARGEST = 1e45  # a spot whose fourth power is still finite, FARTHEST from here


def states_at(model: Model, spots: Sequence[float]) -> list[float]:
    """The first state at each of those spots that lie within its limits."""
    first = model.coordinates[0]
    return [
        x for x in (float(model.first_state(s)) for s in spots) if first.lower < x < first.upper
    ]


def usual_spots(model: Model, option: Option) -> Array:
    """What to cover if the user names no spot: half to twice each kink and barrier, or 100."""
    first, levels = model.coordinates[0], option.barrier.levels if option.barrier else ()
    marks = np.array([s for s in (*option.payoff.kinks, *levels) if states_at(model, [s])] or [100])
    return np.clip(
        model.first_state(np.outer(marks, [0.5, 1, 2]).ravel()), first.lower, first.upper
    )


def _pays_at_zero(model: Model, option: Option) -> bool:
    """A payoff such as log s has no value there."""
    x = {
        state.name: np.array([float(i >= model.assets)])
        for i, state in enumerate(model.coordinates)
    }
    try:
        option.payoff.at(np.zeros(1), x)
    except ValueError:
        return False
    return True


class SpotAxis:
    """An axis that covers `spots` and the payoff's `kinks`, from the `typical`, `calm` and
    `adverse` motions of the spot. Prices are read no less than `soonest` before the maturity.

    `deviation` is the spot's standard deviation at maturity, and `carry` its drift until then.
    """

    def __init__(
        self,
        option: Option,
        spots: Array,
        kinks: Sequence[float],
        motions: tuple[Motion, Motion, Motion],
        soonest: float,
    ) -> None:
        typical, calm, adverse = motions
        self.option, self.motion, model, T = option, typical, typical.model, typical.T
        self._barrier = option.barrier if typical.axis == 0 else None
        dates = calendar(model, option)
        self._dividends = [dividend for paid in dates.values() for dividend in paid]
        self._kinks = states_at(model, kinks)
        self._levels = states_at(model, self._barrier.levels if self._barrier else ())
        self._at_zero = typical.logarithmic and spots.min() == 0
        marks = np.append(spots[spots > 0] if self._at_zero else spots, self._kinks + self._levels)
        marks = self.warp(marks if marks.size else np.ones(1))
        self._hull = float(marks.min()), float(marks.max())
        self.down, self.up = adverse.reach(self._hull[0], -1), adverse.reach(self._hull[1], 1)

        middle = np.sort(self.warp(self._kinks) if self._kinks else marks)
        middle = middle[[middle.size // 2]]
        drift, variance = typical.coefficients(middle)
        self._detour = max(map(typical.detour, self._hull))
        self.carry = float(abs(drift).max()) * T + self._detour
        if self._dividends:  # they move a kink as a drift would
            kink = model.spot(self._x(middle[0]))
            moved = self.warp(states_at(model, before(self._dividends, [kink])[:1]))
            self.carry += float(abs(moved - middle).sum())
        self._unit = 1.0 if typical.proportional else abs(middle[0]) or 1.0
        widest = FARTHEST / 4 if typical.proportional else math.inf
        spread = max(math.sqrt(variance.min() * T), _STILL * self.carry, _LEAST * self._unit)
        self.deviation = min(spread, widest)
        quiet = max(math.sqrt(calm.coefficients(middle)[1].min() * T), _QUIETEST * self.deviation)
        self._width = min(_WIDTH * math.hypot(quiet, _SWEPT * self.carry), widest / 8)
        self._calm, self._soonest = calm, soonest
        self._layers: dict[float, tuple[float, float]] = {}

    def warp(self, x: Array | Sequence[float]) -> Array:
        return np.log(x) if self.motion.logarithmic else np.array(x)

    def _x(self, y: float) -> float:
        return math.exp(y) if self.motion.logarithmic else y

    def neighbours(self, x: Array, deviations: Array) -> Array:
        """The states that lie so many standard deviations from `x`."""
        state, spread = self.motion.state, self.deviation * math.sqrt(self._soonest / self.motion.T)
        offsets = (min(spread, 1.0) if self.motion.proportional else spread) * deviations
        moved = x * np.exp(offsets) if self.motion.logarithmic else x + offsets
        return np.clip(moved, state.lower, state.upper)

    def axis(self, action: float, order: int, from_zero: bool, sharpness: float) -> Axis:
        lower, upper, shift = self._ends(action, from_zero or self._at_zero)
        centers: list[float] = []
        widths: list[float] = []
        for x, width in sorted(self._clusters(lower, upper, sharpness)):
            width = max(width, _THINNEST * self._unit)
            width *= order / 4  # a lower order needs its nodes nearer to the kinks
            width *= x / (x + shift) if shift else 1
            if centers and np.ptp(self.warp([centers[-1], x])) < min(width, widths[-1]):
                widths[-1] = min(width, widths[-1])
            else:
                centers.append(x)
                widths.append(width)
        # Where early exercise binds at a kink, only a node on the kink gives second order. A pinned
        # node disturbs the spacing, so a barrier that is merely smoothed on its dates gets none.
        american = self.option.exercise == "american"
        through = self._levels * bool(american or self.option.watch) + self._kinks * american
        return Axis(lower, upper, centers, widths, through, shift)

    def _ends(self, action: float, from_zero: bool) -> tuple[float, float, float | None]:
        motion, model, (low, high) = self.motion, self.motion.model, self._hull
        # A path must reach the edge and come back to matter, so less than the full action will do.
        spent, least = 0.7 * action - 2, _MARGIN * self.deviation
        down = with_jumps(max(low - self.down(spent), least), spent, model.jumps, motion.T, -1)
        up = with_jumps(max(self.up(spent) - high, least), spent, model.jumps, motion.T, 1)
        barrier = self._barrier
        if isinstance(barrier, KnockOut) and barrier.dates and not self._dividends:
            # Past a barrier a path lives only until the next date.
            gap = np.diff([0, *barrier.dates, motion.T]).max()
            brief = min(_MARGIN * math.sqrt(gap / motion.T), 1.0)
            down, up = down * (brief if barrier.lower else 1), up * (brief if barrier.upper else 1)
        down, up = down + self._detour, up + self._detour
        if motion.proportional:
            # However heavy the tails, a martingale grows by exp(action) with chance exp(−action).
            farthest = min(action + self.carry, FARTHEST)
            down, up = min(down, farthest), min(up, farthest)
        lower, upper, shift = self._x(low - down), self._x(high + up), None
        fallen = float(after(self._dividends, model.spot(np.array(lower))))
        if motion.logarithmic:
            shift = 0.0
            if (from_zero or fallen < _NEAR_ZERO * math.exp(low)) and _pays_at_zero(
                model, self.option
            ):
                lower, shift = 0.0, min(2 * lower, math.exp(low) / 2)
        if self._dividends and lower:
            floor = _NEAR_ZERO * model.spot(lower) / 10 if motion.proportional else -math.inf
            lower = float(model.first_state(max(fallen, floor)))
        lower, upper = max(lower, motion.state.lower), min(upper, motion.state.upper)
        if barrier and self.option.watch and len(self._levels) < len(barrier.levels):
            raise ValueError("barrier must lie within the limits of the model's first state")
        if isinstance(barrier, KnockOut) and self.option.continuous_barrier:
            lower = lower if barrier.lower is None else self._levels[0]
            upper = upper if barrier.upper is None else self._levels[-1]
        return lower, upper, shift

    def _clusters(self, lower: float, upper: float, sharpness: float) -> list[tuple[float, float]]:
        """(center, width) at each kink and barrier, or failing kinks, among the spots."""
        option, T = self.option, self.motion.T
        width = self._width * math.sqrt(self._soonest / T)
        # A dated barrier's cluster has two sides, and would take too many nodes from the kinks.
        rival = min(sharpness, 2) if self._barrier and self._barrier.dates else 1
        clusters = [(x, width / rival) for x in self._kinks if lower <= x <= upper]
        if option.early_exercise:  # the exercise boundary may stay within a layer beside a kink
            gap = _shortest_gap(option.exercise_dates)
            sharp = width if self._levels else width / sharpness
            clusters = [(x, min(sharp, 2 * _LAYERS * self._layer(x, gap))) for x, _ in clusters]
        if not clusters or option.payoff.states:
            low, high = self._hull
            middle = min(max(self._x((low + high) / 2), lower), upper)
            clusters.append((middle, max(width, (high - low) / 2)))
        if self._barrier and self._levels:
            # A dated barrier's jump has only until the next date to spread.
            gap = _shortest_gap(self._barrier.dates or ())
            sharp = width * min(0.5 / sharpness, 2 * math.sqrt((gap or T) / T / sharpness))
            sharp = min(sharp, float(np.ptp(self.warp(self._levels))) / 4 or sharp)  # a corridor
            clusters += [(x, min(sharp, _LAYERS * self._layer(x, gap))) for x in self._levels]
        return clusters

    def _layer(self, x: float, gap: float) -> float:
        """The distance from x within which diffusion holds its own against drift, or else how far
        it spreads in the time `gap`. Grids that all miss such a layer would agree, and be wrong."""
        if x not in self._layers:
            drift, a = self._calm.coefficients(self.warp([x]))
            drift = drift - a / 2 * self.motion.proportional
            self._layers[x] = float(np.min(a / (2 * abs(drift) + 1e-300))), float(a.min())
        steady, variance = self._layers[x]
        return max(steady, math.sqrt(variance * gap))


def _shortest_gap(dates: Sequence[float]) -> float:
    later = [t for t in dates if t]
    return float(np.diff(later, prepend=0).min()) if later else 0.0


def check_spots(model: Model, option: Option, name: str, states: Array) -> None:
    levels = option.barrier.levels if option.barrier else ()
    spots = np.exp(np.clip(states, -700, 700)) if model.log_spot else states
    sizes = abs(np.array([*spots[[0, -1]], *spots[spots > 0][:1], *option.payoff.kinks, *levels]))
    wrong = (sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST))
    if wrong.any():
        raise ValueError(
            f"{name}, strikes and barriers must have a size from {1 / _LARGEST:g} to {_LARGEST:g}, "
            f"got {sizes[wrong][0]:g}: change the unit of money"
        )
