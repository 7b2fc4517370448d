"""Check that a user's grid suits the model, and cut it at a barrier."""

import numpy as np

from mol._contracts.options import Barrier
from mol._limits import check_size
from mol._models.base import Model
from operators import Grid, checks


def check_grid(model: Model, grid: Grid) -> Grid:
    checks.instance("grid", grid, Grid, "a Grid, such as make_grid returns")
    check_size(nodes=grid.size)
    names = tuple(state.name for state in model.coordinates)
    if grid.names != names:
        raise ValueError(f"grid must have the axes {names}, in that order, got {grid.names}")
    for state, x in zip(model.coordinates, grid.axes.values(), strict=True):
        checks.reals(f"the grid's {state.name}", x, state.lower, state.upper)
        if state.nodes and not (x.size == len(state.nodes) and np.allclose(x, state.nodes)):
            raise ValueError(f"the grid's {state.name} must be the model's regimes, {state.nodes}")
        if not state.nodes and x.size < 3:
            raise ValueError(f"the grid's {state.name} must have at least 3 nodes, got {x.size}")
    return grid


def cut(model: Model, barrier: Barrier, grid: Grid) -> Grid:
    """The grid, with its spot axis ending on each level of the barrier."""
    name = grid.names[0]
    x = grid.axes[name]
    for level, side in (barrier.lower, 1), (barrier.upper, -1):
        if level is None:
            continue
        end, inward = float(model.first_state(level)), x[::side]
        beyond = side * (inward - end) > 0
        slack = 1e-9 * abs(inward[1] - inward[0])
        if side * (inward[0] - end) > slack or beyond.sum() < 3:
            raise ValueError(f"grid must reach the barrier at {level:g}, and have nodes inside it")
        kept = inward[beyond]
        if abs(kept[0] - end) < 0.3 * abs(kept[1] - kept[0]) and inward[0] != end:
            kept = kept[1:]  # a sliver of a cell would spoil the stencils
        x = np.append(end, kept)[::side]
    return grid if np.array_equal(x, grid.axes[name]) else grid.replace(**{name: x})
