"""What a scheme is. There is no base class: any object with `step` or `start` will do."""

from typing import Any, Protocol

from operators.checks import Array
from timesteppers._systems.system import System


class Stepper(Protocol):
    def step(self, system: System, t: float, u: Array, dt: float, /) -> Array:
        """u at t + dt. It must leave its arguments unchanged."""


def start(scheme: Any) -> Stepper:
    """The object that steps one run, or the stretch of it up to the next event."""
    check_scheme(scheme)
    return scheme.start() if hasattr(scheme, "start") else scheme


def check_scheme(scheme: Any) -> None:
    if isinstance(scheme, type):
        raise TypeError(f"scheme must be an instance: write {scheme.__name__}()")
    if not any(hasattr(scheme, method) for method in ("step", "start", "runs")):
        raise TypeError(f"scheme must have a method step(system, t, u, dt), got {scheme!r}")
