"""The four things that can happen on a date, and what each does to a value at single points.

An event turns the value just after it, a function of the point, into the value just before.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.amounts import Amount, finite, joined
from mol._contracts.probes import Kinks
from mol._contracts.space import Space
from mol._models.base import Point
from mol._models.dividends import Dividend
from operators.arrays import Array

Value = Callable[[Point], Array]


class Move(NamedTuple):
    """Where a path goes on if it is still `alive`, and else what it is `paid`."""

    x: Point
    alive: Any = np.True_
    paid: Any = 0.0


@dataclass(frozen=True)
class Drop:
    """The spot falls by a dividend."""

    space: Space
    dividend: Dividend
    timed, amounts = False, ()

    def move(self, x: Point, t: float) -> Move:
        left = self.dividend.after(self.space.spot(x))
        return Move({**x, self.space.first: self.space.model.first_state(left)})

    def before(self, later: Value, t: float) -> Value:
        return lambda x: later(self.move(x, t).x)

    def kinks(self, later: Kinks) -> Kinks:
        """The later ones move up, and the spot that cash only just wipes out is a new one."""
        first, wiped_out = self.space.first, [0.0] if self.dividend.cash else []
        spots = map(self.dividend.before, (*later.get(first, ()), *wiped_out))
        return {**later, first: tuple(s for s in spots if s < np.inf)}


class Wall(NamedTuple):
    """One level of a barrier. The `side` on which it is not hit is 1 above it, or −1 below.

    A hit ends the contract, which `pays`; or else the memory changes to `then`.
    """

    level: float
    side: int
    pays: Amount | None
    then: tuple[tuple[str, int], ...] = ()

    def hit(self, space: Space, x: Point) -> Array:
        state, level = x[space.first], space.model.first_state(self.level)
        return np.asarray(state <= level if self.side > 0 else state >= level)


@dataclass(frozen=True)
class Monitor:
    """The spot is checked against some walls, in turn, as a barrier is monitored."""

    space: Space
    walls: tuple[Wall, ...]

    @property
    def amounts(self) -> list[Amount]:
        return [wall.pays for wall in self.walls if wall.pays]

    @property
    def timed(self) -> bool:
        return any(amount.timed for amount in self.amounts)

    def move(self, x: Point, t: float, pay: bool = True, like: Point | None = None) -> Move:
        """The walls that are hit are those that x hits, or else the point that it is `like`."""
        _, alive, paid = Move(x)
        for wall in self.walls:
            hit = wall.hit(self.space, like or x)
            if wall.pays is None:
                x = {**x, **{name: np.where(hit, new, x[name]) for name, new in wall.then}}
                continue
            if pay:  # it need have no value where the wall is not hit
                first, level = self.space.first, self.space.model.first_state(wall.level)
                beyond = {**x, first: np.where(hit, x[first], level)}
                paid = np.where(alive & hit, wall.pays.at(beyond, t), paid)
            alive = alive & ~hit
        return Move(x, alive, paid)

    def before(self, later: Value, t: float) -> Value:
        def value(x: Point) -> Array:
            moved, alive, paid = self.move(x, t)
            return np.where(alive, later(moved), paid)

        return value

    def kinks(self, later: Kinks) -> Kinks:
        levels = {self.space.first: tuple(wall.level for wall in self.walls)}
        return joined([later, levels, *(amount.kinks for amount in self.amounts)])


@dataclass(frozen=True)
class Choice:
    """The holder may take the `floor`, and the issuer may pay the `ceiling`.

    Both are those of the time `t`, if it is given.
    """

    floor: Amount | None
    ceiling: Amount | None = None
    t: float | None = None

    @property
    def in_turn(self) -> list[tuple[Amount, int]]:
        """Each right, with the sign of what its owner wants. The floor comes last, and so wins."""
        return [(one, sign) for one, sign in ((self.ceiling, -1), (self.floor, 1)) if one]

    @property
    def amounts(self) -> list[Amount]:
        return [amount for amount, _ in self.in_turn]

    @property
    def timed(self) -> bool:
        return self.t is None and any(amount.timed for amount in self.amounts)

    def time(self, t: float) -> float:
        return t if self.t is None else self.t

    def before(self, later: Value, t: float) -> Value:
        def value(x: Point) -> Array:
            found = later(x)
            for amount, sign in self.in_turn:
                found = (np.maximum if sign > 0 else np.minimum)(found, amount.at(x, self.time(t)))
            return found

        return value

    def kinks(self, later: Kinks) -> Kinks:
        return joined([later, *(amount.kinks for amount in self.amounts)])


@dataclass(frozen=True)
class Rule:
    """A user's `function` of the names that it `asks` for, some of whose values are `given`."""

    space: Space
    function: Callable[..., Any] = field(compare=False)
    position: int  # among the contract's events
    asks: tuple[str, ...]
    given: tuple[tuple[str, float], ...]
    own_kinks: Kinks = field(compare=False, default_factory=dict)
    timed = False

    @property
    def role(self) -> str:
        return f"the rule of events[{self.position}]"

    def call(self, x: Point, going_on: Callable[[dict[str, Any]], Any]) -> Array:
        """Its result, unchecked."""
        shape = self.space.shape(x)

        def hold(**changes: Any) -> Array:
            return going_on(changes) + np.zeros(shape)

        others = {**dict(self.given), "hold": hold}
        return self.space.call(self.role, self.function, self.asks, x, others)

    def before(self, later: Value, t: float) -> Value:
        def value(x: Point) -> Array:
            result = self.call(x, lambda changes: later(self.space.changed(x, changes)))
            return finite(self.role, result, {**x, "t": t})

        return value

    def calls(self, x: Point, held: Callable[[int], float]) -> tuple[Array, list[dict[str, Any]]]:
        """Its result if the k-th call of `hold` returns held(k), and what each call changes."""
        made: list[dict[str, Any]] = []

        def hold(changes: dict[str, Any]) -> float:
            made.append(changes)
            return held(len(made) - 1)

        return self.call(x, hold), made

    def successors(self, x: Point) -> Iterator[tuple[dict[str, Any], Array]]:
        """The changes of each call of `hold`, and the points at which its value matters."""
        for k, changes in enumerate(self.calls(x, lambda _: 0.0)[1]):
            spoiled, _ = self.calls(x, lambda j: np.nan if j == k else 0.0)  # noqa: B023
            yield changes, np.isnan(spoiled)

    def kinks(self, later: Kinks) -> Kinks:
        return joined([later, self.own_kinks])


Event = Drop | Monitor | Choice | Rule


def through(events: Sequence[Event], later: Value, t: float) -> Value:
    """The value before all of `events`."""
    return reduce(lambda value, event: event.before(value, t), reversed(events), later)


def kinks_before(events: Sequence[Event], later: Kinks) -> Kinks:
    """The kinks of that value that are known."""
    return reduce(lambda kinks, event: event.kinks(kinks), reversed(events), later)
