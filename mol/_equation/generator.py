"""A model's pricing equation on a grid: its operator."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mol._equation.edges import Conditions, inside
from mol._equation.events import sampling
from mol._models.base import Model, Switching, coefficients_on
from mol._models.parameters import arguments
from operators import Dirichlet, Grid, Operator, checks
from operators.arrays import Array, Field

Shares = Mapping[str, Array]  # of upwinding, on the axes for which the user has chosen
Upwind = ArrayLike | Callable[..., ArrayLike] | Mapping[str, Any] | None


def read_upwind(grid: Grid, upwind: Upwind) -> Shares:
    """A share, an array or a function of the states by name; or a dict of those by axis."""
    shares = {}
    for name, share in (
        upwind if isinstance(upwind, Mapping) else dict.fromkeys(grid.names, upwind)
    ).items():
        checks.choice("an axis in upwind", name, grid.names)
        if callable(share):
            share = share(
                **{asked: grid[asked] for asked in arguments("upwind", share, grid.names)}
            )
        if share is not None:
            shares[name] = checks.reals("upwind", share, 0, 1)
            checks.broadcast("upwind", shares[name], grid.shape)
    return shares


def generator(
    model: Model, grid: Grid, t: float, conditions: Conditions, upwind: Shares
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
        share = upwind[name] if name in upwind else _upwind_share(grid, name, mu, a[i][i], masks[i])
        L += a[i][i] / 2 * grid.d(name, name) + grid.upwind(name, mu, share)
    for i, j in combinations(range(len(names)), 2):
        # A state that does not diffuse at an edge cannot be correlated there.
        L += a[i][j] * masks[i] * masks[j] * grid.d(names[i], names[j])
    mixed, parts = L.split()
    # With only a share of −r u the spot's part would grow, and its solve would have a pole.
    parts[0] -= discount
    if model.switching is not None:
        parts[-1] += _coupling(model, grid, model.switching, conditions)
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


def _coupling(model: Model, grid: Grid, switching: Switching, conditions: Conditions) -> Operator:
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
        total += grid.kron(**{spot: sampling(model, grid, target, linear), regime: entry})
    return total
