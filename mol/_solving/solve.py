"""One solve, with the grid, the scheme and the steps that the user chose."""

from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule
from mol._equation.edges import Edges
from mol._equation.generator import Upwind
from mol._equation.terms import Functions, read_terms
from mol._grids.breaks import find_breaks
from mol._grids.fit import check_grid, cut
from mol._grids.make_grid import sized_grid
from mol._models.base import Model
from mol._solving.assemble import Assembly
from mol._solving.doubts import central_point, check_ranges, doubts
from mol._solving.march import march
from mol._solving.solution import Solution, shown_on
from mol._solving.stepping import Steps, read_stepping
from operators import Grid
from operators.host import may_underflow
from timesteppers import Constraint, Iteration, Linearized, LinearSolver, Scheme
from timesteppers.errors import doubt


@may_underflow
def solve(
    model: Model,
    option: Claim,
    *,
    grid: Grid | None = None,
    scheme: Scheme | None = None,
    steps: Steps = None,
    costs: Costs | None = None,
    keep: ArrayLike = (),
    grading: float | None = None,
    boundary: Edges = "default",
    upwind: Upwind = None,
    solver: LinearSolver | None = None,
    iteration: Iteration | Linearized | None = None,
    constraint: Constraint | None = None,
    terms: Functions = None,
) -> Solution:
    """Solve the pricing equation once, with the grid, the scheme and the steps that you choose.

    There is no error estimate: `price` and `convergence` give one.

    Parameters
    ----------
    model : Model
    option : Option or Contract
    grid : Grid, optional
        As for `discretize`. By default it is that of `make_grid`, with no states given.
    scheme : Scheme, optional
        It is used as it is, with no damping added. The default is Rannacher(ModifiedCraigSneyd()),
        or Rannacher(TRBDF2()) if one state diffuses.
    steps : int, array_like or Adaptive, optional
        A count, or the times themselves, in years from 0 to the maturity. Dates are added. The
        default is 100, or more for many dates or frequent jumps.
    keep : array_like, optional
        The times at which to keep the solution, in years from today.
    grading : float, optional
        With a count of steps, the k-th ends at a time that grows about like k to this power, back
        from the maturity and from each event. They come in blocks of one size, as in `time_grid`.
        The default is 2 for American exercise, costs or terms, and otherwise 1.
    constraint : Constraint, optional
        How American exercise is imposed. The default is a splitting of about second order.
    costs, boundary, upwind, solver, iteration, terms : optional
        As for `discretize`.

    Returns
    -------
    Solution
        Call it with the states for the price.

    Examples
    --------
    >>> solution = solve(BlackScholes(0.2, 0.05), Option(Call(100), 1), steps=50)
    >>> print(f"{solution(s=100):.2f}")
    10.45
    """
    schedule = Schedule(model, option)
    added = read_terms(costs, terms, [schedule])
    seen = added.seen(model, schedule)
    stepping = read_stepping(model, schedule, added, scheme, steps, keep, grading, constraint)
    if grid is None:
        grid = sized_grid(seen, schedule, {}, None, 2)
    else:
        grid = check_grid(schedule.space, grid)
        check_ranges(model, schedule, grid)
    for message in doubts(model, schedule, grid, added, central_point(model, grid)):
        doubt(message)
    breaks = find_breaks(seen, option.maturity, grid.axes)
    assembly = Assembly(model, grid, breaks, added, boundary, upwind, solver, iteration)
    return shown_on(march(assembly.problem(schedule), stepping), cut(schedule, grid))
