"""Which options differ so little that one solve can serve them all."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.contract import Contract
from mol._contracts.options import Claim, Option
from mol._contracts.payoffs import Call, Digital, Payoff, Put
from mol._models.base import Model
from operators.arrays import Array

LAYER = "_layer"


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
    """What the option's price depends on, under this model."""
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
