"""The constraint u ≥ floor, by Ikonen and Toivanen's splitting, for any scheme."""

import numpy as np

from operators.checks import Array
from timesteppers._scheme import Stepper
from timesteppers._system import System


class _Pushed(System):
    """F + push, with the push in the explicit part."""

    def __init__(self, system: System, push: Array) -> None:
        self.system, self.push, self.implicit = system, push, system.implicit
        self.explicit = lambda t, u: system.explicit(t, u) + push

    def __call__(self, t: float, u: Array) -> Array:
        return self.system(t, u) + self.push

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.system.solve(t, c, b + c * self.push)


class AboveObstacle:
    """Steps u′ = F + λ with u ≥ floor, λ ≥ 0 and λ (u − floor) = 0.

    The step is taken with the last λ; then u and λ are corrected node by node.
    """

    def __init__(self, stepper: Stepper, floor: Array) -> None:
        self.stepper, self.floor, self.push = stepper, floor, np.zeros(floor.shape)

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        free = self.stepper.step(_Pushed(system, self.push), t, u, dt) - dt * self.push
        u = np.maximum(free, self.floor)
        self.push = (u - free) / dt
        return u
