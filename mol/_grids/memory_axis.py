"""The axis of a continuous memory."""

import numpy as np

from mol._contracts.schedule import Schedule
from mol._grids.axis import SLACK, Axis
from operators.arrays import Array

_WIDTH = 1.5  # of the main cluster, in deviations of the memory
_AT_KINKS = 0.5  # likewise. Only the spot's diffusion blurs a kink, and by the last dates hardly
_LOWEST = 0.01  # of the least value that was seen: where an axis in the logarithm stops short of 0
_STILL = 0.05  # of the range: the deviation of a memory that does not move


class MemoryAxis:
    """An axis for a memory that was `seen` at these values.

    If it is `logarithmic`, its nodes cluster in the logarithm.
    """

    def __init__(self, schedule: Schedule, name: str, seen: Array, logarithmic: bool) -> None:
        self.memory, features = schedule.space.memory[name], schedule.features
        self._kinks = features.kinks.get(name, ())
        self._leaps = features.leaps(name)
        self._sharp = features.lasting(name, len(schedule.spans) - 1)
        self._logarithmic = logarithmic and seen.min() > 0
        self._hull = float(seen.min()), float(seen.max())
        self._center = float(np.median(seen))
        self._deviation = float(self._warp(seen).std())

    def _warp(self, x: Array) -> Array:
        return np.log(x) if self._logarithmic else x

    def axis(self, state: tuple[float, float] | None) -> Axis:
        """Over its whole range, or else as far as the ends of the `state` that it follows."""
        lower, upper = self.memory.lower, self.memory.upper
        if state:
            low, high = self._hull
            floor = _LOWEST * low if self._logarithmic and state[0] <= 0 else state[0]
            lower, upper = min(floor, low), max(state[1], high)
        length = float(np.ptp(self._warp(np.array([lower, upper]))))
        deviation = self._deviation if self._deviation > SLACK * length else _STILL * length
        kinks = [x for x in self._kinks if lower < x < upper]
        widths = [_WIDTH * deviation, *[_AT_KINKS * deviation] * len(kinks)]
        shift = 0.0 if self._logarithmic else None
        return Axis(lower, upper, [self._center, *kinks], widths, self._sharp, shift, self._leaps)
