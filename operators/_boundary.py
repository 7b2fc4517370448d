"""Boundary conditions. Each rewrites the one-dimensional factors of an operator at its edge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from operators import _stencils, checks
from operators._factor import Factor, along_axes
from operators._grid import Grid
from operators._operator import Operator, Term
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


class _Closed(NamedTuple):
    factor: Factor
    columns: dict[int, Array]  # by which the data enter, for the node of each edge


class _Lift(NamedTuple):
    """source[rows] += weights · (the factors `across` the edge, applied to its data)."""

    rows: tuple[slice, ...]
    weights: Array
    across: dict[int, Factor]


class Boundary:
    """(lower, upper) conditions for some axes: Boundary(grid, s=(Dirichlet(0), Linear())).

    Other axes get `PDE`. An operator L becomes u ↦ close(L) @ u + source(L)(t), which is zero on
    Dirichlet edges and never reads them; `impose` writes their values.
    """

    # Flat indices: of nodes that only repeat others, and of those others. Edges have none.
    links: tuple[Array, Array] | None = None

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
        terms = [
            Term(
                self._masked(c), {axis: self._closed(axis, D).factor for axis, D in factors.items()}
            )
            for c, factors in operator.terms
        ]
        return Operator(self.grid, terms)

    def source(self, operator: Operator) -> Callable[[float], Array] | None:
        """What the data add to the closed operator, as a function of t; None if nothing."""
        lifts = [(edge, lift) for edge in self._driven if (lift := self._lifts(operator, edge))]
        if not lifts:
            return None

        def source(t: float) -> Array:
            total = np.zeros(self.grid.shape)
            for edge, terms in lifts:
                data = self._data(edge, t)
                for rows, weights, across in terms:
                    total[rows] += weights * along_axes(across, data)
            return total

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

    @cached_property
    def _driven(self) -> list[_Edge]:
        return [edge for edge in self._edges if callable(edge.data) or np.any(edge.data)]

    @cached_property
    def _stencils(self) -> dict[tuple[int, Factor], _Closed]:
        return {}

    def _closed(self, axis: int, D: Factor) -> _Closed:
        """Derivatives are closed only once, however often their coefficients change."""
        if known := self._stencils.get((axis, D)):
            return known
        closed, columns = D, {}
        for edge in self._edges:
            if edge.axis == axis:
                x = self.grid.axes[edge.name]
                closed, e = edge.condition.close(closed, x, edge.node, self.grid.order)
                if e is not None and e.any():
                    columns[edge.node] = e
        if D.derivative:
            self._stencils[axis, D] = _Closed(closed, columns)
        return _Closed(closed, columns)

    def _data(self, edge: _Edge, t: float) -> Array:
        data, label = edge.data, f"the boundary data for {edge.name}"
        values = checks.reals(label, data(t) if callable(data) else data)
        return checks.broadcast(label, values, self.grid.shape)[edge.face]

    def _lifts(self, operator: Operator, edge: _Edge) -> list[_Lift]:
        """How one edge's data reach the source, term by term.

        Closing the edges in turn gives a telescoping sum: the factors that act on these data are
        closed at the earlier edges, and untouched at the later ones.
        """
        lifts, axis = [], edge.axis
        for c, factors in operator.terms:
            if axis not in factors:
                continue
            e = self._closed(axis, factors[axis]).columns.get(edge.node)
            if e is None:
                continue
            reached = e.nonzero()[0]
            rows = (slice(None),) * axis + (slice(reached[0], reached[-1] + 1),)
            weights = (self._masked(c) * e.reshape(self.grid[edge.name].shape))[rows]
            across = {
                other: self._closed(other, D).factor if other < axis else D
                for other, D in factors.items()
                if other != axis
            }
            if weights.any():
                lifts.append(_Lift(rows, weights, across))
        return lifts
