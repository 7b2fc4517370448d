"""Find the times at which a model's coefficients jump, as piecewise-constant ones do."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from mol._models.base import Model
from operators.arrays import Array

_PER_YEAR = 800  # samples: two or more a day, so that one day stands out from its neighbours
_FEWEST, _MOST = 1024, 100 * _PER_YEAR
_PROBES = 9  # values of each state
_SHARP = 1e-13  # of the maturity: well within the margin by which steps keep to their side
# A few steps see what a polynomial of this degree does. A day's bump of less than this share of a
# variance moves a price by under 1e-5 of the spot.
_DEGREE, _BUMP = 5, 0.003


def time_jumps(
    model: Model, maturity: float, axes: Mapping[str, Array], bumps: bool = False
) -> list[float]:
    """The times after today and up to `maturity`, as seen from some states on each of `axes`.

    With `bumps`, more times fence in what is continuous, but so brief that steps could miss it.
    """
    known = [t for t in model.known_breaks if 0 < t <= maturity]
    if not (model.hides_breaks and maturity):
        return known
    x = {name: np.resize(_some(values), _PROBES) for name, values in axes.items()}
    times = np.linspace(0, maturity, int(np.clip(_PER_YEAR * maturity, _FEWEST, _MOST)) + 1)
    with np.errstate(all="ignore"):
        values = np.nan_to_num([model.sample(x, t) for t in times.tolist()], posinf=0, neginf=0)
        scale = abs(values).max(axis=0) + 1e-300
        new = list(_jumps(model, x, times, values / scale, scale))
    found = sorted(known + [t for t in new if not np.isclose(t, known, 0, 1e-11 * maturity).any()])
    for a, b in pairwise([0.0, *found, maturity] if bumps else ()):
        inside = slice(*np.searchsorted(times, [a + 1e-9 * maturity, b - 1e-9 * maturity]))
        found = found + list(_fences(times[inside], values[inside] / scale))
    return sorted(found)


def _some(x: Array) -> Array:
    """Values from all over an axis, without its ends unless it is short."""
    return x if x.size <= _PROBES else x[np.linspace(0, x.size - 1, _PROBES + 2).astype(int)[1:-1]]


def _jumps(
    model: Model, x: Mapping[str, Array], times: Array, values: Array, scale: Array
) -> Iterator[float]:
    """Bisect each change that stands out from its neighbours, for as long as it does not fade."""
    change = abs(np.diff(values, axis=0))
    padded = np.pad(change, ((1, 1), (0, 0)), mode="reflect")
    for i in np.flatnonzero((change > 2 * np.minimum(padded[:-2], padded[2:]) + 1e-9).any(axis=1)):
        (a, b), (left, right) = times[i : i + 2].tolist(), values[i : i + 2]
        least, sharp = 0.1 * change[i].max(), _SHARP * times.item(-1)
        while (gap := abs(right - left).max()) > least and b - a > sharp:
            middle = np.divide(model.sample(x, t := (a + b) / 2), scale)
            middle = np.where(np.isfinite(middle), middle, 0)
            if abs(middle - left).max() > abs(right - middle).max():
                b, right = t, middle
            else:
                a, left = t, middle
        if gap > least:
            yield (a + b) / 2


def _fences(times: Array, values: Array) -> Iterator[float]:
    """Halve the samples until a polynomial follows them."""
    if times.size <= _DEGREE + 1:
        return
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, times.size), _DEGREE)
    fit = basis @ np.linalg.solve(basis.T @ basis, basis.T @ values)
    if abs(values - fit).max() > _BUMP:
        half = times.size // 2
        yield times.item(half)
        yield from _fences(times[: half + 1], values[: half + 1])
        yield from _fences(times[half:], values[half:])
