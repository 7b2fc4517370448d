"""An Option as a Contract, and what else the pricers ask of either."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.contract import Contract, On, Touch
from mol._contracts.costs import Costs
from mol._contracts.dates import among
from mol._contracts.options import KnockIn, Option
from mol._contracts.payoffs import Call, Digital, Payoff, Put
from mol._contracts.space import HIT
from mol._models.base import Model
from operators import checks
from operators.arrays import Array

Claim = Option | Contract
LAYER = "_layer"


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


@dataclass(frozen=True)
class Layered(Payoff):
    """Calls or puts of several strikes, side by side: the memory LAYER says which."""

    payoffs: tuple[Payoff, ...]
    states = None

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted(payoff.kinks[0] for payoff in self.payoffs))

    def at(self, s: Array, x: Mapping[str, Array]) -> Array:
        strikes = np.array([payoff.kinks[0] for payoff in self.payoffs])[np.asarray(x[LAYER], int)]
        return np.maximum(s - strikes if isinstance(self.payoffs[0], Call) else strikes - s, 0)


def side_by_side(options: Sequence[Claim]) -> tuple[Option, list[int]]:
    """The longest of one `family`, with all their payoffs as layers; and the layer of each."""
    members = [option for option in options if isinstance(option, Option)]
    layers = {payoff: k for k, payoff in enumerate({one.payoff: None for one in members})}
    longest = max(members, key=lambda one: one.maturity)
    return replace(longest, payoff=Layered(tuple(layers))), [layers[one.payoff] for one in members]


def read_claim(option: Any) -> Claim:
    wanted = "an Option, such as Option(Call(100), 1.0), or a Contract"
    checks.instance("option", option, Claim, wanted)  # type: ignore[arg-type]
    return option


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
        kind, rebates = DatedTouch if barrier.dates else Touch, np.broadcast_to(barrier.rebate, 2)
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


class Likeness(NamedTuple):
    """Options with one `key` differ only in maturity and in `strike`, which is 1 if they have none.

    The price then has the `degree` in the spot and the strike together. If it `ages`, it depends on
    the time that is left, and not on the date. Those of one `family`, if they have one, differ
    only in maturity and in the strike of a call or a put, with which the price does not scale.
    """

    key: Any
    ages: bool = False
    strike: float = 1.0
    degree: int = 1
    family: Any = None


def family(option: Option) -> Hashable | None:
    """What calls or puts must have in common to be layers of one solve. Other payoffs have none."""
    kind = type(option.payoff)
    terms = option.exercise, option.exercise_from, option.barrier
    return (kind, *terms) if kind in (Call, Put) else None


def likeness(model: Model, option: Claim) -> Likeness:
    if isinstance(option, Contract) or not isinstance(option.payoff, Hashable):
        return Likeness(id(option))
    payoff, barrier = option.payoff, option.barrier
    dated = barrier and (barrier.dates or barrier.window)
    ages = isinstance(option.exercise, str) and not (dated or option.exercise_from)
    terms: tuple[Any, ...] = option.exercise, option.exercise_from, barrier
    vanilla = type(payoff) in (Call, Put, Digital) and payoff.kinks[0] > 0
    if model.local or model.assets > 1 or barrier or not vanilla:
        return Likeness((payoff, *terms), ages, family=family(option))
    return Likeness((type(payoff), *terms), ages, payoff.kinks[0], int(type(payoff) is not Digital))
