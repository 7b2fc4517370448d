"""A linear system plus a nonlinear term, behind the same interface."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from operators import checks
from operators.checks import Array
from timesteppers._iterations import Iteration, Newton, Tangent
from timesteppers._linear_solvers import Inverse, invert
from timesteppers._parts import LinearPart, Matrix, Part
from timesteppers._pointwise import NonlinearTerm
from timesteppers._system import LinearSystem, System, affine


class NonlinearSystem(System):
    """u′ = system(t, u) + term(t, u), whose implicit stages are solved by `iteration`.

    For ADI, each implicit part takes the term as a function of the derivatives along its own axis,
    with the others held at their values at the start of the step; F0 takes what is left. The parts
    then carry the term's stiffness, stay banded, and still sum to F, so each scheme keeps its order.
    """

    def __init__(
        self, system: System, term: NonlinearTerm, iteration: Iteration | None = None
    ) -> None:
        if not isinstance(system, LinearSystem):
            raise TypeError("system must be linear: put all the nonlinearities in one term")
        checks.instance("term", term, NonlinearTerm, "a NonlinearTerm")
        self.iteration = Newton() if iteration is None else iteration
        checks.instance("iteration", self.iteration, Iteration, "Newton() or Picard()")
        self.linear, self.boundary = system, system.boundary
        self._term = _ClosedTerm(term, system)
        self._held = np.zeros((len(term.derivatives), *self._term.shape))
        self._log = _Log()

    def about(self, t: float, u: Array) -> "NonlinearSystem":
        local = object.__new__(type(self))
        vars(local).update(vars(self), _log=_Log())
        local._held = self._term.derivatives(t, u, self._held, self._term.every)
        return local

    def _part(self, linear: LinearPart, own: Sequence[int]) -> "_NonlinearPart":
        return _NonlinearPart(linear, self._term, own, self._held, self.iteration, self._log)

    @property
    def iterations(self) -> int:  # type: ignore[override]
        return self._log.iterations

    @property
    def implicit(self) -> list[Part]:  # type: ignore[override]
        parts = zip(self.linear.implicit, self._term.along, strict=True)
        return [self._part(part, own) if own else part for part, own in parts]

    def explicit(self, t: float, u: Array) -> Array:
        total = self.linear.explicit(t, u)
        shares = [own for own in self._term.along if own]
        if shares != [self._term.every]:
            total += self._value(t, u, self._term.every)
            for own in shares:
                total -= self._value(t, u, own)
        return total

    def _value(self, t: float, u: Array, own: Sequence[int]) -> Array:
        return self._part(self.linear.whole, own).tangent(t, u).value.reshape(np.shape(u))

    def __call__(self, t: float, u: Array) -> Array:
        return self.linear(t, u) + self._value(t, u, self._term.every)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._part(self.linear.whole, self._term.every).solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        whole = self._part(self.linear.whole, self._term.every)
        return whole.matrix(t, whole.tangent(t, u))


class _ClosedTerm:
    """A nonlinear term under a system's boundary conditions."""

    def __init__(self, term: NonlinearTerm, system: LinearSystem) -> None:
        self._term, self.shape = term, term.derivatives[0].grid.shape
        self._closed = [affine(D, system.boundary) for D in term.derivatives]
        self._free = system.boundary.free if system.boundary else None
        self.operators: list[Any] = [D for D, _ in self._closed]
        self.every = list(range(len(self.operators)))
        # Part j runs along axis j, and the first also takes u itself.
        self.along = [
            [k for k in self.every if (self.operators[k].axes or [0]) == [j]]
            for j in range(len(system.implicit))
        ]

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        return [D.tocsr() for D in self.operators]

    def derivatives(self, t: float, u: Array, held: Array, own: Sequence[int]) -> Array:
        """The derivatives in `own` from u, and the others from `held`."""
        d = held.copy()
        for k in own:
            D, source = self._closed[k]
            d[k] = D.apply(np.reshape(u, self.shape), source and source(t))
        return d

    def source(self, t: float, k: int) -> Array | float:
        source = self._closed[k].b
        return source(t) if source else 0.0

    def evaluate(self, t: float, d: Array) -> Tangent:
        value, slopes = self._term.evaluate(t, d)
        if self._free is not None:
            value, slopes = value * self._free, slopes * self._free
        return Tangent(d, value, slopes)


class _Log:
    """What one step has computed so far. Calls to jax and factorisations are most of its cost."""

    def __init__(self) -> None:
        self.iterations = 0
        self.tangents: list[tuple[float, Tangent]] = []
        self.latest: dict[tuple[int, ...], Tangent] = {}


class _NonlinearPart:
    """A linear part plus the term, as a function of the derivatives in `own` alone."""

    def __init__(
        self,
        linear: LinearPart,
        term: _ClosedTerm,
        own: Sequence[int],
        held: Array,
        iteration: Iteration,
        log: _Log,
    ) -> None:
        self._linear, self._term, self._own, self._held = linear, term, tuple(own), held
        self._iteration, self._log = iteration, log

    def tangent(self, t: float, u: Array) -> Tangent:
        return self._evaluate(t, self._term.derivatives(t, u, self._held, self._own))

    def _evaluate(self, t: float, d: Array) -> Tangent:
        for time, known in self._log.tangents:
            if time == t and np.array_equal(known.d, d):
                return known
        tangent = self._term.evaluate(t, d)
        self._log.tangents = [(t, tangent), *self._log.tangents[:2]]
        return tangent

    def __call__(self, t: float, u: Array) -> Array:
        return self._linear(t, u) + self.tangent(t, u).value.reshape(np.shape(u))

    def matrix(self, t: float, tangent: Tangent) -> sparse.csr_array:
        """A + Σ diag(∂N/∂d) D."""
        total = self._linear.at(t).A.tocsr()
        for k in self._own:
            total = total + sparse.diags_array(tangent.slopes[k].ravel()) @ self._term.matrices[k]
        return total

    def _invert(self, t: float, c: float, tangent: Tangent) -> Inverse:
        A: Any = self._linear.at(t).A
        if isinstance(A, Matrix) or len(A.axes) > 1:
            return invert(Matrix(self.matrix(t, tangent)), c, self._linear.solver)
        A = sum((tangent.slopes[k] * self._term.operators[k] for k in self._own), A)
        return invert(A, c, self._linear.solver)

    def solve(self, t: float, c: float, b: Array) -> Array:
        rhs, source = np.reshape(b, self._term.shape), self._linear.at(t).b

        def solve_linear(tangent: Tangent) -> Array:
            if not self._iteration.uses_slopes:
                return self._linear.solve(t, c, rhs + c * tangent.value)
            known = tangent.value if source is None else tangent.value + source(t)
            for k in self._own:
                known = known - tangent.slopes[k] * (tangent.d[k] - self._term.source(t, k))
            return self._invert(t, c, tangent)((rhs + c * known).ravel()).reshape(rhs.shape)

        log = self._log
        guess = (
            log.latest.get(self._own)
            or next(
                (known for _, known in log.tangents if np.array_equal(known.d, self._held)), None
            )
            or self._evaluate(t, self._held)
        )
        y, log.latest[self._own], count = self._iteration.solve(
            guess, solve_linear, lambda y: self.tangent(t, y), c
        )
        log.iterations = max(log.iterations, count)
        return y.reshape(np.shape(b))
