"""Linear combinations of stages, in one pass over memory where numpy would take several."""

from typing import Any

import numpy as np
from numpy import ndarray

from operators.arrays import Array
from operators.jit import compiled

_DOUBLE = np.dtype(float)


@compiled
def _accumulate(
    u: Array, weights: tuple[float, ...], stages: tuple[Array, ...], out: Array
) -> None:
    for i in range(out.size):
        total = u[i]
        for k in range(len(stages)):
            total += weights[k] * stages[k][i]
        out[i] = total


def combine(u: Array, *groups: tuple[Any, ...]) -> Array:
    """u + Σ weight · (sum of stages), over the groups (weight, stage, stage, …).

    combine(u, (dt, F0, F1), (-c, G)) is u + dt * (F0 + F1) - c * G.
    """
    if type(u) is not ndarray or u.dtype != _DOUBLE or not u.flags.behaved:
        return _by_numpy(u, groups)
    shape, weights, stages = u.shape, [], []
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
    if not stages:
        return u.copy()
    out = np.empty(shape)
    _accumulate(u.ravel(), tuple(weights), tuple(stages), out.ravel())
    return out


def _by_numpy(u: Any, groups: tuple[tuple[Any, ...], ...]) -> Array:
    """For complex numbers, scalars, read-only stages and broadcasting."""
    return u + sum(weight * sum(stages) for weight, *stages in groups)
