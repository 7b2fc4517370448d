"""The axis of a spot."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mol._contracts.schedule import Schedule
from mol._grids.axis import SMOOTH_ORDER, Axis
from mol._grids.reach import FARTHEST, Motion, with_jumps
from mol._models.base import Model
from mol._models.dividends import left_after, spot_before
from operators.arrays import LARGEST_EXPONENT, TINY, Array

_WIDTH = 1.25  # of a cluster, in deviations of what it resolves: the best for five-point stencils
_SWEPT = 0.3  # the share of the carry that a cluster covers too, since a kink drifts that far
_MARGIN = 2.0  # deviations by which the axis passes every spot, kink and barrier, at least
# A spot that hardly diffuses still needs a scale: this share of its carry, or at least of itself.
_STILL, _LEAST = 0.02, 1e-5
_QUIETEST = 0.03  # of the deviation: a variance that lingers near zero does not stay there
_NEAR_ZERO = 0.01  # of the lowest spot. From there, even cells to 0 are cheaper than the logarithm
_LAYERS = 2.0  # in a cluster at a barrier. An exercise boundary is smoother, and gets twice that
_RETURN = 0.7  # of the rarity: a path must reach the edge and come back to matter
_WIDEST = FARTHEST / 4  # deviation, in log spot, so that a few of them stay within that
_WIDEST_CLUSTER = _WIDEST / 8  # likewise. The value is nearly linear in the spot beyond it
_DEEPEST = _NEAR_ZERO / 10  # of the axis's lower end: as far as dividends may take it
_CORRIDOR = 1 / 4  # of the distance between two barriers: the widest cluster at each
_USUAL_SPOT = 100.0  # if neither the user nor the contract names one
_THINNEST = 1e-7  # of the spot. A thinner layer moves no price, and rounding would blur its nodes
_LIKELY = 8.0  # as a rarity: within four standard deviations
# The variance is jagged if samples this share of the spot apart have fourth differences this large.
_FINE, _WIGGLE, _MOST_SAMPLES = 1e-3, 1e-3, 10_000
_LARGEST = 1e45  # a spot whose fourth power is still finite, FARTHEST from here


def states_at(model: Model, spots: Sequence[float]) -> list[float]:
    """The first state at each of those spots that lie within its limits."""
    first = model.coordinates[0]
    return [
        x for x in (float(model.first_state(s)) for s in spots) if first.lower < x < first.upper
    ]


def usual_spots(model: Model, schedule: Schedule) -> Array:
    """What to cover if the user names no spot: half to twice each kink and barrier, or 100."""
    space, features, first = schedule.space, schedule.features, model.coordinates[0]
    marks = features.spots
    for name, memory in space.continuous.items():
        if memory.follows and space.axis_of(memory.follows) == first.name:
            kinks = np.array(features.kinks.get(name, ()))
            marks += (model.spot(kinks) if memory.follows == first.name else kinks).tolist()
    marks = [s for s in marks if states_at(model, [s])] or [_USUAL_SPOT]
    return np.clip(
        model.first_state(np.outer(marks, [0.5, 1, 2]).ravel()), first.lower, first.upper
    )


def _pays_at_zero(model: Model, schedule: Schedule) -> bool:
    """A payoff such as log s has no value there."""
    x = {name: np.ones(1) for name in schedule.space.states}
    spots = {state.name: np.zeros(1) for state in model.coordinates[: model.assets]}
    return schedule.features.defined_at(schedule.space.today(x) | spots)


class SpotAxis:
    """An axis that covers `spots` and the payoff's `kinks`, from the `typical`, `calm` and
    `adverse` motions of the spot. Prices are read no less than `soonest` before the maturity.

    `deviation` is the spot's standard deviation at maturity, and `carry` its drift until then.
    """

    def __init__(
        self,
        schedule: Schedule,
        spots: Array,
        kinks: Sequence[float],
        motions: Sequence[Motion],
        soonest: float,
    ) -> None:
        self.motion, self._calm, adverse = motions
        self._schedule, self._features, self._soonest = schedule, schedule.features, soonest
        self._dividends, model = schedule.features.dividends, self.motion.model
        self._kinks = states_at(model, kinks)
        cliffs = schedule.features.cliffs if self.motion.axis == 0 else ()
        self._cliffs = {x: cliff for cliff in cliffs for x in states_at(model, [cliff.spot])}
        self._layers: dict[float, tuple[float, float]] = {}

        # The hull holds all the places that matter, and the axis reaches out from its two ends.
        self._at_zero = self.motion.logarithmic and spots.min() == 0
        wanted = spots[spots > 0] if self._at_zero else spots
        marks = np.append(wanted, [*self._kinks, *self._cliffs])
        marks = self.warp(marks if marks.size else np.ones(1))
        self._hull = float(marks.min()), float(marks.max())
        self.down, self.up = adverse.reach(self._hull[0], -1), adverse.reach(self._hull[1], 1)
        self._detour = max(map(self.motion.detour, self._hull))

        centers = np.sort(self.warp(self._kinks) if self._kinks else marks)
        self._middle = centers[[centers.size // 2]]
        self._unit = 1.0 if self.motion.proportional else abs(self._middle[0]) or 1.0
        self.carry, self.deviation, self._width = self._scales()

    def _scales(self) -> tuple[float, float, float]:
        """The carry and the deviation at the middle kink, and the width of a cluster there."""
        motion, middle, T = self.motion, self._middle, self.motion.T
        drift, variance = motion.coefficients(middle)
        carry = float(abs(drift).max()) * T + self._detour
        if self._dividends:  # they move a kink as a drift would
            kink = spot_before(self._dividends, motion.model.spot(self._x(middle[0])))
            moved = self.warp(states_at(motion.model, [kink] if kink < math.inf else []))
            carry += float(abs(moved - middle).sum())
        wide = 1.0 if motion.proportional else math.inf
        spread = max(math.sqrt(variance.min() * T), _STILL * carry, _LEAST * self._unit)
        deviation = min(spread, wide * _WIDEST)
        calmest = self._calm.coefficients(middle)[1].min()
        quiet = max(math.sqrt(calmest * T), _QUIETEST * deviation)
        width = min(_WIDTH * math.hypot(quiet, _SWEPT * carry), wide * _WIDEST_CLUSTER)
        return carry, deviation, width

    @property
    def carried(self) -> float:
        """`carry` over `deviation`, if the whole life were like its least diffusive time."""
        each = self.motion.in_turn(self._middle)
        ratios = (float(np.max(abs(mu) / np.sqrt(a + TINY))) for mu, a in each)
        return math.sqrt(self.motion.T) * max(ratios)

    @cached_property
    def jagged(self) -> bool:
        """Whether the variance has kinks or narrow features where paths go, as a table's has."""
        if not self.motion.model.local:
            return False
        low, high = self.down(_LIKELY), self.up(_LIKELY)
        fine = _FINE * self._unit
        y = np.linspace(low, high, int(np.clip((high - low) / fine, 1 / _FINE, _MOST_SAMPLES)))
        return any(
            np.any(abs(np.diff(a, n=SMOOTH_ORDER, axis=0)) > _WIGGLE * a.mean(axis=0))
            for _, a in self.motion.in_turn(y[1:-1])
        )

    def warp(self, x: Array | Sequence[float]) -> Array:
        """The coordinate in which the motion is followed. `_x` is its inverse."""
        return np.log(x) if self.motion.logarithmic else np.array(x)

    def _x(self, y: float) -> float:
        return math.exp(y) if self.motion.logarithmic else y

    def neighbours(self, x: Array, deviations: Array) -> Array:
        """The states that lie so many standard deviations from `x`."""
        state, spread = self.motion.state, self.deviation * math.sqrt(self._soonest / self.motion.T)
        offsets = (min(spread, 1.0) if self.motion.proportional else spread) * deviations
        moved = x * np.exp(offsets) if self.motion.logarithmic else x + offsets
        return np.clip(moved, state.lower, state.upper)

    def axis(self, rarity: float, order: int, from_zero: bool, sharpness: float) -> Axis:
        """As for `Layout.axis`. Clusters that overlap become one."""
        lower, upper, shift = self.ends(rarity, from_zero or self._at_zero)
        centers: list[float] = []
        widths: list[float] = []
        for x, width in sorted(self._clusters(lower, upper, sharpness)):
            width = max(width, _THINNEST * self._unit)
            width *= order / SMOOTH_ORDER  # a lower order needs its nodes nearer to the kinks
            width *= x / (x + shift) if shift else 1
            if centers and np.ptp(self.warp([centers[-1], x])) < min(width, widths[-1]):
                widths[-1] = min(width, widths[-1])
            else:
                centers.append(x)
                widths.append(width)
        # Where a bound binds at a kink, only a node on the kink gives second order. A pinned node
        # disturbs the spacing, so a barrier that is merely smoothed on its dates gets none. Nor
        # does a kink under five-point stencils, which `price` takes only if no bound binds there.
        bounded = self._features.bounded
        through = [x for x, cliff in self._cliffs.items() if bounded or cliff.wall]
        through += self._kinks * (bounded and (order < SMOOTH_ORDER or from_zero))
        return Axis(lower, upper, centers, widths, through, shift)

    def _margins(self, rarity: float) -> tuple[float, float]:
        """How far the axis must go below the hull and above it."""
        motion, model, (low, high) = self.motion, self.motion.model, self._hull
        spent, least = _RETURN * rarity - 2, _MARGIN * self.deviation
        down = with_jumps(max(low - self.down(spent), least), spent, model.jumps, motion.T, -1)
        up = with_jumps(max(self.up(spent) - high, least), spent, model.jumps, motion.T, 1)
        if self._cliffs:  # past a barrier a path may live only until the next date
            lifetimes = np.array([self._features.lifetime(side) for side in (1, -1)])
            down, up = (down, up) * np.minimum(_MARGIN * np.sqrt(lifetimes / motion.T), 1.0)
        down, up = down + self._detour, up + self._detour
        if motion.proportional:
            # However heavy the tails, a martingale grows by exp(rarity) with chance exp(−rarity).
            farthest = min(rarity + self.carry, FARTHEST)
            down, up = min(down, farthest), min(up, farthest)
        return down, up

    def ends(self, rarity: float, from_zero: bool) -> tuple[float, float, float | None]:
        """The lower and the upper end, and the `shift` of the Axis."""
        motion, model = self.motion, self.motion.model
        (low, high), (down, up) = self._hull, self._margins(rarity)
        lower, upper, shift = self._x(low - down), self._x(high + up), None
        fallen = float(left_after(self._dividends, model.spot(np.array(lower))))
        if motion.logarithmic:
            shift = 0.0
            near_zero = from_zero or fallen < _NEAR_ZERO * math.exp(low)
            if near_zero and _pays_at_zero(model, self._schedule):
                lower, shift = 0.0, min(2 * lower, math.exp(low) / 2)
        if self._dividends and lower:
            floor = _DEEPEST * model.spot(lower) if motion.proportional else -math.inf
            lower = float(model.first_state(max(fallen, floor)))
        lower = max(lower, motion.state.lower)
        upper = min(upper, motion.state.upper)
        for wall in self._features.walls if motion.axis == 0 else ():
            if not states_at(model, [wall.level]):
                raise ValueError("barrier must lie within the limits of the model's first state")
        below, above = (None if motion.axis else self._features.end(side) for side in (1, -1))
        lower = float(model.first_state(below.level)) if below else lower
        upper = float(model.first_state(above.level)) if above else upper
        return lower, upper, shift

    def _clusters(self, lower: float, upper: float, sharpness: float) -> list[tuple[float, float]]:
        """(center, width) at each kink and barrier, or failing kinks, among the spots."""
        features, T = self._features, self.motion.T
        width = self._width * math.sqrt(self._soonest / T)
        cliffs = {x: cliff for x, cliff in self._cliffs.items() if lower <= x <= upper}
        # A dated barrier's cluster has two sides, and would take too many nodes from the kinks.
        rival = 1 if all(cliff.wall for cliff in cliffs.values()) else min(sharpness, 2)
        clusters = [(x, width / rival) for x in self._kinks if lower <= x <= upper]
        if features.chooses:  # the exercise boundary may stay within a layer beside a kink
            sharp, gap = width if cliffs else width / sharpness, features.choice_gap
            clusters = [(x, min(sharp, 2 * _LAYERS * self._layer(x, gap))) for x, _ in clusters]
        if not clusters or features.wandering:
            low, high = self._hull
            middle = min(max(self._x((low + high) / 2), lower), upper)
            clusters.append((middle, max(width, (high - low) / 2)))
        corridor = _CORRIDOR * float(np.ptp(self.warp(list(cliffs)))) if cliffs else 0
        for x, (_, gap, _) in cliffs.items():
            # A dated barrier's jump has only until the next date to spread.
            sharp = width * min(0.5 / sharpness, 2 * math.sqrt((gap or T) / T / sharpness))
            clusters.append((x, min(sharp, corridor or sharp, _LAYERS * self._layer(x, gap))))
        return clusters

    def _layer(self, x: float, gap: float) -> float:
        """The distance from x within which diffusion holds its own against drift, or else how far
        it spreads in the time `gap`. Grids that all miss such a layer would agree, and be wrong."""
        if x not in self._layers:
            drift, a = self._calm.coefficients(self.warp([x]))
            drift = drift - a / 2 * self.motion.proportional
            self._layers[x] = float(np.min(a / (2 * abs(drift) + TINY))), float(a.min())
        steady, variance = self._layers[x]
        return max(steady, math.sqrt(variance * gap))


def check_spots(model: Model, schedule: Schedule, name: str, states: Array) -> None:
    """Refuse spots so large or so small that their powers would leave the range of a double."""
    spots = (
        np.exp(np.clip(states, -LARGEST_EXPONENT, LARGEST_EXPONENT)) if model.log_spot else states
    )
    sizes = abs(np.array([*spots[[0, -1]], *spots[spots > 0][:1], *schedule.features.spots]))
    wrong = (sizes > _LARGEST) | ((sizes > 0) & (sizes < 1 / _LARGEST))
    if wrong.any():
        raise ValueError(
            f"{name}, strikes and barriers must have a size from {1 / _LARGEST:g} to {_LARGEST:g}, "
            f"got {sizes[wrong][0]:g}: change the unit of money"
        )
