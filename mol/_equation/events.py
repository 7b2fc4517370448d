"""What a contract does to the solution: at maturity, on its dates, and at all times."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from mol._contracts.options import Option
from mol._models.base import Model
from operators import Grid, averaging, smooth
from operators.arrays import Array

Event = Callable[[Array], Array]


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


def on_hit(option: Option, s: Array) -> Array:
    """What the holder gets at spots that hit the barrier. An American can exercise just before."""
    assert option.barrier is not None
    early = option.payoff(s) if option.exercise == "american" else np.full(s.shape, -np.inf)
    return np.maximum(option.barrier.rebate, early)


def _first_states(model: Model, spots: Sequence[float]) -> list[float]:
    return [model.first_state(s) for s in spots if s > 0 or not model.log_spot]


def terminal_value(model: Model, option: Option, grid: Grid) -> Array:
    """The payoff, smoothed at its kinks."""
    barrier, kinks = option.barrier, option.payoff.kinks
    if barrier and option.maturity in (barrier.dates or ()):
        kinks += barrier.levels
    else:
        barrier = None

    def value(x: Array) -> Array:
        s = model.spot(x)
        paid = option.payoff(s)
        return np.where(barrier.hit(s), on_hit(option, s), paid) if barrier else paid

    line = smooth(
        grid, grid.names[0], value, _first_states(model, kinks if option.maturity else ())
    )
    return _column(line, grid) + np.zeros(grid.shape)


def exercise_floor(model: Model, option: Option, grid: Grid, u0: Array) -> Array:
    """The floor under an American option."""
    floor = intrinsic(model, option, grid)
    # Fourth-order smoothing dips just under a convex kink. Filling the dips would cost two orders.
    return np.minimum(floor, u0) if curvature(model, option, grid) > 0 else floor


def _exercise(model: Model, option: Option, grid: Grid) -> Event:
    """max(u, payoff), averaged near the payoff's kinks and corrected for the new ones.

    Sampling a kink at the fraction f of a cell misses the area h · jump · B₂(f) / 2, with B₂ the
    Bernoulli polynomial. Left out, that makes the error of a price jump about from grid to grid.
    """
    name = grid.names[0]
    x, M = averaging(grid, name, _first_states(model, option.payoff.kinks))
    sample, paid = grid.interpolation(name, x), option.payoff(model.spot(x))[:, None]
    averaged = np.diff(M.indptr)[:, None] > 1
    sampled_cell = ~(averaged[:-1] | averaged[1:])

    def exercise(u: Array) -> Array:
        gap = paid - sample @ u.reshape(len(u), -1)
        gain, nodal = M @ np.maximum(gap, 0), gap[M.indptr[:-1]]
        left, right = nodal[:-1], nodal[1:]
        jump = np.where(sampled_cell & (left * right < 0), abs(right - left), 0.0)
        f = abs(left) / np.where(jump > 0, jump, np.inf)
        missed = jump * (f * f - f + 1 / 6) / 2
        gain[:-1] += (1 - f) * missed
        gain[1:] += f * missed
        return u + gain.reshape(u.shape)

    return exercise


def _barrier_check(model: Model, option: Option, grid: Grid) -> Event:
    """Knock out what lies beyond the barrier, and smooth the jump: an affine map along the spot."""
    assert option.barrier is not None
    name = grid.names[0]
    x, M = averaging(grid, name, _first_states(model, option.barrier.levels))
    hit = option.barrier.hit(model.spot(x))
    survives = M @ sparse.diags_array(1.0 - hit) @ grid.interpolation(name, x)
    paid = _column(M @ (hit * on_hit(option, model.spot(x))), grid)
    return lambda u: (survives @ u.reshape(len(u), -1)).reshape(u.shape) + paid


def events(model: Model, option: Option, grid: Grid) -> dict[float, Event]:
    """What happens on each date before maturity. A barrier is checked before any exercise."""
    found: dict[float, Event] = {}
    if option.exercise_dates:
        exercise = _exercise(model, option, grid)
        found = dict.fromkeys(option.exercise_dates, exercise)
    if option.barrier and option.barrier.dates:
        check = _barrier_check(model, option, grid)
        for date in set(option.barrier.dates) - {option.maturity}:
            found[date] = (lambda u: check(exercise(u))) if date in found else check
    return found
