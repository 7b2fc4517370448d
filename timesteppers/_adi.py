"""Alternating-direction schemes: F0 is explicit, and F1 … Fk are solved one at a time.

The bounds on θ are von Neumann bounds. In three dimensions they hold for diffusion: with arbitrary
convection none of these schemes is unconditionally stable.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from operators import checks
from operators.checks import Array
from timesteppers._combine import combine
from timesteppers._system import System


def _parts(system: System, t: float, u: Array) -> list[Array]:
    """F1 … Fk."""
    return [part(t, u) for part in system.implicit]


def _sweep(
    system: System, t: float, c: float, known: list[Array], y: Array, *start: Any
) -> tuple[Array, Array]:
    """Yj = Y(j−1) + c (Fj(t, Yj) − known[j]) for j = 1 … k, from Y0 = combine(y, *start).

    Returns Yk and the right-hand side b of its solve, so that c Fk(t, Yk) = Yk − b.
    """
    b = y
    for part, F in zip(system.implicit, known, strict=True):
        b, start = combine(y, *start, (-c, F)), ()
        y = part.solve(t, c, b)
    return combine(y, *start) if start else y, b


@dataclass(frozen=True)
class _ADI:
    theta: float | None = None

    def __post_init__(self) -> None:
        if self.theta is not None:
            checks.store(self, theta=checks.real("theta", self.theta, low=0))

    def _theta(self, system: System, two: float, more: float) -> float:
        """The user's θ, or else the default for up to two implicit parts, or for more."""
        if self.theta is not None:
            return self.theta
        return two if len(system.implicit) <= 2 else more


@dataclass(frozen=True)
class Douglas(_ADI):
    """Order 1, or 2 at θ = ½ if F0 = 0. Stable from θ = ½ in 2-D and ⅔ in 3-D, the defaults."""

    order: ClassVar[int] = 1

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c = self._theta(system, 1 / 2, 2 / 3) * dt
        F0, Fj = system.explicit(t, u), _parts(system, t, u)
        return _sweep(system, t + dt, c, Fj, u, (dt, F0, *Fj))[0]


@dataclass(frozen=True)
class CraigSneyd(_ADI):
    """Order 2 at θ = ½, and otherwise 1. Stable from θ = ½."""

    theta: float = 0.5

    @property
    def order(self) -> int:
        return 2 if self.theta == 0.5 else 1

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c = self.theta * dt
        F0, Fj = system.explicit(t, u), _parts(system, t, u)
        y, _ = _sweep(system, t + dt, c, Fj, u, (dt, F0, *Fj))
        G0 = system.explicit(t + dt, y)
        return _sweep(system, t + dt, c, Fj, u, (dt / 2, F0, G0), (dt, *Fj))[0]


@dataclass(frozen=True)
class ModifiedCraigSneyd(_ADI):
    """Order 2 for every θ. The defaults are ⅓ in 2-D and ½ in 3-D.

    Stable from θ = ⅓ in 2-D (0.4 with convection and |ρ| > 0.9), and from 6/13 in 3-D.
    """

    order: ClassVar[int] = 2

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c = self._theta(system, 1 / 3, 1 / 2) * dt
        F0, Fj = system.explicit(t, u), _parts(system, t, u)
        y, b = _sweep(system, t + dt, c, Fj, u, (dt, F0, *Fj))
        # Z0 = Y0 + c (G0 − F0) + w (G − F), collected by stage. The last solve has given Gk.
        w, solved = dt / 2 - c, bool(c and Fj)
        Gk = [(w / c, y), (-w / c, b)] if solved else []
        Gj = [part(t + dt, y) for part in system.implicit[: len(Fj) - solved]]
        z0 = (dt / 2, F0, system.explicit(t + dt, y)), (dt - w, *Fj), (w, *Gj), *Gk
        return _sweep(system, t + dt, c, Fj, u, *z0)[0]


@dataclass(frozen=True)
class HundsdorferVerwer(_ADI):
    """Order 2 for every θ. The default, ½ + √3/6, is stable in 2-D with convection.

    For diffusion it is stable from θ = 0.293 in 2-D and 0.402 in 3-D.
    """

    theta: float = 0.5 + math.sqrt(3) / 6
    order: ClassVar[int] = 2

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        c = self.theta * dt
        F0, Fj = system.explicit(t, u), _parts(system, t, u)
        y, _ = _sweep(system, t + dt, c, Fj, u, (dt, F0, *Fj))
        G0, Gj = system.explicit(t + dt, y), _parts(system, t + dt, y)
        return _sweep(system, t + dt, c, Gj, u, (dt / 2, F0, *Fj, G0, *Gj))[0]
