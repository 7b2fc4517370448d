"""The spot's variance where it varies faster than the nodes can follow.

The equation gives u_xx as something smooth over the variance a. A stencil for u_xx sees a mean of
it over a few cells, so what it needs in place of 1/a is that same mean of 1/a: the stencil applied
to the second integral of 1/a. A feature between two nodes then counts in full.
"""

from collections.abc import Callable

import numpy as np

from mol._models.base import Coefficients, Model, Point, between_jumps, nodes
from operators import Grid
from operators.arrays import Array, Field

_SAMPLES = 12  # in a cell, at the Gauss points of half as many equal parts
# A cell in which one change between samples is this share of their size, and stands out from the
# others by this factor, holds a jump or a spike. It gets so many times as many samples.
_ABRUPT, _STANDS_OUT, _CLOSER = 0.05, 3, 32


def _gauss_points(count: int) -> Array:
    """In [0, 1], with equal weights."""
    return (np.arange(1, count, 2)[:, None] + np.array([-1, 1]) / np.sqrt(3)).ravel() / count


def averaged_coefficients(
    model: Model, grid: Grid, typical: Point
) -> Callable[[float], Coefficients]:
    """As a function of time. The mean is taken with the other states that diffuse at `typical`."""
    name, others = grid.names[0], nodes(grid) | dict(typical)
    x, line = grid.axes[name], Grid(order=grid.order, max_stretch=np.inf, x=grid.axes[name])
    cells, stencil = np.diff(x)[:, None], line.d("x", "x").tocsr()
    shares, close = _gauss_points(_SAMPLES), _gauss_points(_CLOSER * _SAMPLES)
    weights, reach = np.array([np.ones(_SAMPLES), shares]) / _SAMPLES, abs(stencil)
    # Samples come first, since numpy is far quicker to reduce along that axis.
    places = np.append(x, (x[:-1, None] + cells * shares).T)

    def inverse(places: Array, t: float) -> Array:
        """A spot's variance grows like its square, which is smooth but would swamp all near 0."""
        s = places.reshape(-1, *[1] * (grid.ndim - 1))
        size = s**2 if model.coordinates[0].lower == 0 and not model.log_spot else 1 + 0 * s
        return size / model.coefficients(others | {name: s}, t).covariance[0][0]

    def ratios(t: float) -> Array:
        values = inverse(places, t)
        own, samples = np.split(values.reshape(len(values), -1), [x.size])
        samples = samples.reshape(_SAMPLES, cells.size, -1)
        mean, moment = (weights @ samples.reshape(_SAMPLES, -1)).reshape(2, cells.size, -1)
        steps = abs(np.diff(np.concatenate([own[None, :-1], samples, own[None, 1:]]), axis=0))
        usual = np.maximum(_ABRUPT * mean, _STANDS_OUT * steps.mean(axis=0))
        abrupt = (steps.max(axis=0) > usual).any(axis=1)
        if abrupt.any():
            closer = inverse(x[:-1][abrupt, None] + cells[abrupt] * close, t)
            closer = closer.reshape(abrupt.sum(), close.size, -1)
            mean[abrupt], moment[abrupt] = closer.mean(axis=1), close @ closer / close.size
        # A cell without variance keeps its own, and must not spoil the sums for the others.
        still = ~np.isfinite(mean)
        mean[still] = moment[still] = 0
        rises = cells * (np.cumsum(cells * mean, axis=0) - cells * moment)
        seen = stencil @ np.cumsum(np.vstack([0 * rises[:1], rises]), axis=0)
        # Beside a tall spike the negative weights of five points could cancel the rest.
        least = samples.min(axis=0) / 2
        found = np.ones(own.shape)
        found[1:-1] = own[1:-1] / np.maximum(seen[1:-1], np.minimum(least[:-1], least[1:]))
        found[reach @ np.vstack([still, still[-1:]]) > 0] = 1
        return np.where(np.isfinite(found), found, 1.0).reshape(x.size, *values.shape[1:])

    def at(t: float) -> Coefficients:
        (drift, *drifts), a, discount = between_jumps(model, nodes(grid), t)
        with np.errstate(all="ignore"):  # where there is no variance, the nodes keep their own
            ratio = ratios(t)
        roots: list[Field] = [np.sqrt(ratio), *[1.0] * len(drifts)]
        scaled = [[roots[i] * roots[j] * e for j, e in enumerate(row)] for i, row in enumerate(a)]
        if model.log_spot:  # whose drift holds minus half the variance
            drift = drift + (a[0][0] - scaled[0][0]) / 2
        return Coefficients([drift, *drifts], scaled, discount)

    return at
