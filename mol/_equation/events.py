"""What a contract and the dividends do to the solution on their dates.

On one date the order is: exercise, the dividends, the barrier, exercise again. Going back in time
it is the reverse. The first exercise is a right of its own only if a dividend falls on the date.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Protocol

import numpy as np
from scipy import sparse

from mol._contracts.options import Barrier, KnockIn, Option
from mol._contracts.settlement import after, before, calendar, exercised
from mol._equation.payoff import along_spot, first_states
from mol._models.base import Model
from mol._models.dividends import Dividend
from operators import Grid, averaging
from operators.arrays import Array, Map

# What a hit is worth at a time to maturity and at some spots, laid out as `along_spot` does.
OnHit = Callable[[float, Array], Array]


class Alive(Protocol):
    """The option that a hit turns a knock-in into, solved on `grid`. It jumps on its `dates`."""

    grid: Grid
    dates: list[float]

    def __call__(self, tau: float, s: Array, /) -> Array: ...

    def lines(self, tau: float) -> Array: ...


def rebates(barrier: Barrier | None) -> OnHit:
    return lambda tau, s: (barrier.rebate_at(s) if barrier else 0 * s)[:, None]


def sampling(
    model: Model, grid: Grid, spots: Array, onward: Sequence[bool] = (True, True)
) -> sparse.csr_array:
    """The matrix to values at `spots`. Past an end they go `onward`, linearly, or stay level."""
    name = grid.names[0]
    x = grid.axes[name]
    s = model.spot(x)
    inside = grid.interpolation(name, np.clip(model.first_state(spots), x[0], x[-1]))
    down = onward[0] * np.minimum(spots - s[0], 0) / (s[1] - s[0])
    up = onward[1] * np.maximum(spots - s[-1], 0) / (s[-1] - s[-2])
    if not (down.any() or up.any()):
        return inside
    slopes = np.stack([-down, down, -up, up], axis=1).ravel()
    columns = np.tile([0, 1, s.size - 2, s.size - 1], spots.size)
    return inside + sparse.csr_array((slopes, columns, 4 * np.arange(spots.size + 1)))


@dataclass(frozen=True, eq=False)
class Remap:
    """u ↦ matrix @ u + paid, along the spot."""

    matrix: sparse.csr_array
    paid: Array

    def __call__(self, u: Array) -> Array:
        return (self.matrix @ u.reshape(len(u), -1) + self.paid).reshape(-1, *u.shape[1:])

    def transposed(self, p: Array) -> Array:
        """What it does to state prices, going forward in time."""
        return (self.matrix.T @ p.reshape(len(p), -1)).reshape(-1, *p.shape[1:])


def remap(
    model: Model,
    later: Grid,
    earlier: Grid,
    dividends: Sequence[Dividend] = (),
    barrier: Barrier | None = None,
    on_hit: Callable[[Array], Array] | None = None,
    moves: bool = True,
) -> Remap:
    """From values after `dividends` and then a look at the `barrier`, to values before them.

    The kinks and jumps that they make are smoothed, as a payoff's are. Unless it `moves` them,
    the values are already those before the dividends, and only the look is left.
    """
    marks = before(dividends, barrier.levels if barrier else ())
    x, M = averaging(earlier, earlier.names[0], first_states(model, marks))
    left = after(dividends, model.spot(x))
    s = left if moves else model.spot(x)
    if barrier is None or on_hit is None:
        return Remap(M @ sampling(model, later, s), np.zeros((1, 1)))
    hit = barrier.hit(left)
    survives = M @ sparse.diags_array(1.0 - hit) @ sampling(model, later, s)
    return Remap(survives, M @ (hit[:, None] * on_hit(s)))


def _exercise(model: Model, option: Option, grid: Grid) -> Map:
    """max(u, payoff), averaged near the payoff's kinks and corrected for the new ones.

    Sampling a kink at the fraction f of a cell misses the area h · jump · B₂(f) / 2, with B₂ the
    Bernoulli polynomial. Left out, that makes the error of a price jump about from grid to grid.
    """
    name = grid.names[0]
    x, M = averaging(grid, name, first_states(model, option.payoff.kinks))
    sample = grid.interpolation(name, x)
    paid = along_spot(grid, x, lambda states: exercised(model, option, states))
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


def or_exercise(model: Model, option: Option, grid: Grid, value: Array, s: Array) -> Array:
    """`value` at the spots s, or what exercise pays there if that is more."""
    paid = along_spot(grid, model.first_state(s), lambda states: exercised(model, option, states))
    return np.maximum(value, paid)


def worth(model: Model, option: Option, grid: Grid, on_hit: OnHit, tau: float, first: bool) -> Map:
    """What a hit at some spots is worth to a holder, who may be able to exercise `first`."""
    if first:
        return lambda s: or_exercise(model, option, grid, on_hit(tau, s), s)
    return lambda s: on_hit(tau, s)


@dataclass(frozen=True, eq=False)
class Event:
    """Some maps, in turn."""

    maps: Sequence[Map]

    def __call__(self, u: Array) -> Array:
        return reduce(lambda u, one: one(u), self.maps, u)


def events(
    model: Model,
    option: Option,
    grid: Grid,
    on_hit: OnHit,
    span: tuple[float, float],
) -> dict[float, Map]:
    """The event at each time to maturity, for the dates in `span` but its start.

    A knock-in cannot be exercised: its rights are in what a hit is worth.
    """
    T, barrier = option.maturity, option.barrier
    holds = not isinstance(barrier, KnockIn)
    exercise = cache(lambda: _exercise(model, option, grid))

    @cache
    def moved(dividends: tuple[Dividend, ...], tau: float | None, first: bool) -> Remap:
        """The barrier is looked at unless tau is None. The holder may exercise `first`."""
        if tau is None:
            return remap(model, grid, grid, dividends)
        paid: OnHit = (lambda tau, s: on_hit(tau, after(dividends, s))) if first else on_hit
        hit = worth(model, option, grid, paid, tau, first)
        return remap(model, grid, grid, dividends, barrier, hit, moves=not first)

    found: dict[float, Map] = {}
    for date, dividends in calendar(model, option).items():
        if not span[0] < date <= span[1] or date == T:
            continue
        allowed, american = holds and option.exercisable(date), holds and option.american_at(date)
        maps = [exercise()] if allowed and not american else []
        # An edge does the watching, unless the spot drops past it or it has only just begun to.
        watched = barrier and barrier.watched(date)
        opens = option.watch is not None and option.watch[0] == date
        looks = bool(watched and (option.watch is None or dividends or (opens and maps)))
        tau = (T - date) * (not holds) if looks else None  # rebates never change, so share them
        if dividends and allowed:
            # The look comes last, since exercise would cut into the jump that it has smoothed.
            maps += [moved(tuple(dividends), None, False), exercise()]
            maps += [moved(tuple(dividends), tau, True)] if looks else []
        elif looks or dividends:
            maps.append(moved(tuple(dividends), tau, american))
        found[T - date] = Event(maps)
    return found
