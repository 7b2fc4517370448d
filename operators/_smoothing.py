"""Initial values for kinked data, averaged so that the stencils keep their order."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from operators import _stencils, checks
from operators._grid import Grid
from operators.checks import Array
from operators.jit import compiled

_GAUSS = np.array(np.polynomial.legendre.leggauss(4))


@compiled
def _b_spline(z: float) -> float:
    return (max(2 - abs(z), 0) ** 3 - 4 * max(1 - abs(z), 0) ** 3) / 6


@compiled
def _kernel(z: float) -> float:
    """Of fourth order: its moments 1 to 3 vanish. Its support is [−3, 3]."""
    return 4 / 3 * _b_spline(z) - (_b_spline(z - 1) + _b_spline(z + 1)) / 6


@compiled
def _place(x: Array, cell: int, f: float) -> float:
    """The cubic through the nodes around a cell, at the fraction f of that cell."""
    if cell in (0, x.size - 2):
        return x[cell] + f * (x[cell + 1] - x[cell])
    left, right = x[cell - 1] - 2 * x[cell] + x[cell + 1], x[cell] - 2 * x[cell + 1] + x[cell + 2]
    bend = f * (1 - f) * ((2 - f) * left + (1 + f) * right) / 6
    return x[cell] + f * (x[cell + 1] - x[cell]) - bend


@compiled
def _quadrature(x: Array, i: int, order: int, kinks: Array) -> tuple[Array, Array]:
    """Points and weights for the average around node i, in panels that end at each kink."""
    points, weights = [0.0 for _ in range(0)], [0.0 for _ in range(0)]
    for cell in range(i - 3, i + 3) if order == 4 else range(i - 1, i + 1):
        low, high = (0.0, 1.0) if order == 4 else (0.5, 1.0) if cell < i else (0.0, 0.5)
        cuts = [low]
        for kink in kinks:
            if _place(x, cell, low) < kink < _place(x, cell, high):
                below, above = low, high
                for _ in range(50):
                    f = (below + above) / 2
                    below, above = (f, above) if _place(x, cell, f) < kink else (below, f)
                cuts.append(below)
        cuts.append(high)
        for k in range(len(cuts) - 1):
            half = (cuts[k + 1] - cuts[k]) / 2
            for g in range(_GAUSS.shape[1]):
                f = cuts[k] + half * (1 + _GAUSS[0, g])
                points.append(_place(x, cell, f))
                weights.append(half * _GAUSS[1, g] * (_kernel(cell + f - i) if order == 4 else 1))
    return np.array(points), np.array(weights)


def smooth(grid: Grid, name: str, function: Callable[[Array], Array], kinks: ArrayLike) -> Array:
    """`function` at the nodes of the axis `name`, averaged near the `kinks`, where it may jump.

    The function maps a vector of coordinates to an array with that first dimension. Averages are
    over a cell at order 2 and six cells at order 4. They are taken in the node index, the
    coordinate in which the nodes are equally spaced, and reproduce linear functions exactly.
    """
    x, kinks = grid[name].flatten(), np.unique(checks.reals("kinks", kinks))
    values = np.array(function(x), float)
    orders = _stencils.local_order(x, grid.order, min(grid.max_stretch, 3.0))
    orders[:3] = orders[-3:] = 2  # the wide kernel needs room
    inside = kinks[(kinks > x[0]) & (kinks < x[-1])]
    distance = abs(np.arange(x.size)[:, None] - np.interp(inside, x, np.arange(x.size)))
    near = distance.min(axis=1, initial=np.inf) < np.where(orders == 4, 3, 1)
    for i in np.flatnonzero(near[1:-1]) + 1:
        points, weights = _quadrature(x, i, orders[i], inside)
        # Tilt the weights so that their centre is the node itself.
        offset = points - weights @ points
        tilt = abs(weights) * (offset - abs(weights) @ offset / abs(weights).sum())
        weights = weights + tilt * (x[i] - weights @ points) / (tilt @ offset)
        values[i] = np.tensordot(weights, function(points), 1)
    return values
