"""A linear system plus a nonlinear term, behind the same interface."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from operators import checks
from operators.arrays import Array
from timesteppers._nonlinear.closed_term import ClosedTerm
from timesteppers._nonlinear.iterations import (
    Iteration,
    Linearized,
    Newton,
    Tangent,
    check_iteration,
)
from timesteppers._nonlinear.pointwise import NonlinearTerm
from timesteppers._systems.parts import Affine, LinearPart, Part
from timesteppers._systems.system import LinearSystem, System


class NonlinearSystem(System):
    """u′ = system(t, u) + term(t, u), whose implicit stages are solved by `iteration`.

    For ADI, each implicit part takes the term as a function of the derivatives along its own axis,
    with the others held at their values at the start of the step; F0 takes what is left. The parts
    then carry the term's stiffness, stay banded and still sum to F, so a scheme keeps its order.
    """

    def __init__(
        self, system: System, term: NonlinearTerm, iteration: Iteration | Linearized | None = None
    ) -> None:
        if not isinstance(system, LinearSystem):
            raise TypeError("system must be linear: put all the nonlinearities in one term")
        checks.instance("term", term, NonlinearTerm, "a NonlinearTerm")
        if not isinstance(iteration, Linearized | None):
            check_iteration("iteration", iteration, "Newton(), Picard() or Linearized()")
        self._method = iteration or Newton()
        self._linear, self._term, self.boundary = system, ClosedTerm(term, system), system.boundary
        # Outside a time loop there is no start of a step, and the held derivatives are zero.
        self._step = self._held(np.zeros((len(term.derivatives), *self._term.shape)))
        self.explicit, self.implicit = self._step.explicit, self._step.implicit

    def _held(self, d: Array) -> "_Step":
        method = self._method
        iteration = method.fallback if isinstance(method, Linearized) else method
        return _Step(self._linear, self._term, iteration, d)

    def __call__(self, t: float, u: Array) -> Array:
        return self._step(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._step.solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self._step.jacobian(t, u)

    def about(self, t: float, u: Array, dt: float, previous: System | None = None) -> System:
        d = self._term.derivatives(t, u, self._term.every)
        if not isinstance(self._method, Linearized):
            return self._held(d)
        tangent, trusted = self._term.evaluate(t + dt / 2, d), False
        if previous is not None:
            old_tangent, old_u, old_dt = previous.memory
            miss = old_dt * abs(old_tangent.at(d) - tangent.value).max()
            trusted = miss <= self._method.tol * abs(u - old_u).max()
        local = self._tangent_system(t, tangent) if trusted else self._held(d)
        local.memory = tangent, u, dt
        return local

    def _tangent_system(self, t: float, tangent: Tangent) -> System:
        linear, term = self._linear, self._term
        intercept = tangent.intercept(term.every)

        def pieces(t: float) -> list[Affine]:
            parts = zip(linear.implicit, term.along, strict=True)
            return [
                term.add_tangent(linear.explicit.at(t), tangent, term.mixed, intercept),
                *(term.add_tangent(part.at(t), tangent, own, None) for part, own in parts),
            ]

        def whole(t: float) -> Affine:
            return term.add_tangent(linear.whole.at(t), tangent, term.every, intercept)

        local = LinearSystem(pieces, linear.whole.varies, linear.whole.solver, start=t, whole=whole)
        local.iterations = 1
        return local


class _Step(System):
    """The nonlinear system during one step, split around the derivatives `held`."""

    def __init__(
        self, linear: LinearSystem, term: ClosedTerm, iteration: Iteration, held: Array
    ) -> None:
        self._linear, self._term, self._iteration, self._held = linear, term, iteration, held
        self._recent: list[tuple[float, Tangent]] = []  # calls to jax are most of a step's cost
        self._latest: dict[tuple[int, ...], Tangent] = {}

    @property
    def implicit(self) -> list[Part]:  # type: ignore[override]
        parts = zip(self._linear.implicit, self._term.along, strict=True)
        return [_Part(self, part, own) if own else part for part, own in parts]

    def explicit(self, t: float, u: Array) -> Array:
        total = self._linear.explicit(t, u)
        shares = [own for own in self._term.along if own]
        if shares == [self._term.every]:
            return total
        return (
            total
            + self.value(t, u, self._term.every)
            - sum(self.value(t, u, own) for own in shares)
        )

    def __call__(self, t: float, u: Array) -> Array:
        return self._linear(t, u) + self.value(t, u, self._term.every)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.solve_part(self._linear.whole, self._term.every, t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        linear, every = self._linear.whole.at(t), self._term.every
        return self._term.add_tangent(linear, self._tangent(t, u, every), every, None).A.tocsr()

    def value(self, t: float, u: Array, own: tuple[int, ...]) -> Array:
        """The term, as a function of the derivatives in `own` alone."""
        return self._tangent(t, u, own).value.reshape(np.shape(u))

    def _tangent(self, t: float, u: Array, own: tuple[int, ...]) -> Tangent:
        return self._evaluate(t, self._term.derivatives(t, u, own, self._held))

    def _evaluate(self, t: float, d: Array, any_time: bool = False) -> Tangent:
        for time, known in self._recent:
            if (any_time or time == t) and np.array_equal(known.d, d):
                return known
        tangent = self._term.evaluate(t, d)
        self._recent = [(t, tangent), *self._recent[:3]]
        return tangent

    def solve_part(
        self, linear: LinearPart, own: tuple[int, ...], t: float, c: float, b: Array
    ) -> Array:
        rhs = np.reshape(b, self._term.shape)

        def solve_linear(tangent: Tangent) -> Array:
            if not self._iteration.uses_slopes:
                return linear.solve(t, c, rhs + c * tangent.value)
            model = self._term.add_tangent(linear.at(t), tangent, own, tangent.intercept(own))
            return LinearPart(lambda _: model, False, linear.solver).solve(t, c, rhs)

        guess = self._latest.get(own) or self._evaluate(t, self._held, any_time=True)
        y, self._latest[own], count = self._iteration.solve(
            guess, solve_linear, lambda y: self._tangent(t, y, own), c
        )
        self.iterations = max(self.iterations, count)
        return y.reshape(np.shape(b))


class _Part(NamedTuple):
    step: _Step
    linear: LinearPart
    own: tuple[int, ...]

    def __call__(self, t: float, u: Array) -> Array:
        return self.linear(t, u) + self.step.value(t, u, self.own)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.step.solve_part(self.linear, self.own, t, c, b)
