"""Step a discretised problem from maturity to today."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mol._equation.events import intrinsic
from mol._solving.discretize import Problem
from mol._solving.envelope import within_envelope
from mol._solving.solution import Kept, Solution
from operators.arrays import Array
from timesteppers import Scheme, SolverError, blown_up, evolve


def march(problem: Problem, scheme: Scheme, taus: Array, keep: Sequence[float] = ()) -> Solution:
    """Step through the times to maturity `taus`, keeping the solution at the dates `keep`."""
    system, u0, costs, T = problem.system, problem.u0, problem.costs, problem.option.maturity
    wanted = [T - t for t in keep]
    run = evolve(
        system, scheme, u0, taus, events=problem.events, obstacle=problem.obstacle, keep=wanted
    )
    if problem.own_edges and not within_envelope(
        problem.model, problem.option, problem.grid, run.u
    ):
        if costs and not costs.limit:
            raise SolverError("the raw cost equation diverged: it is ill posed, so use limit=True")
        raise blown_up(system, T, u0, np.diff(taus).max())
    kept = Kept({t: _solution(problem, t, run.kept[T - t]) for t in keep})
    iterations = run.iterations if costs else None
    return replace(_solution(problem, 0.0, run.u), kept=kept, iterations=iterations)


def _solution(problem: Problem, t: float, u: Array) -> Solution:
    model, option, grid = problem.model, problem.option, problem.grid
    tau, edges, barrier = option.maturity - t, problem.system.boundary, option.barrier
    theta = -problem.system(tau, u)
    if edges and edges.free is not None:  # Dirichlet data may move
        theta += (u - edges.impose(tau + 1e-7, u)) / 1e-7
    if option.exercise == "american" or t in option.exercise_dates:
        floor = intrinsic(model, option, grid)
        if barrier and option.exercise != "american" and t in (barrier.dates or (t,)):
            floor[barrier.hit(model.spot(grid[grid.names[0]]))] = -np.inf
        u, theta = np.maximum(u, floor), np.where(u <= floor, np.minimum(theta, 0), theta)
    return Solution(model, option, grid, u, theta, t)
