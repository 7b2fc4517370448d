"""Initial values for kinked data, averaged so that the stencils keep their order."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from operators import _stencils, checks
from operators._grid import Grid
from operators.arrays import Array
from operators.jit import compiled, inlined

_GAUSS = np.array(np.polynomial.legendre.leggauss(4))


@inlined
def _b_spline(z: float) -> float:
    return (max(2 - abs(z), 0) ** 3 - 4 * max(1 - abs(z), 0) ** 3) / 6


@inlined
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
def _average(x: Array, i: int, order: int, kinks: Array) -> tuple[Array, Array]:
    """Points and weights for the average around node i, in panels that end at each kink."""
    size = (6 + kinks.size) * _GAUSS.shape[1]
    points, weights, used = np.empty(size), np.empty(size), 0
    for cell in range(i - 3, i + 3) if order == 4 else range(i - 1, i + 1):
        low, high = (0.0, 1.0) if order == 4 else (0.5, 1.0) if cell < i else (0.0, 0.5)
        for k in range(kinks.size + 1):
            end = high
            if k < kinks.size:
                if not _place(x, cell, low) < kinks[k] < _place(x, cell, high):
                    continue
                below = low
                for _ in range(50):
                    f = (below + end) / 2
                    below, end = (f, end) if _place(x, cell, f) < kinks[k] else (below, f)
            for g in range(_GAUSS.shape[1]):
                f = low + (end - low) * (1 + _GAUSS[0, g]) / 2
                kernel = _kernel(cell + f - i) if order == 4 else 1.0
                points[used], weights[used] = (
                    _place(x, cell, f),
                    (end - low) / 2 * _GAUSS[1, g] * kernel,
                )
                used += 1
            low = end
    # Tilt the weights so that their centre is the node itself.
    miss = mass = moment = spread = 0.0
    for k in range(used):
        offset, w = points[k] - x[i], weights[k]
        miss, mass = miss + w * offset, mass + abs(w)
        moment, spread = moment + abs(w) * offset, spread + abs(w) * offset * offset
    mean = moment / mass
    for k in range(used):
        weights[k] -= abs(weights[k]) * (points[k] - x[i] - mean) * miss / (spread - mean * moment)
    return points[:used], weights[:used]


def averaging(grid: Grid, name: str, kinks: ArrayLike) -> tuple[Array, sparse.csr_array]:
    """The matrix that averages a function f near its kinks, and samples it at the other nodes.

    Averages are over a cell at order 2 and six cells at order 4. They are taken in the node index,
    the coordinate in which the nodes are equally spaced, and reproduce linear functions exactly.

    Parameters
    ----------
    grid : Grid
    name : str
        The axis.
    kinks : array_like
        The coordinates at which f or its slope may jump.

    Returns
    -------
    points : ndarray
        Where to evaluate f.
    M : csr_array
        M @ f(points) has one value for each node of the axis.
    """
    x = grid[name].flatten()
    kinks = np.unique(checks.reals("kinks", kinks))
    orders = _stencils.local_order(x, grid.order, min(grid.max_stretch, 3.0))
    orders[:3] = orders[-3:] = 2  # the wide kernel needs room
    inside, index = kinks[(kinks > x[0]) & (kinks < x[-1])], np.arange(x.size)
    distance = abs(index[:, None] - np.interp(inside, x, index)).min(axis=1, initial=np.inf)
    near = (distance < np.where(orders == 4, 3, 1)) & (index > 0) & (index < x.size - 1)
    rows = [_average(x, i, orders[i], inside) for i in index[near]]
    counts = np.ones(x.size, int)
    counts[near] = [points.size for points, _ in rows]
    starts = np.append(0, np.cumsum(counts))
    points, weights = np.repeat(x, counts), np.ones(starts[-1])
    for i, (at, w) in zip(index[near], rows, strict=True):
        row = slice(starts[i], starts[i + 1])
        points[row], weights[row] = at, w
    return points, sparse.csr_array((weights, np.arange(starts[-1]), starts))


def smooth(grid: Grid, name: str, function: Callable[[Array], Array], kinks: ArrayLike) -> Array:
    """A function at the nodes of one axis, with `averaging` near its kinks.

    Parameters
    ----------
    grid : Grid
    name : str
        The axis.
    function : callable
        From an array of coordinates to the values there.
    kinks : array_like
        The coordinates at which the function or its slope may jump.

    Returns
    -------
    ndarray
        One value for each node of the axis.
    """
    points, M = averaging(grid, name, kinks)
    return M @ function(points)
