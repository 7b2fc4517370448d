"""An operator under the boundary conditions of all its axes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from operators import _ring, checks
from operators._conditions import (
    PDE,
    Condition,
    Dirichlet,
    Linear,
    Periodic,
    Robin,
    differentiates,
)
from operators._conditions import Neumann as Neumann  # pickles of version 1 look for it here
from operators._factor import Ends, Factor, along_axes
from operators._grid import Grid
from operators._operator import Operator, Term
from operators.arrays import Array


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
    def weight(self) -> float | None:
        """That of u, if the condition is on u alone."""
        if isinstance(self.condition, Robin) and not self.condition.b:
            return self.condition.a
        return 1.0 if isinstance(self.condition, Dirichlet) else None

    def close(self, D: Factor, x: Array, order: int) -> tuple[Factor, Array | None]:
        by_value = self.weight and isinstance(self.condition, Robin)
        return (Dirichlet() if by_value else self.condition).close(D, x, self.node, order)


class _Closed(NamedTuple):
    factor: Factor
    columns: dict[int, Array]  # by which the data enter, for the node of each edge


class _Lift(NamedTuple):
    """source[rows] += weights · (the factors `across` the edge, applied to its data)."""

    rows: tuple[slice, ...]
    weights: Array
    across: dict[int, Factor]


class Boundary:
    """The boundary conditions of a grid.

    An operator L becomes u ↦ close(L) @ u + source(L)(t), which is zero on Dirichlet edges and
    never reads them, nor the last node of a ring; `impose` writes those.

    Parameters
    ----------
    grid : Grid
    **conditions : (Condition, Condition)
        Those at the lower and the upper edge, by the axis's name. Other axes get `PDE`.

    Examples
    --------
    >>> grid = Grid(s=[0, 1, 2, 3])
    >>> boundary = Boundary(grid, s=(Dirichlet(lambda t: 2 * t), Linear()))
    >>> boundary.impose(1.5, np.ones(4))
    array([3., 1., 1., 1.])
    """

    # Flat indices: of nodes that only repeat others, and of those others.
    links: tuple[Array, Array] | None = None
    reads_links = False  # whether a closed operator needs those nodes to be filled in
    _rings: tuple[int, ...] = ()  # the periodic axes

    def __init__(self, grid: Grid, **conditions: tuple[Condition, Condition]) -> None:
        self.grid = grid
        self._edges: list[_Edge] = []
        for name in sorted(conditions, key=grid.index):
            pair, axis = conditions[name], grid.index(name)
            kinds = [_is_condition(c) for c in pair] if isinstance(pair, Sequence) else []
            if kinds != [True, True]:
                raise TypeError(f"{name} must be a pair of conditions, such as (PDE(), Linear())")
            if any(joined := [isinstance(c, Periodic) for c in pair]):
                if not all(joined) or grid.shape[axis] < 3:
                    raise ValueError(f"{name} needs Periodic() at both ends, and at least 3 nodes")
                self._rings += (axis,)
            for node, condition in zip((0, grid.shape[axis] - 1), pair, strict=True):
                if not isinstance(condition, PDE):
                    self._edges.append(_Edge(name, axis, node, condition))
        for edge in self._edges:
            if callable(edge.data) and not checks.takes_one(edge.data):
                raise TypeError(
                    f"the boundary data for {edge.name} must be a function of t alone, as in "
                    "lambda t: ...; for a condition that involves u, use Robin(a, b, data)"
                )
        if self._rings:
            read = np.arange(grid.size).reshape(grid.shape)
            for axis in self._rings:
                read.swapaxes(0, axis)[-1] = read.swapaxes(0, axis)[0]
            copies = np.flatnonzero(read.ravel() != np.arange(grid.size))
            self.links = copies, read.ravel()[copies]
        self._fixed = [edge for edge in self._edges if edge.weight]
        self.steady = not any(callable(edge.data) for edge in self._edges)

    def close(self, operator: Operator) -> Operator:
        """The operator under these conditions, with zero data.

        Parameters
        ----------
        operator : Operator
            On this grid.

        Returns
        -------
        Operator
        """
        terms = []
        for c, factors in operator.terms:
            closed = {axis: self._closed(axis, D).factor for axis, D in factors.items()}
            if self._rings:
                each = (
                    _ring.band_and_corner(D) if axis in self._rings else [D]
                    for axis, D in closed.items()
                )
                pieces = [dict(zip(closed, piece, strict=True)) for piece in product(*each)]
            else:
                pieces = [closed]
            terms += [Term(self._masked(c), piece) for piece in pieces]
        return Operator(self.grid, terms)

    def source(self, operator: Operator) -> Callable[[float], Array] | None:
        """What the data add to the closed operator.

        Parameters
        ----------
        operator : Operator
            As it was before `close`.

        Returns
        -------
        callable or None
            From the system's time t to values on the grid. None if they add nothing.
        """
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
        """Write the Dirichlet data on the edges of u, and close its rings.

        Parameters
        ----------
        t : float
            The system's time, at which the data are read.
        u : ndarray
            Values on the grid, in its shape or flat.

        Returns
        -------
        ndarray
            A copy, shaped like u. At a corner, the earlier axis wins.
        """
        u = np.array(u, np.result_type(u, float), order="C")
        for edge in reversed(self._fixed):  # at a corner, the earlier axis wins
            u.reshape(self.grid.shape)[edge.face] = self._data(edge, t)
        for axis in self._rings:
            lines = u.reshape(self.grid.shape).swapaxes(0, axis)
            lines[-1] = lines[0]
        return u

    @cached_property
    def free(self) -> Array | None:
        """1 at the unknowns and 0 at the nodes that `impose` writes, or None if there are none."""
        free = self._unfixed
        for axis in self._rings:
            x = self.grid[self.grid.names[axis]]
            free = (x != x.flat[-1]) * (1.0 if free is None else free)
        return free

    @cached_property
    def _unfixed(self) -> Array | None:
        """1 where the equation holds and 0 on Dirichlet edges."""
        free = np.ones((1,) * self.grid.ndim)
        for edge in self._fixed:
            free = free * (self.grid[edge.name] != self.grid.axes[edge.name][edge.node])
        return free if self._fixed else None

    def _masked(self, coefficient: Array) -> Array:
        return coefficient if self._unfixed is None else coefficient * self._unfixed

    @cached_property
    def _driven(self) -> list[_Edge]:
        return [edge for edge in self._edges if callable(edge.data) or np.count_nonzero(edge.data)]

    @cached_property
    def _stencils(self) -> dict[tuple[int, Factor], _Closed]:
        return {}

    def _closed(self, axis: int, D: Factor) -> _Closed:
        """Derivatives are closed only once, however often their coefficients change."""
        if known := self._stencils.get((axis, D)):
            return known
        edges, name = [edge for edge in self._edges if edge.axis == axis], self.grid.names[axis]
        closed, columns, x = D, {}, self.grid.axes[name]
        if edges and D.composed > 2 and axis not in self._rings:
            raise ValueError(
                f"a product of order {D.composed} along {name} needs more than one condition at an "
                "edge: to impose these on each factor, multiply boundary.close(A) by "
                "boundary.close(B), and give the system that with no boundary"
            )
        if edges and D.rebuild:
            given = [edge.node for edge in edges if not isinstance(edge.condition, Linear)]
            closed = D.rebuild(Ends(0 in given, x.size - 1 in given, axis in self._rings))
        elif axis in self._rings and _one_sided(D, x):
            raise ValueError(
                f"{name} is Periodic, but its matrix differences one-sidedly at the edges: build "
                "it with grid.d, or give grid.kron a matrix whose rows go round the ring"
            )
        # On a short axis one edge's new row may read the other edge, so known values go last.
        for edge in sorted(edges, key=lambda edge: bool(edge.weight)):
            closed, e = edge.close(closed, x, self.grid.order)
            if e is not None and e.any():
                columns[edge.node] = e
        if D.derivative:
            self._stencils[axis, D] = _Closed(closed, columns)
        return _Closed(closed, columns)

    def _data(self, edge: _Edge, t: float) -> Array:
        """An edge's data at the time t, shaped like its face of the grid."""
        data, label, shape = edge.data, f"the boundary data for {edge.name}", self.grid.shape
        values = checks.reals(label, data(t) if callable(data) else data)
        if edge.weight not in (None, 1):
            values /= edge.weight
        # An array with too few axes may have left out the edge's own, or else the first ones.
        meanings, missing = [values], len(shape) - values.ndim
        if 0 < missing <= edge.axis and values.size > 1:
            meanings.append(np.expand_dims(values, edge.axis - missing + 1))
        faces = []
        for meaning in meanings:
            with suppress(ValueError):
                faces.append(np.broadcast_to(meaning, shape)[edge.face])
        if len(faces) > 1 and not np.array_equal(faces[0], faces[1]):
            other = self.grid.names[edge.axis - 1]
            raise ValueError(
                f"{label} have the shape {values.shape}, which could run along {other} or along "
                f"{edge.name}: compute them from grid[{other!r}], which has all the grid's axes"
            )
        return faces[0] if faces else checks.broadcast(label, values, shape)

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


def _one_sided(D: Factor, x: Array) -> bool:
    """Whether D differences at the edges, and neither of those rows goes round the ring."""
    local = [2 * abs(D.columns[i] - i)[D.weights[i] != 0] < x.size - 1 for i in (0, x.size - 1)]
    differences = [differentiates(D, x, i) for i in (0, x.size - 1)]
    return any(differences) and all(near.all() for near in local)
