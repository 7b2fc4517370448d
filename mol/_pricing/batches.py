"""Options that share their solves."""

import math
from collections.abc import Callable, Mapping
from typing import Protocol

from mol._contracts.events import Drop
from mol._contracts.likeness import likeness
from mol._contracts.schedule import Schedule
from mol._equation.terms import Terms
from mol._models.base import Model
from mol._pricing.accuracy import Accuracy
from mol._pricing.plan import Plan, Planner
from mol._solving.greeks import Fields
from operators.arrays import Array

States = Mapping[str, Array]
# The fields at some states, with or without the Greeks, or else a derivative of the value by the
# states that are named. The options of a batch are along the first axis.
Reader = Callable[[States, bool, tuple[str, ...]], Fields]

MOST_LAYERS = 32  # of strikes in one solve, whose grid must resolve them all
_MATURITY_RANGE = 100  # the most by which the maturities on one grid differ, as a factor


class Batch(Protocol):
    """The options at the positions `members` of a list."""

    members: list[int]
    maturities: list[float]
    planner: Planner

    def start(self, accuracy: Accuracy) -> None:
        """Settle what the planner's levels mean."""

    def solve(self, plan: Plan, model: Model) -> Reader:
        """One solve, for the planner's model or a nearby one."""

    def recast(self) -> "Batch | None":
        """The same options in other coordinates, if those promise less work on fine levels."""

    def around(self, reader: Reader, x: States, greeks: bool) -> Fields:
        """The fields at the flat states `x`, and along a last axis, those of some neighbours."""


def sharing(
    model: Model, schedules: Mapping[int, Schedule], terms: Terms, layers: bool
) -> list[list[int]]:
    """The groups that one backward solve can serve, if need be with a layer for each strike."""
    model = terms.seen(model, next(iter(schedules.values())))
    steady = not (model.time_dependent or model.dividends or (terms.costs and terms.costs.bond))
    longest = max(one.maturity for one in schedules.values())
    groups = dict[object, list[int]]()
    strikes = dict[object, dict[object, int]]()
    for i, schedule in schedules.items():
        like, T = likeness(model, schedule.option), schedule.maturity
        ages = steady and like.ages
        time, key = (ages, int(math.log(longest / T, _MATURITY_RANGE)) if ages else T), like.key
        if layers and like.family:
            seen = strikes.setdefault((like.family, time), {})
            key = like.family, seen.setdefault(key, len(seen)) // MOST_LAYERS
        groups.setdefault((key, time), []).append(i)
    return list(groups.values())


def is_european(schedule: Schedule) -> bool:
    """Whether it pays a function of the spot at maturity, and only dividends come before."""
    plain = schedule.payoff.known and not (schedule.payoff.asks or schedule.space.memory)
    events = (event for events in schedule.events for event in events)
    return plain and not any(map(any, schedule.spans)) and all(isinstance(e, Drop) for e in events)
