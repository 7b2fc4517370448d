"""Where a contract's value bends or jumps, and for how long. Grids and steps follow."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mol._contracts import rules
from mol._contracts.amounts import Amount, joined, jumps
from mol._contracts.events import Choice, Drop, Event, Monitor, Rule, Wall
from mol._models.base import Point

if TYPE_CHECKING:
    from mol._contracts.schedule import Schedule


class Cliff(NamedTuple):
    """A spot at which the value jumps, on dates at least `gap` apart; or, at a wall, bends."""

    spot: float
    gap: float
    wall: bool


class Features:
    """`kinks` are places, by coordinate, at which the value bends, and `cliffs` are the spots
    of its barriers and jumps.

    If it is `bounded`, a floor or a ceiling may bind at any time. If anyone `chooses`, as then or
    on dates at least `choice_gap` apart, there are also kinks in places that are not known.
    """

    def __init__(self, schedule: "Schedule") -> None:
        self._schedule, self._first = schedule, schedule.space.first
        on, spans = _dates_by_event(schedule), dict.fromkeys(schedule.spans)
        self.rules = [event for event in on if isinstance(event, Rule)]
        drops = (event for day in schedule.events for event in day if isinstance(event, Drop))
        self.dividends = [drop.dividend for drop in drops]
        self.rights = next((span.rights for span in spans if span.rights), None)
        self.walls = list({wall: None for s in spans if s.walls for wall in s.walls.walls})
        self._monitored: dict[Wall, list[float]] = defaultdict(list)
        for event, times in on.items():
            for wall in event.walls if isinstance(event, Monitor) else ():
                self._monitored[wall] += times

        choices = [event for event in on if isinstance(event, Choice)]
        self._choosing = list(filter(rules.chooses, self.rules))
        self.bounded, self.chooses = bool(self.rights), bool(choices or self._choosing)
        deciding: list[Event] = [*choices, *self._choosing]
        chosen = [t for event in deciding for t in on[event] if t < schedule.maturity]
        self.choice_gap = 0.0 if self.bounded else _shortest_gap(chosen)

        # A right that changes in time is another object on each date: one of them will do.
        rights = {amount.role: amount for choice in choices for amount in choice.amounts}
        self.paid: list[Amount] = [schedule.payoff, *rights.values()]
        self.amounts = self.paid + [w.pays for w in (*self.walls, *self._monitored) if w.pays]
        self.cliffs = self._cliffs(on)
        own = joined([rule.own_kinks for rule in self.rules])
        bends = set(own.get(self._first, ())) - {cliff.spot for cliff in self.cliffs}
        self.kinks = joined([own | {self._first: tuple(bends)}, *(one.kinks for one in self.paid)])

    def _cliffs(self, on: dict[Event, list[float]]) -> list[Cliff]:
        """The levels of barriers, and the spots at which a rule jumps, in order."""
        dates: dict[float, list[float]] = defaultdict(list)
        for wall, times in self._monitored.items():
            dates[wall.level] += times
        for rule in self.rules:
            for spot in rule.own_kinks.get(self._first, ()):
                if rules.jumps(rule, self._first, spot):
                    dates[spot] += on[rule]
        cliffs = {spot: Cliff(spot, _shortest_gap(times), False) for spot, times in dates.items()}
        cliffs |= {wall.level: Cliff(wall.level, 0.0, True) for wall in self.walls}
        return sorted(cliffs.values())

    @property
    def spots(self) -> list[float]:
        """All the first asset's kinks and cliffs."""
        return [*self.kinks[self._first], *(cliff.spot for cliff in self.cliffs)]

    @property
    def smooth(self) -> bool:
        """Whether no kink arises after the payoff's. Others make convergence less regular."""
        return not (self.cliffs or self.chooses or self.dividends or self.rules)

    @property
    def slanted(self) -> bool:
        """Whether the payoff's kinks may cut across the grid lines of the states."""
        return not self._schedule.payoff.asks.isdisjoint(self._schedule.space.states)

    @property
    def wandering(self) -> bool:
        """Whether kinks along the spot may lie anywhere, as the other coordinates differ."""
        space = self._schedule.space
        return self.slanted or bool(space.continuous or self._choosing)

    @cached_property
    def undercut(self) -> bool:
        """Whether a bound holds while a date makes a jump, and so would fill in its smoothing."""
        return self.bounded and any(
            (isinstance(event, Monitor) and any(wall.pays for wall in event.walls))
            or (isinstance(event, Rule) and any(not cliff.wall for cliff in self.cliffs))
            for events in self._schedule.events[1:]
            for event in events
        )

    def end(self, side: int) -> Wall | None:
        """The wall below (1) or above (−1) beyond which no path ever lives, if there is one."""
        ending = [wall for wall in self._lasting_walls if wall.pays and wall.side == side]
        return max(ending, key=lambda wall: side * wall.level, default=None)

    @cached_property
    def _lasting_walls(self) -> list[Wall]:
        monitors = {span.walls for span in self._schedule.spans}
        return [
            wall
            for wall in self.walls
            if all(monitor and wall in monitor.walls for monitor in monitors)
        ]

    def lifetime(self, side: int) -> float:
        """The longest time for which a path lives on below (1) or above (−1) all the cliffs."""
        T = self._schedule.maturity or 1.0
        if self.dividends or self.rules:  # which may bring it back
            return T
        dated = [w for w in self._monitored if w.pays and w.side == side and w not in self.walls]
        return float(
            np.diff(sorted({0.0, T, *(t for w in dated for t in self._monitored[w])})).max()
        )

    @cached_property
    def moved(self) -> set[str]:
        """The states that a rule changes."""
        names = {name for rule in self.rules for call in rules.changes(rule) for name in call}
        return names.intersection(self._schedule.space.states)

    def lasting(self, name: str, span: int) -> list[float]:
        """The kinks along a continuous memory that are still sharp within a span.

        Nothing diffuses along it, so only a later rule that moves it off a kink can blur that.
        """
        return [x for x, blurred in self._blurred[name].items() if span >= blurred]

    @cached_property
    def _blurred(self) -> dict[str, dict[float, int]]:
        """By memory and by kink, the index of the last date that blurs it."""

        def blurs(rule: Rule, name: str, x: float) -> bool:
            calls = rules.changes(rule, **{name: x})
            return not any(np.isclose(call.get(name, x), x, 1e-12, 0).any() for call in calls)

        def last(name: str, x: float) -> int:
            for i, events in reversed(list(enumerate(self._schedule.events))):
                if any(blurs(event, name, x) for event in events if isinstance(event, Rule)):
                    return i
            return 0

        memories = self._schedule.space.continuous
        return {name: {x: last(name, x) for x in self.kinks.get(name, ())} for name in memories}

    def leaps(self, name: str) -> list[float]:
        """Where the value jumps along a continuous memory: at lasting kinks, or at its ends."""
        space, T = self._schedule.space, self._schedule.maturity
        ends = [x for x in space.memory[name][1:3] if not space.memory[name].follows]
        return [
            x
            for x in (*ends, *self.lasting(name, len(self._schedule.spans) - 1))
            if any(rules.jumps(rule, name, x) for rule in self.rules)
            or any(
                jumps(space, amount, T, name, x) for amount in self.amounts if name in amount.asks
            )
        ]

    def defined_at(self, x: Point) -> bool:
        """Whether all that is paid has a value there. One such as log s has none at 0."""
        try:
            for amount in self.amounts:
                amount.at(x, self._schedule.maturity)
        except ValueError:
            return False
        return all(rules.works_at(rule, x) for rule in self.rules)


def _dates_by_event(schedule: "Schedule") -> dict[Event, list[float]]:
    """A rule on its last date stands for that rule on all of them."""
    dated: dict[object, list[tuple[float, Event]]] = defaultdict(list)
    for t, events in zip(schedule.dates, schedule.events, strict=True):
        for event in events:
            dated[event.position if isinstance(event, Rule) else event].append((t, event))
    return {own[-1][1]: [t for t, _ in own] for own in dated.values()}


def _shortest_gap(dates: Sequence[float]) -> float:
    """Between two of the dates, or from today to the first. It is 0 if there are none."""
    later = sorted({t for t in dates if t})
    return float(np.diff(later, prepend=0).min()) if later else 0.0
