"""The terms that a user gives, read and put under a system's boundary conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from operators import Boundary, Grid, Operator, checks
from operators.arrays import Array
from timesteppers._systems.differences import Function, dt_of, jacobian_of, rate
from timesteppers._systems.matrices import LinearMap, Linked, Matrix
from timesteppers._systems.parts import Affine, Source, Steady, memoize


def affine(operator: Operator, boundary: Boundary | None) -> Affine:
    """An operator under boundary conditions."""
    if boundary is None:
        return Affine(operator)
    closed: LinearMap = boundary.close(operator)
    if boundary.reads_links and boundary.links and 0 in operator.axes:
        closed = Linked(closed, boundary.links)
    source = boundary.source(operator)
    if source is None:
        return Affine(closed)
    return Affine(closed, Steady(source(0.0)) if boundary.steady else memoize(source))


def read_matrix(name: str, A: Any) -> sparse.csr_array | LinearOperator:
    if not isinstance(A, LinearOperator):
        A = A.tocsr() if hasattr(A, "tocsr") else np.atleast_2d(A)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or A.dtype.kind not in "iufc":
        raise ValueError(f"{name} must be a square matrix of numbers, got shape {A.shape}")
    if isinstance(A, LinearOperator):
        return A
    csr = sparse.csr_array(A, dtype=np.result_type(A.dtype, float), copy=True)
    if not np.isfinite(csr.data).all():
        raise ValueError(f"{name} must be finite")
    return csr


def read_source(source: Source, size: int) -> Source:
    if not callable(source):
        raise TypeError(f"source must be a function of t, got {source!r}")

    def checked(t: float) -> Array:
        values = checks.numbers("source(t)", source(t))
        if values.size != size:
            raise ValueError(f"source(t) must have {size} entries, got shape {values.shape}")
        return values

    return checked


def sources_on(grid: Grid, source: Any, boundary: Boundary | None) -> dict[int | None, Source]:
    """Each by its axis, where None stands for the explicit part."""
    if not isinstance(source, Mapping):
        return {None: _source_on(grid, source, boundary)}
    names = [checks.choice("an axis in source", name, grid.names) for name in source]
    return {grid.index(name): _source_on(grid, source[name], boundary) for name in names}


def part_along(parts: Sequence[Operator], axis: int) -> int:
    """The position of an axis's part, which a user's own split may have put anywhere."""
    found = [j for j, part in enumerate(parts) if part.axes == [axis]]
    found += [j for j, part in enumerate(parts) if axis in part.axes]
    if not found and (axis >= len(parts) or parts[axis].axes):
        raise ValueError("source names an axis along which the system has no implicit part")
    return found[0] if found else axis


def _source_on(grid: Grid, source: Any, boundary: Boundary | None) -> Source:
    """Values that broadcast to the grid, or a function of t. They are 0 on Dirichlet edges."""
    free = 1.0 if boundary is None or boundary.free is None else boundary.free

    def checked(values: Any) -> Array:
        return checks.broadcast("source", checks.reals("source", values), grid.shape) * free

    return (lambda t: checked(source(t))) if callable(source) else Steady(checked(source))


def free_nodes(boundary: Boundary | None) -> Array | None:
    """Whether each node, in flat order, is off the Dirichlet edges. None if there are none."""
    if boundary is None or boundary.free is None:
        return None
    return np.broadcast_to(boundary.free, boundary.grid.shape).ravel() != 0


def closed_matrix(A: sparse.csr_array | LinearOperator, boundary: Boundary | None) -> Affine:
    """A matrix that reads the data on Dirichlet edges, and is zero there."""
    free = free_nodes(boundary)
    if boundary is None or free is None:
        return Affine(Matrix(A))
    read = free.copy()
    if boundary.links:
        read[boundary.links[0]] = True
    rows, columns = (sparse.diags_array(1.0 * mask, format="csr") for mask in (free, read))
    if isinstance(A, LinearOperator):
        rows, columns = aslinearoperator(rows), aslinearoperator(columns)

    def source(t: float) -> Array:
        return free * (A @ boundary.impose(t, np.zeros(free.size)))

    b = Steady(source(0.0)) if boundary.steady else memoize(source)
    closed = Matrix(rows @ A @ columns)
    if not boundary.links:
        return Affine(closed, b)
    linked = Linked(closed, boundary.links)
    return Affine(linked if boundary.reads_links or closed.opaque else Matrix(linked.tocsr()), b)


@dataclass(frozen=True, eq=False)
class ClosedFunction:
    """A function of (t, u) that reads the data on Dirichlet edges, and is zero there."""

    function: Function
    boundary: Boundary | None

    def _imposed(self, t: float, u: Array) -> Array:
        return self.boundary.impose(t, u) if self.boundary else np.array(u)

    def __call__(self, t: float, u: Array) -> Array:
        value = np.asarray(self.function(t, self._imposed(t, u)))
        free = free_nodes(self.boundary)
        if value.dtype.kind not in "iufc":
            raise TypeError(f"explicit(t, u) must return numbers, got the type {value.dtype}")
        if value.size != np.size(u):
            value = checks.broadcast("explicit(t, u)", value, np.shape(u))
        return np.where(True if free is None else free, value.ravel(), 0.0).reshape(np.shape(u))

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        if not hasattr(self.function, "jacobian"):
            return jacobian_of(self.__call__, t, u)
        J = jacobian_of(self.function, t, self._imposed(t, u))
        return closed_matrix(J, self.boundary).A.tocsr()

    def dt(self, t: float, u: Array) -> Array:
        return rate(lambda s: self(s, u), t)


@dataclass(frozen=True, eq=False)
class Added:
    """The sum of two explicit parts."""

    first: Function
    second: Function

    def __call__(self, t: float, u: Array) -> Array:
        return self.first(t, u) + self.second(t, u)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return jacobian_of(self.first, t, u) + jacobian_of(self.second, t, u)

    def dt(self, t: float, u: Array) -> Array:
        return dt_of(self.first, t, u) + dt_of(self.second, t, u)


class Nothing:
    """The part that is zero."""

    def __call__(self, t: float, u: Array) -> Array:
        return np.zeros_like(u, np.result_type(u, float))

    dt = __call__

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return sparse.csr_array((np.size(u),) * 2)
