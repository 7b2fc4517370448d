"""Find the times at which a model's coefficients jump, as piecewise-constant ones do."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from mol._contracts.discontinuities import Samples
from mol._grids.axis import SLACK
from mol._models.base import Model
from operators.arrays import Array

PROBES = 9  # values of each state
# A few steps see what a polynomial of this degree does. A day's bump of less than this share of a
# variance moves a price by under 1e-5 of the spot.
_DEGREE, _BUMP = 5, 0.003
_SHRINK = 8  # from stretch to stretch towards today: few of them, and each smooth enough


def find_breaks(
    model: Model, maturity: float, axes: Mapping[str, Array], bumps: bool = False
) -> list[float]:
    """The times after today and up to `maturity`, as seen from some states on each of `axes`.

    With `bumps`, more times fence in what is continuous, but so brief that steps could miss it.
    """
    known = [t for t in model.known_breaks if 0 < t <= maturity]
    if not (model.hides_breaks and maturity):
        return known
    x = {name: np.resize(_some(values), PROBES) for name, values in axes.items()}
    samples = Samples(partial(model.sample, x), maturity)
    times, new = samples.times, samples.jumps
    found = sorted(known + [t for t in new if not np.isclose(t, known, 0, SLACK * maturity).any()])
    for a, b in pairwise([0.0, *found, maturity] if bumps else ()):
        inside = slice(*np.searchsorted(times, [a + SLACK * maturity, b - SLACK * maturity]))
        found = found + list(_fences(times[inside], samples.values[inside]))
    if bumps and found:
        found += _towards_today(partial(model.sample, x), min(found), maturity)
    return sorted(found)


def _some(x: Array) -> Array:
    """Values from all over an axis, without its ends unless it is short."""
    return x if x.size <= PROBES else x[np.linspace(0, x.size - 1, PROBES + 2).astype(int)[1:-1]]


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


def _towards_today(sample: Callable[[float], Array], t: float, maturity: float) -> Iterator[float]:
    """A local volatility may grow without bound as today nears. An implicit step would take today's
    value for its whole length, so the last ones shrink until that hardly matters."""
    today = abs(np.asarray(sample(0.0)))
    while t > SLACK * maturity and np.any(today > 2 * abs(np.asarray(sample(t / 2))) + _BUMP):
        yield (t := t / _SHRINK)
