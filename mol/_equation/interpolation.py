"""Values between the nodes."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from mol._contracts.events import Value
from mol._contracts.schedule import Schedule
from mol._grids.axis import BESIDE
from mol._models.base import Model, Point
from operators import Grid
from operators.arrays import LARGEST_EXPONENT, Array
from operators.scattered import Stencil, gather, piecewise, stencil

_ON_A_NODE = 1e-7  # of the smallest cell


def kink_nodes(schedule: Schedule, grid: Grid, span: int) -> dict[str, list[int]]:
    """By axis, the inner nodes at which the value has a kink throughout a span."""
    space, walls = schedule.space, schedule.spans[span].walls if schedule.spans else None
    places = {name: schedule.features.lasting(name, span) for name in space.continuous}
    for name in space.continuous:  # a jump along it has nodes close by on both sides
        x = grid.axes[name]
        tiny = np.flatnonzero(np.diff(x) < 2 * BESIDE * (x[-1] - x[0]))
        places[name] += [*x[tiny], *x[tiny + 1]]
    if walls:
        places[space.first] = [space.model.first_state(wall.level) for wall in walls.walls]
    found = {name: nodes_on(grid.axes[name], kinks) for name, kinks in places.items()}
    return {name: nodes for name, nodes in found.items() if nodes}


def nodes_on(x: Array, places: Sequence[float]) -> list[int]:
    """The inner nodes of x that lie on one of `places`."""
    on_one = abs(x[1:-1, None] - places) <= _ON_A_NODE * np.diff(x).min()
    return (1 + np.flatnonzero(on_one.any(axis=1))).tolist()


class Interpolant:
    """As `Grid.interpolate`, but across no kink that lasts through a span, and beyond the grid."""

    def __init__(self, schedule: Schedule, grid: Grid, span: int) -> None:
        self._space, self._grid = schedule.space, grid
        self.kinks = kink_nodes(schedule, grid, span)

    def of(self, u: Array) -> Value:
        """For a rule, whose calls of `hold` mostly share coordinates, and so share stencils."""
        latest: dict[str, tuple[Array, Stencil]] = {}

        def value(x: Point) -> Array:
            for name in self._grid.names:
                if name not in latest or latest[name][0] is not x[name]:
                    latest[name] = x[name], self._stencil(name, x[name], self._grid.order + 2, 0)
            return gather(u, [stencil for _, stencil in latest.values()], self._space.shape(x))

        u = np.ascontiguousarray(u).reshape(self._grid.shape)
        return value

    def __call__(self, u: Array, x: Point, d: tuple[str, ...], points: Mapping[str, int]) -> Array:
        grid = self._grid
        stencils = [
            self._stencil(name, x[name], points.get(name, grid.order + 2), d.count(name))
            for name in grid.names
        ]
        return gather(np.broadcast_to(u, grid.shape), stencils, self._space.shape(x))

    def _stencil(self, name: str, at: Array, count: int, derivative: int) -> Stencil:
        nodes, at = self._grid.axes[name], np.asarray(at)
        if name in self._space.whole:
            return Stencil(nodes.searchsorted(at))
        at = _onward(self._space.model, nodes, at) if name == self._space.first else at
        return stencil(nodes, at, count, self.kinks.get(name, ()), derivative)


def sampling(model: Model, grid: Grid, spots: Array, kinks: Sequence[int] = ()) -> sparse.csr_array:
    """The matrix to values at `spots`. Past an end they go on linearly."""
    x = grid.axes[grid.names[0]]
    at = _onward(model, x, model.first_state(spots))
    return piecewise(x, at, grid.order + 2, kinks).tocsr(x.size)


def _onward(model: Model, x: Array, at: Array) -> Array:
    """Where to read a line through an end cell of x, so that it is straight in the spot."""
    if not model.log_spot:
        return at
    for end, inner in x[[0, 1]], x[[-1, -2]]:
        share = np.expm1(np.minimum(at - end, LARGEST_EXPONENT)) / np.expm1(inner - end)
        at = np.where(share < 0, end + share * (inner - end), at)
    return at
