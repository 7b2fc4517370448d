"""The time loop."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_memory
from timesteppers._schemes.protocol import Scheme, runs
from timesteppers._stepping.adaptive import Adaptive, Controller
from timesteppers._stepping.constraints import Constraint, check_constraint
from timesteppers._stepping.diffused import Diffused
from timesteppers._stepping.obstacle import Obstacle, laid_out
from timesteppers._stepping.replay import Replay, can_replay
from timesteppers._stepping.walk import Walk
from timesteppers._stepping.watchdog import blown_up
from timesteppers._systems.system import System
from timesteppers.progress import track

Event = Callable[[Array], Array]

_KEPT = 3  # arrays for each time to keep: u, and what a caller derives from it
_CHECK_EVERY = 16  # steps, so that watching for a blow-up costs little


@dataclass(frozen=True)
class Run:
    """What `evolve` returns.

    Parameters
    ----------
    u : ndarray
        The values at the last time.
    kept : dict of float to ndarray
        The values at each time asked for.
    iterations : ndarray of int
        The nonlinear iterations of each step: the most that one of its solves took. Richardson's
        runs follow one another.
    times : ndarray, optional
        The times taken. With Richardson, those of its first run.
    """

    u: Array
    kept: dict[float, Array]
    iterations: Array
    times: Array = field(
        default_factory=lambda: np.empty(0), kw_only=True, metadata={"aside": True}
    )


class _Steps(NamedTuple):
    """Of one run. The `events` and the times that are `wanted` go by their index."""

    times: Array
    sizes: list[float]
    events: Mapping[int, Event]
    wanted: set[int]


def integrate(system: System, scheme: Scheme, u0: ArrayLike, times: ArrayLike) -> Array:
    """Solve u′ = F(t, u) by one step of a scheme between each pair of times.

    Parameters
    ----------
    system : System
    scheme : Scheme
        A built-in one, or any object with a method step(system, t, u, dt).
    u0 : array_like
        The values at times[0].
    times : array_like
        Strictly increasing, in the system's time. In a pricing equation, the time to maturity.

    Returns
    -------
    ndarray
        u at times[-1], with any Dirichlet data written on its edges.

    Examples
    --------
    >>> decay = System.from_matrices(None, [-np.eye(1)])
    >>> integrate(decay, CrankNicolson(), [1.0], np.linspace(0, 1, 51)).round(3)
    array([0.368])
    """
    return evolve(system, scheme, u0, times).u


@may_underflow
def evolve(
    system: System,
    scheme: Scheme,
    u0: ArrayLike,
    times: ArrayLike,
    *,
    events: Mapping[float, Event] | None = None,
    obstacle: Obstacle | None = None,
    keep: ArrayLike = (),
    constraint: Constraint | None = None,
    adaptive: Adaptive | None = None,
    breaks: ArrayLike = (),
) -> Run:
    """`integrate`, with events, an obstacle, step control and values along the way.

    Parameters
    ----------
    system, scheme, u0, times
        As for `integrate`. The times of `events`, `keep` and `breaks` must be among the `times`.
    events : mapping of float to callable, optional
        On reaching the time t, u becomes `events[t](u)` and the scheme starts afresh.
    obstacle : Obstacle, optional
        The bounds within which u stays.
    keep : array_like, optional
        Times at which u is kept, after any event there.
    constraint : Constraint, optional
        How the obstacle is imposed. The default is Ikonen and Toivanen's splitting, with a
        correction that diffuses along the first axis.
    adaptive : Adaptive, optional
        It chooses the steps between the `times`, which are then only those that must be hit.
    breaks : array_like, optional
        Times at which the coefficients may jump. Each step sees only its own side.

    Returns
    -------
    Run
    """
    times = checks.increasing("times", times)
    u0 = checks.numbers("u0", u0)
    if obstacle is not None:
        obstacle = laid_out(obstacle, u0.shape, system.boundary)
    check_constraint(method := Diffused() if constraint is None else constraint)
    events = events or {}
    at_step = dict(zip(_indices("events", list(events), times), events.values(), strict=True))
    if len(at_step) < len(events):
        raise ValueError("events must fall on distinct times")
    wanted = dict(zip(np.ravel(keep).tolist(), _indices("keep", keep, times), strict=True))
    check_memory("keep", len(wanted) * u0.size, "values", _KEPT * u0.itemsize)
    jumps = frozenset(times[_indices("breaks", breaks, times)].tolist())
    last, combination = times.size - 1, runs(scheme)

    totals: dict[int, Array] = dict.fromkeys([*wanted.values(), last], np.zeros(()))
    taken, iterations, control = [times.item(0)], list[int](), None
    if adaptive is not None:
        control = Controller(adaptive, scheme, float(np.ptp(times)), taken, iterations)
    walks = [Walk(system, plain, times, jumps, obstacle, method) for _, plain, _ in combination]
    fine = [_subdivided(times, k) for *_, k in combination]
    sizes = [walk.sizes(own) for walk, own in zip(walks, fine, strict=True)]
    replay = None
    if not control and u0.ndim and can_replay(system, obstacle, method):
        replay = Replay(*_as_seen(walks[0], fine, sizes, jumps))
    for (weight, _, k), walk, own, dt in zip(combination, walks, fine, sizes, strict=True):
        steps = _Steps(
            own, dt, {n * k: event for n, event in at_step.items()}, {n * k for n in totals}
        )
        with np.errstate(over="ignore", invalid="ignore"):
            for n, u in _march(walk, u0, steps, control, replay, iterations):
                totals[n // k] = totals[n // k] + weight * u
    for n, u in totals.items():
        if obstacle and (constraint is None or len(combination) > 1):  # as it may undershoot
            u = obstacle.clip(times.item(n), u)
        totals[n] = system.boundary.impose(times[n], u) if system.boundary else u
    kept = {t: totals[n] for t, n in wanted.items()}
    return Run(
        totals[last], kept, np.array(iterations, int), times=np.array(taken) if control else times
    )


def _indices(name: str, wanted: ArrayLike, times: Array) -> list[int]:
    """Where each of `wanted` is among the times."""
    if not (wanted := checks.reals(name, wanted).ravel()).size:
        return []
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
    missing = wanted[abs(times[nearest] - wanted) > 1e-12 * abs(times).max()]
    if missing.size:
        raise ValueError(f"{name} must be among the times, but {missing[0]:g} is not")
    return list(nearest.tolist())


def _subdivided(times: Array, k: int) -> Array:
    """With each step cut into k."""
    places = np.arange((times.size - 1) * k + 1) / k
    return np.interp(places, np.arange(times.size), times) if k > 1 else times


def _as_seen(
    walk: Walk, runs: list[Array], sizes: list[list[float]], breaks: frozenset[float]
) -> tuple[Array, Array]:
    """t and dt of all steps of all the runs, as the scheme gets them."""
    t, end = np.concatenate([x[:-1] for x in runs]), np.concatenate([x[1:] for x in runs])
    dt = np.concatenate(sizes)
    beside = np.isin(t, list(breaks)) | np.isin(end, list(breaks)) if breaks else ()
    for n in np.flatnonzero(beside).tolist():
        t[n], dt[n] = walk.aside(t.item(n), end.item(n), dt.item(n))
    return t, dt


def _march(
    walk: Walk,
    u0: Array,
    steps: _Steps,
    control: Controller | None,
    replay: Replay | None,
    iterations: list[int],
) -> Iterator[tuple[int, Array]]:
    """One run: the index of each time that is wanted, and u there. It appends to `iterations`."""
    system, time, last, events = walk.system, steps.times.item, len(steps.sizes), steps.events
    watched = {*range(1, last, _CHECK_EVERY), *events, *(n + 1 for n in events), last}
    stops, u, reached = sorted({*watched, *steps.wanted}), u0, 0
    for n in track(range(last + 1), last + 1, "step"):
        if n < reached:
            continue
        t = time(n)
        if n in events:
            u = events[n](system.boundary.impose(t, u) if system.boundary else u.copy())
            if (u := np.asarray(u)).shape != u0.shape:
                raise TypeError(f"events must return an array of shape {u0.shape}, at t = {t:g}")
        if n in steps.wanted:
            yield n, u
        if n == last:
            return
        if n == 0 or n in events:
            walk.restart(u)
            if control:
                control.restart(system, t, u)
        if control:
            walk = control.advance(walk, t, time(n + 1))
        else:
            most = stops[bisect_right(stops, n)] - n
            taken = replay.advance(walk, len(iterations), most) if replay else 0
            iterations += [0] * taken or [walk.step(t, time(n + 1), steps.sizes[n])]
            reached = n + max(taken, 1)
            if reached in watched and walk.unstable():
                raise blown_up(system, time(reached), u0, steps.sizes[reached - 1], walk.scheme)
        u = walk.u
