"""What a contract does to the solution: at maturity, on its dates, and at all times."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mol._contracts import Option
from mol._models.base import Model
from operators import Grid, smooth
from operators.checks import Array


def _column(values: Array, grid: Grid) -> Array:
    """Values along the spot axis, shaped to broadcast against the grid."""
    return values.reshape(-1, *[1] * (grid.ndim - 1))


def intrinsic(model: Model, option: Option, grid: Grid) -> Array:
    """What exercise pays at each node. On a jump, the holder gets the better side of it."""
    s = model.spot(grid[grid.names[0]])
    value = option.payoff(s)
    for kink in option.payoff.kinks:
        sides = option.payoff(kink + abs(kink) * np.array([-1e-15, 1e-15])).max()
        value = np.where(
            (abs(s - kink) <= 1e-14 * abs(kink)) & (sides - value > 1e-12 * abs(kink)), sides, value
        )
    return value


def curvature(model: Model, option: Option, grid: Grid) -> int:
    """1 if the payoff is convex over the grid, −1 if it is concave, and otherwise 0."""
    s = model.spot(grid.axes[grid.names[0]])
    slopes = np.diff(option.payoff(s)) / np.diff(s)
    bends, rounding = np.diff(slopes), 1e-8 * abs(slopes).max()
    return 1 if bends.min() >= -rounding else -1 if bends.max() <= rounding else 0


def _knocked(option: Option, s: Array, alive: Array) -> Array:
    """The value an instant before the barrier is checked, at spots along the first axis."""
    assert option.barrier is not None
    dead = np.full(s.shape, option.barrier.rebate)
    if option.exercise == "american":
        dead = np.maximum(dead, option.payoff(s))
    return np.where(option.barrier.hit(s), dead, alive.T).T


def terminal_value(model: Model, option: Option, grid: Grid) -> Array:
    """The payoff, smoothed at its kinks."""
    barrier = option.barrier
    checked = barrier is not None and option.maturity in (barrier.dates or ())

    def value(x: Array) -> Array:
        s = model.spot(x)
        return _knocked(option, s, option.payoff(s)) if checked else option.payoff(s)

    kinks = [*option.payoff.kinks, *(barrier.levels if barrier and checked else ())]
    kinks = [
        model.first_state(k) for k in kinks if option.maturity and (k > 0 or not model.log_spot)
    ]
    return _column(smooth(grid, grid.names[0], value, kinks), grid) + np.zeros(grid.shape)


def exercise_floor(model: Model, option: Option, grid: Grid, u0: Array) -> Array:
    """The floor under an American option."""
    floor = intrinsic(model, option, grid)
    # Fourth-order smoothing dips just under a convex kink. Filling the dips would cost two orders.
    return np.minimum(floor, u0) if curvature(model, option, grid) > 0 else floor


def _exercise(floor: Array, u: Array) -> Array:
    """max(u, floor), corrected for where in its cell each new kink falls.

    Sampling a kink at the fraction f of a cell misses the area h · jump · B₂(f) / 2, with B₂ the
    Bernoulli polynomial. Left out, that makes the error of a price jump about from grid to grid.
    """
    gap = u - floor
    left, right = gap[:-1], gap[1:]
    jump = np.where(left * right < 0, abs(right - left), 0.0)
    f = abs(left) / np.where(jump > 0, jump, np.inf)
    missed = jump * (f * f - f + 1 / 6) / 2
    u = np.maximum(u, floor)
    u[:-1] += (1 - f) * missed
    u[1:] += f * missed
    return u


def _check_barrier(model: Model, option: Option, grid: Grid, u: Array) -> Array:
    assert option.barrier is not None
    name = grid.names[0]

    def value(x: Array) -> Array:
        alive = grid.interpolation(name, x) @ u.reshape(len(u), -1)
        return _knocked(option, model.spot(x), alive)

    levels = [model.first_state(level) for level in option.barrier.levels]
    return smooth(grid, name, value, levels).reshape(u.shape)


def events(model: Model, option: Option, grid: Grid) -> dict[float, Callable[[Array], Array]]:
    """What happens on each date before maturity. The barrier is checked before any exercise."""
    barrier_dates = (option.barrier and option.barrier.dates) or ()

    def event(date: float, u: Array) -> Array:
        if date in option.exercise_dates:
            u = _exercise(intrinsic(model, option, grid), u)
        return _check_barrier(model, option, grid, u) if date in barrier_dates else u

    return {date: partial(event, date) for date in option.dates}
