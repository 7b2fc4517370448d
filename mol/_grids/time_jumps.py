"""Find the times at which a model's coefficients jump, as piecewise-constant ones do."""

from collections.abc import Mapping

import numpy as np

from mol._models.base import Model
from operators.arrays import Array

_SAMPLES = 1024


def time_jumps(model: Model, maturity: float, x: Mapping[str, Array]) -> list[tuple[float, float]]:
    """A tight (before, after) around each jump at the state `x`, in years from today.

    Two jumps within a thousandth of the maturity that undo each other can be missed.
    """
    if not model.time_dependent:
        return []

    def sample(t: float) -> Array:
        drift, covariance, discount = model.coefficients(x, t)
        return np.hstack([*drift, *(entry for row in covariance for entry in row), discount])

    times = np.linspace(0, maturity, _SAMPLES + 1)
    values = np.array([sample(t) for t in times])
    scale = abs(values).max(axis=0) + 1e-300
    change = abs(np.diff(values, axis=0)) / scale
    padded = np.pad(change, ((1, 1), (0, 0)), mode="reflect")
    suspect = (change > 2 * np.minimum(padded[:-2], padded[2:]) + 1e-9).any(axis=1)
    jumps = []
    for i in np.flatnonzero(suspect):
        (a, b), (left, right) = times[i : i + 2], values[i : i + 2]
        for _ in range(20):
            t = (a + b) / 2
            middle = sample(t)
            if np.max(abs(middle - left) / scale) > np.max(abs(right - middle) / scale):
                b, right = t, middle
            else:
                a, left = t, middle
        if np.max(abs(right - left) / scale) > 0.1 * change[i].max():
            jumps.append((float(a), float(b)))
    return jumps
