"""Alternating-direction schemes: F0 is explicit, and F1 … Fk are solved one at a time.

Each is written for the increments Dj = Yj − u of its stages, with Δj(D) = Fj(u + D) − Fj(u).

The bounds on θ are von Neumann bounds. Beyond two dimensions they hold for diffusion: with
arbitrary convection none of these schemes is unconditionally stable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from operators import checks
from operators.arrays import Array
from timesteppers._systems.combine import combine
from timesteppers._systems.increments import increments
from timesteppers._systems.parts import Part
from timesteppers._systems.system import System


def _sweep(parts: Sequence[Part], t: float, c: float, d: Array) -> Array:
    """Dk, from D0 = d and Dj = D(j−1) + c Δj(t, Dj)."""
    for part in parts:
        d = part.solve(t, c, d)
    return d


@dataclass(frozen=True)
class _ADI:
    theta: float | None = None

    def __post_init__(self) -> None:
        if self.theta is not None:
            checks.store(self, theta=checks.real("theta", self.theta, low=0))

    def _theta(self, system: System, *defaults: float) -> float:
        """The user's θ, or the default for up to two implicit parts, for three, or for more."""
        if self.theta is not None:
            return self.theta
        return defaults[min(max(len(system.implicit), 2), 4) - 2]


@dataclass(frozen=True)
class Douglas(_ADI):
    """The Douglas ADI scheme. Order 1, or 2 at θ = ½ if F0 = 0.

    Stable from θ = ½ in 2-D, ⅔ in 3-D and 27/32 in 4-D.

    Parameters
    ----------
    theta : float, optional
        The implicit weight θ ≥ 0. By default, that bound for the system's number of implicit parts.
    """

    order: ClassVar[int] = 1
    pure: ClassVar[bool] = True

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c = self._theta(system, 1 / 2, 2 / 3, 27 / 32) * dt
        _, *parts = increments(system, t, u)
        return u + _sweep(parts, t + dt, c, dt * system(t, u))


@dataclass(frozen=True)
class CraigSneyd(_ADI):
    """The Craig-Sneyd ADI scheme. Order 2 at θ = ½, and otherwise 1.

    Stable from θ = ½, but in 4-D from 0.633.

    Parameters
    ----------
    theta : float, optional
        The implicit weight θ ≥ 0.
    """

    theta: float = 0.5
    pure: ClassVar[bool] = True

    @property
    def order(self) -> int:
        return 2 if self.theta == 0.5 else 1

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c, d0 = self.theta * dt, dt * system(t, u)
        mixed, *parts = increments(system, t, u)
        d = _sweep(parts, t + dt, c, d0)
        return u + _sweep(parts, t + dt, c, combine(d0, (dt / 2, mixed(t + dt, d))))


@dataclass(frozen=True)
class ModifiedCraigSneyd(_ADI):
    """The modified Craig-Sneyd ADI scheme. Order 2 for every θ.

    The corrector starts from D0 + ½ dt Δ0(Dk) + (½ − θ) dt (Δ1 + … + Δk)(Dk).
    Here D0 = dt F(t, u), Dk is Douglas's change in u, and the Δj are the `increments`.
    Stable from θ = ⅓ in 2-D (0.4 with convection and |ρ| > 0.96), 6/13 in 3-D and 54/91 in 4-D.

    Parameters
    ----------
    theta : float, optional
        The implicit weight θ ≥ 0. The defaults are ⅓ up to 2-D, ½ in 3-D and ⅗ in 4-D.
    """

    order: ClassVar[int] = 2
    pure: ClassVar[bool] = True

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c, d0 = self._theta(system, 1 / 3, 1 / 2, 3 / 5) * dt, dt * system(t, u)
        mixed, *parts = increments(system, t, u)
        d = _sweep(parts, t + dt, c, d0)
        changes = [part(t + dt, d) for part in parts]
        z0 = combine(d0, (dt / 2, mixed(t + dt, d)), (dt / 2 - c, *changes))
        return u + _sweep(parts, t + dt, c, z0)


@dataclass(frozen=True)
class HundsdorferVerwer(_ADI):
    """The Hundsdorfer-Verwer ADI scheme. Order 2 for every θ.

    For diffusion it is stable from θ = 0.293 in 2-D, 0.402 in 3-D and 0.515 in 4-D.

    Parameters
    ----------
    theta : float, optional
        The implicit weight θ ≥ 0. The default, ½ + √3/6, is stable in 2-D with convection.
    """

    theta: float = 0.5 + math.sqrt(3) / 6
    order: ClassVar[int] = 2
    pure: ClassVar[bool] = True

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c, d0 = self.theta * dt, dt * system(t, u)
        d = _sweep(increments(system, t, u)[1:], t + dt, c, d0)
        y = u + d
        d0 = combine(d0, (-0.5, d0), (dt / 2, system(t + dt, y)), (-1.0, d))  # now from y
        return y + _sweep(increments(system, t + dt, y)[1:], t + dt, c, d0)
