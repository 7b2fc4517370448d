"""Step a discretised problem from maturity to today."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mol._contracts.events import Choice, Event
from mol._equation.nodal import intrinsic
from mol._equation.walls import live
from mol._grids.times import SAME_TIME, including
from mol._models.base import nodes
from mol._models.given import runs_forward
from mol._solving.envelope import within_envelope
from mol._solving.evaluator import INSTANT
from mol._solving.solution import Kept, Solution
from mol._solving.stepping import Stepping
from operators.arrays import Array
from timesteppers import SolverError, blown_up, evolve
from timesteppers.internal import Piecewise

if TYPE_CHECKING:
    from mol._solving.problem import Problem


_BESIDE = 1e-10  # of a time: clear of the rounding of a break, and too little to change a slope


def system_time(problem: "Problem", t: Any) -> Any:
    """From a user's time to the system's, or back."""
    return t if runs_forward(problem.model) else problem.option.maturity - t


def march(problem: "Problem", stepping: Stepping) -> Solution:
    """Step from u0 through the times, which gain the problem's events and breaks."""
    model, schedule, costs = problem.model, problem.schedule, problem.costs
    T, clock = schedule.maturity, partial(system_time, problem)
    run = evolve(
        problem.system,
        stepping.scheme,
        problem.u0,
        including(stepping.taus, [*problem.events, *problem.breaks]),
        events=problem.events,
        obstacle=problem.obstacle,
        keep=[clock(t) for t in stepping.keep],
        constraint=stepping.constraint,
        adaptive=stepping.adaptive,
        breaks=problem.breaks,
    )
    if (
        problem.own_edges
        and not (problem.edited or problem.terms.formulas)
        and not within_envelope(model, schedule, problem.grid, problem.u0, run.u)
    ):
        if costs and not costs.limit:
            raise SolverError("the raw cost equation diverged: it is ill posed, so use limit=True")
        raise blown_up(problem.system, T, problem.u0, np.diff(run.times).max(), stepping.scheme)
    return _solution(
        problem,
        clock(T),
        run.u,
        kept=Kept({t: _solution(problem, t, run.kept[clock(t)]) for t in stepping.keep}),
        iterations=run.iterations if problem.terms or run.iterations.any() else None,
        times=np.unique(clock(run.times)),
    )


def _solution(problem: "Problem", t: float, u: Array, **more: Any) -> Solution:
    """The values u at the time t, with their theta, and within their bounds."""
    schedule, tau, system = problem.schedule, system_time(problem, t), problem.system
    if isinstance(system, Piecewise):  # on a date, the values are those before it
        system = system.at(tau + SAME_TIME * schedule.maturity)
        u = system.boundary.impose(tau, u) if system.boundary else u
    # Theta looks forward, so on a break it belongs to the later side.
    theta, edges = -system(tau * (1 - _BESIDE) if problem.breaks else tau, u), system.boundary
    if edges and edges.free is not None and not edges.steady and tau:  # Dirichlet data may move
        theta += (edges.impose(tau * (1 - INSTANT), u) - edges.impose(tau, u)) / (INSTANT * tau)
    for sign, bound in _bounds(problem, t):
        binds = sign * u <= sign * bound
        u = np.where(binds, bound, u)
        theta = np.where(binds & (sign * theta > 0), 0.0, theta)
    if edges and edges.links:
        for values in u, theta:
            values.flat[edges.links[0]] = values.flat[edges.links[1]]
    model, option, grid = problem.model, problem.option, problem.grid
    theta = -theta if runs_forward(model) else theta
    solution = Solution(model, option, grid, u, theta, t, _edited=problem.edited, **more)
    return schedule.given_to(solution)


def _bounds(problem: "Problem", t: float) -> Iterator[tuple[int, Array]]:
    """The ceiling (−1) and the floor (1) that the values obey at the time t, but for smoothing."""
    schedule, grid, obstacle = problem.schedule, problem.grid, problem.obstacle
    if "obstacle" in problem.edited:
        tau = system_time(problem, t)
        yield from ((-1, obstacle.top(tau)), (1, obstacle.at(tau))) if obstacle else ()
        return
    date = schedule.date_at(t)
    events: Sequence[Event | None] = schedule.seen_at(t)
    if date == 0:  # today's events are not yet in the values
        events = schedule.spans[0] if schedule.spans else ()
    elif date and date < len(schedule.spans) and not (problem.edited or obstacle):
        events = *events, *schedule.events[date]
    if choice := next((event for event in events if isinstance(event, Choice)), None):
        alive = live(events, nodes(grid))
        for amount, sign in choice.in_turn:
            paid = intrinsic(schedule.space, amount, grid, choice.time(t), sign)
            yield sign, np.where(alive, paid, -sign * np.inf)
