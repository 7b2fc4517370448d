"""A model's pricing equation on a grid: its operator."""

import math
from itertools import combinations

import numpy as np
from scipy import sparse

from mol._equation.edges import Conditions, inside
from mol._models.base import Model, Switching, coefficients_on
from operators import Dirichlet, Grid, Operator
from operators.arrays import Array, Field


def generator(
    model: Model, grid: Grid, t: float, conditions: Conditions, upwind: float | None
) -> tuple[Operator, list[Operator]]:
    """½ Σ a_ij ∂i∂j + Σ μ_i ∂i − r at the time t, as its mixed terms and one part for each axis."""
    drift, a, discount = coefficients_on(model, grid, t)
    names = grid.names[: len(drift)]
    masks = [inside(grid, conditions, name) for name in names]
    L = Operator(grid)
    for i, name in enumerate(names):
        mu = drift[i]
        if i == 0 and model.log_spot:  # linear in the spot means u_xx = u_x
            mu = mu + (1 - masks[0]) * a[0][0] / 2
        share = _upwind_share(grid, name, mu, a[i][i], masks[i]) if upwind is None else upwind
        L += a[i][i] / 2 * grid.d(name, name) + grid.upwind(name, mu, share)
    for i, j in combinations(range(len(names)), 2):
        # A state that does not diffuse at an edge cannot be correlated there.
        L += a[i][j] * masks[i] * masks[j] * grid.d(names[i], names[j])
    mixed, parts = L.split()
    # With only a share of −r u the spot's part would grow, and its solve would have a pole.
    parts[0] -= discount
    if model.switching is not None:
        parts[-1] += _coupling(grid, model.switching, conditions)
    return mixed, parts


def _upwind_share(grid: Grid, name: str, mu: Field, a: Field, mask: Array) -> Array:
    """Grows with the cell's Péclet number, too fast to cost an order where there is diffusion.

    Three-point grids stay central, and so tridiagonal, except beside a truncated edge through
    which the drift points outward: central differences are unstable there.
    """
    x = grid[name]
    if grid.order == 4:
        convection = (mu * np.gradient(x.ravel()).reshape(x.shape)) ** 2
        return convection / (convection + 4 * np.square(a) + 1e-300)
    beside = np.zeros(x.shape)
    beside.flat[1], beside.flat[-2] = mask.flat[0] - 1, 1 - mask.flat[-1]
    return 1.0 * (beside * mu > 0)


def _coupling(grid: Grid, switching: Switching, conditions: Conditions) -> Operator:
    """I ⊗ Q, or if a switch moves the spot, a sum of (shift along s) ⊗ (one entry of Q)."""
    Q, log_shift = switching
    spot, regime = grid.names[0], grid.names[-1]
    if log_shift is None or not log_shift.any():
        return grid.kron(**{regime: Q})
    # Past a barrier the value is the edge's. Past any other edge it goes on linearly.
    linear = tuple(not isinstance(condition, Dirichlet) for condition in conditions[spot])
    total = grid.kron(**{regime: np.diag(np.diag(Q))})
    for i, j in zip(*np.nonzero(Q - np.diag(np.diag(Q))), strict=True):
        target = grid.axes[spot] * math.exp(log_shift[j] - log_shift[i])
        entry = sparse.csr_array(([Q[i, j]], ([i], [j])), shape=Q.shape)
        total += grid.kron(**{spot: _shift(grid, target, linear), regime: entry})
    return total


def _shift(grid: Grid, target: Array, linear: tuple[bool, ...]) -> sparse.csr_array:
    """Values at the spots `target`, which may lie off either end of the axis."""
    s = grid.axes[grid.names[0]]
    nearest = np.clip(target, s[0], s[-1])
    below, above = np.minimum(target - nearest, 0), np.maximum(target - nearest, 0)
    down, up = linear[0] * below / (s[1] - s[0]), linear[1] * above / (s[-1] - s[-2])
    slopes = np.stack([-down, down, -up, up], axis=1).ravel()
    columns = np.tile([0, 1, s.size - 2, s.size - 1], s.size)
    onward = sparse.csr_array((slopes, columns, 4 * np.arange(s.size + 1)))
    return grid.interpolation(grid.names[0], nearest) + onward
