"""Smaller or simpler operators that a solver can use in place of a given one."""

import math

from operators._grid import Grid
from operators._operator import Operator, Term
from operators.arrays import Array


def one_layer(A: Operator) -> Operator | None:
    """A without the trailing axes along which it does nothing, if there are any."""
    varies = [axis for c, _ in A.terms for axis, n in enumerate(c.shape) if n > 1]
    end, grid = max([0, *A.axes, *varies]) + 1, A.grid
    if math.prod(grid.shape[end:]) == 1:
        return None
    axes = {name: grid.axes[name] for name in grid.names[:end]}
    layer = Grid(order=grid.order, max_stretch=grid.max_stretch, **axes)
    return Operator(layer, [Term(c.reshape(c.shape[:end]), D) for c, D in A.terms])


def tridiagonal(A: Operator) -> Array:
    """T[k, i, line]: three diagonals that are as stiff as A, which is banded along one axis."""
    if not A._lines:
        raise ValueError("only an operator that is banded along one axis is like a tridiagonal")
    return A._lines.tridiagonal
