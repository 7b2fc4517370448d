"""The payoff on a grid: at maturity, and as the floor under early exercise."""

from collections.abc import Callable, Sequence

import numpy as np

from mol._contracts.options import Option
from mol._contracts.settlement import before, calendar, exercised, settled
from mol._models.base import Model, Point, nodes
from operators import Grid, averaging
from operators.arrays import Array


def first_states(model: Model, spots: Sequence[float]) -> list[float]:
    return [model.first_state(s) for s in spots if s > 0 or not model.log_spot]


def along_spot(grid: Grid, x: Array, function: Callable[[Point], Array]) -> Array:
    """A function of the states, with a row for each first state x, and a column for each line along
    the spot, or a single column if they all agree."""
    values = function(nodes(grid) | {grid.names[0]: x.reshape(-1, *[1] * (grid.ndim - 1))})
    if values.shape != (x.size, *[1] * (grid.ndim - 1)):
        values = np.broadcast_to(values, (x.size, *grid.shape[1:]))
    return values.reshape(x.size, -1)


def intrinsic(model: Model, option: Option, grid: Grid) -> Array:
    """What exercise pays at each node. On a jump, the holder gets the better side of it."""
    x = nodes(grid)
    s, value = model.spot(x[grid.names[0]]), exercised(model, option, x)
    for kink in () if option.payoff.states else option.payoff.kinks:
        sides = option.payoff(kink + abs(kink) * np.array([-1e-15, 1e-15])).max()
        value = np.where(
            (abs(s - kink) <= 1e-14 * abs(kink)) & (sides - value > 1e-12 * abs(kink)), sides, value
        )
    return value


def curvature(model: Model, option: Option, grid: Grid) -> int:
    """1 if the payoff is convex along every axis, −1 if it is concave, and otherwise 0."""
    x = nodes(grid)
    paid, convex, concave = exercised(model, option, x), True, True
    for axis, name in enumerate(grid.names):
        if paid.shape[axis] > 2:
            slopes = np.diff(paid, axis=axis) / np.diff(
                x[name] if axis else model.spot(x[name]), axis=axis
            )
            bends, rounding = np.diff(slopes, axis=axis), 1e-8 * abs(slopes).max()
            convex, concave = (
                convex and bends.min() >= -rounding,
                concave and bends.max() <= rounding,
            )
    return 1 if convex else -1 if concave else 0


def terminal_value(model: Model, option: Option, grid: Grid) -> Array:
    """What is paid at maturity, smoothed at its kinks."""
    T, barrier = option.maturity, option.barrier
    dividends, kinks = calendar(model, option)[T], option.payoff.kinks
    watched = barrier.levels if barrier and barrier.watched(T) else ()
    marks = [*kinks, *before(dividends, kinks + watched)]
    return _smoothed(model, option, grid, lambda x: settled(model, option, x, dividends), marks)


def _smoothed(
    model: Model, option: Option, grid: Grid, function: Callable[[Point], Array], marks: list[float]
) -> Array:
    if not option.maturity:
        return function(nodes(grid)) + np.zeros(grid.shape)
    if option.payoff.states is None:
        x, M = averaging(grid, grid.names[0], first_states(model, marks))
        line = M @ along_spot(grid, x, function)
        return line.reshape(-1, *[1] * (grid.ndim - 1)) + np.zeros(grid.shape)
    from mol._equation.across import averaged  # which needs more of scipy

    lone = {name: x.ravel()[:1] for name, x in nodes(grid).items()}
    shape = np.broadcast_shapes(function(nodes(grid)).shape, (1,) * grid.ndim)
    used = [state for state, n in zip(model.coordinates, shape, strict=True) if n > 1]
    smooth = [state.name for state in used if not state.nodes]
    regimes = [{s.name: np.array([x])} for s in used if s.nodes for x in s.nodes or ()] or [{}]
    layers = [
        averaged(
            [grid.axes[name] for name in smooth],
            lambda x, held=held: function(lone | held | dict(zip(smooth, x, strict=True))),  # type: ignore[misc]
        )
        if smooth
        else function(lone | held)
        for held in regimes
    ]
    return np.stack(layers, axis=-1).reshape(shape) + np.zeros(grid.shape)


def exercise_floor(model: Model, option: Option, grid: Grid, u0: Array) -> Array:
    """The floor under an American option."""
    floor = intrinsic(model, option, grid)
    # Fourth-order smoothing dips just under a convex kink. Filling the dips would cost two orders.
    return np.minimum(floor, u0) if curvature(model, option, grid) > 0 else floor
