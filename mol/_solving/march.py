"""Step a discretised problem from maturity to today."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.options import ROUNDING, KnockIn, Option
from mol._equation.payoff import intrinsic
from mol._grids.times import fewest_steps, including, solve_times
from mol._models.base import Model
from mol._solving.defaults import default_scheme
from mol._solving.envelope import within_envelope
from mol._solving.solution import Kept, Solution
from operators import checks
from operators.arrays import Array
from timesteppers import Adaptive, Constraint, Run, Scheme, SolverError, blown_up, evolve
from timesteppers.errors import doubt

if TYPE_CHECKING:
    from mol._solving.problem import Problem

Steps = int | ArrayLike | Adaptive | None


class Stepping(NamedTuple):
    """How to step through the times to maturity `taus`, and on which dates to `keep` values."""

    scheme: Scheme
    taus: Array
    keep: Sequence[float] = ()
    constraint: Constraint | None = None
    adaptive: Adaptive | None = None


def read_stepping(
    model: Model,
    option: Option,
    costs: Costs | None,
    scheme: Scheme | None,
    steps: Steps,
    keep: ArrayLike,
    grading: float | None,
    constraint: Constraint | None,
    forward: bool = False,
) -> Stepping:
    """The arguments of `solve`, checked and with their defaults. `forward` times run from today."""
    T, adaptive = option.maturity, None
    dates = np.minimum(checks.reals("keep", keep, 0, T * (1 + ROUNDING)), T).ravel()
    if isinstance(steps, Adaptive):
        adaptive, steps = steps, 1
        if model.jumps and adaptive.max_step is None:
            adaptive = replace(adaptive, max_step=1 / model.jumps.intensity)
    taus = including(
        solve_times(model, option, steps, grading, costs, forward), dates if forward else T - dates
    )
    if model.jumps and T and not adaptive:
        expected = model.jumps.intensity * np.diff(taus).max()
        if expected > 2:
            doubt(
                f"a step expects {expected:.3g} jumps, and above 2 their term is unstable: "
                f"take at least {fewest_steps(model, T)} equal steps"
            )
    scheme = default_scheme(model) if scheme is None else scheme
    return Stepping(scheme, taus, dates.tolist(), constraint, adaptive)


def advance(problem: "Problem", stepping: Stepping, keep: ArrayLike) -> Run:
    """`evolve`, from u0 at the first of the times, which gain the problem's events and breaks."""
    first, last = stepping.taus[[0, -1]]
    breaks = [tau for tau in problem.breaks if first <= tau <= last]
    return evolve(
        problem.system,
        stepping.scheme,
        problem.u0,
        including(stepping.taus, [*problem.events, *breaks]),
        events=problem.events,
        obstacle=problem.obstacle,
        keep=keep,
        constraint=stepping.constraint,
        adaptive=stepping.adaptive,
        breaks=breaks,
    )


def march(problem: "Problem", stepping: Stepping) -> Solution:
    """The solution at the last of the times."""
    T = problem.option.maturity
    return solution_of(
        problem, stepping, advance(problem, stepping, [T - t for t in stepping.keep])
    )


def solution_of(problem: "Problem", stepping: Stepping, run: Run) -> Solution:
    model, option, costs, T = problem.model, problem.option, problem.costs, problem.option.maturity
    if (
        problem.own_edges
        and not problem.edited
        and not within_envelope(model, option, problem.grid, problem.u0, run.u)
    ):
        if costs and not costs.limit:
            raise SolverError("the raw cost equation diverged: it is ill posed, so use limit=True")
        raise blown_up(problem.system, T, problem.u0, np.diff(run.times).max(), stepping.scheme)
    return replace(
        _solution(problem, T - stepping.taus[-1], run.u),
        kept=Kept({t: _solution(problem, t, run.kept[T - t]) for t in stepping.keep}),
        iterations=run.iterations if costs or run.iterations.any() else None,
        times=np.unique(T - run.times),
    )


def _solution(problem: "Problem", t: float, u: Array) -> Solution:
    model, option, grid = problem.model, problem.option, problem.grid
    tau, edges, barrier = option.maturity - t, problem.system.boundary, option.barrier
    # Theta looks forward, so on a break it belongs to the later side.
    theta = -problem.system(tau * (1 - 1e-10) if problem.breaks else tau, u)
    if edges and edges.free is not None and not edges.steady and tau:  # Dirichlet data may move
        theta += (edges.impose(tau * (1 - 1e-7), u) - u) / (1e-7 * tau)
    floor: Array | None = None
    if "obstacle" in problem.edited:
        floor = problem.obstacle.at(tau) if problem.obstacle else None
    elif problem.obstacle and option.american_at(t):
        floor = intrinsic(model, option, grid)
    elif (
        0 < t < option.maturity
        and option.exercisable(t)
        and not (problem.edited or isinstance(barrier, KnockIn))
    ):
        floor = intrinsic(model, option, grid)
        if barrier and barrier.watched(t):
            floor = np.where(barrier.hit(model.spot(grid[grid.names[0]])), -np.inf, floor)
    if floor is not None:
        u, theta = np.maximum(u, floor), np.where(u <= floor, np.minimum(theta, 0), theta)
    return Solution(model, option, grid, u, theta, t, _edited=problem.edited)
