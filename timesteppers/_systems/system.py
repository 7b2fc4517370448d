"""The split system u′ = F(t, u) = F0 + F1 + … + Fk, which is all that a scheme sees."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from operators import Boundary, Grid, Operator
from operators.arrays import Array, Map
from operators.rebuilt import Rebuilt
from timesteppers._systems.by_parts import solve_by_parts
from timesteppers._systems.differences import Function, jacobian_of, rate
from timesteppers._systems.fixed_point import fixed_point
from timesteppers._systems.inverses import FEW
from timesteppers._systems.linear_solvers import LinearSolver
from timesteppers._systems.matrices import Linked, Matrix, derivative_axes, transposed
from timesteppers._systems.parts import Affine, LinearPart, Part, join, memoize, remember, summed
from timesteppers._systems.terms import (
    Added,
    ClosedFunction,
    Nothing,
    affine,
    closed_matrix,
    free_nodes,
    part_along,
    read_matrix,
    read_source,
    sources_on,
)

Split = tuple[Operator, Sequence[Operator]]
Forcing = ArrayLike | Callable[[float], ArrayLike]


class System(Rebuilt):
    """`explicit` is F0, `implicit` holds F1 … Fk, and calling the system gives their sum.

    A subclass needs only those two. No method changes its arguments, and each returns a new array.
    """

    explicit: Callable[[float, Array], Array]
    implicit: Sequence[Part]
    boundary: Boundary | None = None
    iterations: int = 0  # the most that a nonlinear solve has needed
    memory: Any = None  # what `about` leaves for the next step

    def __call__(self, t: float, u: Array) -> Array:
        """F(t, u), the sum of all the parts.

        Parameters
        ----------
        t : float
            The system's time. In a pricing equation, the time to maturity.
        u : ndarray

        Returns
        -------
        ndarray
            Shaped like u.
        """
        first, *others = (part(t, u) for part in self._all_parts("__call__(t, u)"))
        return sum(others, first)

    def solve(self, t: float, c: float, b: Array) -> Array:
        """Solve y − c F(t, y) = b.

        Parameters
        ----------
        t : float
            The system's time.
        c : float or complex
            The shift, such as θ dt, in the system's time. It may be complex if F is linear.
        b : ndarray
            Shaped like u.

        Returns
        -------
        ndarray
            y.
        """
        self._all_parts("solve(t, c, b)")
        return solve_by_parts(self, t, c, np.asarray(b), self._newton)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        """∂F/∂u at (t, u). A part that has no `jacobian` is differenced.

        Parameters
        ----------
        t : float
            The system's time.
        u : ndarray

        Returns
        -------
        csr_array
            It acts on u.ravel().
        """
        first, *others = (jacobian_of(part, t, u) for part in self._all_parts("jacobian(t, u)"))
        return sum(others, first)

    def dt(self, t: float, u: Array) -> Array:
        """∂F/∂t just after t, with the boundary data's share. It is zero if nothing moves.

        Parameters
        ----------
        t : float
            The system's time.
        u : ndarray

        Returns
        -------
        ndarray
            Shaped like u.
        """
        return rate(lambda s: self(s, u), t)

    @cached_property
    def stiff(self) -> Part:
        """F1 + … + Fk as one part, with `solve`: what an IMEX scheme treats implicitly."""
        _, *parts = self._all_parts("stiff")
        return self.implicit[0] if len(parts) == 1 else _Stiff(self)

    @cached_property
    def T(self) -> "System":
        """A linear system's transpose, part by part, without boundary data or sources."""
        raise AttributeError(
            "T is for systems of Operators and matrices, not with costs or a function as a term: "
            "transpose jacobian(t, u) instead"
        )

    def plus(self, *, explicit: Operator | sparse.sparray | Array | Function) -> "System":
        """This system with one more term in F0.

        Parameters
        ----------
        explicit : Operator, matrix or callable
            The term. A function takes (t, u). It reads the boundary data, and is zero on Dirichlet
            edges.

        Returns
        -------
        System
        """
        return self._with(explicit).built_by(partial(self.plus, explicit=explicit))

    def _with(self, explicit: Any) -> "System":
        grid = self.grid_of()
        if isinstance(explicit, Operator):
            if grid not in (None, explicit.grid):
                raise ValueError(f"explicit must be on the system's {grid}, got {explicit.grid}")
            return self._plus(affine(explicit, self.boundary))
        if callable(explicit) and not isinstance(explicit, LinearOperator):
            return _Plus(self, ClosedFunction(explicit, self.boundary))
        A = read_matrix("explicit", explicit)
        if grid and A.shape[0] != grid.size:
            raise ValueError(f"explicit must be {grid.size}x{grid.size}, got shape {A.shape}")
        return self._plus(closed_matrix(A, self.boundary))

    def free(self, u: Any) -> Any:
        """The values at the unknowns: all nodes but Dirichlet edges and the last of a ring.

        Parameters
        ----------
        u : array_like or sparse matrix
            Values on the grid, or a matrix that acts on them.

        Returns
        -------
        ndarray or sparse matrix
            Those values, flat. Of a matrix, those rows and columns.
        """
        free = free_nodes(self.boundary)
        if sparse.issparse(u):
            return u.copy() if free is None else sparse.csr_array(u)[free][:, free]
        grid = self.grid_of()
        flat = grid.flatten(np.asarray(u)) if grid else np.ravel(u)
        return flat.copy() if free is None else flat[free]

    def full(self, t: float, y: Array) -> Array:
        """The inverse of `free`.

        Parameters
        ----------
        t : float
            The system's time, at which the Dirichlet data are read.
        y : ndarray
            The values at the unknowns, flat.

        Returns
        -------
        ndarray
            Values on the whole grid, with the Dirichlet data on its edges.
        """
        y = 1.0 * np.asarray(y)
        grid = self.grid_of()
        free = free_nodes(self.boundary)
        if grid is None:
            return y
        count = grid.size if free is None else np.count_nonzero(free)
        if y.shape != (count,):
            raise ValueError(f"y must hold the {count} free values, got shape {y.shape}")
        u = np.zeros(grid.shape, y.dtype)
        u.ravel()[slice(None) if free is None else free] = y
        return self.boundary.impose(t, u) if self.boundary else u

    def about(self, t: float, u: Array, dt: float, previous: "System | None" = None) -> "System":
        """The system as one step should see it. The time loop asks before each step.

        Parameters
        ----------
        t : float
            The system's time at the start of the step.
        u : ndarray
            The values at t.
        dt : float
            The step.
        previous : System, optional
            How the last step saw it. None at the start and after each event.

        Returns
        -------
        System
            Itself, unless it is split or linearised about u, as with a nonlinear term.
        """
        return self

    def _all_parts(self, method: str) -> list[Function]:
        if missing := [name for name in ("explicit", "implicit") if not hasattr(self, name)]:
            raise NotImplementedError(
                f"{type(self).__name__} needs {method}, or else {' and '.join(missing)}"
            )
        return [self.explicit, *self.implicit]

    def grid_of(self) -> Grid | None:
        """The system's grid, or None if it has none."""
        return self.boundary.grid if self.boundary else None

    def spatial_axes(self) -> set[int]:
        """The positions of the axes along which it is known to take derivatives."""
        return set()

    def _plus(self, term: Affine) -> "System":
        return _Plus(self, LinearPart(lambda t: term, False))

    @cached_property
    def _newton(self) -> dict[complex, Map]:
        """The latest inverse of I − c ∂F/∂u, by its c."""
        return {}

    @staticmethod
    def from_matrices(
        A0: Any,
        parts: Sequence[Any],
        source: Callable[[float], Array] | None = None,
        solver: LinearSolver | None = None,
    ) -> "LinearSystem":
        """The system u′ = (A0 + A1 + … + Ak) u + source(t).

        Parameters
        ----------
        A0 : matrix, LinearOperator or None
            The explicit part. Matrices are dense or sparse, square, and all of one size.
        parts : list of matrix or LinearOperator
            The implicit parts A1 … Ak.
        source : callable, optional
            From the system's time t to an array with an entry for each row. It joins F0.
        solver : LinearSolver, optional
            For every implicit stage. By default it is chosen by the matrix.

        Returns
        -------
        System
        """
        if not isinstance(parts, list | tuple):
            raise TypeError("parts must be a list of matrices")
        named = {f"parts[{j}]": A for j, A in enumerate(parts)}
        matrices = [read_matrix(name, A) for name, A in named.items()]
        if A0 is None and not matrices:
            raise ValueError("parts must hold a matrix if A0 is None")
        matrices.insert(
            0, sparse.csr_array(matrices[0].shape) if A0 is None else read_matrix("A0", A0)
        )
        if len({A.shape for A in matrices}) > 1:
            raise ValueError(f"A0 and parts must be of one size, got {[A.shape for A in matrices]}")
        b = None if source is None else read_source(source, matrices[0].shape[0])
        pieces = [Affine(Matrix(A), None if j else b) for j, A in enumerate(matrices)]
        system = LinearSystem(lambda t: pieces, False, solver)
        return system.built_by(System.from_matrices, matrices[0], matrices[1:], source, solver)

    @staticmethod
    def from_operator(
        operator: Operator | Split | Callable[[float], Operator | Split],
        boundary: Boundary | None = None,
        solver: LinearSolver | None = None,
        *,
        source: Forcing | Mapping[str, Forcing] | None = None,
    ) -> "LinearSystem":
        """The system u′ = operator @ u + source, under boundary conditions.

        Parameters
        ----------
        operator : Operator, pair or callable
            An operator is split by `Operator.split`; a pair (explicit, parts) is taken as it is.
            A function of the system's time t that returns either gives time-dependent coefficients.
            A part that it returns again, as the same object, keeps its factorisations.
        boundary : Boundary, optional
            By default the equation itself holds at every edge.
        solver : LinearSolver, optional
            For every implicit stage. By default it is chosen by the matrix.
        source : array_like, callable or dict, optional
            Values on the grid, or a function of t that returns them. It joins F0. In a dict by
            axis, as {"x": f}, each joins that axis's part instead.

        Returns
        -------
        System

        Examples
        --------
        >>> grid = Grid(x=np.linspace(0, 1, 3))
        >>> edges = Boundary(grid, x=(Dirichlet(0), Dirichlet(1)))
        >>> heat = System.from_operator(grid.d("x", "x"), edges)
        >>> integrate(heat, ImplicitEuler(), np.zeros(3), [0, 1]).round(2).tolist()
        [0.0, 0.44, 1.0]
        """
        added = cache(lambda grid: sources_on(grid, source, boundary))

        closed: dict[int, Callable[[Operator], Affine]] = defaultdict(
            lambda: remember(lambda piece: affine(piece, boundary))
        )

        def pieces(t: float) -> list[Affine]:
            given = operator(t) if callable(operator) else operator
            explicit, parts = given.split() if isinstance(given, Operator) else given
            found = [closed[j](piece) for j, piece in enumerate((explicit, *parts))]
            for axis, b in () if source is None else added(explicit.grid).items():
                j = 0 if axis is None else 1 + part_along(parts, axis)
                found[j] = sourced(found[j], b)
            return found

        sourced = lru_cache(maxsize=16)(
            lambda piece, b: Affine(piece.A, summed([(None, f) for f in (piece.b, b) if f]))
        )

        system = LinearSystem(pieces, callable(operator), solver, boundary)
        build = partial(System.from_operator, source=source)
        return system.built_by(build, operator, boundary, solver)


class LinearSystem(System):
    """A system of affine parts. `solver`, if given, serves all its solves."""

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
            return LinearPart(lambda t: at(t)[j], varies, solver)

        self.explicit, *self.implicit = map(part, range(len(at(start))))
        self.whole = LinearPart(whole or _sum_of(at), varies, solver)
        self.boundary, self._start = boundary, start

    def __call__(self, t: float, u: Array) -> Array:
        return self.whole(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.whole.solve(t, c, b)

    def jacobian(self, t: float = 0.0, u: Array | None = None) -> sparse.csr_array:
        return self.whole.jacobian(t)

    def dt(self, t: float, u: Array) -> Array:
        return self.whole.dt(t, u)

    @cached_property
    def stiff(self) -> Part:
        parts, whole = self.implicit, self.whole
        if len(parts) < 2:
            return parts[0] if parts else _Stiff(self)
        return LinearPart(_sum_of(lambda t: [p.at(t) for p in parts]), whole.varies, whole.solver)

    @cached_property
    def T(self) -> "LinearSystem":
        def flipped(part: LinearPart) -> Callable[[float], Affine]:
            flip = remember(lambda A: Affine(transposed(A)))
            return lambda t: flip(part.at(t).A)

        parts = [flipped(part) for part in (self.explicit, *self.implicit)]
        system = self._like(lambda t: [part(t) for part in parts], None, flipped(self.whole))
        return system.built_by(getattr, self, "T")

    def _plus(self, term: Affine) -> "LinearSystem":
        explicit, implicit = self.explicit, self.implicit
        joined = remember(lambda own: join([own, term]))
        return self._like(
            lambda t: [joined(explicit.at(t)), *(part.at(t) for part in implicit)], self.boundary
        )

    def _like(
        self,
        pieces: Callable[[float], Sequence[Affine]],
        boundary: Boundary | None,
        whole: Callable[[float], Affine] | None = None,
    ) -> "LinearSystem":
        varies, solver = self.whole.varies, self.whole.solver
        return LinearSystem(pieces, varies, solver, boundary, self._start, whole)

    def spatial_axes(self) -> set[int]:
        parts = (part.at(self._start).A for part in (self.explicit, *self.implicit))
        return derivative_axes(A.A if isinstance(A, Linked) else A for A in parts)

    def grid_of(self) -> Grid | None:
        last = (self.explicit, *self.implicit)[-1]
        return super().grid_of() or getattr(last.at(self._start).A, "grid", None)


def _sum_of(pieces: Callable[[float], Sequence[Affine]]) -> Callable[[float], Affine]:
    """Pieces that come again have the same sum, which keeps its factorisations."""
    joined = remember(lambda *each: join(each))
    return lambda t: joined(*pieces(t))


class _Stiff(System):
    """Any system, without its explicit part."""

    def __init__(self, system: System) -> None:
        self.explicit, self.implicit = Nothing(), system.implicit


class _Plus(System):
    """Any system, with one more explicit term."""

    def __init__(self, system: System, term: Function) -> None:
        self._system, self._term, self.boundary = system, term, system.boundary
        if hasattr(system, "explicit"):
            self.explicit, self.implicit = Added(system.explicit, term), system.implicit

    @property
    def iterations(self) -> int:  # type: ignore[override]
        return self._system.iterations

    @cached_property
    def stiff(self) -> Part:
        return self._system.stiff

    def __call__(self, t: float, u: Array) -> Array:
        return self._system(t, u) + self._term(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        def lagged(y: Array) -> Array:
            return self._system.solve(t, c, b + c * self._term(t, y))

        y = None if c in self._newton else fixed_point(lagged, np.asarray(b), 2 * FEW)
        return super().solve(t, c, b) if y is None else y

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self._system.jacobian(t, u) + jacobian_of(self._term, t, u)

    def about(self, t: float, u: Array, dt: float, previous: System | None = None) -> System:
        before = previous._system if isinstance(previous, _Plus) else None
        local = self._system.about(t, u, dt, before)
        return self if local is self._system else _Plus(local, self._term)

    def grid_of(self) -> Grid | None:
        return self._system.grid_of()

    def spatial_axes(self) -> set[int]:
        return self._system.spatial_axes()
