"""Step a discretised problem from maturity to today."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.dates import ROUNDING
from mol._contracts.events import Choice, Event
from mol._contracts.schedule import Schedule
from mol._equation.payoff import intrinsic
from mol._equation.terms import Terms
from mol._equation.walls import live
from mol._grids.times import fewest_steps, including, solve_times
from mol._models.base import Model, nodes
from mol._models.curve import BYTES_PER_DATE
from mol._solving.defaults import default_scheme
from mol._solving.envelope import within_envelope
from mol._solving.solution import Kept, Solution
from operators import checks
from operators.arrays import Array
from operators.limits import check_memory
from timesteppers import Adaptive, Constraint, Piecewise, Scheme, SolverError, blown_up, evolve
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
    schedule: Schedule,
    terms: Terms,
    scheme: Scheme | None,
    steps: Steps,
    keep: ArrayLike,
    grading: float | None,
    constraint: Constraint | None,
    forward: bool = False,
) -> Stepping:
    """The arguments of `solve`, checked and with their defaults. `forward` times run from today."""
    T, adaptive = schedule.maturity, None
    dates = np.minimum(checks.reals("keep", keep, 0, T * (1 + ROUNDING)), T).ravel()
    check_memory("keep", dates.size, "times", BYTES_PER_DATE)
    if isinstance(steps, Adaptive):
        adaptive, steps = steps, 1
        if model.jumps and adaptive.max_step is None:
            adaptive = replace(adaptive, max_step=1 / model.jumps.intensity)
    taus = including(
        solve_times(model, schedule, steps, grading, bool(terms), forward),
        dates if forward else T - dates,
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


def march(problem: "Problem", stepping: Stepping) -> Solution:
    """Step from u0 through the times, which gain the problem's events and breaks."""
    model, schedule, costs = problem.model, problem.schedule, problem.costs
    T, clock = schedule.maturity, problem.clock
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
    schedule, tau, system = problem.schedule, problem.clock(t), problem.system
    if isinstance(system, Piecewise):  # on a date, the values are those before it
        system = system.at(tau + 1e-12 * schedule.maturity)
        u = system.boundary.impose(tau, u) if system.boundary else u
    # Theta looks forward, so on a break it belongs to the later side.
    theta, edges = -system(tau * (1 - 1e-10) if problem.breaks else tau, u), system.boundary
    if edges and edges.free is not None and not edges.steady and tau:  # Dirichlet data may move
        theta += (edges.impose(tau * (1 - 1e-7), u) - edges.impose(tau, u)) / (1e-7 * tau)
    for sign, bound in _bounds(problem, t):
        binds = sign * u <= sign * bound
        u = np.where(binds, bound, u)
        theta = np.where(binds & (sign * theta > 0), 0.0, theta)
    if edges and edges.links:
        for values in u, theta:
            values.flat[edges.links[0]] = values.flat[edges.links[1]]
    about, theta = (
        (problem.model, problem.option, problem.grid),
        -theta if problem.forward else theta,
    )
    return schedule.given_to(Solution(*about, u, theta, t, _edited=problem.edited, **more))


def _bounds(problem: "Problem", t: float) -> Iterator[tuple[int, Array]]:
    """The ceiling (−1) and the floor (1) that the values obey at the time t, but for smoothing."""
    schedule, grid, obstacle = problem.schedule, problem.grid, problem.obstacle
    if "obstacle" in problem.edited:
        tau = problem.clock(t)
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
