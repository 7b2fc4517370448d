"""Refine a solve, one direction at a time, until its error estimate meets a tolerance.

The error is a sum over the directions: each diffusing axis, and time. Raising one direction's level
gives it more nodes and a wider reach, or more steps, and the change in the price measures that
direction alone. Two changes give the rate at which they decay, and its error is the sum of those
still to come. The direction with the largest error is raised next.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from mol._grids.ladder import RATIO
from mol._limits import limits
from mol._pricing.batches import Batch, Reader, States
from mol._pricing.plan import Accuracy, Levels
from mol._pricing.remainder import Remainder, remainder, size
from mol._solving.expiry import Fields
from operators.arrays import Array
from timesteppers import SolverError

Change = tuple[Levels, Levels]

_STALE = 6  # levels that the other directions may gain before a change is measured again
# The extra work for which a rough problem has a second change of each direction measured. It is
# more with American exercise, where errors along and across the exercise boundary can cancel.
_CHEAP, _CHEAP_AMERICAN = 1e6, 2e7
_UNTRIED = 2.0  # doubts a rough problem's axis until it has shown a decay of its own
_ATTEMPTS = 4  # at a start, each a level finer than the last
_ALWAYS = 2e7  # work that is done whatever the budget: under half a second
_NEARLY = 2.0  # an error within this factor of its target may overrun the budget by as much
_ROUNDING = 1e-13  # of a price


def _moved(levels: Levels, direction: int, by: int) -> Levels:
    return tuple(level + by * (d == direction) for d, level in enumerate(levels))


def _over_budget(needed: float, budget: float) -> ValueError:
    return ValueError(
        f"budget must be at least {needed / 2:.1g} for this model and option, got {budget:g}: "
        "their dates, jumps, regimes or layers of memory make even the coarsest solves that dear, "
        "or exceed mol.limits"
    )


def check_budget(least: float, budget: float) -> None:
    """Refuse solves that cost at `least` far more than the budget, before they are planned."""
    if least > max(2 * budget, _ALWAYS):
        raise _over_budget(least, budget)


class Refinement:
    """The search for a plan that prices `batch` at the flat states `x`.

    Afterwards `plan` is the finest, `reader` its result, and `met` whether it is accurate enough.
    """

    def __init__(self, batch: Batch, x: States, accuracy: Accuracy, extrapolate: bool) -> None:
        self._extrapolate = extrapolate
        self._batch, self._planner, self._x, self._accuracy = batch, batch.planner, x, accuracy
        self._readers: dict[Levels, Reader] = {}
        self._read, self._remainder = cache(self._measure), cache(self._judge)
        self._best = RATIO ** np.array(self._planner.orders)  # no faster decay is believed
        self.spent, self.met = 0.0, False
        batch.start(accuracy)
        self._start()
        while self._advance():
            pass
        self.plan, self.reader = self._planner.plan(self._levels), self._readers[self._levels]

    def _start(self) -> None:
        """Two levels of all directions together, and a third that is reached in space, then in
        time."""
        n, budget, work = self._best.size, self._accuracy.budget, self._planner.work
        for first in range(_ATTEMPTS):
            together = (first,) * n, (first + 1,) * n
            path = [(first + 2,) * d + (first + 1,) * (n - d) for d in range(n + 1)]
            needed = self.spent + work(together[0]) + sum(map(work, path[:1] + path[-2:]))
            if needed > max(2 * budget, _ALWAYS) or self._planner.size(path[-1]) > limits.max_nodes:
                if first:
                    break
                raise _over_budget(needed, budget)
            self._levels, self._together, self._path = path[-1], together, path
            try:
                # A smooth price is often good enough by now, and its axes need not be told apart.
                self._part(
                    path if self._planner.rough else [path[0], *[path[-2]] * (n - 1), path[-1]]
                )
            except SolverError as error:  # the coarsest levels can be too coarse to be stable
                failure = error
            else:
                return
        raise failure

    def _part(self, path: list[Levels]) -> None:
        """Take each direction's first change from one link of `path`."""
        for levels in self._together[0], *path:
            self._read(levels, False)
        self._first = list(pairwise(path))
        self._changes = [[change] for change in self._first]
        self._remainder.cache_clear()

    def _measure(self, levels: Levels, greeks: bool) -> Array:
        """By field, by price and by neighbour."""
        if levels not in self._readers:
            self.spent += self._planner.work(levels)
            self._readers[levels] = self._batch.solve(
                self._planner.plan(levels), self._planner.model
            )
        fields = self._batch.around(self._readers[levels], self._x, greeks)
        if greeks:
            self._names = list(fields)
        values = np.array(list(fields.values()))
        if not np.isfinite(values).all():
            raise SolverError("the price is not finite: check the size of the inputs")
        return values.reshape(len(fields), -1, values.shape[-1])

    def _advance(self) -> bool:
        """Take one more solve, unless the target is met or the budget spent."""
        planner, levels = self._planner, self._levels
        errors = np.array([one.error[0] for one in self._remainders(False)])
        shares = errors / self._accuracy.target(self._read(levels, False)[0, :, 0])
        worst = shares[:, shares.sum(axis=0).argmax()]
        self.met = bool(worst.sum() <= 1)
        if not self.met and self._first != list(pairwise(self._path)):
            try:
                self._part(self._path)
            except SolverError:
                return False
            return True
        direction, by = int(worst.argmax()), 1
        spare = planner.rough and planner.work(_moved(levels, direction, 1)) < 2 * _CHEAP
        if worst.sum() <= (self._accuracy.margin if spare else 1):
            direction, by = self._unproven()
        if by > 0 and planner.outrun(_moved(levels, direction, by)):
            direction = len(levels) - 1
        new = _moved(levels, direction, by)
        budget = self._accuracy.budget * (_NEARLY if 1 < worst.sum() < _NEARLY else 1)
        if not by or self.spent + planner.work(new) > budget:
            return False
        if planner.size(new) > limits.max_nodes:
            return False
        try:
            self._read(new, False)
        except SolverError:
            return False
        self._changes[direction].append((min(levels, new), max(levels, new)))
        self._levels = max(levels, new)
        return True

    def _unproven(self) -> tuple[int, int]:
        """A direction whose error rests on too little, and the way to move it; or else 0 for
        that."""
        planner, levels = self._planner, self._levels
        for d, changes in enumerate(self._changes if planner.rough else ()):
            extra = planner.work(_moved(levels, d, 1)) - planner.work(levels)
            cheap = _CHEAP_AMERICAN if planner.bounded and not d else _CHEAP
            if changes[0][1][d] == levels[d] and extra < cheap:
                return d, 1
        ages = [sum(levels) - sum(changes[-1][1]) for changes in self._changes]
        if planner.bounded and ages[-1]:  # the steps' error grows as the nodes close in
            return len(ages) - 1, -1
        return int(np.argmax(ages)), -(max(ages) >= _STALE)

    def result(self) -> tuple[Array, Fields]:
        """What extrapolation adds to the values, and the errors of those and of each Greek.

        Each is by option and by state.
        """
        corrections, errors = np.sum(self._remainders(True), axis=0)
        errors += _ROUNDING * abs(self._read(self._levels, True)[..., 0])
        shape = len(self._batch.members), -1
        named = {
            name: error.reshape(shape) for name, error in zip(self._names, errors, strict=True)
        }
        return corrections[0].reshape(shape), named

    def _remainders(self, greeks: bool) -> list[Remainder]:
        return [self._remainder(d, changes[-1], greeks) for d, changes in enumerate(self._changes)]

    def _judge(self, d: int, last: Change, greeks: bool) -> Remainder:
        """The remainder of the direction d, whose latest change is `last`."""

        def change(pair: Change) -> Array:
            return self._read(pair[1], greeks) - self._read(pair[0], greeks)

        later, level, best = change(last), last[1][d], self._best[d]
        own = [pair for pair in self._changes[d] if pair[1][d] < level]
        if own:
            earlier = change(own[-1])
        else:  # its share of the change that all directions made together
            first = [size(change(pair)) + 1e-300 for pair in self._first]
            share = size(change(self._together)) * (first[d] / sum(first))
            earlier = share[..., None] * np.where(later < 0, -1, 1)
            if self._planner.rough and d < len(last[1]) - 1:
                earlier, later = _UNTRIED * earlier, _UNTRIED * later
        if d == len(last[1]) - 1:  # a few whole steps do not grow by RATIO, so scale as if they did
            n = np.array([self._planner.times(level - k).size - 1.0 for k in (2, 1, 0)])
            actual = -np.diff((n / n[-1]) ** -self._planner.orders[d]) / (best - 1)
            earlier, later = earlier * best / actual[0], later / actual[1]
        return remainder(earlier, later, best, self._extrapolate and bool(own))
