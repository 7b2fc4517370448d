"""Find the times at which a model's coefficients jump, as piecewise-constant ones do."""

from collections.abc import Mapping

import numpy as np

from mol._models.base import Model
from operators.arrays import Array

_PER_YEAR = 800  # samples: two or more a day, so that one day stands out from its neighbours
_FEWEST, _MOST = 1024, 100 * _PER_YEAR
_PROBES = 9  # values of each state
_SHARP = 1e-13  # of the maturity: well within the margin by which steps keep to their side


def time_jumps(model: Model, maturity: float, axes: Mapping[str, Array]) -> list[float]:
    """The times between today and `maturity`, as seen from some states on each of `axes`."""
    found = [t for t in model.known_breaks if 0 < t <= maturity]
    if model.hides_breaks and maturity:
        some = [
            x[np.linspace(0, x.size - 1, min(x.size, _PROBES) + 2).astype(int)[1:-1]]
            for x in axes.values()
        ]
        x = {name: np.resize(values, _PROBES) for name, values in zip(axes, some, strict=True)}
        with np.errstate(all="ignore"):
            found += [
                t
                for t in _search(model, maturity, x)
                if not np.isclose(t, found, 0, 1e-11 * maturity).any()
            ]
    return sorted(found)


def _search(model: Model, maturity: float, x: Mapping[str, Array]) -> list[float]:
    times = np.linspace(0, maturity, int(np.clip(_PER_YEAR * maturity, _FEWEST, _MOST)) + 1)
    values = np.nan_to_num([model.sample(x, t) for t in times.tolist()], posinf=0, neginf=0)
    scale = abs(values).max(axis=0) + 1e-300
    change = abs(np.diff(values, axis=0)) / scale
    padded = np.pad(change, ((1, 1), (0, 0)), mode="reflect")
    suspect = (change > 2 * np.minimum(padded[:-2], padded[2:]) + 1e-9).any(axis=1)
    jumps = []
    for i in np.flatnonzero(suspect):
        (a, b), (left, right) = times[i : i + 2].tolist(), values[i : i + 2] / scale
        least = 0.1 * change[i].max()
        while abs(right - left).max() > least and b - a > _SHARP * maturity:
            middle = np.nan_to_num(model.sample(x, t := (a + b) / 2), posinf=0, neginf=0) / scale
            if abs(middle - left).max() > abs(right - middle).max():
                b, right = t, middle
            else:
                a, left = t, middle
        if abs(right - left).max() > least:
            jumps.append((a + b) / 2)
    return jumps
