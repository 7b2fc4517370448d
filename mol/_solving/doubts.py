"""Why even an exact solution of an equation might mislead."""

from collections.abc import Mapping

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.options import Option
from mol._models.base import Model
from mol._solving.leland import cost_doubts
from operators import Grid
from operators.arrays import Array


def doubts(
    model: Model, option: Option, grid: Grid, costs: Costs | None, points: Mapping[str, Array]
) -> list[str]:
    """Why even an exact solution of this equation might mislead at `points`."""
    found = model.doubts(option.maturity, points)
    if costs and option.maturity:
        found += cost_doubts(model, option, grid, costs, points)
    return found


def central_point(model: Model, option: Option, grid: Grid) -> dict[str, Array]:
    """The state that a user most likely cares about, for want of being told."""
    point = {}
    for state, x in zip(model.coordinates, grid.axes.values(), strict=True):
        usual = state.usual[1] if state.usual else np.median(x)
        point[state.name] = x if state.name == "regime" else np.clip(usual, x[0], x[-1])
    return point
