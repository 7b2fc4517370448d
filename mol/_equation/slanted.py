"""Initial values for a payoff whose kinks cut across the grid lines.

Near a kink, nodal values are replaced by averages over all the states that the payoff depends on.
The kernel is that of `averaging`, a cubic on each cell, so only four moments a side are needed of
each cell. Boxes that a kink crosses are halved until those moments are accurate.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.ndimage import maximum_filter, uniform_filter

from operators.arrays import TINY, Array
from operators.subcell import Resolver

Function = Callable[[Sequence[Array]], Array]  # of one array for each axis

_SAMPLES = np.linspace(0, 1, 5)  # a side's ends are among them, so that no kink can hide
_LAGRANGE = np.linalg.inv(np.vander(_SAMPLES, increasing=True))
# [p, j]: the integral over [0, 1] of f^p times the polynomial that is 1 at sample j alone.
_MOMENTS = 1 / (np.arange(4)[:, None] + np.arange(1, 6)) @ _LAGRANGE
_WORK = 400_000  # evaluations in one round of halving, beyond which there is no other
_MOST_AT_ONCE = 3  # axes: with more, most cells are near a kink, and each takes 5⁴ samples
_BATCH = 1024  # cells at a time, to stay in the cache
_DEEPEST = 10  # halvings, which place a jump to within a thousandth of a cell
_SETTLED = 0.15  # of a cell's roughness: a kink then errs by under 1e-3 of what sampling would


def averaged(axes: Sequence[Array], function: Function) -> Array:
    """`function` on the product of `axes`, averaged near its kinks and jumps."""
    shape = tuple(x.size for x in axes)
    values = function(np.ix_(*axes)) + np.zeros(shape)
    if len(axes) > _MOST_AT_ONCE:
        return _line_by_line(axes, function, values)
    near = maximum_filter(_kinked(axes, values), 5)
    if not near.any():
        return values
    cells = np.argwhere(maximum_filter(near, 6, origin=-1)[(slice(-1),) * len(axes)])
    moments = _moments([CubicSpline(np.arange(x.size), x) for x in axes], function, cells)
    return np.where(near, _gathered(moments, cells, shape), values)


def _gathered(moments: Array, cells: Array, shape: tuple[int, ...]) -> Array:
    """The averages at the nodes. Each cell gives to the six around it on each axis."""
    kernels, total = [_kernel(n) for n in shape], np.zeros([n + 4 for n in shape])
    around = np.ravel_multi_index(np.indices([6] * len(shape)), total.shape).ravel()
    for start in range(0, len(cells), _BATCH):
        some, given = cells[start : start + _BATCH].T, moments[start : start + _BATCH]
        for kernel, index in zip(kernels, some, strict=True):
            given = _contracted(given, kernel[index])
        nodes = np.add.outer(np.ravel_multi_index(some, total.shape), around)
        np.add.at(total.ravel(), nodes.ravel(), given.ravel())
    return total[(slice(2, -2),) * len(shape)]


def _line_by_line(axes: Sequence[Array], function: Function, values: Array) -> Array:
    """Smoothing along any one axis mends a kink that crosses that axis steeply. So each axis
    proposes a correction, and those count most whose corrections are the largest nearby."""
    total, weights = np.zeros(values.shape), np.full(values.shape, TINY)
    for axis, x in enumerate(axes):
        lines = np.moveaxis(values, axis, 0)
        others = np.meshgrid(*axes[:axis], *axes[axis + 1 :], indexing="ij")

        def between(places: Array, line: Array, axis: int = axis, others: Any = others) -> Array:
            held = [y.ravel()[line] for y in others]
            return function([*held[:axis], places, *held[axis:]]) + np.zeros(places.shape)

        flat = lines.reshape(x.size, -1)
        smooth = Resolver(x, 4, np.ones(flat.shape, bool), [])(flat, between)
        correction = np.moveaxis((smooth - flat).reshape(lines.shape), 0, axis)
        weight = np.maximum(uniform_filter(correction**2, 5), 0)
        total, weights = total + weight * correction, weights + weight
    return values + total / weights


def _contracted(boxes: Array, matrices: Array) -> Array:
    """Each box's matrix, applied along its first side, which becomes its last."""
    flat = boxes.reshape(len(boxes), boxes.shape[1], math.prod(boxes.shape[2:]))
    return (flat.mT @ matrices.mT).reshape(len(boxes), *boxes.shape[2:], matrices.shape[1])


def _kinked(axes: Sequence[Array], values: Array) -> Array:
    """The nodes at which the change of slope along some axis is far from that of its neighbours."""
    found = np.zeros(values.shape, bool)
    for axis, x in enumerate(axes):
        u, h = np.moveaxis(values, axis, -1), np.diff(x)
        bend = np.diff(np.diff(u) / h) / (h[1:] + h[:-1])
        bend = np.pad(bend, [(0, 0)] * (u.ndim - 1) + [(1, 1)], mode="edge")
        rounding = 1e-10 * abs(u[..., 1:-1]) / (h[1:] * h[:-1])
        lone = abs(np.diff(bend, 2)) > 0.5 * abs(bend[..., 1:-1]) + rounding
        np.moveaxis(found, axis, -1)[..., 1:-1] |= lone & (abs(bend[..., 1:-1]) > rounding)
    return found


def _kernel(n: int) -> Array:
    """[cell, k, p]: the coefficient of f^p in the kernel of node cell + k − 2, on that cell."""
    spline = BSpline.basis_element(np.arange(-2, 3), False)
    f = np.linspace(0, 1, 4)
    z = f - np.arange(-2, 4)[:, None]
    M = [np.nan_to_num(spline(z + shift)) for shift in (0, -1, 1)]
    wide, hat = 4 / 3 * M[0] - (M[1] + M[2]) / 6, np.maximum(1 - abs(z), 0)
    node = (np.arange(n - 1)[:, None] + np.arange(-2, 4))[..., None]
    room = np.minimum(node, n - 1 - node)
    # Beside an edge there is room only for a hat. On it, the kernel extrapolates linearly.
    samples = np.where(
        room > 2, wide, np.where(room > 0, hat, (4 - 6 * abs(z)) * (hat.sum(1) > 1)[:, None])
    )
    return samples @ np.linalg.inv(np.vander(f, increasing=True)).T


def _moments(places: Sequence[CubicSpline], function: Function, cells: Array) -> Array:
    """[cell, p, q, …]: the integrals of f^p g^q … `function` over the cell's fractions f, g, …."""
    d = len(places)
    owner, corner, size = np.arange(len(cells)), np.zeros(cells.shape), 1.0
    for depth in range(_DEEPEST + 1):
        moments, rough, split = _boxes(places, function, cells[owner] + corner, size)
        if not depth:  # a kink's share of this halves with its box, and a jump's stays
            first, total = rough, moments
        split &= rough > _SETTLED * first[owner]
        split &= depth < _DEEPEST and split.sum() * 10**d < _WORK
        if depth:
            done = moments[~split]
            for start in corner[~split].T:
                done = _contracted(done, size * _shifted(start, size))
            np.add.at(total, owner[~split], done)
        else:
            total[split] = 0
        if not split.any():
            break
        size /= 2
        halves = size * np.array(list(product((0, 1), repeat=d)))
        owner = owner[split].repeat(2**d)
        corner = (corner[split, None] + halves).reshape(-1, d)
    return total


def _boxes(
    places: Sequence[CubicSpline], function: Function, corners: Array, size: float
) -> tuple[Array, Array, Array]:
    """Of each box: the moments over its own fractions, how rough `function` is in it, and whether
    that is more than a smooth one would be. `corners` and `size` count cells."""
    count, d = corners.shape
    weights, differences = _of_samples(d)
    moments, rough, smooth = np.empty((count, 4**d)), np.empty(count), np.empty(count)
    for start in range(0, count, _BATCH):
        some = slice(start, start + _BATCH)
        x = [
            place(corners[some, a] + size * _SAMPLES.reshape(-1, *[1] * (d - a)))
            for a, place in enumerate(places)
        ]
        u = (function(x) + np.zeros((*[5] * d, x[0].shape[-1]))).reshape(5**d, -1)
        moments[some], rough[some] = u.T @ weights.T, abs(differences @ u).max(axis=0)
        smooth[some] = 1e-4 * np.ptp(u, axis=0) + 1e-13 * abs(u).max(axis=0)
    return moments.reshape(-1, *[4] * d), rough, rough > smooth


@cache
def _of_samples(d: int) -> tuple[Array, Array]:
    """The matrices from a box's 5^d samples to its moments, and to its fourth differences."""
    samples = np.eye(5**d).reshape(*[5] * d, -1)
    differences = np.vstack([np.diff(samples, 4, a).reshape(-1, 5**d) for a in range(d)])
    return reduce(np.kron, [_MOMENTS] * d), differences


def _shifted(start: Array, size: float) -> Array:
    """[box, p, q]: the coefficient of g^q in (start + size · g)^p."""
    p, q = np.indices((4, 4))
    binomial = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 2, 1, 0], [1, 3, 3, 1]])
    return binomial * start[:, None, None] ** np.maximum(p - q, 0) * size**q
