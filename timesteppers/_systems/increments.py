"""A system's parts as functions of an increment, which is how ADI schemes are cheapest."""

from functools import cached_property
from typing import Any

from scipy import sparse

from operators.arrays import Array
from timesteppers._systems.differences import dt_of, jacobian_of
from timesteppers._systems.parts import Part
from timesteppers._systems.system import System


def increments(system: System, t: float, u: Array) -> list[Part]:
    """A system's parts as functions of an increment: Δj(s, d) = Fj(s, u + d) − Fj(t, u).

    A linear part with constant coefficients is its own Δ, so Fj(t, u) is then never formed.

    Parameters
    ----------
    system : System
    t : float
        The system's time from which the increments are taken.
    u : ndarray
        The values at t.

    Returns
    -------
    list of Part
        Δ0, Δ1 … Δk. All but Δ0 have `solve`.
    """
    return [increment(part, t, u) for part in (system.explicit, *system.implicit)]


def increment(part: Any, t: float, u: Array) -> Part:
    """A part may know a shorter way to its Δ."""
    shortcut = getattr(part, "increment", None)
    return (shortcut and shortcut(t, u)) or _Increment(part, t, u)


class _Increment:
    def __init__(self, part: Part, t: float, u: Array) -> None:
        self._part, self._t, self._u = part, t, u

    @cached_property
    def _F(self) -> Array:
        return self._part(self._t, self._u)

    def __call__(self, s: float, d: Array) -> Array:
        return self._part(s, self._u + d) - self._F

    def solve(self, s: float, c: float, b: Array) -> Array:
        return self._part.solve(s, c, self._u + b - c * self._F) - self._u

    def jacobian(self, s: float, d: Array) -> sparse.csr_array:
        return jacobian_of(self._part, s, self._u + d)

    def dt(self, s: float, d: Array) -> Array:
        return dt_of(self._part, s, self._u + d)
