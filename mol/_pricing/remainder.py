"""What is left of one direction's error, judged from its last two changes.

A change is an array by field, by price and by neighbour. The value is the first field, and a price
is the first of its own neighbours.
"""

from typing import NamedTuple

import numpy as np

from operators.arrays import Array

_SAFETY = 1.3
_LEAST_DECAY = 1.35  # from change to change: an order of ¾, which even a jump's error has
_ALTERNATING = 2.0  # changes of both signs add up to no more than the last, as at this decay
# Changes are steady if they decay by at least this, but at most half as fast again as the order
# allows, and if this share of the last is all that the decay does not explain.
_STEADY_DECAY, _UNEXPLAINED = 1.7, 0.35
_AFTER_EXTRAPOLATION = 0.6  # of the correction: the decay may yet change by an order


class Remainder(NamedTuple):
    """What extrapolation adds, and the error that is then left."""

    correction: Array
    error: Array


def size(change: Array) -> Array:
    """An error can pass through zero at one spot by luck, but not at its neighbours too."""
    return abs(change).max(axis=-1)


def remainder(earlier: Array, later: Array, best: float, extrapolate: bool) -> Remainder:
    """The sum of the changes still to come. No decay faster than `best` is believed."""

    def to_come(before: Array, now: Array, least: Array | float) -> Array:
        decay = np.clip(before / (now + 1e-300), least, best)
        return np.maximum(now, before / best) / (decay - 1)

    before, now = size(earlier), size(later)
    with np.errstate(over="ignore"):
        least = np.where((earlier * later).sum(axis=-1) >= 0, _LEAST_DECAY, _ALTERNATING)
        # The decay of a price's own small changes is noisy, so the largest cap its error.
        largest = to_come(before.max(-1, keepdims=True), now.max(-1, keepdims=True), _LEAST_DECAY)
        rest = np.minimum(to_come(before, now, least), largest)
        decay = np.clip(before / (now + 1e-300), _LEAST_DECAY, 2 * best)
    steady = extrapolate & (decay > _STEADY_DECAY) & (decay < 1.5 * best)
    steady &= size(earlier / decay[..., None] - later) < _UNEXPLAINED * now
    steady[1:] = False  # the Greeks stay those of one grid, and so stay smooth
    return Remainder(
        np.where(steady, later[..., 0] / (decay - 1), 0.0),
        rest * np.where(steady, _AFTER_EXTRAPOLATION, _SAFETY),
    )
