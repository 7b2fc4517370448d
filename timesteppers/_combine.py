"""Linear combinations of stages, in one pass over memory where numpy would take several."""

from typing import Any

import numpy as np

from operators.checks import Array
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
    weights, stages = [], []
    try:
        plain, shape = u.dtype is _DOUBLE, u.shape
        for group in groups:
            weight = group[0]
            for stage in group[1:]:
                plain = (
                    plain
                    and type(weight) is float
                    and stage.dtype is _DOUBLE
                    and stage.shape == shape
                )
                weights.append(weight)
                stages.append(stage.ravel())
    except AttributeError:  # Python numbers
        plain = False
    if not (plain and stages):
        return u + sum(weight * sum(group) for weight, *group in groups)
    out = np.empty(shape)
    _accumulate(u.ravel(), tuple(weights), tuple(stages), out.ravel())
    return out
