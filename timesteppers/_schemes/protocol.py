"""What a scheme is. The interfaces are structural: any object with the method will do."""

from collections.abc import Sequence
from typing import Protocol, cast

from operators.arrays import Array
from timesteppers._systems.system import System


class Stepper(Protocol):
    """A one-step scheme, or one run of a scheme with memory."""

    def step(self, system: System, t: float, u: Array, dt: float, /) -> Array:
        """Take one step. It must leave its arguments unchanged.

        Parameters
        ----------
        system : System
            u′ = F(t, u), and its parts.
        t : float
            The system's time at the start of the step. In a pricing equation, the time to maturity.
        u : ndarray
            The values at t.
        dt : float
            The step, in the system's time.

        Returns
        -------
        ndarray
            u at t + dt, in the same shape.
        """


class Starter(Protocol):
    """A scheme with memory."""

    def start(self) -> Stepper:
        """A fresh stepper, for one run or the stretch of it up to the next event."""


class Combination(Protocol):
    """A weighted sum of whole runs, as Richardson's is. It has no step of its own."""

    def runs(self) -> Sequence[tuple[float, "Stepper | Starter", int]]:
        """(weight, scheme, substeps per step) of each run."""


Scheme = Stepper | Starter | Combination


def start(scheme: Scheme) -> Stepper:
    """The object that steps one run, or the stretch of it up to the next event."""
    check_scheme(scheme)
    return scheme.start() if hasattr(scheme, "start") else cast(Stepper, scheme)


def runs(scheme: Scheme) -> Sequence[tuple[float, Scheme, int]]:
    """Any scheme as a combination of whole runs."""
    check_scheme(scheme)
    if hasattr(scheme, "step") or hasattr(scheme, "start"):
        return [(1.0, scheme, 1)]
    return scheme.runs()


def is_pure(stepper: Stepper) -> bool:
    """Whether its `step` depends only on its arguments and on fields that never change, and has no
    side effects.

    `pure = True` says so for a class as it stands. A subclass with methods of its own must say so
    again. A scheme with memory never is.
    """
    replaced = "step" in getattr(stepper, "__dict__", ())
    if not getattr(stepper, "pure", False) or replaced or hasattr(stepper, "start"):
        return False
    kind = type(stepper)
    for base in kind.__mro__:
        if "pure" in vars(base):
            return getattr(base, "step", None) is getattr(kind, "step", True)
        own = (value for name, value in vars(base).items() if not name.startswith("__"))
        if any(callable(value) or hasattr(value, "__get__") for value in own):
            return False
    return False


def check_scheme(scheme: object) -> None:
    if isinstance(scheme, type):
        raise TypeError(f"scheme must be an instance: write {scheme.__name__}()")
    if not any(hasattr(scheme, method) for method in ("step", "start", "runs")):
        raise TypeError(f"scheme must have a method step(system, t, u, dt), got {scheme!r}")
