"""The linear pieces F(t, u) = A(t) u + b(t) of which a system is made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from operators.arrays import Array, Map
from timesteppers._replay.program import RECENT
from timesteppers._replay.stand_ins import Stage, Varying
from timesteppers._systems.combine import combine
from timesteppers._systems.differences import rate
from timesteppers._systems.inverses import invert
from timesteppers._systems.linear_solvers import LinearSolver
from timesteppers._systems.matrices import LinearMap, add

T = TypeVar("T")
Source = Callable[[float], Array]

remember = lru_cache(maxsize=RECENT)


class Part(Protocol):
    """What a scheme sees of F or of one of its parts.

    The library's own also have `jacobian(t, u)`, a CSR matrix, and `dt(t, u)`, which is ∂F/∂t.
    """

    def __call__(self, t: float, u: Array, /) -> Array:
        """F(t, u).

        Parameters
        ----------
        t : float
            The system's time.
        u : ndarray

        Returns
        -------
        ndarray
            A new array, shaped like u.
        """

    def solve(self, t: float, c: float, b: Array, /) -> Array:
        """Solve y − c F(t, y) = b.

        Parameters
        ----------
        t : float
            The system's time.
        c : float
            The shift, such as θ dt, in the system's time.
        b : ndarray
            Shaped like u.

        Returns
        -------
        ndarray
            y, as a new array.
        """


@remember
def _rounded(t: float) -> float:
    return float(f"{t:.14g}")


def memoize(function: Callable[[float], T], varies: bool = True) -> Callable[[float], T]:
    """Remember a function of time. t + dt and the next step's t may differ by rounding."""
    if varies:
        cached = remember(function)
        return lambda t: cached(_rounded(float(t)))
    known: list[T] = []

    def once(t: float) -> T:
        if not known:
            known.append(function(0.0))
        return known[0]

    return once


@dataclass(frozen=True, eq=False)
class Steady:
    """A source that does not depend on time."""

    values: Array

    def __call__(self, t: float) -> Array:
        return self.values


def _read(source: Source, t: Any) -> Any:
    """While a step is recorded, a source that moves is left to be read for each step."""
    return t.sample(source) if type(t) is Varying and type(source) is not Steady else source(t)


def summed(terms: Sequence[tuple[Any, Source]]) -> Source | None:
    """Σ weight · source, flat, where None weighs 1. It is steady if they all are."""

    def total(t: float) -> Array:
        first, *others = (np.ravel(b(t) if w is None else w * b(t)) for w, b in terms)
        return sum(others, first)

    if not terms:
        return None
    return Steady(total(0.0)) if all(isinstance(b, Steady) for _, b in terms) else memoize(total)


class Affine(NamedTuple):
    """u ↦ A u + b(t)."""

    A: LinearMap
    b: Source | None = None


def join(pieces: Sequence[Affine]) -> Affine:
    """The sum."""
    return Affine(add([A for A, _ in pieces]), summed([(None, b) for _, b in pieces if b]))


class LinearPart:
    """F(t, u) = A u + b(t), where `at(t)` gives (A, b). Each A keeps its recent factorisations."""

    def __init__(
        self, at: Callable[[float], Affine], varies: bool, solver: LinearSolver | None = None
    ) -> None:
        self.at, self.varies, self.solver = memoize(at, varies), varies, solver

    @cached_property
    def _inverse(self) -> Callable[[LinearMap, float], Map]:
        solver = self.solver
        return remember(lambda A, c: invert(A, c, solver))

    def __call__(self, t: float, u: Array) -> Array:
        A, b = self.at(t)
        plus = None if b is None else _read(b, t)
        return u.times(A, plus) if type(u) is Stage else A.apply(u, plus)

    def solve(self, t: float, c: float, b: Any) -> Array:
        A, source = self.at(t)
        b = b if type(b) is Stage else np.asarray(b)
        rhs: Any = b if source is None else combine(b, (c, _read(source, t).reshape(b.shape)))
        if type(rhs) is Stage:
            return rhs.solved(A, c)  # type: ignore[return-value]
        return self._inverse(A, c)(rhs).reshape(b.shape)

    def jacobian(self, t: float = 0.0, u: Array | None = None) -> sparse.csr_array:
        return self.at(t).A.tocsr()

    def dt(self, t: float, u: Array) -> Array:
        if self.varies:
            return rate(lambda s: self(s, u), t)
        b = self.at(t).b
        if b is None or isinstance(b, Steady):
            return np.zeros(np.shape(u))
        return rate(b, t).reshape(np.shape(u))

    def increment(self, t: float, u: Array) -> "LinearPart":
        """d ↦ F(s, u + d) − F(t, u), with the same factorisations."""
        if self.varies:
            return _Change(self, t, u)
        return self if self.at(t).b is None else self._unforced or _Change(self, t, u)

    @cached_property
    def _unforced(self) -> "LinearPart | None":
        """Of a part that does not vary: itself without its source, unless that moves."""
        A, b = self.at(0.0)
        if not isinstance(b, Steady):
            return None
        part = LinearPart(lambda t: Affine(A), False, self.solver)
        part._inverse = self._inverse
        return part


class _Change(LinearPart):
    """d ↦ A(s) d + F(s, u) − F(t, u), of which only what moves between t and s is formed."""

    def __init__(self, part: LinearPart, t: float, u: Array) -> None:
        self.varies, self.solver, self._inverse = True, part.solver, part._inverse
        self._part, self._t, self._u = part, t, u
        self._known: tuple[float, Affine] | None = None

    def at(self, s: float) -> Affine:
        if self._known is None or self._known[0] != s:
            self._known = s, self._between(self._t, s)
        return self._known[1]

    def _between(self, t: float, s: float) -> Affine:
        part = self._part
        (old_A, old_b), (A, b) = part.at(t), part.at(s)
        if A is not old_A or (b is None) != (old_b is None):
            return Affine(A, Steady(part(s, self._u) - part(t, self._u)))
        if b is None or old_b is None or (b is old_b and isinstance(b, Steady)):
            return Affine(A)
        return Affine(A, Steady(_read(b, s) - _read(old_b, t)))
