"""Follow some paths through a contract's events, to see where its rules take memory and states."""

from collections.abc import Callable, Iterator

import numpy as np

from mol._contracts.events import Choice, Rule
from mol._contracts.schedule import Schedule
from mol._grids.axis import SLACK
from mol._models.base import Point
from operators.arrays import Array

Paths = dict[str, Array]
Shake = Callable[[Paths, float, np.random.Generator], Paths]  # the states, so much time later


def follow(schedule: Schedule, x: Paths, shake: Shake | None = None) -> Iterator[Paths]:
    """The paths from x, after the events of each date before the maturity.

    Where a rule has several ways to go on, each path takes one at random, and always the same.
    """
    random, last = np.random.default_rng(0), 0.0
    for t, events, span in zip(schedule.dates, schedule.events, schedule.spans, strict=False):
        x, last = (x | shake(x, t - last, random) if shake else x), t
        for event in (*events, span.walls):
            if isinstance(event, Rule):
                x = _one_way(event, x, random)
                _check_ranges(schedule, event, x, t)
            elif event and not isinstance(event, Choice):
                x = dict(event.move(x, t).x)
        yield x


def _one_way(rule: Rule, x: Paths, random: np.random.Generator) -> Paths:
    """The paths after a rule: each takes one of the calls of `hold` that matter where it is."""
    found, ways = x, np.zeros(())
    for changes, matters in rule.successors(x):
        ways = ways + matters
        taken = matters & (random.random(matters.shape) * ways < 1)
        new = rule.space.changed(x, changes)
        found = {name: np.where(taken, new[name], found[name]) for name in x}
    return found


def _check_ranges(schedule: Schedule, rule: Rule, x: Point, t: float) -> None:
    """On the grid a rule may lead out of range from nodes that no path reaches. A path may not."""
    for name, lower, upper, *_ in schedule.space.continuous.values():
        values = x[name]
        outside = abs(values - np.clip(values, lower, upper)) > SLACK * abs(values).max()
        if outside.any():
            raise ValueError(
                f"{rule.role} takes the memory {name!r} to {values[outside][0]:g} at t = {t:g}, "
                f"outside its range [{lower:g}, {upper:g}]: widen the range, or clip the value"
            )
