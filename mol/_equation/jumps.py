"""The integral over a jump's sizes, E u(s exp(Y)), as a matrix along the spot.

It integrates the grid's own interpolant, piece by piece between the nodes and the panels of the
law, so it has the grid's order however narrow the law is.
"""

import numpy as np

from mol._contracts.options import Option
from mol._equation.events import Alive, sampling
from mol._limits import limits
from mol._models.base import Model
from mol._models.jumps import JumpLaw
from operators import Grid
from operators.arrays import Array
from timesteppers import System

_GAUSS = np.polynomial.legendre.leggauss(6)
_POINTS = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2  # fix the interpolant on a cell
_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
_AT_ONCE = 30_000  # pieces, to stay in the cache


def with_jumps(
    system: System, model: Model, option: Option, grid: Grid, walled: bool, alive: Alive | None
) -> System:
    """`system`, with λ times the mean value after a jump in its explicit part."""
    law, barrier, name = model.jumps, option.barrier, grid.names[0]
    assert law is not None
    s = model.spot(grid.axes[name])
    if s.size**2 > limits.max_nodes:
        raise ValueError(
            f"grid has {s.size:,} spots, and jumps need a dense matrix of that order: use fewer, "
            "or "
            f"raise mol.limits.max_nodes to {s.size**2:,}"
        )
    if not (walled and barrier):
        return system.plus(
            explicit=grid.kron(**{name: law.intensity * jump_matrix(model, grid, s)})
        )
    low, high = barrier.lower or 0.0, barrier.upper or np.inf
    J = law.intensity * jump_matrix(model, grid, s, (low, high))
    if alive:
        sides = [side for side in ((0.0, low), (high, np.inf)) if side[0] < side[1]]
        outside = law.intensity * sum(jump_matrix(model, alive.grid, s, side) for side in sides)
        return system.plus(explicit=grid.kron(**{name: J})).plus(
            explicit=lambda tau, u: (outside @ alive.lines(tau)).reshape(np.shape(u))
        )
    live, rates = s > 0, np.zeros((s.size, 2))  # of jumping out, below and above
    if barrier.lower:
        rates[live, 0] = law.intensity * (1 - beyond(law, s[live], low)[0])
    if barrier.upper:
        rates[live, 1] = law.intensity * beyond(law, s[live], high)[0]
    if option.exercise != "american":  # the edges hold the rebates
        J[:, [0, -1]] += rates
        return system.plus(explicit=grid.kron(**{name: J}))
    system, paid = (
        system.plus(explicit=grid.kron(**{name: J})),
        rates @ np.broadcast_to(barrier.rebate, 2),
    )
    source = paid.repeat(grid.size // s.size)
    return (
        system.plus(explicit=lambda tau, u: source.reshape(np.shape(u))) if paid.any() else system
    )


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
    if high > s[-1]:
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
