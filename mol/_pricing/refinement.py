"""Refine a computation, one direction at a time, until its error estimate meets a tolerance.

The error is a sum over the directions. Raising one direction's level makes a change that measures
that direction alone, and `judge` tells from those changes what is left. The direction that gains
the most for its cost is raised next. Nothing here knows what is being computed.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from mol._grids.levels import RATIO
from mol._pricing.accuracy import Accuracy
from mol._pricing.judgement import Remainder, judge, size
from operators.arrays import TINY, Array
from timesteppers import SolverError

Levels = tuple[int, ...]  # of each direction
Change = tuple[Levels, Levels]

_ATTEMPTS = 4  # at a start, each a level finer than the last
_CHEAP = 2e6  # work that is worth spending on a better estimate: some hundredths of a second
_UNTRIED = 2.0  # doubts an irregular direction until it has shown a decay of its own
_NEARLY = 2.0  # an error within this factor of its target may overrun the budget by as much
_ROUNDING = 1e-13  # of a result


class Direction(NamedTuple):
    """No faster convergence than `order` is believed. Its changes are not extrapolated if they
    are `noisy`.

    A change depends on the other directions too, so it is measured again once they have gained
    `lasts` levels. If the last direction `keeps_up`, it is raised before another passes its level.
    """

    order: float
    lasts: int = 6
    keeps_up: bool = False
    noisy: bool = False


class Refinable(Protocol):
    """A computation that can be done at any level in each direction. Raising the last direction,
    which is time, is the cure for a SolverError."""

    @property
    def directions(self) -> Sequence[Direction]: ...

    @property
    def regular(self) -> bool:
        """Whether its changes are known to decay evenly, so that fewer of them will do."""

    def steps(self, level: int) -> int:
        """In the last direction. They grow by RATIO but for rounding; the others do exactly."""

    def cost(self, levels: Levels) -> float:
        """In the units of the budget; infinite if it is beyond a limit."""

    def measure(self, levels: Levels, greeks: bool) -> Array:
        """The value and, if asked, the Greeks: by field, by price and by neighbour."""


def stacked(fields: Mapping[str, Array]) -> Array:
    """Fields whose last axis is by neighbour, as `measure` returns them."""
    values = np.array(list(fields.values()))
    return values.reshape(len(fields), -1, values.shape[-1])


class Refinement:
    """Call `start`, and then `advance` until it returns False.

    `levels` are the finest so far, and `failure` is what ended the search, if a solve did.
    """

    def __init__(self, subject: Refinable, accuracy: Accuracy, extrapolate: bool = True) -> None:
        self._subject, self._accuracy, self._extrapolate = subject, accuracy, extrapolate
        self._measured: dict[tuple[Levels, bool], Array] = {}
        self._judged: dict[tuple[int, Change], Remainder] = {}
        self._changes: list[list[Change]] = []
        self.levels: Levels = ()
        self.spent = 0.0
        self.failure: SolverError | None = None

    def start(self) -> None:
        """Two levels of all directions together, and a third that is reached one by one."""
        n, failure = len(self._subject.directions), SolverError()
        for first in range(_ATTEMPTS):
            self._together = (first,) * n, (first + 1,) * n
            self._path = path = [(first + 2,) * d + (first + 1,) * (n - d) for d in range(n + 1)]
            # A regular result is often good enough by then, and its axes need not be told apart.
            links = [path[0], *[path[-2]] * (n - 1), path[-1]] if self._subject.regular else path
            needed = self.spent + sum(map(self._subject.cost, {self._together[0], *links}))
            if first and not self._accuracy.affords(needed):
                break
            self._accuracy.check_affords(needed)
            try:
                return self._follow(links)
            except SolverError as error:  # the coarsest levels can be too coarse to be stable
                failure = error
        failure.add_note(
            "The refinement chose these steps, and began again with more of them in vain. "
            "A scheme that you pass must be stable for long steps"
        )
        raise failure

    @property
    def met(self) -> Array:
        """By price, whether its target is."""
        return self._error() <= 1

    def overtakes(self, other: "Refinement") -> bool:
        """Whether it errs less than the `other` for the same work. Both are charged for it."""
        while self.spent < other.spent and self.advance():
            pass
        self.spent = other.spent = self.spent + other.spent
        return bool(self._error().max() < other._error().max())

    def _error(self) -> Array:
        """By price, as a share of its target."""
        shares, rounding = self._shares()
        return shares.sum(axis=0) + rounding

    def _shares(self) -> tuple[Array, Array]:
        """Of each price's target: the error of each direction, and that of rounding."""
        errors = np.array([one.error[0] for one in self._remainders(False)])
        value = self._measure(self.levels)[0, :, 0]
        target = self._accuracy.target(value)
        return errors / target, _ROUNDING * abs(value) / target

    def advance(self) -> bool:
        """Solve once more, unless the target is met or out of reach."""
        shares, rounding = self._shares()
        shares /= np.where(rounding < 1, 1 - rounding, rounding)  # no solve gets below rounding
        worst = shares[:, shares.sum(axis=0).argmax()]
        total, time = worst.sum(), worst.size - 1
        costs = [self._subject.cost(_moved(self.levels, d, 1)) for d in range(worst.size)]
        gains = worst * [1 - RATIO**-one.order for one in self._subject.directions]
        direction = int((np.minimum(gains, total - 1 if total > 1 else 1) / costs).argmax())
        budget = self._accuracy.budget * (_NEARLY if total < _NEARLY else 1)
        try:
            if total <= 1:
                doubt = self._doubt(total, direction)
                return bool(doubt and self._move(*doubt, budget))
            if self._first != list(pairwise(self._path)):
                self._follow(self._path)
                return True
            try:
                return self._move(direction, 1, budget)
            except SolverError:
                return self._move(time, 1, budget)
        except SolverError as error:
            self.failure = error
            return False

    def result(self) -> tuple[Array, Array, Array]:
        """By price: what extrapolation adds, the error of each field, and the value's rounding."""
        corrections, errors = np.sum(self._remainders(True), axis=0)
        rounding = _ROUNDING * abs(self._measure(self.levels, True)[..., 0])
        return corrections[0], errors + rounding, rounding[0]

    def _doubt(self, total: float, largest: int) -> tuple[int, int] | None:
        """The target seems to be met. A direction that rests on too little, and how to move it."""
        subject, levels = self._subject, self.levels
        for d, changes in enumerate(() if subject.regular else self._changes):
            untried, close = changes[0][1][d] == levels[d], total > self._accuracy.margin
            doubted = untried or (close and d == largest)
            if doubted and subject.cost(_moved(levels, d, 1)) < _CHEAP:
                return d, 1
        for d, changes in enumerate(self._changes):
            if sum(levels) - sum(changes[-1][1]) >= subject.directions[d].lasts:
                return d, -1
        return None

    def _move(self, direction: int, by: int, budget: float) -> bool:
        """Measure the change to the next level, or again that from the last."""
        if self._subject.directions[-1].keeps_up and self.levels[direction] + by > self.levels[-1]:
            direction = len(self.levels) - 1
        new = _moved(self.levels, direction, by)
        if self.spent + self._subject.cost(new) > budget:
            return False
        self._measure(new)
        self._changes[direction].append((min(self.levels, new), max(self.levels, new)))
        self.levels = max(self.levels, new)
        return True

    def _follow(self, path: list[Levels]) -> None:
        """Take each direction's first change from one link of `path`."""
        for levels in self._together[0], *path:
            self._measure(levels)
        self.levels, self._first = path[-1], list(pairwise(path))
        self._changes, self._judged = [[change] for change in self._first], {}

    def _measure(self, levels: Levels, greeks: bool = False) -> Array:
        """Each solve is done, and paid for, only once."""
        if (levels, greeks) not in self._measured:
            self.spent += 0 if greeks else self._subject.cost(levels)
            values = self._subject.measure(levels, greeks)
            if not np.isfinite(values).all():
                raise SolverError("the price is not finite: check the size of the inputs")
            self._measured[levels, greeks] = values
        return self._measured[levels, greeks]

    def _remainders(self, greeks: bool) -> list[Remainder]:
        """For each direction. Those of the value alone are judged again only after a new change."""
        if greeks:
            return [self._judge(d, True) for d in range(len(self._changes))]
        for d, changes in enumerate(self._changes):
            if (d, changes[-1]) not in self._judged:
                self._judged[d, changes[-1]] = self._judge(d, False)
        return [self._judged[d, changes[-1]] for d, changes in enumerate(self._changes)]

    def _judge(self, d: int, greeks: bool) -> Remainder:
        """From the last three changes of direction d, or from its only one."""

        def change(pair: Change) -> Array:
            return self._measure(pair[1], greeks) - self._measure(pair[0], greeks)

        (order, *_, noisy), in_time = self._subject.directions[d], d == len(self._changes) - 1
        latest = {pair[1][d]: pair for pair in self._changes[d]}  # by the level that it reached
        changes = [change(pair) for pair in list(latest.values())[-3:]]
        if len(latest) == 1:  # before it, take its share of what all directions changed together
            first = [size(change(pair)) + TINY for pair in self._first]
            share = size(change(self._together)) * (first[d] / sum(first))
            changes.insert(0, share[..., None] * np.where(changes[0] < 0, -1, 1))
            doubt = np.full((len(share), 1, 1), _UNTRIED)  # the Greeks are never regular
            doubt[0] = 1 if self._subject.regular or in_time else _UNTRIED
            changes = [doubt * one for one in changes]
        if in_time:  # scale the changes as if a few whole steps had grown by RATIO exactly
            back = np.arange(len(changes), -1, -1)
            steps = np.array(
                [self._subject.steps(level) for level in (max(latest) - back).tolist()]
            )
            ideal, actual = np.diff(RATIO ** (order * back)), np.diff((steps[-1] / steps) ** order)
            changes = [one * scale for one, scale in zip(changes, ideal / actual, strict=True)]
        return judge(changes, RATIO**order, self._extrapolate and len(latest) > 1 and not noisy)


def _moved(levels: Levels, direction: int, by: int) -> Levels:
    return tuple(level + by * (d == direction) for d, level in enumerate(levels))
