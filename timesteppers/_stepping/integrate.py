"""The time loop."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from operators import checks
from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme, runs, start
from timesteppers._stepping.obstacle import Constrained, Constraint, Obstacle
from timesteppers._stepping.watchdog import Watchdog, blown_up
from timesteppers._systems.system import System
from timesteppers.progress import track

Event = Callable[[Array], Array]

_CHECK_EVERY = 16


@dataclass(frozen=True)
class Run:
    """`u` at the last time, `kept[t]` at each time asked for, and the nonlinear `iterations` of
    each step: the most that one of its solves took. Richardson's runs follow one another."""

    u: Array
    kept: dict[float, Array]
    iterations: Array


def integrate(system: System, scheme: Scheme, u0: ArrayLike, times: ArrayLike) -> Array:
    """u at times[-1], from u0 at times[0], by one step of `scheme` between each pair of times."""
    return evolve(system, scheme, u0, times).u


def evolve(
    system: System,
    scheme: Scheme,
    u0: ArrayLike,
    times: ArrayLike,
    *,
    events: Mapping[float, Event] | None = None,
    obstacle: Obstacle | None = None,
    keep: ArrayLike = (),
) -> Run:
    """`integrate`, with more control.

    On reaching the time t, u becomes events[t](u) and the scheme starts afresh. u stays at or
    above `obstacle`. It is kept at the times `keep`, after any event there.
    """
    times = checks.increasing("times", times)
    u0 = checks.numbers("u0", u0)
    constraint = None if obstacle is None else Constraint(obstacle, u0.shape, system.boundary)
    at_step = {_step_at("events", t, times): event for t, event in (events or {}).items()}
    if len(at_step) < len(events or {}):
        raise ValueError("events must fall on distinct times")
    wanted = {t: _step_at("keep", t, times) for t in np.ravel(keep).tolist()}
    stops = {*wanted.values(), times.size - 1}

    totals: dict[int, Any] = dict.fromkeys(stops, 0.0)
    iterations: list[int] = []
    for weight, plain, k in runs(scheme):
        fine = np.interp(np.arange((times.size - 1) * k + 1) / k, np.arange(times.size), times)
        fine_events = {n * k: event for n, event in at_step.items()}
        with np.errstate(over="ignore", invalid="ignore"):
            for n, u, count in _march(system, plain, u0, fine, fine_events, constraint):
                iterations += [count] * (n > 0)
                if n % k == 0 and n // k in stops:
                    totals[n // k] = totals[n // k] + weight * u
    for n, u in totals.items():
        if constraint:  # extrapolation may undershoot
            u = np.maximum(u, constraint.floor.reshape(u.shape))
        totals[n] = system.boundary.impose(times[n], u) if system.boundary else u
    kept = {t: totals[n] for t, n in wanted.items()}
    return Run(totals[times.size - 1], kept, np.array(iterations, int))


def _step_at(name: str, t: float, times: Array) -> int:
    n = int(abs(times - checks.real(name, t)).argmin())
    if abs(times[n] - t) > 1e-12 * abs(times).max():
        raise ValueError(f"{name} must be among the times, but {t:g} is not")
    return n


def _march(
    system: System,
    scheme: Scheme,
    u0: Array,
    times: Array,
    events: Mapping[int, Event],
    constraint: Constraint | None,
) -> Iterator[tuple[int, Array, int]]:
    """One run: the index of each time, u there, and the iterations that it took."""
    u, dt, last, count = u0, 0.0, times.size - 1, 0
    local, time = system, times.item
    rounding = 8 * math.ulp(abs(times).max())
    for n in track(range(last + 1), last + 1, "step"):
        t = time(n)
        if n in events:
            u = events[n](system.boundary.impose(t, u) if system.boundary else u.copy())
        yield n, u, count
        if n == last:
            return
        if fresh := n == 0 or n in events:
            stepper, watchdog = start(scheme), Watchdog(system)
            if constraint:
                stepper = Constrained(stepper, constraint)
        # Steps that differ only by rounding share one size, and so one factorisation.
        if abs(time(n + 1) - t - dt) > rounding:
            dt = time(n + 1) - t
        local = system.about(t, u, dt, None if fresh else local)
        new, count = stepper.step(local, t, u, dt), local.iterations
        if fresh and np.shape(new) != u.shape:
            raise TypeError(f"the scheme's step must return an array of shape {u.shape}")
        due = fresh or n % _CHECK_EVERY == 0 or n + 1 == last or n + 1 in events
        if due and watchdog.unstable(t, u, new, dt):
            raise blown_up(system, t + dt, u0, dt)
        u = new
