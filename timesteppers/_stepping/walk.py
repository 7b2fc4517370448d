"""One run between two events: where it is, and all that it carries from step to step."""

import math
from typing import Any

import numpy as np

from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme, Stepper, start
from timesteppers._stepping.constraints import Constraint
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._stepping.watchdog import Watchdog
from timesteppers._systems.system import System

_ASIDE = 1e-10  # of the span: far above the rounding of a time, and far below a scheme's error


class Walk:
    """A run over `times`. A step rebinds its attributes, so a shallow copy can go its own way."""

    def __init__(
        self,
        system: System,
        scheme: Scheme,
        times: Array,
        breaks: frozenset[float],
        obstacle: Obstacle | None,
        constraint: Constraint,
    ) -> None:
        self.system, self.scheme, self._breaks = system, scheme, breaks
        self.obstacle, self.constraint = obstacle, constraint
        self.rounding = 8 * math.ulp(abs(times).max())
        self._aside = max(_ASIDE * float(times[-1] - times[0]), 100 * self.rounding)

    def restart(self, u: Array) -> None:
        """Begin from u, with no memory of earlier steps."""
        self.u, self.stepper = u, start(self.scheme)
        self._watchdog = Watchdog(self.system, self.obstacle)
        self._local: System | None = None
        self.memory: Any = None  # the constraint's

    def sizes(self, times: Array) -> list[float]:
        """Steps that differ only by rounding share one size, and so one factorisation."""
        sizes, dt = np.diff(times).tolist(), 0.0
        for n, size in enumerate(sizes):
            sizes[n] = dt = size if abs(size - dt) > self.rounding else dt
        return sizes

    def aside(self, t: float, end: float, dt: float) -> tuple[float, float]:
        """t and dt for a step to `end`, moved a little so that it sees only its side of a break."""
        after, before = t in self._breaks, end in self._breaks
        aside = min(self._aside, dt / 4)
        return t + (aside if after else -aside * before), dt - 2 * aside * (after and before)

    def step(self, t: float, end: float, dt: float) -> int:
        """Move u from t to `end`, which is t + dt but for rounding. Returns the iterations."""
        self.old = u = self.u  # for the watchdog
        obstacle = self.obstacle
        if self._breaks:
            after, (t, dt) = t in self._breaks, self.aside(t, end, dt)
            if after and obstacle and obstacle.moves:
                u = obstacle.clip(t, u)
        self.taken = t, dt
        self._local = local = self.system.about(t, u, dt, self._local)
        self.u, self.memory = self.moved(self.stepper, local, t, u, dt, self.memory)
        return local.iterations

    def moved(
        self, stepper: Stepper, system: System, t: float, u: Array, dt: float, memory: Any
    ) -> tuple[Array, Any]:
        """u and the memory after a step. This is all that a replay repeats."""
        if (obstacle := self.obstacle) is None:
            new = stepper.step(system, t, u, dt)
        else:
            new, memory = self.constraint.step(stepper, system, t, u, dt, obstacle, memory)
        if getattr(new, "shape", None) != u.shape:
            raise TypeError(f"the scheme's step must return an array of shape {u.shape}")
        if obstacle and obstacle.ceiling is not None:  # a constraint may know only of floors
            new = np.minimum(new, obstacle.top(t + dt))
        return new, memory

    def unstable(self) -> bool:
        """Whether the last step was. A bound that moves may push u at any rate."""
        (t, dt), old = self.taken, self.old
        if self.obstacle and self.obstacle.moves:
            pushed = self.obstacle.clip(t + dt, old)
            old = np.clip(pushed, np.minimum(old, self.u), np.maximum(old, self.u))
        return self._watchdog.unstable(t, old, self.u, dt)
