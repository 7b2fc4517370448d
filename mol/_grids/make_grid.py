"""Grids of a given shape."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._grids.axis import FEWEST_NODES, SMOOTH_ORDER
from mol._grids.layout import Layout
from mol._models.base import Model
from operators import Grid, checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_size

# By the number of axes: each makes a solve of about a second at most.
_DEFAULT_SHAPES = (800,), (200, 100), (100, 40, 24), (24, 24, 24, 24)
_RARITIES = {2: 11.0, SMOOTH_ORDER: 14.0}  # by order: the ends then err less than fine cells do


@may_underflow
def make_grid(
    model: Model,
    option: Claim,
    shape: int | Sequence[int] | None = None,
    order: int = 2,
    **state: ArrayLike,
) -> Grid:
    """A grid whose domain and clustering follow the model and the contract.

    Parameters
    ----------
    model : Model
    option : Option or Contract
    shape : int or sequence of int, optional
        The count of nodes on each axis: by default 800, (200, 100), (100, 40, 24), or 24 on each of
        four. A regime or a whole-number memory has its own nodes, and may be left out. A continuous
        memory follows the states, and by default has half the nodes of the spot.
    order : {2, 4}, optional
        Of the stencils.
    **state : array_like
        The points to cover. For a state that is left out it covers a wide, usual range, which costs
        accuracy.

    Returns
    -------
    Grid

    Examples
    --------
    >>> model = Heston(kappa=1.5, theta=0.04, sigma=0.3, rho=-0.9, r=0.025)
    >>> grid = make_grid(model, Option(Call(100), 1), (96, 32), order=4, s=100, v=0.04)
    >>> grid.names, grid.shape
    (('s', 'v'), (96, 32))
    """
    schedule = Schedule(model, option)
    return sized_grid(model, schedule, schedule.space.read(state, partial=True), shape, order)


def sized_grid(
    model: Model,
    schedule: Schedule,
    points: Mapping[str, Array],
    shape: int | Sequence[int] | None,
    order: int,
    soonest: float | None = None,
) -> Grid:
    """`make_grid`, which also resolves what has had only the time `soonest` to spread."""
    sizes = _read_shape(schedule.space, shape)
    checks.choice("order", order, tuple(_RARITIES))
    regimes = math.prod(len(state.nodes) for state in model.coordinates if state.nodes)
    check_size(nodes=math.prod(sizes) * regimes, layers=schedule.space.layers)
    layout = Layout(model, schedule, points, soonest)
    axes = (layout.axis(name, _RARITIES[order], order, from_zero=True) for name in layout.refined)
    return layout.grid([axis.nodes(n) for axis, n in zip(axes, sizes, strict=True)], order)


def _read_shape(space: Space, shape: int | Sequence[int] | None) -> list[int]:
    """The node counts of the diffusing states, and then of the continuous memory."""
    names, axes = [s.name for s in space.states.values() if not s.nodes], space.axes
    if shape is None:
        shape = _DEFAULT_SHAPES[: len(names) + len(space.continuous)][-1][: len(names)]
    sizes = np.ravel(shape).tolist()
    if len(sizes) == len(axes) and all(
        n == len(s.nodes) for n, s in zip(sizes, axes, strict=True) if s.nodes
    ):
        sizes = [n for n, state in zip(sizes, axes, strict=True) if not state.nodes]
    if not len(names) <= len(sizes) <= len(names) + len(space.continuous):
        raise ValueError(
            f"shape must give a node count for each of {', '.join(names)}: {checks.brief(shape)}"
        )
    sizes = [checks.integer("shape", n, FEWEST_NODES + 1) for n in sizes]
    missing = len(names) + len(space.continuous) - len(sizes)
    return sizes + [max((sizes[0] + 1) // 2, FEWEST_NODES + 1)] * missing
