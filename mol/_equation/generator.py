"""A model's pricing equation on a grid: its operator."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations
from operator import mul
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mol._contracts.events import Monitor
from mol._equation.edges import Conditions, inside
from mol._equation.interpolation import nodes_on, sampling
from mol._models.base import Coefficients, Model, Switching
from mol._models.parameters import arguments
from operators import Dirichlet, Grid, Operator, checks
from operators.arrays import TINY, Array, Field

T = TypeVar("T")
Shares = Mapping[str, Array]  # of upwinding, on the axes for which the user has chosen
Upwind = ArrayLike | Callable[..., ArrayLike] | Mapping[str, Any] | None
Split = tuple[Operator, list[Operator]]

_RECENT = 3  # states of the coefficients that are remembered: a model may alternate between some


def read_upwind(grid: Grid, upwind: Upwind) -> Shares:
    """A share, an array or a function of the states by name; or a dict of those by axis."""
    by_axis = upwind if isinstance(upwind, Mapping) else dict.fromkeys(grid.names, upwind)
    shares = {}
    for name, share in by_axis.items():
        checks.choice("an axis in upwind", name, grid.names)
        if callable(share):
            asks = arguments("upwind", share, grid.names)
            share = share(**{asked: grid[asked] for asked in asks})
        if share is not None:
            shares[name] = checks.reals("upwind", share, 0, 1)
            checks.broadcast("upwind", shares[name], grid.shape)
    return shares


def generator(
    model: Model,
    grid: Grid,
    conditions: Conditions,
    upwind: Shares,
    monitor: Monitor | None,
    coefficients: Callable[[float], Coefficients],
) -> Callable[[float], Split]:
    """½ Σ a_ij ∂i∂j + Σ μ_i ∂i − r at a time t, as its mixed terms and one part for each axis.

    Where the coefficients are those of a recent time, the operator is the same object, and so
    keeps its bands and factorisations. `monitor` holds the walls.
    """
    names = [state.name for state in model.coordinates if not state.nodes]
    masks = [inside(grid, conditions, name) for name in names]
    pairs = list(combinations(range(len(names)), 2))
    switching = model.switching
    coupling = [] if switching is None else [_coupling(model, grid, switching, conditions, monitor)]
    coupling += [Operator(grid)] * (len(model.coordinates) - len(names) - len(coupling))

    def along(i: int) -> Callable[..., Operator]:
        name, mask = names[i], masks[i]
        half = 0.5 * grid.d(name, name)
        share = _upwind_share(grid, name, mask)

        def part(mu: Field, a: Field, discount: Field | None = None) -> Operator:
            if i == 0 and model.log_spot:  # linear in the spot means u_xx = u_x
                mu = mu + (1 - mask) / 2 * a
            L = a * half + grid.upwind(name, mu, upwind[name] if name in upwind else share(mu, a))
            return L if discount is None else L - discount

        return _reusing(part, _values)

    # A state that does not diffuse at an edge cannot be correlated there.
    crossed = [masks[i] * masks[j] * grid.d(names[i], names[j]) for i, j in pairs]
    mixed = _reusing(lambda *a: sum(map(mul, a, crossed), Operator(grid)), _values)
    spot, *others = map(along, range(len(names)))

    def at(t: float) -> Split:
        drift, a, discount = coefficients(t)
        # With only a share of −r u the spot's part would grow, and its solve would have a pole.
        parts = [spot(drift[0], a[0][0], discount)]
        parts += [part(drift[i], a[i][i]) for i, part in enumerate(others, 1)]
        return mixed(*[a[i][j] for i, j in pairs]), parts + coupling

    # Without breaks the model's key would cost more than it saves.
    return _reusing(at, model.piece) if model.known_breaks else at


def _reusing(build: Callable[..., T], key_of: Callable[..., object]) -> Callable[..., T]:
    """`build`, which is called only if the arguments' key is None or differs from recent ones."""
    recent: list[tuple[object, T]] = []

    def reused(*arguments: Field) -> T:
        key = key_of(*arguments)
        for known, result in recent:
            if key is not None and key == known:
                return result
        result = build(*arguments)
        recent[:] = (key, result), *recent[: _RECENT - 1]
        return result

    return reused


def _values(*fields: Field) -> object:
    return [(field.shape, field.tobytes()) for field in map(np.asarray, fields)]


def _upwind_share(grid: Grid, name: str, mask: Array) -> Callable[[Field, Field], Field]:
    """A function of the drift and the variance. It grows with the cell's Péclet number, too fast
    to cost an order where there is diffusion.

    Three-point grids stay central, and so tridiagonal, except beside a truncated edge through
    which the drift points outward: central differences are unstable there.
    """
    x = grid[name]
    if grid.order == 2:
        beside = np.zeros(x.shape)
        beside.flat[1], beside.flat[-2] = mask.flat[0] - 1, 1 - mask.flat[-1]
        return lambda mu, a: 1.0 * out if np.count_nonzero(out := beside * mu > 0) else 0.0
    cells = np.diff(x.ravel())
    half_cell = (np.append(cells[0], cells) + np.append(cells, cells[-1])).reshape(x.shape) / 4

    def share(mu: Field, a: Field) -> Field:
        convection = (mu * half_cell) ** 2
        return convection / (convection + TINY + a * a)

    return share


def _coupling(
    model: Model, grid: Grid, switching: Switching, conditions: Conditions, monitor: Monitor | None
) -> Operator:
    """I ⊗ Q, or if a switch moves the spot, a sum of (shift along s) ⊗ (one entry of Q)."""
    Q, log_shift = switching
    spot, regime = grid.names[0], model.coordinates[-1].name
    if log_shift is None or not log_shift.any():
        return grid.kron(**{regime: Q})
    # A chain stands for paths without jumps, so past a wall that ends it the value is the wall's,
    # as it is past a Dirichlet edge. Past any other edge it goes on linearly.
    x, walls = grid.axes[spot], monitor.walls if monitor else ()
    ends = [(1, -np.inf), (-1, np.inf), *((w.side, w.level) for w in walls if w.pays)]
    ends += [
        (side, x[k]) for k, side in ((0, 1), (-1, -1)) if isinstance(conditions[spot][k], Dirichlet)
    ]
    low = max(s for side, s in ends if side > 0)
    high = min(s for side, s in ends if side < 0)
    kinks = nodes_on(x, [wall.level for wall in walls])
    total = grid.kron(**{regime: np.diag(np.diag(Q))})
    for i, j in zip(*np.nonzero(Q - np.diag(np.diag(Q))), strict=True):
        target = np.clip(x * math.exp(log_shift[j] - log_shift[i]), low, high)
        entry = sparse.csr_array(([Q[i, j]], ([i], [j])), shape=Q.shape)
        total += grid.kron(**{spot: sampling(model, grid, target, kinks), regime: entry})
    return total
