"""Boundary conditions. Each rewrites the one-dimensional factors of an operator at its edge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from operators import _stencils, checks
from operators._factor import Factor
from operators._grid import Grid
from operators._operator import Operator, Term, kronecker_sum
from operators.arrays import Array

Data = ArrayLike | Callable[[float], ArrayLike]


class Condition(Protocol):
    """A boundary condition. Its `data`, if it has any, are given as for Dirichlet."""

    def close(self, D: Factor, x: Array, i: int, order: int, /) -> tuple[Factor, Array | None]:
        """D′ and a column e, or None, with D u = D′ u + e · data, for the edge at node i of x."""


@dataclass(frozen=True)
class PDE:
    """The equation itself holds at the edge, with one-sided stencils."""

    data: ClassVar[float] = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> tuple[Factor, Array | None]:
        return D, None


@dataclass(frozen=True)
class Linear:
    """The second derivative vanishes at the edge, so the first is the slope of the last cell."""

    data: ClassVar[float] = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> tuple[Factor, Array | None]:
        if not D.derivative:
            return D, None
        ends = np.array([i, i - 1 if i else 1])
        slope = np.array([1.0, -1.0]) / (x[i] - x[ends[1]])
        return D.with_row(i, ends, slope * (D.derivative == 1)), None


@dataclass(frozen=True)
class Dirichlet:
    """u = `data` at the edge: a number, an array that broadcasts, or a function of t giving one."""

    data: Data = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> tuple[Factor, Array | None]:
        known = D.columns == i
        return replace(D, weights=D.weights * ~known), (D.weights * known).sum(axis=1)


@dataclass(frozen=True)
class Neumann:
    """∂u/∂x = `data` at the edge, given as for Dirichlet. x increases at both ends of the axis."""

    data: Data = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> tuple[Factor, Array | None]:
        if not D.derivative:
            return D, None
        own, slope = (
            _stencils.polynomial(x, x[[i]], np.array([i]), order + 1, m) for m in (D.derivative, 1)
        )
        # Subtract the multiple of (u_x − data) that removes the farthest node.
        farthest, e = 0 if i else -1, np.zeros(x.size)
        e[i] = own.weights[0, farthest] / slope.weights[0, farthest]
        return D.with_row(i, own.columns[0], own.weights[0] - e[i] * slope.weights[0]), e


def _is_condition(candidate: object) -> bool:
    return hasattr(candidate, "close") and not isinstance(candidate, type)


class _Edge(NamedTuple):
    name: str
    axis: int
    node: int
    condition: Condition

    @property
    def face(self) -> tuple[slice, ...]:
        return (slice(None),) * self.axis + (slice(self.node, self.node + 1),)

    @property
    def data(self) -> Any:
        return getattr(self.condition, "data", 0.0)

    @property
    def homogeneous(self) -> bool:
        return not callable(self.data) and not np.any(self.data)


class Boundary:
    """(lower, upper) conditions for some axes: Boundary(grid, s=(Dirichlet(0), Linear())).

    Other axes get `PDE`. An operator L becomes u ↦ close(L) @ u + source(L)(t), which is zero on
    Dirichlet edges and never reads them; `impose` writes their values.
    """

    def __init__(self, grid: Grid, **conditions: tuple[Condition, Condition]) -> None:
        self.grid = grid
        self._edges: list[_Edge] = []
        for name in sorted(conditions, key=grid.index):
            pair, axis = conditions[name], grid.index(name)
            kinds = [_is_condition(c) for c in pair] if isinstance(pair, Sequence) else []
            if kinds != [True, True]:
                raise TypeError(f"{name} must be a pair of conditions, such as (PDE(), Linear())")
            for node, condition in zip((0, grid.shape[axis] - 1), pair, strict=True):
                if not isinstance(condition, PDE):
                    self._edges.append(_Edge(name, axis, node, condition))
        self._fixed = [edge for edge in self._edges if isinstance(edge.condition, Dirichlet)]
        self.steady = not any(callable(edge.data) for edge in self._edges)

    def close(self, operator: Operator) -> Operator:
        """The operator under these conditions, with zero data."""
        terms = []
        for coefficient, factors in operator.terms:
            closed = dict(factors)
            for edge in self._edges:
                if edge.axis in closed:
                    closed[edge.axis] = self._close(edge, closed[edge.axis])[0]
            terms.append(Term(self._masked(coefficient), closed))
        return Operator(self.grid, terms)

    def source(self, operator: Operator) -> Callable[[float], Array] | None:
        """What the data add to the closed operator, as a function of t; None if nothing."""
        lifts = [(edge, self._lift(operator, edge)) for edge in self._edges if not edge.homogeneous]
        lifts = [(edge, lift) for edge, lift in lifts if lift.nnz]
        if not lifts:
            return None

        def source(t: float) -> Array:
            total = sum(lift @ self._data(edge, t).ravel() for edge, lift in lifts)
            return np.reshape(total, self.grid.shape)

        return source

    def impose(self, t: float, u: Array) -> Array:
        """A copy of `u` with the Dirichlet data written on its edges."""
        u = np.array(u, np.result_type(u, float), order="C")
        for edge in reversed(self._fixed):  # at a corner, the earlier axis wins
            u.reshape(self.grid.shape)[edge.face] = self._data(edge, t)
        return u

    @cached_property
    def free(self) -> Array | None:
        """1 where the equation holds and 0 on Dirichlet edges, or None if there are none."""
        free = np.ones((1,) * self.grid.ndim)
        for edge in self._fixed:
            free = free * (self.grid[edge.name] != self.grid.axes[edge.name][edge.node])
        return free if self._fixed else None

    def _masked(self, coefficient: Array) -> Array:
        return coefficient if self.free is None else coefficient * self.free

    def _close(self, edge: _Edge, D: Factor) -> tuple[Factor, Array | None]:
        return edge.condition.close(D, self.grid.axes[edge.name], edge.node, self.grid.order)

    def _data(self, edge: _Edge, t: float) -> Array:
        data, label = edge.data, f"the boundary data for {edge.name}"
        values = checks.reals(label, data(t) if callable(data) else data)
        return checks.broadcast(label, values, self.grid.shape)[edge.face]

    def _lift(self, operator: Operator, edge: _Edge) -> sparse.csr_array:
        """The matrix from one edge's data to the source.

        Closing the edges in turn gives a telescoping sum: the factors that act on these data are
        closed at the earlier edges, and untouched at the later ones.
        """
        shape, terms = self.grid.shape, []
        for coefficient, factors in operator.terms:
            if edge.axis not in factors:
                continue
            D = [factors.get(axis) or Factor.identity(n) for axis, n in enumerate(shape)]
            for earlier in self._edges[: [e is edge for e in self._edges].index(True)]:
                D[earlier.axis] = self._close(earlier, D[earlier.axis])[0]
            e = self._close(edge, D[edge.axis])[1]
            if e is not None:
                matrices = [factor.tocsr() for factor in D]
                matrices[edge.axis] = sparse.csr_array(e[:, None])
                terms.append((self._masked(coefficient), matrices))
        return kronecker_sum(shape, terms, self.grid.size // shape[edge.axis])
