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

_SAMPLES = 16  # in a cell, at the Gauss points of half as many equal parts


def averaged_coefficients(
    model: Model, grid: Grid, typical: Point
) -> Callable[[float], Coefficients]:
    """As a function of time. The mean is taken with the other states that diffuse at `typical`."""
    name = grid.names[0]
    x, line = grid.axes[name], Grid(order=grid.order, max_stretch=np.inf, x=grid.axes[name])
    cells, stencil = np.diff(x)[:, None], line.d("x", "x").tocsr()
    pairs = np.arange(1, _SAMPLES, 2)[:, None] + np.array([-1, 1]) / np.sqrt(3)
    shares = pairs.ravel() / _SAMPLES
    places = np.append(x, x[:-1, None] + cells * shares).reshape(-1, *[1] * (grid.ndim - 1))
    # A spot's variance grows like its square. That is smooth, but would swamp the rest near 0.
    size = places**2 if model.coordinates[0].lower == 0 and not model.log_spot else 1.0
    points = nodes(grid) | dict(typical) | {name: places}

    def ratios(t: float) -> Array:
        inverse = size / model.coefficients(points, t).covariance[0][0] + 0 * places
        own, between = np.split(inverse.reshape(len(inverse), -1), [x.size])
        between = between.reshape(cells.size, _SAMPLES, -1)
        gained, moment = cells * between.mean(axis=1), cells * (shares @ between) / _SAMPLES
        rises = cells * (np.cumsum(gained, axis=0) - moment)
        mean = stencil @ np.cumsum(np.vstack([0 * rises[:1], rises]), axis=0)
        # Beside a tall spike the negative weights of five points could cancel the rest.
        least = np.minimum(between[:-1].min(axis=1), between[1:].min(axis=1)) / 2
        found = np.ones(own.shape)
        found[1:-1] = own[1:-1] / np.maximum(mean[1:-1], least)
        return np.where(np.isfinite(found), found, 1.0).reshape(x.size, *inverse.shape[1:])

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
