"""One solve, with the grid, the scheme and the steps that the user chose."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import (
    ROUNDING,
    KnockIn,
    Option,
    check_parity,
    knock_in_parity,
    read_option,
)
from mol._equation.edges import Edges
from mol._grids.make_grid import make_grid
from mol._grids.times import times_to_maturity
from mol._models.base import Model, read_states
from mol._solving.defaults import default_scheme
from mol._solving.discretize import check_grid, discretize
from mol._solving.doubts import central_point, doubts
from mol._solving.march import march
from mol._solving.solution import Kept, Solution
from operators import Grid, checks
from timesteppers import (
    Iteration,
    Linearized,
    LinearSolver,
    Scheme,
)
from timesteppers.errors import doubt


def solve(
    model: Model,
    option: Option,
    *,
    grid: Grid | None = None,
    scheme: Scheme | None = None,
    steps: int | ArrayLike | None = None,
    costs: Costs | None = None,
    keep: ArrayLike = (),
    grading: float | None = None,
    boundary: Edges = "default",
    upwind: float | None = None,
    solver: LinearSolver | None = None,
    iteration: Iteration | Linearized | None = None,
) -> Solution:
    """Solve the pricing equation with exactly this `scheme`, adding no damping of its own.

    The default is Rannacher(ModifiedCraigSneyd()), or Rannacher(TRBDF2()) if one state diffuses.
    `steps` is a count, or the times themselves from 0 to the maturity; event dates are added. A
    count is graded towards the maturity and each event by `grading`, which defaults to 2 for
    American exercise or costs and otherwise to 1. `keep` lists times at which to keep the solution.
    The last four arguments are those of `discretize`.
    """
    read_states(model, {}, partial=True)
    T, costs = read_option(option).maturity, read_costs(costs)
    check_parity(option, costs)
    keep = np.minimum(checks.reals("keep", keep, 0, T * (1 + ROUNDING)), T).ravel()
    taus = times_to_maturity(option, steps, grading, costs, keep)
    grid = make_grid(model, option) if grid is None else check_grid(model, grid)
    scheme = default_scheme(model) if scheme is None else scheme
    for message in doubts(model, option, grid, costs, central_point(model, option, grid)):
        doubt(message)

    def run(option: Option) -> Solution:
        problem = discretize(
            model,
            option,
            grid,
            costs=costs,
            boundary=boundary,
            upwind=upwind,
            solver=solver,
            iteration=iteration,
        )
        return march(problem, scheme, taus, keep.tolist())

    if isinstance(option.barrier, KnockIn):
        return _knock_in(option, *map(run, knock_in_parity(option)))
    return run(option)


def _knock_in(option: Option, vanilla: Solution, knock_out: Solution) -> Solution:
    nodes = {name: vanilla.grid[name] for name in vanilla.grid.names}
    out = knock_out.quote(**nodes)
    return replace(
        vanilla,
        option=option,
        values=vanilla.values - out.value,
        theta=vanilla.theta - (0.0 if out.theta is None else out.theta),
        kept=Kept({t: _knock_in(option, u, knock_out.kept[t]) for t, u in vanilla.kept.items()}),
        _parity=(vanilla, knock_out),
    )
