"""Schemes that are made from another scheme."""

from dataclasses import dataclass
from typing import Any, ClassVar

from operators import checks
from operators.arrays import Array
from timesteppers._schemes.adi import Douglas
from timesteppers._schemes.protocol import Scheme, Stepper, check_scheme, runs, start
from timesteppers._schemes.unsplit import ImplicitEuler
from timesteppers._systems.system import System


def _order(scheme: Any) -> int:
    """Declaring it is optional, so the interface does not list it."""
    return scheme.order


@dataclass(frozen=True)
class Rannacher:
    """A scheme with each of its first steps replaced by two damping half steps.

    They are Douglas steps with θ = 1, or implicit Euler if the scheme declares itself `unsplit`.
    The order is the scheme's, up to 2. Damping starts again after each event.

    Parameters
    ----------
    scheme : Scheme
        Any but Richardson, which goes outside: Richardson(Rannacher(scheme)).
    steps : int, optional
        How many steps to replace.

    Examples
    --------
    >>> stiff = System.from_matrices(None, [[[-1000.0]]])
    >>> for scheme in CrankNicolson(), Rannacher(CrankNicolson()):
    ...     print(abs(integrate(stiff, scheme, [1.0], [0, 0.5, 1])).round(2))
    [0.98]
    [0.]
    """

    scheme: Scheme
    steps: int = 1

    def __post_init__(self) -> None:
        check_scheme(self.scheme)
        if isinstance(self.scheme, Richardson):
            raise TypeError("scheme cannot be Richardson: write Richardson(Rannacher(scheme))")
        checks.integer("steps", self.steps)

    @property
    def order(self) -> int:
        return min(_order(self.scheme), 2)

    def start(self) -> "DampedRun":
        """A fresh stepper, with its damping steps still to come."""
        damper = _UNSPLIT if getattr(self.scheme, "unsplit", False) else _SPLIT
        return DampedRun(start(self.scheme), damper, self.steps)


@dataclass(frozen=True)
class _Halves:
    half: Stepper
    pure: ClassVar[bool] = True

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        u = self.half.step(system, t, u, dt / 2)
        return self.half.step(system, t + dt / 2, u, dt / 2)


_UNSPLIT, _SPLIT = _Halves(ImplicitEuler()), _Halves(Douglas(1.0))


@dataclass
class DampedRun:
    """The `damper` takes the `remaining` steps, and the `stepper` those after them."""

    stepper: Stepper
    damper: Stepper
    remaining: int

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        if not self.remaining:
            return self.stepper.step(system, t, u, dt)
        self.remaining -= 1
        return self.damper.step(system, t, u, dt)


@dataclass(frozen=True)
class Richardson:
    """Two whole runs of a scheme, the second with halved steps, combined to gain an order.

    Stability is the scheme's own, which it would not be if the runs were combined after each step.

    Parameters
    ----------
    scheme : Scheme
        It must declare its `order`. If it is `symmetric`, two orders are gained.
    """

    scheme: Scheme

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
        return _order(self.scheme) + (2 if self.symmetric else 1)

    def runs(self) -> list[tuple[float, Any, int]]:
        """(weight, scheme, substeps per step) of each run."""
        gain = 1 / (2 ** _order(self.scheme) - 1)
        return [
            (weight * w, scheme, substeps * k)
            for weight, substeps in ((-gain, 1), (1 + gain, 2))
            for w, scheme, k in runs(self.scheme)
        ]
