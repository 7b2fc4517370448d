"""The split system u′ = F(t, u) = F0 + F1 + … + Fk, which is all that a scheme sees."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from operators import Boundary, Operator, checks
from operators.arrays import Array
from timesteppers._systems.linear_solvers import LinearSolver
from timesteppers._systems.matrices import Matrix
from timesteppers._systems.parts import Affine, LinearPart, Part, Source, Steady, join, memoize

Split = tuple[Operator, Sequence[Operator]]


class System:
    """`explicit` is F0, `implicit` holds F1 … Fk, and calling the system gives their sum.

    No method changes its arguments, and each returns a new array.
    """

    explicit: Callable[[float, Array], Array]
    implicit: Sequence[Part]
    boundary: Boundary | None = None
    iterations: int = 0  # the most that a nonlinear solve has needed
    memory: Any = None  # what `about` leaves for the next step

    def __call__(self, t: float, u: Array) -> Array:
        raise NotImplementedError

    def solve(self, t: float, c: float, b: Array) -> Array:
        """The y with y − c F(t, y) = b."""
        raise NotImplementedError

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        """∂F/∂u, acting on u.ravel()."""
        raise NotImplementedError

    def about(self, t: float, u: Array, dt: float, previous: "System | None" = None) -> "System":
        """The system as a step from (t, u) should see it, given how the `previous` step saw it."""
        return self

    @staticmethod
    def from_matrices(
        A0: Any,
        parts: Sequence[Any],
        source: Callable[[float], Array] | None = None,
        solver: LinearSolver | None = None,
    ) -> "LinearSystem":
        """u′ = (A0 + A1 + … + Ak) u + source(t), for sparse or dense matrices. A0 may be None."""
        if not isinstance(parts, list | tuple):
            raise TypeError("parts must be a list of matrices")
        named = {f"parts[{j}]": A for j, A in enumerate(parts)}
        matrices = [_read_matrix(name, A) for name, A in named.items()]
        if A0 is None and not matrices:
            raise ValueError("parts must hold a matrix if A0 is None")
        matrices.insert(0, 0 * matrices[0] if A0 is None else _read_matrix("A0", A0))
        if len({A.shape for A in matrices}) > 1:
            raise ValueError(f"A0 and parts must be of one size, got {[A.shape for A in matrices]}")
        b = None if source is None else _read_source(source, matrices[0].shape[0])
        pieces = [Affine(Matrix(A), None if j else b) for j, A in enumerate(matrices)]
        return LinearSystem(lambda t: pieces, False, solver)

    @staticmethod
    def from_operator(
        operator: Operator | Split | Callable[[float], Operator | Split],
        boundary: Boundary | None = None,
        solver: LinearSolver | None = None,
    ) -> "LinearSystem":
        """u′ = operator @ u under `boundary`. A function of t gives time-dependent coefficients.

        An operator is split by `Operator.split`; a pair (explicit, parts) is taken as it is.
        """

        def pieces(t: float) -> list[Affine]:
            given = operator(t) if callable(operator) else operator
            explicit, parts = given.split() if isinstance(given, Operator) else given
            return [affine(piece, boundary) for piece in (explicit, *parts)]

        return LinearSystem(pieces, callable(operator), solver, boundary)


def affine(operator: Operator, boundary: Boundary | None) -> Affine:
    """An operator under boundary conditions."""
    if boundary is None:
        return Affine(operator)
    closed, source = boundary.close(operator), boundary.source(operator)
    if source is None:
        return Affine(closed)
    return Affine(closed, Steady(source(0.0)) if boundary.steady else memoize(source))


def _read_matrix(name: str, A: Any) -> sparse.csr_array:
    A = A.tocsr() if hasattr(A, "tocsr") else np.atleast_2d(A)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or A.dtype.kind not in "iufc":
        raise ValueError(f"{name} must be a square matrix of numbers, got shape {A.shape}")
    csr = sparse.csr_array(A, dtype=np.result_type(A.dtype, float), copy=True)
    if not np.isfinite(csr.data).all():
        raise ValueError(f"{name} must be finite")
    return csr


def _read_source(source: Source, size: int) -> Source:
    if not callable(source):
        raise TypeError(f"source must be a function of t, got {source!r}")

    def checked(t: float) -> Array:
        values = checks.numbers("source(t)", source(t))
        if values.size != size:
            raise ValueError(f"source(t) must have {size} entries, got shape {values.shape}")
        return values

    return checked


class LinearSystem(System):
    """A system of affine parts. `solver` serves the unsplit solves."""

    explicit: LinearPart
    implicit: Sequence[LinearPart]

    def __init__(
        self,
        pieces: Callable[[float], Sequence[Affine]],
        varies: bool,
        solver: LinearSolver | None = None,
        boundary: Boundary | None = None,
        start: float = 0.0,
        whole: Callable[[float], Affine] | None = None,
    ) -> None:
        if solver is not None and (isinstance(solver, type) or not callable(solver)):
            raise TypeError(f"solver must be LU(), AMG() or a function of a matrix, got {solver!r}")
        at = memoize(pieces, varies)

        def part(j: int) -> LinearPart:
            return LinearPart(lambda t: at(t)[j], varies)

        self.explicit, *self.implicit = map(part, range(len(at(start))))
        self.whole = LinearPart(whole or (lambda t: join(at(t))), varies, solver)
        self.boundary = boundary

    def __call__(self, t: float, u: Array) -> Array:
        return self.whole(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.whole.solve(t, c, b)

    def jacobian(self, t: float = 0.0, u: Array | None = None) -> sparse.csr_array:
        return self.whole.at(t).A.tocsr()
