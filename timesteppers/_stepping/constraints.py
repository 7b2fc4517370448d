"""What a constraint is, and the two that correct a step node by node."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from operators.arrays import Array
from timesteppers._schemes.protocol import Stepper
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.differences import dt_of, jacobian_of
from timesteppers._systems.increments import increment
from timesteppers._systems.parts import Part
from timesteppers._systems.system import System


class Constraint(Protocol):
    """A way to keep u above an obstacle, with any scheme."""

    def step(
        self,
        stepper: Stepper,
        system: System,
        t: float,
        u: Array,
        dt: float,
        obstacle: Obstacle,
        memory: Any,
        /,
    ) -> tuple[Array, Any]:
        """Take one step within the obstacle, by one call of `stepper.step`.

        The arguments must be left unchanged, so that a step can be retried.

        Parameters
        ----------
        stepper : Stepper
            The scheme, or its current run.
        system, t, u, dt
            As for `Stepper.step`.
        obstacle : Obstacle
            The bounds on u.
        memory : object
            All that the method carries along, such as a multiplier. It is None at the start and
            after each event.

        Returns
        -------
        tuple
            u at t + dt, and the memory for the next step.
        """


def check_constraint(constraint: object) -> None:
    if isinstance(constraint, type):
        raise TypeError(f"constraint must be an instance: write {constraint.__name__}()")
    code = getattr(getattr(constraint, "step", None), "__code__", None)
    if not hasattr(constraint, "step") or (code and code.co_argcount == 5):  # a scheme's has five
        raise TypeError(
            "constraint must have a method step(stepper, system, t, u, dt, obstacle, memory), "
            f"as Penalty() has, got {constraint!r}"
        )


@dataclass(frozen=True)
class Projection:
    """Step freely, then lift u to the floor. Order 1: it prices a Bermudan option."""

    def step(
        self,
        stepper: Stepper,
        system: System,
        t: float,
        u: Array,
        dt: float,
        obstacle: Obstacle,
        memory: None,
    ) -> tuple[Array, None]:
        return obstacle.clip(t + dt, stepper.step(system, t, u, dt)), None


@dataclass(frozen=True)
class IkonenToivanen:
    """Step to ũ with the last multiplier λ, then solve u − ũ = dt (λ_new − λ) node by node."""

    def step(
        self,
        stepper: Stepper,
        system: System,
        t: float,
        u: Array,
        dt: float,
        obstacle: Obstacle,
        memory: Array | None,
    ) -> tuple[Array, Array]:
        push = np.zeros(u.shape) if memory is None else memory
        bound = np.where(push > 0, obstacle.at(t + dt), obstacle.top(t + dt))
        push = np.where(np.isfinite(bound), push, 0.0)
        free = stepper.step(Pushed(system, push), t, u, dt) - dt * push
        new = obstacle.clip(t + dt, free)
        return new, (new - free) / dt


class Pushed(System):
    """F + λ, with λ in the explicit part."""

    def __init__(self, system: System, push: Array) -> None:
        self.system, self.push = system, push
        if hasattr(system, "explicit"):
            self.explicit, self.implicit = _PushedPart(system.explicit, push), system.implicit

    @cached_property
    def stiff(self) -> Part:
        return self.system.stiff

    def __call__(self, t: float, u: Array) -> Array:
        return self.system(t, u) + self.push

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.system.solve(t, c, b + c * self.push)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self.system.jacobian(t, u)

    def dt(self, t: float, u: Array) -> Array:
        return self.system.dt(t, u)


@dataclass(eq=False)
class _PushedPart:
    part: Callable[[float, Array], Array]
    push: Array

    def __call__(self, t: float, u: Array) -> Array:
        return self.part(t, u) + self.push

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return jacobian_of(self.part, t, u)

    def dt(self, t: float, u: Array) -> Array:
        return dt_of(self.part, t, u)

    def increment(self, t: float, u: Array) -> Part:
        return increment(self.part, t, u)
