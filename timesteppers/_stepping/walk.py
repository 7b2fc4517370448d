"""One run between two events: where it is, and all that it carries from step to step."""

import math
from typing import Any

import numpy as np

from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme, start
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
        self._obstacle, self._constraint = obstacle, constraint
        self.rounding = 8 * math.ulp(abs(times).max())
        self._aside = max(_ASIDE * float(times[-1] - times[0]), 100 * self.rounding)

    def restart(self, u: Array) -> None:
        self.u, self.stepper = u, start(self.scheme)
        self._watchdog = Watchdog(self.system, self._obstacle)
        self._local: System | None = None
        self._memory: Any = None

    def step(self, t: float, end: float, dt: float) -> int:
        """Move u from t to `end`, which is t + dt but for rounding. Returns the iterations."""
        u, obstacle = self.u, self._obstacle
        if self._breaks:
            after, before = t in self._breaks, end in self._breaks
            aside = min(self._aside, dt / 4)  # so that the step sees only its own side of a break
            t += aside if after else -aside * before
            dt -= 2 * aside * (after and before)
            if after and obstacle and obstacle.moves:
                u = obstacle.clip(t, u)
        self._taken = t, dt
        self._local = local = self.system.about(t, u, dt, self._local)
        if obstacle is None:
            self.u = self.stepper.step(local, t, u, dt)
        else:
            self.u, self._memory = self._constraint.step(
                self.stepper, local, t, u, dt, obstacle, self._memory
            )
        if getattr(self.u, "shape", None) != u.shape:
            raise TypeError(f"the scheme's step must return an array of shape {u.shape}")
        if obstacle and obstacle.ceiling is not None:  # a constraint may know only of floors
            self.u = np.minimum(self.u, obstacle.top(t + dt))
        return local.iterations

    def unstable(self, old: Array) -> bool:
        """Whether the last step, from `old`, was. A bound that moves may push u at any rate."""
        t, dt = self._taken
        if self._obstacle and self._obstacle.moves:
            pushed = self._obstacle.clip(t + dt, old)
            old = np.clip(pushed, np.minimum(old, self.u), np.maximum(old, self.u))
        return self._watchdog.unstable(t, old, self.u, dt)
