"""Prices on fixed grids, which vary smoothly with the model."""

from collections.abc import Callable, Sequence

import numpy as np

from mol._contracts.options import Option
from mol._grids.make_grid import make_grid
from mol._models.base import Model, Point
from mol._solving.solve import solve
from operators.arrays import Array


def frozen(
    model: Model, options: Sequence[Option], x: Point, tol: float
) -> Callable[[Model, Point], Array]:
    shape = (60, 20, 12)[: sum(not state.nodes for state in model.coordinates)]
    grids = [make_grid(model, option, shape, 4, **x) for option in options]

    def values(model: Model, x: Point) -> Array:
        pairs = zip(options, grids, strict=True)
        return np.array([solve(model, one, grid=grid, steps=20)(**x) for one, grid in pairs])

    return values
