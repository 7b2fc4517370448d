"""Dirichlet edges inside the first axis, whose place may differ from one line to the next."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from operators import _stencils
from operators._boundary import Boundary
from operators._conditions import Condition, Data
from operators._factor import Factor
from operators._grid import Grid
from operators._operator import Operator, Term
from operators.arrays import Array


class Walled(Boundary):
    """`conditions` at the edges, and nodes inside at which u is known, so that no equation holds.

    At the `given` nodes of the first axis u is `data`, as for Dirichlet. Where `offsets` is not 0,
    u is that of the node so many places on in u.ravel(): those nodes are the `links`. A stencil
    stops at the first known node, since the solution has a kink there.
    """

    def __init__(
        self,
        grid: Grid,
        given: Array,
        data: Data,
        offsets: Array,
        /,
        **conditions: tuple[Condition, Condition],
    ) -> None:
        super().__init__(grid, **conditions)
        self._given, self._values = given.reshape(grid[grid.names[0]].shape), data
        self._live = ~self._given & (offsets == 0)
        self.steady &= not callable(data)
        linked = np.broadcast_to(offsets * ~self._given, grid.shape).ravel()
        if (nodes := np.flatnonzero(linked)).size:
            own = self.links or (nodes[:0], nodes[:0])
            self.links = np.append(nodes, own[0]), np.append(nodes + linked[nodes], own[1])
            self.reads_links = True
        self._stopped: dict[Factor, list[tuple[Array, Factor]]] = {}

    @cached_property
    def _unfixed(self) -> Array:
        edges = super()._unfixed
        return self._live * (1.0 if edges is None else edges)

    def close(self, operator: Operator) -> Operator:
        unknown = ~self._given.ravel()
        terms = [
            Term(c, D | {0: replace(D[0], weights=D[0].weights * unknown[D[0].columns])})
            if 0 in D and not unknown.all()
            else Term(c, D)
            for c, D in super().close(self._within(operator)).terms
        ]
        return Operator(self.grid, terms)

    def source(self, operator: Operator) -> Callable[[float], Array] | None:
        within = self._within(operator)
        at_edges = super().source(within)
        if 0 not in operator.axes or not (callable(self._values) or np.any(self._values)):
            return at_edges
        reading = super().close(within)
        return lambda t: reading.apply(self._known(t), at_edges and at_edges(t))

    def impose(self, t: float, u: Array) -> Array:
        u = super().impose(t, u)
        np.copyto(u.reshape(self.grid.shape), self._known(t), where=self._given)
        if self.links:
            u.ravel()[self.links[0]] = u.ravel()[self.links[1]]
        return u

    def _known(self, t: float) -> Array:
        values = self._values(t) if callable(self._values) else self._values
        return np.broadcast_to(np.where(self._given, values, 0.0), self.grid.shape)

    def _within(self, operator: Operator) -> Operator:
        """The operator, with a term for each kind of line, whose stencils cross no wall."""
        terms = []
        for c, factors in operator.terms:
            if 0 in factors and (D := factors[0]).derivative:
                if D not in self._stopped:
                    x = self.grid.axes[self.grid.names[0]]
                    self._stopped[D] = [(lines, _stop(D, x, live)) for lines, live in self._kinds]
                terms += [Term(c * lines, factors | {0: own}) for lines, own in self._stopped[D]]
            else:
                terms.append(Term(c, factors))
        return Operator(self.grid, terms)

    @cached_property
    def _kinds(self) -> list[tuple[Array, Array]]:
        """Each pattern of live nodes along the first axis, after the lines that have it."""
        n, *across = self._live.shape
        patterns, which = np.unique(self._live.reshape(n, -1), axis=1, return_inverse=True)
        return [(which.reshape(1, *across) == k, live) for k, live in enumerate(patterns.T)]


def _stop(D: Factor, x: Array, live: Array) -> Factor:
    """D, in which a live row reads no farther than the first node that is not live.

    A row beside a wall loses an order or two, which the solution does not feel.
    """
    index, used = np.arange(x.size), D.weights != 0
    lowest = np.maximum.accumulate(np.where(live, 0, index))
    highest = np.minimum.accumulate(np.where(live, x.size - 1, index)[::-1])[::-1]
    first = np.minimum(D.columns.min(axis=1, where=used, initial=x.size), index)
    last = np.maximum(D.columns.max(axis=1, where=used, initial=0), index)
    for i in np.flatnonzero(live & ((first < lowest) | (last > highest))).tolist():
        start, end = max(first[i], lowest[i]), min(last[i], highest[i])
        row = _stencils.polynomial(x, x[[i]], np.array([start]), int(end - start + 1), D.derivative)
        D = D.with_row(i, row.columns[0], row.weights[0])
    return D
