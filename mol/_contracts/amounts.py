"""What a contract pays, as a function of the point and the time."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mol._contracts.payoffs import Cash, Payoff
from mol._contracts.probes import Kinks, check_pointwise, fixed_kinks, jumps_at, section
from mol._contracts.space import Space
from mol._models.base import Point
from mol._models.parameters import arguments, first_state_where
from operators.arrays import Array

_LATER = 1.001  # the time of the second trial, over the first's: a kink that moves in time differs


@dataclass(frozen=True, eq=False)
class Amount:
    """A `function` of a point and a time. It `asks` for those names besides the spot.

    Unless its `kinks` are all `known`, it may have more, which move with the other coordinates.
    It is finite, or else `none`, the infinity that stands for a right that does not exist.
    """

    role: str
    function: Callable[[Point, float], Array]
    asks: frozenset[str] = frozenset()
    kinks: Kinks = field(default_factory=dict)
    known: bool = True
    none: float | None = None
    constant: bool = False

    @property
    def timed(self) -> bool:
        return "t" in self.asks

    def at(self, x: Point, t: float) -> Array:
        values = self.function(x, t)
        return values if self.known else finite(self.role, values, x, self.none)


def finite(role: str, values: Array, x: Point, none: float | None = None) -> Array:
    """Refuse values that are not finite, but for the infinity `none`."""
    wrong = ~np.isfinite(values)
    if wrong.any() and (wrong := wrong & (values != none)).any():
        first = f"{values[wrong].flat[0]:g}".replace("nan", "NaN")
        raise ValueError(f"{role} must be finite, but is {first} at {first_state_where(wrong, x)}")
    return values


def bound(space: Space, role: str, given: Any, none: float | None = None) -> Amount:
    """A number, a Payoff or a user's function, as an Amount."""
    payoff = given if callable(given) else Cash(given)
    if not isinstance(payoff, Payoff):
        names = arguments(role, given, [*space.askable, "t"])
        return Amount(
            role,
            lambda x, t: space.call(role, given, names, x, {"t": t}),
            frozenset(map(space.axis_of, names)) - {space.first},
            known=False,
            none=none,
        )
    asks = frozenset(payoff.states or ())
    for name in (name for name in payoff.states or () if name not in space.names):
        raise ValueError(
            f"the payoff's states name {name!r}, but the model has only {', '.join(space.names)}"
        )
    return Amount(
        role,
        lambda x, t: payoff.at(space.spot(x), x),
        asks,
        {space.first: payoff.kinks},
        asks.isdisjoint(space.memory),
        none,
        isinstance(payoff, Cash),
    )


def at_least(ceiling: Amount, floor: Amount) -> Amount:
    """The ceiling, raised to the floor where they cross."""
    return replace(
        ceiling,
        function=lambda x, t: np.maximum(ceiling.function(x, t), floor.function(x, t)),
        asks=ceiling.asks | floor.asks,
        known=False,
        constant=False,
    )


def located(
    space: Space, amount: Amount, times: Sequence[float], listed: Sequence[float]
) -> Amount:
    """The amount with the `listed` kinks, and those that stay in place around one of `times`."""
    found = [amount.kinks, at_spots(space, amount.asks, listed)]
    for t in () if amount.known else times if amount.timed else times[-1:]:
        probed, asks = partial(_probed, space, amount, t), {space.first, *amount.asks}
        check_pointwise(space, amount.role, probed, asks)
        found.append(fixed_kinks(space, probed, asks, smooth_axes(space, asks)))
    return replace(amount, kinks=joined(found)) if listed or not amount.known else amount


def jumps(space: Space, amount: Amount, t: float, name: str, place: float) -> bool:
    """Whether the amount jumps at a place along one coordinate, and does not merely bend."""
    probed = partial(_probed, space, amount, t)
    return jumps_at(section(space, probed, {space.first, *amount.asks}, name, 0), place)


def _probed(space: Space, amount: Amount, t: float, x: Point, trial: int) -> Array:
    """The amount at x in the first or the second trial, which is a little later."""
    return amount.function(x, t * _LATER**trial) + np.zeros(space.shape(x))


def smooth_axes(space: Space, asks: Collection[str]) -> list[str]:
    """The spot's, and those others among `asks` along which a function can have a kink."""
    discrete = [*space.whole, *(name for name, state in space.states.items() if state.nodes)]
    return [name for name in space.names if name in (space.first, *asks) and name not in discrete]


def at_spots(space: Space, asks: Collection[str], listed: Sequence[float]) -> Kinks:
    """The kinks that a user lists are spots: of the first asset, and any other in `asks`."""
    assets = space.names[: space.model.assets]
    return {name: tuple(listed) for name in assets if name in (space.first, *asks)}


def joined(kinks: Sequence[Kinks]) -> dict[str, tuple[float, ...]]:
    """All of some kinks, by coordinate and in order."""
    found = {}
    if len(some := [one for one in kinks if one]) == 1:
        return {name: tuple(sorted(places)) for name, places in some[0].items()}
    for name in {name: None for one in kinks for name in one}:
        places = sorted({x for one in kinks for x in one.get(name, ())})
        # A kink that was searched for may miss the same one from a list, in its last digits.
        pairs = zip([-np.inf, *places], places, strict=False)
        found[name] = tuple(x for last, x in pairs if x - last > 1e-9 * abs(x))
    return found
