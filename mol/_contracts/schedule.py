"""The schedule: all that the rest of the library knows of a contract and a model's dividends.

This is the one place that says in which order things happen on a date:

1. the rights of the time before it, an instant earlier;
2. the rules that are `before_dividend`;
3. the dividends;
4. the other rules and the touches, in the order of the contract's list.

The walls and the rights of the time after it follow.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from mol._contracts.amounts import bound
from mol._contracts.binding import bind
from mol._contracts.contract import Contract, On, Touch
from mol._contracts.dates import merged, paid
from mol._contracts.discontinuities import SHARP
from mol._contracts.events import Choice, Drop, Event, Monitor, Rule, Value, Wall, through
from mol._contracts.features import Features
from mol._contracts.options import Claim, read_claim
from mol._contracts.rules import rules_of
from mol._contracts.space import Space
from mol._contracts.translation import DatedTouch, Exercise, as_contract, fewest_dates
from mol._models.base import Model, Point
from mol._models.curve import BYTES_PER_DATE, check_pieces
from mol._models.dividends import Dividend, in_one
from mol._models.states import read_model
from operators.arrays import Array
from operators.limits import check_memory

Owner = TypeVar("Owner")


class Span(NamedTuple):
    """What holds at all times between two dates."""

    walls: Monitor | None = None
    rights: Choice | None = None


class _Watch(NamedTuple):
    """The walls of a Touch, and the dates and the spans in which they are watched, by index."""

    walls: tuple[Wall, ...]
    dates: Sequence[int]
    spans: range = range(0)


class Schedule:
    """`events[i]` happen in turn on `dates[i]`, and `spans[i]` holds from then until the next.

    The first date is today, and the last the maturity, after whose events the `payoff` is paid.
    On the dates in `jumps`, a right or what a wall pays is not continuous in time.
    """

    def __init__(self, model: Model, option: Claim) -> None:
        read_model(model)
        check_memory("dates", fewest_dates(read_claim(option)), "dates", BYTES_PER_DATE)
        contract = as_contract(model, option)
        self.option, self.space = option, Space(model, contract.memory or {})
        self.maturity = T = contract.maturity
        self.payoff, self._rights, since, walls, self._jumps = bind(self.space, contract)
        dividends = paid(model.dividends, T)
        check_memory("dividends", len({one.time for one in dividends}), "dates", BYTES_PER_DATE)
        check_memory("kinks", sum(map(len, self.payoff.kinks.values())), "kinks", BYTES_PER_DATE)
        if model.jumps:
            model.jumps.check(T)
        check_pieces(sum(0 < t <= T for t in model.known_breaks))
        own = [t for event in contract.events for t in _times(event)]
        times = [0.0, T, *own, since, *(one.time for one in dividends), *self._jumps]
        self.dates, self._index = merged([min(t, T) for t in times])
        self.jumps = frozenset(self._index[t] for t in self._jumps)
        self._since = self._index[since]

        watches = {k: self._watch(contract.events[k], own) for k, own in walls.items()}
        self.spans = [self._span(i, list(watches.values())) for i in range(len(self.dates) - 1)]
        events: list[list[Event]] = [[] for _ in self.dates]
        for i, event in self._in_order(contract, dividends, watches, events):
            if (
                isinstance(event, Monitor)
                and events[i]
                and isinstance(last := events[i][-1], Monitor)
            ):
                events[i][-1] = Monitor(self.space, last.walls + event.walls)
            else:
                events[i].append(event)
        self.events = list(map(tuple, events))

    def _watch(self, touch: On | Touch, walls: tuple[Wall, ...]) -> _Watch:
        if isinstance(touch, DatedTouch):
            return _Watch(walls, [self._index[t] for t in touch.dates])
        start, end = _times(touch) or (0.0, self.maturity)
        if start > self.maturity:
            return _Watch(walls, ())
        first, last = self._index[start], self._index[min(end, self.maturity)]
        return _Watch(walls, range(first, last + 1), range(first, last))

    def _span(self, i: int, watches: Sequence[_Watch]) -> Span:
        walls = tuple(wall for watch in watches if i in watch.spans for wall in watch.walls)
        rights = self._rights if i >= self._since else None
        return Span(Monitor(self.space, walls) if walls else None, rights)

    def _in_order(
        self,
        contract: Contract,
        dividends: Sequence[Dividend],
        watches: dict[int, _Watch],
        so_far: Sequence[Sequence[Event]],
    ) -> Iterator[tuple[int, Event]]:
        """Each event after the index of its date, in the order that this module begins with."""
        for i in range(max(self._since, 1), len(self.dates)):
            if self._rights:
                yield i, self._instant_before(self._rights, i)
        for k, event in enumerate(contract.events):
            if isinstance(event, On) and event.before_dividend:
                yield from self._dated(event, k)
        by_date = defaultdict(list)
        for one in dividends:
            by_date[self._index[min(one.time, self.maturity)]].append(one)
        yield from ((i, Drop(self.space, in_one(own))) for i, own in by_date.items())
        for k, event in enumerate(contract.events):
            if isinstance(event, Touch):
                walls, dates, spans = watches[k]
                for i in dates:
                    # A wall that has stood until now sees nothing new, unless the path has moved.
                    if i - 1 not in spans or any(isinstance(e, Drop | Rule) for e in so_far[i]):
                        yield i, Monitor(self.space, walls)
            elif not event.before_dividend:
                yield from self._dated(event, k)
        if self._rights and not self.spans:
            yield 0, self._rights

    def _dated(self, on: On, position: int) -> Iterator[tuple[int, Event]]:
        each: Sequence[Event]
        if isinstance(on, Exercise):
            each = [Choice(bound(self.space, "the floor", on.rule, -np.inf))] * len(on.dates)
        else:
            each = rules_of(self.space, on, position)
        return zip(map(self._index.__getitem__, on.dates), each, strict=True)

    def _instant_before(self, rights: Choice, date: int) -> Choice:
        """The rights just before a date. A floor that begins on the date may be taken first too."""
        floor, t = rights.floor, self.dates[date]
        if not rights.timed:
            return rights
        earlier = self.within(date - 1, t)
        if floor is None or earlier == t:
            return replace(rights, t=earlier)

        times = earlier, t, math.nextafter(t, math.inf), self._inner[date][1]

        def begun(x: Point, _: float) -> Array:
            was, on_it, past_it, later = (floor.function(x, time) for time in times)
            excluded = np.isinf(on_it) & np.isfinite(past_it)  # as by t > date, and not by rounding
            return np.where(np.isinf(was) & ~excluded, later, was)

        return Choice(replace(floor, function=begun), rights.ceiling, earlier)

    def within(self, span: int, t: float) -> float:
        """The time t, kept within a span, and clear of any jump at its ends."""
        return min(max(t, self._inner[span][1]), self._inner[span + 1][0])

    @cached_property
    def _inner(self) -> list[tuple[float, float]]:
        """For each date, a time before all the jumps that were merged with it, and one after."""
        ends, margin = [(t, t) for t in self.dates], 4 * SHARP * self.maturity
        for t in self._jumps:
            low, high = ends[self._index[t]]
            ends[self._index[t]] = min(low, t) - margin, max(high, t) + margin
        return ends

    def span_at(self, t: float, side: int) -> int:
        """The span that holds t. On a date, the one before it if `side` is −1, or after it if 1."""
        found = bisect_right(self.dates, t + side * 10 * SHARP * self.maturity) - 1
        return min(max(found, 0), len(self.spans) - 1)

    def date_at(self, t: float) -> int | None:
        """The index of the date t, if it is one."""
        i = bisect_right(self.dates, t * (1 + 10 * SHARP)) - 1
        return i if t - self.dates[i] <= 10 * SHARP * t else None

    def seen_at(self, t: float) -> tuple[Event, ...]:
        """What acts at single points on the values that a solve keeps for the time t.

        Today, that is all of today's events. Later ones are in the values, but what holds at all
        times is imposed again, so that it is exact between the nodes.
        """
        if not self.spans:
            return ()
        date, span = self.date_at(t), self.span_at(t, -1)
        walls, rights = self.spans[span]
        found: list[Event | None] = [walls, rights and replace(rights, t=self.within(span, t))]
        if date == 0:
            found[:0] = self.events[0]
        elif date and self._rights and date >= self._since:
            found[1] = self.events[date][0]
        elif date and date < len(self.spans) and self.events[date][:1] == self.spans[date][:1]:
            found[1] = self.events[date][0]  # a window opens
        return tuple(event for event, _ in groupby(filter(None, found)))

    def choice_at(self, t: float) -> Choice | None:
        """The rights that can be used at the time t, if there are any."""
        date = self.date_at(t)
        events = (*self.seen_at(t), *(() if date is None else self.events[date]))
        return next((event for event in events if isinstance(event, Choice)), None)

    def given_to(self, owner: Owner) -> Owner:
        """Spare a problem or a solution from building this, its cached `schedule`, again."""
        vars(owner)["schedule"] = self
        return owner

    @cached_property
    def settled(self) -> Value:
        """The value an instant before the maturity, of a contract that has lived until then."""
        T = self.maturity
        return through(self.events[-1], lambda x: self.payoff.at(x, T), T)

    @cached_property
    def features(self) -> Features:
        return Features(self)


def _times(event: On | Touch) -> Sequence[float]:
    """An event's dates, or the ends of its window."""
    return event.dates if isinstance(event, On | DatedTouch) else event.window or ()
