"""Boundary conditions. Each rewrites the one-dimensional factors of an operator at its edge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from operators import _stencils, checks
from operators._factor import WIDEST, Factor
from operators.arrays import Array

Data = ArrayLike | Callable[[float], ArrayLike]
Closure = tuple[Factor, Array | None]

_INTERPOLATES = 4  # Σ|w| / |Σw|: no row that interpolates has more, and one that differences does
_CANCELS = 1e-6  # a moment of a row, over that of its absolute values, that counts as zero


class Condition(Protocol):
    """A boundary condition. Its `data`, if it has any, are given as for Dirichlet."""

    def close(self, D: Factor, x: Array, i: int, order: int, /) -> Closure:
        """Rewrite a one-dimensional factor of an operator for this condition.

        Parameters
        ----------
        D : Factor
            A matrix along one axis, such as a derivative.
        x : ndarray
            The nodes of that axis.
        i : int
            The node at the edge: 0 or x.size − 1.
        order : int
            The grid's order.

        Returns
        -------
        tuple
            D′ and a column e, or None, with D u = D′ u + e · data. `eliminate` makes them.
        """


def eliminate(D: Factor, x: Array, i: int, order: int, relation: Sequence[float]) -> Closure:
    """What a condition's `close` returns, if Σ relation[m] · ∂ᵐu/∂xᵐ = data at its edge.

    Parameters
    ----------
    D, x, i, order
        The arguments of `close`.
    relation : sequence of float
        The weights of u, u_x, u_xx and so on. A derivative must be among them.

    Returns
    -------
    tuple
        D with a new row at the edge, and the column by which the data enter.
    """
    weights = np.trim_zeros(checks.reals("relation", relation).ravel(), "b")
    if weights.size < 2:
        raise ValueError("relation must weigh a derivative: for u alone, use Dirichlet")
    if not differentiates(D, x, i):
        return D, None
    count = order + weights.size - 1
    columns, own = _on_polynomial(D, x, i, count)
    known = sum(w * _derivative(x, i, count, m) for m, w in enumerate(weights.tolist()) if w)
    # Subtract the multiple of the relation that removes the farthest node.
    farthest, e = 0 if i else -1, np.zeros(x.size)
    e[i] = own[farthest] / known[farthest]  # type: ignore[index]
    return D.with_row(i, columns, own - e[i] * known), e


def differentiates(D: Factor, x: Array, i: int) -> bool:
    """Whether row i of D is a difference formula, and not a value or an integral."""
    if D.derivative or D.composed:
        return True
    w, away = D.weights[i], x[D.columns[i]] - x[i]
    if not abs(w).sum() > _INTERPOLATES * abs(w.sum()):
        return False
    # A long row must be exact for a high power, which no integral's positive weights are.
    near, moment = abs(D.columns[i] - i)[w != 0].max() < WIDEST, w * away ** (WIDEST - 1)
    return bool(near or abs(moment.sum()) < _CANCELS * abs(moment).sum())


def _derivative(x: Array, i: int, count: int, m: int) -> Array:
    """The weights of the m-th derivative at the edge i, on the `count` nodes beside it."""
    if count == 2 and m:  # the usual edge, for which the general way takes five times as long
        slope = (m == 1) / (x.item(-1) - x.item(-2) if i else x.item(1) - x.item(0))
        return np.array([-slope, slope])
    return _stencils.polynomial(x, x[[i]], np.array([i]), count, m).weights[0]


def _on_polynomial(D: Factor, x: Array, i: int, count: int) -> tuple[Array, Array]:
    """The columns and weights of row i, if u is the polynomial on `count` nodes at that edge."""
    count = min(count, x.size)
    columns = np.arange(count) + (x.size - count if i else 0)
    if D.derivative:
        return columns, _derivative(x, i, count, D.derivative)
    used = D.weights[i] != 0
    at = x[D.columns[i, used]]
    values = _stencils.polynomial(x, at, np.full(at.size, i), count, 0).weights
    return columns, D.weights[i, used] @ values


@dataclass(frozen=True)
class PDE:
    """The equation itself holds at the edge, with one-sided stencils."""

    data: ClassVar[float] = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> Closure:
        return D, None


@dataclass(frozen=True)
class Linear:
    """The second derivative vanishes at the edge, so the first is the slope of the last cell."""

    data: ClassVar[float] = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> Closure:
        return D.with_row(i, *_on_polynomial(D, x, i, 2)) if differentiates(D, x, i) else D, None


@dataclass(frozen=True)
class Dirichlet:
    """u = data at the edge.

    Parameters
    ----------
    data : array_like or callable, optional
        A number, an array that broadcasts to the grid or runs along the edge, or a function of the
        system's time t that gives one.
    """

    data: Data = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> Closure:
        known = D.columns == i
        closed = replace(D, weights=D.weights * ~known, rebuild=None)
        return closed, (D.weights * known).sum(axis=1)


@dataclass(frozen=True)
class Neumann:
    """∂u/∂x = data at the edge. x increases at both ends of the axis.

    Parameters
    ----------
    data : array_like or callable, optional
        As for Dirichlet.
    """

    data: Data = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> Closure:
        return eliminate(D, x, i, order, (0.0, 1.0))


@dataclass(frozen=True)
class Robin:
    """a u + b ∂u/∂x = data at the edge. x increases at both ends of the axis.

    Parameters
    ----------
    a, b : float
        Not both 0.
    data : array_like or callable, optional
        As for Dirichlet.
    """

    a: float
    b: float
    data: Data = 0.0

    def __post_init__(self) -> None:
        checks.store(self, a=checks.real("a", self.a), b=checks.real("b", self.b))
        if not (self.a or self.b):
            raise ValueError("a and b must not both be 0")

    def close(self, D: Factor, x: Array, i: int, order: int) -> Closure:
        return eliminate(D, x, i, order, (self.a, self.b))


@dataclass(frozen=True)
class Periodic:
    """The axis is a ring, and its last node is its first one again. Give it at both ends."""

    data: ClassVar[float] = 0.0

    def close(self, D: Factor, x: Array, i: int, order: int) -> Closure:
        last = x.size - 1
        if i == 0:
            return replace(D, columns=D.columns % last, rebuild=None), None
        return D.with_row(last, D.columns[0], D.weights[0]), None
