"""One solve, with the grid, the scheme and the steps that the user chose."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import ROUNDING, KnockIn, Option, knock_in_parity, read_option
from mol._grids.make_grid import make_grid
from mol._limits import check_size
from mol._models.base import Model, read_states
from mol._solving.discretize import check_grid, discretize
from mol._solving.leland import cost_doubts
from mol._solving.march import march
from mol._solving.solution import Kept, Solution
from operators import Grid, checks
from operators.checks import Array
from timesteppers import TRBDF2, ModifiedCraigSneyd, Rannacher, time_grid
from timesteppers.errors import doubt


def solve(
    model: Model,
    option: Option,
    *,
    grid: Grid | None = None,
    scheme: Any = None,
    steps: int | ArrayLike | None = None,
    costs: Costs | None = None,
    keep: ArrayLike = (),
    grading: float | None = None,
    boundary: Any = "default",
    upwind: float | None = None,
    solver: Any = None,
    iteration: Any = None,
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
    for message in doubts(model, option, grid, costs, _central_point(model, option, grid)):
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


def default_scheme(model: Model, theta: float | None = None) -> Any:
    """Splitting pays only if several states diffuse, and it is inaccurate with fast switching."""
    diffusing = sum(not state.nodes for state in model.coordinates)
    return Rannacher(TRBDF2() if diffusing == 1 else ModifiedCraigSneyd(theta))


def times_to_maturity(
    option: Option, steps: Any, grading: float | None, costs: Costs | None, keep: Array
) -> Array:
    T, dates = option.maturity, np.array(option.dates)
    if steps is None:
        steps = max(100, 8 * dates.size)
    if np.ndim(steps):
        times = checks.increasing("steps", steps, 2)
        check_size(steps=times.size - 1)
        if times[0] != 0 or abs(times[-1] - T) > ROUNDING * T:
            raise ValueError(f"steps must run from 0 to the maturity, {T:g}")
        taus = np.append(0, T - times[-2::-1])
    else:
        check_size(steps=checks.integer("steps", steps, 1))
        if grading is None:
            grading = 2.0 if option.exercise == "american" or costs else 1.0
        taus = time_grid(T, steps, events=T - dates, grading=grading) if T else np.zeros(1)
    needed = np.append(T - dates, T - keep)
    nearest = np.clip(np.searchsorted(taus, needed - 1e-12 * T), 0, taus.size - 1)
    return np.union1d(taus, needed[abs(taus[nearest] - needed) > 1e-12 * T])


def doubts(
    model: Model, option: Option, grid: Grid, costs: Costs | None, points: Mapping[str, Array]
) -> list[str]:
    """Why even an exact solution of this equation might mislead at `points`."""
    found = model.doubts(option.maturity, points)
    if costs and option.maturity:
        found += cost_doubts(model, option, grid, costs, points)
    return found


def _central_point(model: Model, option: Option, grid: Grid) -> dict[str, Array]:
    """The state that a user most likely cares about, for want of being told."""
    point = {}
    for state, x in zip(model.coordinates, grid.axes.values(), strict=True):
        usual = state.usual[1] if state.usual else np.median(x)
        point[state.name] = x if state.name == "regime" else np.clip(usual, x[0], x[-1])
    return point


def check_parity(option: Option, costs: Costs | None) -> None:
    if isinstance(option.barrier, KnockIn) and (costs or option.early_exercise):
        raise ValueError(
            "a KnockIn is priced as a vanilla less a knock-out, which holds only for linear "
            "European problems: it cannot be combined with costs or early exercise"
        )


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
