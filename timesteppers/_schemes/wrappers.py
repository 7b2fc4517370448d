"""Schemes that are made from another scheme."""

from dataclasses import dataclass
from typing import Any

from operators import checks
from operators.checks import Array
from timesteppers._schemes.adi import Douglas
from timesteppers._schemes.protocol import Stepper, check_scheme, start
from timesteppers._schemes.unsplit import ImplicitEuler
from timesteppers._systems.system import System


@dataclass(frozen=True)
class Rannacher:
    """`scheme`, with each of its first `steps` replaced by two damping half steps.

    They are Douglas steps with θ = 1, or implicit Euler if the scheme declares itself `unsplit`.
    The order is the scheme's, up to 2. Damping starts again after each event.
    """

    scheme: Any
    steps: int = 1

    def __post_init__(self) -> None:
        check_scheme(self.scheme)
        if isinstance(self.scheme, Richardson):
            raise TypeError("scheme cannot be Richardson: write Richardson(Rannacher(scheme))")
        checks.integer("steps", self.steps)

    @property
    def order(self) -> int:
        return min(self.scheme.order, 2)

    def start(self) -> "_DampedRun":
        damper = ImplicitEuler() if getattr(self.scheme, "unsplit", False) else Douglas(1.0)
        return _DampedRun(start(self.scheme), damper, self.steps)


@dataclass
class _DampedRun:
    stepper: Stepper
    damper: Stepper
    remaining: int

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        if not self.remaining:
            return self.stepper.step(system, t, u, dt)
        self.remaining -= 1
        u = self.damper.step(system, t, u, dt / 2)
        return self.damper.step(system, t + dt / 2, u, dt / 2)


@dataclass(frozen=True)
class Richardson:
    """Two whole runs of `scheme`, the second with halved steps, combined to gain an order.

    The scheme must declare its `order`. Stability is the scheme's own, which it would not be if
    the runs were combined after each step.
    """

    scheme: Any

    def __post_init__(self) -> None:
        check_scheme(self.scheme)
        if not hasattr(self.scheme, "order"):
            raise TypeError("scheme must declare its order, as in `order = 2`; see observed_order")

    @property
    def symmetric(self) -> bool:
        """Whether the error has only even powers of the step, so that two orders are gained."""
        return getattr(self.scheme, "symmetric", False)

    @property
    def order(self) -> int:
        return self.scheme.order + (2 if self.symmetric else 1)

    def runs(self) -> list[tuple[float, Any, int]]:
        """(weight, scheme, substeps per step) of each run."""
        gain = 1 / (2**self.scheme.order - 1)
        return [
            (weight * w, scheme, substeps * k)
            for weight, substeps in ((-gain, 1), (1 + gain, 2))
            for w, scheme, k in runs(self.scheme)
        ]


def runs(scheme: Any) -> list[tuple[float, Any, int]]:
    """Any scheme as a combination of whole runs."""
    check_scheme(scheme)
    return scheme.runs() if isinstance(scheme, Richardson) else [(1.0, scheme, 1)]
