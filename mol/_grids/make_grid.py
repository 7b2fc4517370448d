"""Grids of a given shape."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Option, check_terms
from mol._grids.layout import Layout
from mol._limits import check_size
from mol._models.base import Model, read_states
from operators import Grid, checks
from operators.arrays import Array

_DEFAULT_SHAPES = {1: (800,), 2: (200, 100), 3: (100, 40, 24)}
_ACTIONS = {2: 11.0, 4: 14.0}  # by order: the edges then err less than a fine grid does


def make_grid(
    model: Model,
    option: Option,
    shape: int | Sequence[int] | None = None,
    order: int = 2,
    **state: ArrayLike,
) -> Grid:
    """A grid with `shape` nodes, whose domain and clustering follow the model and the contract.

    It covers the points in `state`. For a state that is left out it covers a wide, usual range,
    which costs accuracy. A regime axis has the model's own nodes, and `shape` may leave it out.
    """
    return sized_grid(model, option, read_states(model, state, partial=True), shape, order)


def sized_grid(
    model: Model,
    option: Option,
    points: Mapping[str, Array],
    shape: int | Sequence[int] | None,
    order: int,
    soonest: float | None = None,
) -> Grid:
    """`make_grid`, which also resolves what has had only the time `soonest` to spread."""
    fixed = tuple(len(s.nodes) for s in model.coordinates if s.nodes)
    names = [s.name for s in model.coordinates if not s.nodes]
    sizes = _DEFAULT_SHAPES[len(names)] if shape is None else tuple(np.ravel(shape).tolist())
    if len(sizes) < len(names) or sizes[len(names) :] not in ((), fixed):
        raise ValueError(
            f"shape must give a node count for each of {', '.join(names)}: {checks.brief(shape)}"
        )
    sizes = tuple(checks.integer("shape", n, 4) for n in sizes[: len(names)])
    checks.choice("order", order, (2, 4))
    check_size(nodes=math.prod(sizes + fixed))
    check_terms(model, option, None)
    layout = Layout(model, option, points, soonest)
    axes = (layout.axis(name, _ACTIONS[order], order, from_zero=True) for name in names)
    return layout.grid([axis.nodes(n) for axis, n in zip(axes, sizes, strict=True)], order)
