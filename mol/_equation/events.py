"""What a date's events do to the values on a grid.

In general the value before them is evaluated point by point, and smoothed once. Where their kinks
are known there are quicker ways: dividends and barriers are one matrix, and a right has a
formula.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import groupby

import numpy as np
from scipy import sparse

from mol._contracts.events import Choice, Drop, Event, Monitor, Move, kinks_before, through
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.interpolation import Interpolant, kink_nodes, sampling
from mol._equation.nodal import along_spot, at_spots, first_states
from mol._equation.smoothing import KinkSmoother, has_unknown_kinks
from mol._equation.walls import offsets
from operators import Grid, averaging
from operators.arrays import Array, Map
from operators.subcell import positive_part


@dataclass(frozen=True, eq=False)
class InTurn:
    """Some maps, one after another."""

    maps: Sequence[Map]

    def __call__(self, u: Array) -> Array:
        return reduce(lambda u, one: one(u), self.maps, u)


class Events:
    """The map for each date of a schedule. Dates that are alike share theirs."""

    def __init__(self, schedule: Schedule, grid: Grid) -> None:
        self._schedule, self._space, self._grid = schedule, schedule.space, grid
        self._known: dict[object, Map] = {}
        self._smoother = cache(
            lambda kinks, walls: KinkSmoother(self._space, grid, dict(kinks), walls)
        )
        self._is_quick = cache(partial(_is_quick, self._space, grid))

    def on(self, date: int) -> list[Map]:
        """From the values after that date to those before it, in the order in which they act."""
        schedule, events = self._schedule, self._schedule.events[date]
        if events == (schedule.spans[date].rights,) or not events:  # the obstacle has seen to it
            return []
        kinds = [type(event) for event in events]
        # A right that is used before a barrier is checked would cut into its smoothed jump.
        cuts = Choice in kinds and Monitor in kinds[kinds.index(Choice) :]
        if cuts or has_unknown_kinks(events) or not all(map(self._is_quick, events)):
            return [self._general(date)]
        return list(self._quick(date))[::-1]

    def linear(self, date: int, events: Sequence[Event]) -> "Remap":
        """For dividends and barriers alone."""
        span = min(date, len(self._schedule.spans) - 1)
        return self._shared(span, tuple(events), partial(remap, t=self._schedule.dates[date]))  # type: ignore[return-value]

    def _quick(self, date: int) -> Iterator[Map]:
        """The maps of a date whose kinks are all known, in the order of its events."""
        for chosen, some in groupby(self._schedule.events[date], lambda e: isinstance(e, Choice)):
            if chosen:
                yield from (self._shared(date, choice, _exercise) for choice in some)
            else:
                yield self.linear(date, list(some))

    def _shared(self, span: int, what: object, build: Callable[..., Map]) -> Map:
        """The map for `what`, which is built once for each set of walls."""
        if (key := (what, self._schedule.spans[span].walls)) not in self._known:
            walls = kink_nodes(self._schedule, self._grid, span).get(self._space.first, ())
            self._known[key] = build(self._space, self._grid, walls, what)
        return self._known[key]

    def _general(self, date: int) -> Map:
        """Evaluate the value before a date point by point, and smooth it wherever it has kinks."""
        schedule, grid, t = self._schedule, self._grid, self._schedule.dates[date]
        before = schedule.spans[date - 1].walls
        events = schedule.events[date]
        after = schedule.spans[date].walls
        events += (after,) if after and events[-1] != after else ()  # a rule may lead beyond them
        smoother = self._smoother(tuple(kinks_before(events, {}).items()), before)
        later = Interpolant(schedule, grid, date)
        return lambda u: smoother(through(events, later.of(u), t))


@dataclass(frozen=True, eq=False)
class Remap:
    """u ↦ paid + Σ matrix @ u, along the spot. Each term reads its own `layers` of the memory."""

    terms: Sequence[tuple[sparse.csr_array, Array | None]]
    paid: Array

    def __call__(self, u: Array) -> Array:
        total = self.paid
        for matrix, layers in self.terms:
            lines = u if layers is None else u.reshape(-1, layers.size).take(layers, axis=1)
            total = matrix @ lines.reshape(len(u), -1) + total
        return total.reshape(u.shape)

    def transposed(self, p: Array) -> Array:
        """What it does to state prices, going forward in time. Those have no memory."""
        ((matrix, _),) = self.terms
        return (matrix.T @ p.reshape(len(p), -1)).reshape(p.shape)


def remap(
    space: Space, grid: Grid, walls: Sequence[int], events: Sequence[Drop | Monitor], t: float
) -> Remap:
    """The kinks and jumps that the events make are smoothed, as a payoff's are."""
    marks = kinks_before(events, {}).get(space.first, ())
    x, M = averaging(grid, space.first, first_states(space.model, marks))
    moved, alive, paid = Move(at_spots(grid, x))
    for event in events:
        moved, survives, pays = event.move(moved, t)
        paid, alive = np.where(alive, pays, paid), alive & survives
    sample = sampling(space.model, grid, space.spot(moved).ravel(), walls)
    # Points at which the memory changes in the same way share a matrix.
    memory = grid.shape[len(space.states) :]
    steps = np.broadcast_to(
        offsets(space, grid, moved), (x.size, *[1] * (len(space.states) - 1), *memory)
    )
    ways, which = np.unique(steps.reshape(x.size, -1), axis=0, return_inverse=True)
    matrices = [
        M @ (sample * (np.ravel(alive) & (which.ravel() == k))[:, None]) for k in range(len(ways))
    ]
    layers = [np.arange(math.prod(memory)) + way if way.any() else None for way in ways]
    terms = [(sparse.csr_array(matrix), own) for matrix, own in zip(matrices, layers, strict=True)]
    return Remap(terms, M @ along_spot(grid, x, lambda _: paid))


def _is_quick(space: Space, grid: Grid, choice: Event) -> bool:
    """A right is, if it is a floor that pays nothing at its own kinks, as a call or a put does."""
    if not isinstance(choice, Choice):
        return True
    if choice.ceiling or not choice.floor:
        return False
    beside = np.outer(choice.floor.kinks[space.first], [1 - 1e-12, 1 + 1e-12]).ravel().tolist()
    spots = np.array(first_states(space.model, beside))
    return bool(
        np.all(choice.floor.at(at_spots(grid, spots), 0.0) <= 1e-9 * max(beside, default=0))
    )


def _exercise(space: Space, grid: Grid, walls: Sequence[int], choice: Choice) -> Map:
    """u ↦ max(u, floor), with the new kink smoothed by formula."""
    assert choice.floor is not None
    paid = along_spot(grid, grid.axes[space.first], partial(choice.floor.at, t=0.0))
    return lambda u: u + positive_part(paid - u.reshape(len(u), -1), grid.order).reshape(u.shape)
