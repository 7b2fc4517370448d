"""What is left of an error, judged from the changes that each refinement has made so far.

A change is an array by field, by price and by neighbour. The value is the first field, and a price
is the first of its own neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operators.arrays import TINY, Array

_SAFETY = 1.3  # on the sum of the changes to come, whose decay is only estimated
_LEAST_DECAY = 1.35  # from change to change: an order of ¾, which even a jump's error has
_ALTERNATING = 2.0  # changes of both signs add up to no more than the last, as at this decay
# Changes are steady if they decay by at least this where the order allows it, by at most this
# factor more than the best, and if this share of the last is all that the decay does not explain.
_STEADY_DECAY, _LEEWAY, _UNEXPLAINED = 1.7, 1.5, 0.35
_AFTER_EXTRAPOLATION = 0.6  # of the correction: the decay may yet change. Half, if it has not


class Remainder(NamedTuple):
    """What extrapolation adds, and the error that is then left. Each is by field and by price."""

    correction: Array
    error: Array


def size(change: Array) -> Array:
    """An error can pass through zero at one spot by luck, but not at its neighbours too."""
    return abs(change).max(axis=-1)


def judge(changes: Sequence[Array], best: float, extrapolate: bool = True) -> Remainder:
    """The sum of the changes still to come, after two or more. From one to the next they are
    believed to shrink by the factor `best` at most."""
    *older, earlier, later = changes
    sizes = [size(change) + TINY for change in changes]
    with np.errstate(over="ignore"):
        least = np.where((earlier * later).sum(axis=-1) >= 0, _LEAST_DECAY, _ALTERNATING)
        # The decay of a price's own small changes is noisy, so the largest cap its error.
        largest = [each.max(axis=-1, keepdims=True) for each in sizes]
        rest = np.minimum(_to_come(sizes, least, best), _to_come(largest, _LEAST_DECAY, best))
        steady, decay = _steady(earlier, later, best)
        proven, before = _steady(older[-1], earlier, best) if older else (False, np.inf)
    # A decay that beats the best, and still gains, is that of two errors which are cancelling.
    steady &= extrapolate & (decay <= np.maximum(best, before))
    steady[1:] = False  # the Greeks stay those of one grid, and so stay smooth
    left = np.where(steady, _AFTER_EXTRAPOLATION / (1 + proven), _SAFETY)
    return Remainder(np.where(steady, later[..., 0] / (decay - 1), 0.0), left * rest)


def _steady(earlier: Array, later: Array, best: float) -> tuple[Array, Array]:
    """Whether one change is the other over a believable decay, and that decay."""
    decay = np.clip(size(earlier) / (size(later) + TINY), _LEAST_DECAY, 2 * best)
    slowest = _STEADY_DECAY if best > _STEADY_DECAY else _LEAST_DECAY
    explained = size(earlier / decay[..., None] - later) < _UNEXPLAINED * size(later)
    return explained & (slowest < decay) & (decay < _LEEWAY * best), decay


def _to_come(sizes: Sequence[Array], least: Array | float, best: float) -> Array:
    """A geometric series, which goes on from no less than the best decay would have left."""
    *older, before, now = sizes
    decay = before / now
    if older:  # a fast decay may be luck, so it counts only as far as the last two levels share it
        decay = np.where(decay > best / _LEEWAY, np.minimum(decay, np.sqrt(older[-1] / now)), decay)
    return np.maximum(now, before / best) / (np.clip(decay, least, best) - 1)
