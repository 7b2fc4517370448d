"""Linear combinations of stages, in one pass over memory where numpy would take several."""

from typing import Any

import numpy as np
from numpy import ndarray

from operators.arrays import Array
from timesteppers._replay.sums import accumulate

_DOUBLE = np.dtype(float)


def combine(u: Array, *groups: tuple[Any, ...]) -> Array:
    """u + Σ weight · (sum of stages), in one pass over memory.

    combine(u, (dt, F0, F1), (-c, G)) is u + dt * (F0 + F1) - c * G.

    Parameters
    ----------
    u : ndarray
    *groups : tuple
        Each is (weight, stage, stage, …): a number, and arrays shaped like u.

    Returns
    -------
    ndarray
        A new array.
    """
    if type(u) is not ndarray or u.dtype != _DOUBLE or not u.flags.behaved:
        return _by_numpy(u, groups)
    shape, weights, stages = u.shape, [1.0], [u.ravel()]
    for group in groups:
        weight = group[0]
        if type(weight) is not float:
            return _by_numpy(u, groups)
        for stage in group[1:]:
            plain = type(stage) is ndarray and stage.dtype == _DOUBLE and stage.flags.behaved
            if not plain or stage.shape != shape:
                return _by_numpy(u, groups)
            weights.append(weight)
            stages.append(stage.ravel())
    out = np.empty(shape)
    accumulate(tuple(weights), tuple(stages), out.ravel())
    return out


def _by_numpy(u: Any, groups: tuple[tuple[Any, ...], ...]) -> Array:
    """For complex numbers, scalars, read-only stages, broadcasting, and a step that is recorded."""
    terms = [weight * stage for weight, *stages in groups for stage in stages]
    return sum(terms, u) if terms else u + 0
