"""The axis of the spot."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mol._contracts.options import KnockOut, Option
from mol._grids.axis import Axis
from mol._grids.reach import Motion
from mol._models.base import Model
from operators.arrays import Array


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


def _pays_at_zero(option: Option) -> bool:
    """A payoff such as log s has no value there."""
    try:
        option.payoff(np.zeros(1))
    except ValueError:
        return False
    return True


class SpotAxis:
    """An axis that covers `spots`, from the spot's `typical`, `calm` and `adverse` motions.

    `deviation` is its standard deviation at maturity, and `carry` its drift until then.
    """

    def __init__(
        self, option: Option, spots: Array, typical: Motion, calm: Motion, adverse: Motion
    ) -> None:
        self.option, self.motion, model = option, typical, typical.model
        self._kinks = states_at(model, option.payoff.kinks)
        self._levels = states_at(model, option.barrier.levels if option.barrier else ())
        self._at_zero = typical.logarithmic and spots.min() == 0
        marks = np.append(spots[spots > 0] if self._at_zero else spots, self._kinks + self._levels)
        marks = self._y(marks if marks.size else np.ones(1))
        self._hull = float(marks.min()), float(marks.max())
        self._down, self._up = adverse.reach(self._hull[0], -1), adverse.reach(self._hull[1], 1)

        middle = np.sort(self._y(self._kinks) if self._kinks else marks)
        middle = middle[[middle.size // 2]]
        drift, variance = typical.coefficients(middle)
        self.carry = float(abs(drift).max()) * typical.T
        least = 1e-5 * (1 if typical.proportional else abs(middle[0]) or 1)
        self.deviation = max(math.sqrt(variance.min() * typical.T), 0.02 * self.carry, least)
        quiet = max(
            math.sqrt(calm.coefficients(middle)[1].min() * typical.T), 0.03 * self.deviation
        )
        self._width = 1.25 * math.hypot(quiet, 0.3 * self.carry)

    def _y(self, x: Array | Sequence[float]) -> Array:
        return np.log(x) if self.motion.logarithmic else np.array(x)

    def neighbours(self, x: Array, deviations: Array) -> Array:
        """The states that lie so many standard deviations from `x`."""
        offsets, state = self.deviation * deviations, self.motion.state
        moved = x * np.exp(offsets) if self.motion.logarithmic else x + offsets
        return np.clip(moved, state.lower, state.upper)

    def axis(self, action: float, order: int, from_zero: bool) -> Axis:
        lower, upper, shift = self._ends(action, from_zero or self._at_zero)
        centers: list[float] = []
        widths: list[float] = []
        for x, width in sorted(self._clusters(lower, upper)):
            width *= order / 4  # a lower order needs its nodes nearer to the kinks
            width *= x / (x + shift) if shift else 1
            if centers and np.ptp(self._y([centers[-1], x])) < min(width, widths[-1]):
                widths[-1] = min(width, widths[-1])
            else:
                centers.append(x)
                widths.append(width)
        # Where early exercise binds at a kink, only a node on the kink gives second order.
        through = self._levels + (self._kinks if self.option.exercise == "american" else [])
        return Axis(lower, upper, centers, widths, through, shift)

    def _ends(self, action: float, from_zero: bool) -> tuple[float, float, float | None]:
        motion, (low, high) = self.motion, self._hull
        # A path must reach the edge and come back to matter, so less than the full action will do.
        lower = min(self._down(0.7 * action - 2), low - 2 * self.deviation)
        upper = max(self._up(0.7 * action - 2), high + 2 * self.deviation)
        if motion.proportional:
            # However heavy the tails, a martingale grows by exp(action) with chance exp(−action).
            farthest = action + self.carry
            lower, upper = max(lower, low - farthest), min(upper, high + farthest)
        shift = None
        if motion.logarithmic:
            lower, upper, shift = math.exp(lower), math.exp(upper), 0.0
            if (from_zero or lower < 0.01 * math.exp(low)) and _pays_at_zero(self.option):
                lower, shift = 0.0, min(2 * lower, math.exp(low) / 2)
        lower, upper = max(lower, motion.state.lower), min(upper, motion.state.upper)
        barrier = self.option.continuous_barrier
        if isinstance(barrier, KnockOut):
            if len(self._levels) < len(barrier.levels):
                raise ValueError("barrier must lie within the limits of the model's first state")
            lower = lower if barrier.lower is None else self._levels[0]
            upper = upper if barrier.upper is None else self._levels[-1]
        return lower, upper, shift

    def _clusters(self, lower: float, upper: float) -> list[tuple[float, float]]:
        """(center, width) at each kink and barrier, or failing kinks, among the spots."""
        barrier, T = self.option.barrier, self.motion.T
        # A dated barrier's jump has only until the next date to spread.
        gaps = [b - a for a, b in pairwise((0, *((barrier and barrier.dates) or (T,))))]
        sharp = self._width * min(0.5, 2 * math.sqrt(min(gaps) / T))
        clusters = [(x, self._width) for x in self._kinks if lower <= x <= upper]
        if not clusters:
            low, high = self._hull
            middle = math.exp((low + high) / 2) if self.motion.logarithmic else (low + high) / 2
            clusters = [(min(max(middle, lower), upper), max(self._width, (high - low) / 2))]
        return clusters + [(x, sharp) for x in self._levels]
