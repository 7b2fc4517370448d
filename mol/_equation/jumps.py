"""The integral over a jump's sizes, E u(s exp(Y)), as a matrix along the spot.

It integrates the grid's own interpolant, piece by piece between the nodes and the panels of the
law, so it has the grid's order however narrow the law is.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from mol._contracts.events import Monitor
from mol._equation.interpolation import sampling
from mol._equation.nodal import along_spot, at_spots
from mol._equation.walls import Clock
from mol._models.base import Model
from mol._models.jumps import JumpLaw
from operators import Grid, Operator
from operators.arrays import Array
from operators.limits import limits

_GAUSS = np.polynomial.legendre.leggauss(6)
_POINTS = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2  # fix the interpolant on a cell
_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
_FARTHEST = 5.0  # in log spot, beyond which what a wall pays is taken to be linear
_AT_ONCE = 30_000  # pieces, to stay in the cache


def jump_terms(
    model: Model, grid: Grid, monitor: Monitor | None, today: Clock
) -> tuple[Operator, Any]:
    """λ times the mean value after a jump: an operator, and a source if a jump across a wall pays.

    The value has a kink at each wall, so the integral is split there.
    """
    law, name = model.jumps, grid.names[0]
    assert law is not None
    x = grid.axes[name]
    s = model.spot(x)
    if s.size**2 > limits.max_nodes:
        raise ValueError(
            f"grid has {s.size:,} spots, and jumps need a dense matrix of that order: use fewer, "
            f"or raise mol.limits.max_nodes to {s.size**2:,}"
        )
    J, sources = np.zeros((s.size, s.size)), []
    levels = {wall.level for wall in monitor.walls if wall.level > 0} if monitor else ()
    for low, high in pairwise([0.0, *sorted(levels), np.inf]):
        middle = model.first_state(np.array([min(2 * low, (low + high) / 2) or min(high / 2, 1)]))
        if monitor and not monitor.move(at_spots(grid, middle), 0.0, pay=False).alive.all():
            sources.append(_paid(model, grid, monitor, (low, high)))
            continue
        own = (x >= model.first_state(low)) & (x <= model.first_state(high))
        J[:, own] += jump_matrix(model, Grid(order=grid.order, x=x[own]), s, (low, high))
    operator = grid.kron(**{name: law.intensity * J})

    def source(t: float) -> Array:
        return law.intensity * sum((paid(t) for paid in sources), np.zeros(1))

    if monitor and monitor.timed:
        return operator, lambda tau: source(today(tau))
    return operator, steady if (steady := source(0.0)).any() else None


def _paid(
    model: Model, grid: Grid, monitor: Monitor, within: tuple[float, float]
) -> Callable[[float], Array]:
    """At a time t, the mean of what is paid by the jumps that land `within` two spots."""
    assert model.jumps is not None
    (low, high), panels = within, model.jumps.panels
    reach = math.exp(min(max(-panels[0], panels[-1], 1.0), _FARTHEST))
    count = 2 if all(amount.constant for amount in monitor.amounts) else grid.shape[0]
    spots = np.geomspace(low or high / reach, high if high < np.inf else low * reach, count)
    x = model.first_state(spots)
    starts = model.spot(grid.axes[grid.names[0]])
    J = jump_matrix(model, Grid(order=grid.order, x=x), starts, within)
    inside = at_spots(grid, np.full(count, (x[0] + x[-1]) / 2))

    def mean(t: float) -> Array:
        paid = J @ along_spot(grid, x, lambda states: monitor.move(states, t, like=inside).paid)
        return paid.reshape(grid.shape if paid.shape[1] > 1 else grid[grid.names[0]].shape)

    return mean


def jump_matrix(
    model: Model, grid: Grid, spots: Array, within: tuple[float, float] = (0.0, np.inf)
) -> Array:
    """The matrix from values on `grid` to their mean after a jump from each of `spots`, counting
    only the jumps that land `within` two spots. Past its ends, the axis goes on linearly."""
    law, x = model.jumps, grid.axes[grid.names[0]]
    assert law is not None
    s = model.spot(x)
    low, high = within
    # The cells, and one more at each end. The upper one is summed as what the others leave.
    ends = np.unique(np.clip([0.0, *s], low, high))
    cells = np.diff(ends)
    points = ends[:-1, None] + cells[:, None] * _POINTS
    live, sample = spots > 0, sampling(model, grid, points.ravel())
    J = np.zeros((spots.size, s.size))
    for rows in np.array_split(np.flatnonzero(live), 1 + live.sum() * ends.size // _AT_ONCE):
        J[rows] = (_moments(law, spots[rows], ends) @ _POWERS).reshape(rows.size, -1) @ sample
    if high == np.inf:
        top = max(s[-1], low)
        chance, mean = beyond(law, spots[live], top)
        J[live] += np.outer(chance, sampling(model, grid, np.array([top])).toarray())
        J[live, -2:] += np.outer((mean - chance * top) / (s[-1] - s[-2]), [-1, 1])
    J[~live, 0] = low == 0
    return J


def beyond(law: JumpLaw, spots: Array, level: float) -> tuple[Array, Array]:
    """The chance that a jump from each of `spots` lands above `level`, and the part of the mean
    spot that does. They are found as remainders, since a heavy tail has no end."""
    below = _moments(law, spots, np.array([0.0, level]))[:, 0]
    return 1 - below[:, 0], spots * float(law.moment(1.0)) - level * below[:, 1]


def _moments(law: JumpLaw, spots: Array, ends: Array) -> Array:
    """[spot, cell, p]: the mean of f^p over the jumps that land in the cell, at its fraction f."""
    with np.errstate(divide="ignore"):
        edges = np.log(ends / spots[:, None])
    panels = np.broadcast_to(law.panels, (spots.size, law.panels.size))
    cuts = np.clip(np.hstack([edges, panels]), edges[:, :1], edges[:, -1:])
    order = np.argsort(cuts, axis=1, kind="stable")
    cuts = np.clip(np.take_along_axis(cuts, order, axis=1), law.panels[0], law.panels[-1])
    row, k = np.nonzero(np.diff(cuts) > 0)
    cell = np.cumsum(order < ends.size, axis=1)[row, k] - 1
    half = (cuts[row, k + 1] - cuts[row, k]) / 2
    y = cuts[row, k] + half * (1 + _GAUSS[0][:, None])
    weight = half * _GAUSS[1][:, None] * law.pdf(y)
    f = (spots[row] * np.exp(y) - ends[cell]) / (ends[cell + 1] - ends[cell])
    found, n = [], ends.size - 1
    for _ in _POINTS:
        found.append(np.bincount(row * n + cell, weight.sum(axis=0), spots.size * n))
        weight = weight * f
    return np.stack(found, axis=-1).reshape(spots.size, n, -1)
