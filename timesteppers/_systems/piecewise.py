"""A system that is replaced by another at given times."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

from scipy import sparse

from operators.arrays import Array
from timesteppers._systems.differences import jacobian_of
from timesteppers._systems.system import System


class Piecewise(System):
    """systems[0] until changes[0], then systems[1], and so on. Steps must end on the changes.

    A step sees only its own system, with that one's boundary and factorisations.
    """

    def __init__(self, systems: Sequence[System], changes: Sequence[float]) -> None:
        self.systems, self._changes = systems, changes
        self.explicit = _Part(lambda t: self.at(t).explicit)
        self.implicit = [
            _Part(lambda t, j=j: self.at(t).implicit[j])  # type: ignore[misc]
            for j in range(len(systems[0].implicit))
        ]
        self.stiff = _Part(lambda t: self.at(t).stiff)
        self.built_by(Piecewise, systems, changes)

    def at(self, t: float) -> System:
        return self.systems[bisect_right(self._changes, t)]

    def about(self, t: float, u: Array, dt: float, previous: System | None = None) -> System:
        return self.at(t + dt / 2).about(t, u, dt, previous)

    def __call__(self, t: float, u: Array) -> Array:
        return self.at(t)(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.at(t).solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self.at(t).jacobian(t, u)

    def plus(self, *, explicit: Any) -> "Piecewise":
        return Piecewise([one.plus(explicit=explicit) for one in self.systems], self._changes)


class _Part:
    def __init__(self, at: Callable[[float], Any]) -> None:
        self._at = at

    def __call__(self, t: float, u: Array) -> Array:
        return self._at(t)(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._at(t).solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return jacobian_of(self._at(t), t, u)
