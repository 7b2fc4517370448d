"""The axis of a diffusing state other than the spot, such as the variance or the rate."""

import math

import numpy as np

from mol._grids.axis import Axis
from mol._grids.reach import ONE_SIGMA, Motion
from mol._models.base import State
from operators.arrays import TINY, Array

Span = tuple[float, float]

_LIKELY = 2.0  # e-folds around its mean within which a positive state spends most of its time
_LAYER = 1.2  # the width of the cluster at a limit, over the level that the state's supply sustains
_NOISE = 0.7  # weighs a state's noise against its supply, so as to match the median of a CIR law
# Of the axis, beyond a state that a strong drift carries the other way. In the last cells, whose
# stencils are shorter, its error would be irregular.
_ROOM = 0.25
_NEAR = 0.25  # of the way from a limit to where the state is: an axis that gets so near goes on
_MARGIN, _LEAST_MARGIN = 0.01, 1e-4  # beyond the states to cover: as a share, and if they are 0
_CALMEST, _THINNEST = 1e-3, 0.02  # of the mean: the least calm value, and the least supply


def spans(state: State, values: Array | None) -> tuple[Span, Span]:
    """The range that the axis must cover, and the range that it must resolve well."""
    if values is not None:
        span = float(values.min()), float(values.max())
        return span, span
    if state.usual is None:
        raise ValueError(
            f"missing state {state.name!r}: this model has no usual range for it, so give "
            f"make_grid {state.name}=..., the values to cover"
        )
    low, typical, high = state.usual
    return (low, high), (typical, typical)


class FactorAxis:
    """What the state does when it starts in `focus`, and an axis that also covers `cover`.

    `typical` is its mean over the option's life, `calm` a low value at which it lingers,
    `reversion` the number of times that it relaxes, and `carried` its drift over its noise.
    """

    def __init__(self, motion: Motion, cover: Span, focus: Span) -> None:
        self.state = state = motion.state
        self.cover, self._focus, self.center = cover, focus, sum(focus) / 2
        self.down, self.up = motion.reach(focus[0], -1), motion.reach(focus[1], 1)
        self._lowest = self.down if cover[0] == focus[0] else motion.reach(cover[0], -1)
        self._highest = self.up if cover[1] == focus[1] else motion.reach(cover[1], 1)
        likely = self.down(ONE_SIGMA), self.up(ONE_SIGMA)
        self._margin = _MARGIN * max(map(abs, cover)) or _LEAST_MARGIN
        self.deviation = max((likely[1] - likely[0]) / 2, self._margin)

        step = min(self.deviation, (state.upper - self.center) / 2) or -self._margin
        drift, variance = (
            motion.T * c.mean(axis=1)
            for c in motion.coefficients(self.center + np.array([0, step]))
        )
        slope = (drift[1] - drift[0]) / step
        self.reversion = abs(slope)
        self.carried = abs(drift[0]) / math.sqrt(variance.max() * (1 + self.reversion) + TINY)
        self.typical = min(max(self.center + drift[0] / (2 + self.reversion), likely[0]), likely[1])

        self.calm = self._layer = self.typical
        if math.isfinite(state.lower):
            # Beside its limit the state lives on its start and its inflow. If that supply is small
            # against the noise, as when Feller's condition fails, it lingers far below its mean.
            level = max(self.typical - state.lower, self._margin)
            inflow = max(drift[0] - slope * (self.center - state.lower), 0.0)
            supply = focus[0] - state.lower + inflow
            noise = _NOISE * level * variance[1] / (self.center + step - state.lower)
            self.calm = state.lower + level * max(supply**2 / (supply**2 + noise + TINY), _CALMEST)
            self._layer = _LAYER * min(max(supply, _THINNEST * level), level)

    def adverse(self, rarity: float) -> list[float]:
        """The extremes to assume while judging how far the spot goes."""
        return [
            self.down(rarity),
            max(self.up(rarity), self.center + _NEAR * (self.cover[1] - self.center)),
        ]

    def axis(self, rarity: float, sharpness: float) -> Axis:
        """As for `Layout.axis`. If the state comes near its lower limit, the nodes cluster
        there."""
        low, high = self.cover
        lower = min(self._lowest.past(rarity), low - self._margin)
        upper = max(self._highest.past(rarity), high + self._margin)
        room = min(_ROOM * (upper - lower), self.deviation)
        lower = min(lower, self._focus[0] - room)
        upper = min(max(upper, self._focus[1] + room), self.state.upper)
        limit = self.state.lower
        if math.isfinite(limit):
            if self.down(rarity) - limit <= _NEAR * (self.typical - limit):
                layer = self._layer / sharpness
                if sharpness > 1:  # even in the logarithm, but thinner far from where the state is
                    return Axis(limit, upper, [self.typical], [_LIKELY], shift=layer - limit)
                return Axis(limit, upper, [limit], [layer])
            if lower - limit <= _NEAR * (low - limit):
                lower = limit
        return Axis(lower, upper, [self.center], [2 * self.deviation])
