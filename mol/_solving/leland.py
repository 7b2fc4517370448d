"""The Leland number, and the warnings that go with it."""

from collections.abc import Mapping

import numpy as np

from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import Claim, Option
from mol._contracts.payoffs import Cash
from mol._contracts.schedule import Schedule
from mol._equation.cost_term import leland_numbers, spot_exempt, unpaid_share
from mol._grids.fit import check_grid
from mol._models.base import Model
from mol._solving.assemble import Assembly
from operators import Grid, checks
from operators.arrays import Array
from operators.host import may_underflow
from timesteppers import Douglas

_NOTICEABLE = 1e-3  # of the costs
_STEPS = 6  # the share is wanted only roughly


@may_underflow
def leland_number(model: Model, option: Claim, grid: Grid, costs: Costs, t: float = 0.0) -> Array:
    """Le = 2 Σ c_i w_i √((a⁻¹)_ii). The equation with costs is parabolic where Le ≤ 1.

    Here a is the model's covariance. The hedge i has c_i = k_i √(2 / (π · interval)) for its cost
    rate k_i, and w_i is s for the spot, v for the variance, and 1/B for a bond worth exp(A − B r).

    Parameters
    ----------
    model : Model
    option : Option or Contract
    grid : Grid
    costs : Costs
    t : float, optional
        In years from today.

    Returns
    -------
    ndarray
        Le at each node.
    """
    space = Schedule(model, option).space
    t = checks.real("t", t, 0, option.maturity)
    read_costs(costs)
    return np.add(*leland_numbers(model, costs, check_grid(space, grid), t, option.maturity))


def cost_doubts(
    model: Model, schedule: Schedule, grid: Grid, costs: Costs, points: Mapping[str, Array]
) -> list[str]:
    """Say so if the raw equation is ill posed on the grid, or the limit matters at `points`."""
    T = schedule.maturity
    if not costs.limit:
        numbers = [leland_numbers(model, costs, grid, t, T) for t in (0.0, T / 2, T)]
        share = np.mean(np.max(numbers, axis=(0, 1)) > 1)
        if not share:
            return []
        return [
            f"the Leland number exceeds 1 at {share:.1%} of the nodes, where the raw cost equation "
            "is ill posed: its values can look plausible and yet diverge under refinement"
        ]
    share = average_unpaid_share(model, schedule, grid, costs, points)
    if share <= _NOTICEABLE:
        return []
    return [
        f"costs were scaled down where the Leland number exceeds 1, by {share:.1%} on an average "
        "path: the price is that of the limited equation. Rebalance less often to avoid this"
        + (", or set a later bond_maturity" if costs.bond else "")
    ]


def average_unpaid_share(
    model: Model, schedule: Schedule, grid: Grid, costs: Costs, points: Mapping[str, Array]
) -> float:
    """The share of costs that the limit waives, averaged over the paths from `points`."""
    T, dt = schedule.maturity, schedule.maturity / _STEPS
    times = (np.arange(_STEPS) + 0.5) * dt
    exempt = spot_exempt(schedule, grid, costs)
    if not any(unpaid_share(model, grid, costs, t, T, exempt).any() for t in times[[0, -1]]):
        return 0.0
    thin = {
        name: _thinned(x, towards_zero=x[0] == 0 and name != grid.names[0])
        for (name, x), state in zip(grid.axes.items(), model.coordinates, strict=False)
        if not state.nodes
    }
    states = {state.name: grid.axes[state.name] for state in model.coordinates}
    grid = Grid(order=2, max_stretch=np.inf, **states | thin)
    points = {n: points[n] for n in states}
    (system, *_) = Assembly(model, grid, (), upwind=1.0).systems(
        Schedule(model, Option(Cash(0), T)), grid
    )
    waived = paid = np.zeros(grid.shape)
    for tau in times:
        waived = waived + unpaid_share(model, grid, costs, T - tau, T, exempt)
        waived, paid = (Douglas(1.0).step(system, tau - dt / 2, u, dt) for u in (waived, paid + 1))
    linear = dict.fromkeys(grid.names, 2)
    return float(grid.interpolate(waived / paid, points, points=linear).max())


def _thinned(x: Array, towards_zero: bool) -> Array:
    """Some thirty of the nodes. The limit may bind in a layer at zero that is far thinner than a
    cell, so there they shrink geometrically, lest the whole first cell count as waived."""
    x = np.unique(x[np.linspace(0, x.size - 1, 30).astype(int)])
    if not towards_zero:
        return x
    start = next((i for i in range(1, x.size - 1) if x[i + 1] < 1.5 * x[i]), 1)
    return np.concatenate([[0], x[start] * 0.7 ** np.arange(40, 0, -1), x[start:]])
