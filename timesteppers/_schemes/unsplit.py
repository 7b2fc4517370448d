"""Schemes that treat the system as a whole."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

from operators import checks
from operators.arrays import Array
from timesteppers._systems.system import System


@dataclass(frozen=True)
class Theta:
    """The θ-method. Order 2 at θ = ½ and otherwise 1; A-stable for θ ≥ ½.

    Parameters
    ----------
    theta : float, optional
        The weight of F at the end of the step, from 0 (explicit) to 1 (implicit).
    """

    theta: float = 0.5
    unsplit: ClassVar[bool] = True
    pure: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.store(self, theta=checks.real("theta", self.theta, 0, 1))

    @property
    def symmetric(self) -> bool:
        return self.theta == 0.5

    @property
    def order(self) -> int:
        return 2 if self.symmetric else 1

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        y = u + (1 - self.theta) * dt * system(t, u) if self.theta < 1 else u
        return system.solve(t + dt, self.theta * dt, y) if self.theta > 0 else y


@dataclass(frozen=True)
class ExplicitEuler(Theta):
    """Order 1; stable only for small steps."""

    theta: float = field(default=0.0, init=False, repr=False)


@dataclass(frozen=True)
class ImplicitEuler(Theta):
    """Order 1; L-stable."""

    theta: float = field(default=1.0, init=False, repr=False)


@dataclass(frozen=True)
class CrankNicolson(Theta):
    """Order 2; A-stable, but it does not damp a kink: wrap it in Rannacher."""

    theta: float = field(default=0.5, init=False, repr=False)


@dataclass(frozen=True)
class TRBDF2:
    """A trapezoidal stage, then a BDF2 stage with the same matrix. Order 2; L-stable."""

    order: ClassVar[int] = 2
    unsplit: ClassVar[bool] = True
    pure: ClassVar[bool] = True

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        gamma = 2 - math.sqrt(2)
        c = gamma / 2 * dt
        y = system.solve(t + gamma * dt, c, u + c * system(t, u))
        return system.solve(t + dt, c, u + (y - u) / (gamma * (2 - gamma)))


@dataclass(frozen=True)
class BDF2:
    """The two-step backward formula for any step sizes, begun by implicit Euler.

    Order 2; L-stable while no step is more than 1 + √2 times the last.
    """

    order: ClassVar[int] = 2
    unsplit: ClassVar[bool] = True

    def start(self) -> "_BDF2Run":
        """A fresh stepper, which remembers no earlier step."""
        return _BDF2Run()


@dataclass
class _BDF2Run:
    previous: Array | float = 0.0
    previous_dt: float = math.inf

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        w = dt / self.previous_dt
        b = u + w**2 / (1 + 2 * w) * (u - self.previous)
        self.previous, self.previous_dt = u, dt
        return system.solve(t + dt, (1 + w) / (1 + 2 * w) * dt, b)
