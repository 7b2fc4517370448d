"""An Option as a Contract, and the few facts that depend on which of the two was given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mol._contracts.contract import Contract, On, Touch
from mol._contracts.costs import Costs
from mol._contracts.dates import among
from mol._contracts.likeness import LAYER, Layered
from mol._contracts.options import Claim, KnockIn, Option
from mol._contracts.payoffs import Call, Payoff
from mol._contracts.space import HIT
from mol._models.base import Model
from operators.arrays import Array


class Exercise(On):
    """On these dates the holder may take `rule`, which is a payoff."""


@dataclass(frozen=True, kw_only=True, repr=False)
class DatedTouch(Touch):
    """A Touch that is watched only on some dates."""

    dates: Sequence[float] = ()


@dataclass(frozen=True)
class Conditional(Payoff):
    """`payoff`, from the time `since` on. Until a knock-in is hit, it is `otherwise`."""

    payoff: Payoff
    otherwise: float | None
    since: float = 0.0

    @property
    def states(self) -> tuple[str, ...] | None:
        return self.payoff.states

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.payoff.kinks

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        paid = self.payoff.at(s, x)
        return paid if self.otherwise is None else np.where(x[HIT], paid, self.otherwise)


def as_contract(model: Model, option: Claim) -> Contract:
    """On one date: exercise if a dividend follows, the dividend, the barrier, and exercise."""
    if isinstance(option, Contract):
        return option
    barrier, waits = option.barrier, isinstance(option.barrier, KnockIn)
    payoff = right = option.payoff
    events: list[On | Touch] = []
    if barrier:
        watch: dict[str, Any] = (
            {"dates": barrier.dates} if barrier.dates else {"window": barrier.window}
        )
        kind = DatedTouch if barrier.dates else Touch
        rebates = np.broadcast_to(barrier.rebate, 2)
        for side, rebate in zip(("lower", "upper"), rebates.tolist(), strict=True):
            outcome = {"then": {HIT: 1}} if waits else {"pays": rebate}
            if level := getattr(barrier, side):
                events.append(kind(**{side: level}, **watch, **outcome))
    if waits and barrier:
        payoff = Conditional(option.payoff, barrier.rebate)
    if waits or option.exercise_from:
        right = Conditional(option.payoff, -np.inf if waits else None, option.exercise_from)
    if not isinstance(option.exercise, str):
        events.append(Exercise(option.exercise_dates, right))
        events.append(Exercise(before_dividends(model, option), right, before_dividend=True))
    memory = {HIT: range(2)} if waits else {}
    if isinstance(option.payoff, Layered):
        memory[LAYER] = range(len(option.payoff.payoffs))
    return Contract(
        payoff,
        option.maturity,
        events=events,
        memory=memory or None,
        floor=right if option.exercise == "american" else None,
    )


def before_dividends(model: Model, option: Option) -> list[float]:
    """The Bermudan dates on which a dividend is paid. The maturity is always one of those dates."""
    if isinstance(option.exercise, str):
        return []
    paid = [one.time for one in model.dividends if one.time and (one.cash or one.proportion)]
    return among([*option.exercise_dates, option.maturity], paid)


def exercised_early(model: Model, option: Option) -> bool:
    """Whether the holder has any choice: it may be as little as to pre-empt the last dividend."""
    return option.early_exercise or bool(before_dividends(model, option))


def is_plain_call(option: Claim) -> bool:
    if isinstance(option, Contract):
        return False
    return isinstance(option.payoff, Call) and not (option.early_exercise or option.barrier)


def fewest_dates(option: Claim) -> int:
    """A count that takes no time to find, however many there are."""
    if isinstance(option, Option):
        return len(option.dates)
    return max((len(event.dates) for event in option.events if isinstance(event, On)), default=0)


def check_costs(model: Model, option: Claim, costs: Costs | None) -> None:
    """Refuse costs where they have no meaning."""
    if not costs:
        return
    if isinstance(option, Option):
        if isinstance(option.barrier, KnockIn):
            raise ValueError("a KnockIn cannot be combined with costs")
    elif any(isinstance(event, Touch) and event.then for event in option.events):
        raise ValueError("a Touch with `then` cannot be combined with costs")
    if model.jumps:
        raise ValueError("costs cannot be combined with jumps, which no delta hedge covers")
