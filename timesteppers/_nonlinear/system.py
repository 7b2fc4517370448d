"""A linear system plus a nonlinear term, behind the same interface."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from operators import Grid, checks
from operators.arrays import Array
from timesteppers._nonlinear.closed_term import ClosedTerm
from timesteppers._nonlinear.iterations import (
    Iteration,
    Linearized,
    Newton,
    Tangent,
    check_iteration,
)
from timesteppers._nonlinear.pointwise import ONLY_REAL, NonlinearTerm
from timesteppers._systems.differences import Function, rate
from timesteppers._systems.inverses import invert
from timesteppers._systems.parts import Affine, LinearPart, Part
from timesteppers._systems.system import LinearSystem, System

Own = tuple[int, ...]  # some of the term's derivatives, by position


class NonlinearSystem(System):
    """u′ = system(t, u) + term(t, u).

    For ADI, each implicit part takes the term as a function of the derivatives along its own axis,
    with the others held at their values at the start of the step; F0 takes what is left. The parts
    then carry the term's stiffness, stay banded and still sum to F, so a scheme keeps its order.

    Parameters
    ----------
    system : System
        A linear one, as from `System.from_operator`.
    term : NonlinearTerm
        All the nonlinearities.
    iteration : Iteration or Linearized, optional
        How the implicit stages are solved. The default is Newton().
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
        if type(self) is NonlinearSystem:
            self.built_by(NonlinearSystem, system, term, iteration)

    def _held(self, d: Array, start: tuple[float, Array] | None = None) -> "_Step":
        method = self._method
        iteration = method.fallback if isinstance(method, Linearized) else method
        return _Step(self._linear, self._term, iteration, d, start)

    def __call__(self, t: float, u: Array) -> Array:
        return self._step(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._step.solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self._step.jacobian(t, u)

    def grid_of(self) -> Grid:
        return self._term.grid

    def spatial_axes(self) -> set[int]:
        return set(self._term.axes)

    def about(self, t: float, u: Array, dt: float, previous: System | None = None) -> System:
        d = self._term.derivatives(t, u, self._term.every)
        if not isinstance(self._method, Linearized):
            return self._held(d, (t, np.array(u)))
        tangent, trusted = self._term.evaluate(t + dt / 2, d), False
        self._term.check_finite(tangent)
        if previous is not None:
            old_tangent, old_u, old_dt = previous.memory
            miss = abs(old_tangent.at(d) - tangent.value).max(axis=tangent.axes)
            change = abs(u - old_u).reshape(self._term.shape).max(axis=tangent.axes)
            trusted = (old_dt * miss <= self._method.tol * change).all()
        local = (
            _Tangential(self._linear, self._term, tangent, t, u)
            if trusted
            else self._held(d, (t, np.array(u)))
        )
        local.memory = tangent, u, dt
        return local


class _Tangential(LinearSystem):
    """The linear system plus the term's `tangent`, during a step from u at the time t."""

    iterations = 1

    def __init__(
        self, linear: LinearSystem, term: ClosedTerm, tangent: Tangent, t: float, u: Array
    ) -> None:
        intercept = tangent.intercept(term.every)

        def pieces(t: float) -> list[Affine]:
            parts = zip(linear.implicit, term.along, strict=True)
            return [
                term.add_tangent(linear.explicit.at(t), tangent, term.mixed, intercept),
                *(term.add_tangent(part.at(t), tangent, own, None) for part, own in parts),
            ]

        def whole(t: float) -> Affine:
            return term.add_tangent(linear.whole.at(t), tangent, term.every, intercept)

        super().__init__(pieces, linear.whole.varies, linear.whole.solver, start=t, whole=whole)
        self._linear, self._value, self._u = linear, tangent.value, u

    def __call__(self, t: float, u: Array) -> Array:
        if t == self._start and u is self._u:  # where the tangent is the term itself
            return self._linear(t, u) + self._value.reshape(u.shape)
        return super().__call__(t, u)


class _Step(System):
    """The nonlinear system during one step, split around the derivatives `held`.

    They are those of u at t, if the step has a `start` (t, u).
    """

    def __init__(
        self,
        linear: LinearSystem,
        term: ClosedTerm,
        iteration: Iteration,
        held: Array,
        start: tuple[float, Array] | None,
    ) -> None:
        self._linear, self.term, self._iteration = linear, term, iteration
        self._held, self._start = held, start
        # Schemes ask again and again for the parts at the start, and at their latest stage.
        self._first: Tangent | None = None
        self._recent: dict[Own, tuple[tuple[float, Array], Tangent]] = {}
        self._guesses: dict[Own, Tangent] = {}

    @property
    def explicit(self) -> Function:  # type: ignore[override]
        shares = [own for own in self.term.along if own]
        if shares == [self.term.every]:
            return self._linear.explicit
        return _Part(self, self._linear.explicit, self.term.every, shares)

    @property
    def implicit(self) -> list[Part]:  # type: ignore[override]
        parts = zip(self._linear.implicit, self.term.along, strict=True)
        return [_Part(self, part, own) if own else part for part, own in parts]

    @property
    def _whole(self) -> "_Part":
        return _Part(self, self._linear.whole, self.term.every)

    def __call__(self, t: float, u: Array) -> Array:
        return self._whole(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._whole.solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self._whole.jacobian(t, u)

    def tangent(self, t: float, u: Array, own: Own) -> Tangent:
        """That of the term, as a function of the derivatives in `own` alone."""
        if self._start and _same(self._start, t, u):
            self._first = self._first or self._at_start(t)
            return self._first
        if own not in self._recent or not _same(self._recent[own][0], t, u):
            d = self.term.derivatives(t, u, own, self._held)
            self._recent[own] = (t, np.array(u)), self.term.evaluate(t, d)
        return self._recent[own][1]

    def _at_start(self, t: float) -> Tangent:
        tangent = self.term.evaluate(t, self._held)
        if self._start:
            self.term.check_finite(tangent)
        return tangent

    def solve_part(self, linear: LinearPart, own: Own, t: float, c: float, b: Array) -> Array:
        if isinstance(c, complex | np.complexfloating) or np.iscomplexobj(b):
            raise TypeError(ONLY_REAL.format("the shift c and the data b of a solve"))
        rhs = np.reshape(b, self.term.shape)

        def solve_linear(tangent: Tangent) -> Array:
            if not self._iteration.uses_slopes:
                return linear.solve(t, c, rhs + c * tangent.value)
            A, source = self.term.add_tangent(linear.at(t), tangent, own, tangent.intercept(own))
            assert source is not None
            return invert(A, c, linear.solver)(rhs.ravel() + c * source(t)).reshape(rhs.shape)

        guess = self._guesses.get(own) or self._first or self._at_start(t)
        y, self._guesses[own], count = self._iteration.solve(
            guess, solve_linear, lambda y: self.tangent(t, y, own), c
        )
        self.iterations = max(self.iterations, count)
        return y.reshape(np.shape(b))


def _same(known: tuple[float, Array], t: float, u: Array) -> bool:
    return known[0] == t and known[1].shape == np.shape(u) and not (known[1] != u).any()


@dataclass(slots=True)
class _Part:
    """A linear part, plus the term by the derivatives in `own`, less the term by each in `less`."""

    step: _Step
    linear: LinearPart
    own: Own
    less: Sequence[Own] = ()

    def __call__(self, t: float, u: Array) -> Array:
        value = self.step.tangent(t, u, self.own).value
        for own in self.less:
            value = value - self.step.tangent(t, u, own).value
        return self.linear(t, u) + value.reshape(np.shape(u))

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.step.solve_part(self.linear, self.own, t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        tangent = self.step.tangent(t, u, self.own)
        slopes = tangent.slopes.copy()
        for own in self.less:
            slopes[list(own)] -= self.step.tangent(t, u, own).slopes[list(own)]
        net = tangent._replace(slopes=slopes)
        return self.step.term.add_tangent(self.linear.at(t), net, self.own, None).A.tocsr()

    def dt(self, t: float, u: Array) -> Array:
        return rate(lambda s: self(s, u), t)
