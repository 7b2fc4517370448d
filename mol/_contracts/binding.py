"""A contract's payoff, rights and walls, read as functions of a model's states."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mol._contracts.amounts import Amount, at_least, bound, located
from mol._contracts.contract import Contract, Touch
from mol._contracts.discontinuities import Samples
from mol._contracts.events import Choice, Wall
from mol._contracts.probes import settings
from mol._contracts.space import Space
from mol._contracts.translation import Conditional
from operators.arrays import Array

_SEARCHED = 8  # stretches of time in which the kinks of a function of t are searched for, at most
_SPOTS = np.geomspace(1e-3, 1e6, 64)  # at which such a function is watched for jumps


class Bound(NamedTuple):
    """The `rights` hold from the time `since`. `walls` has those of each Touch, by its position.

    `jumps` are the times at which a right, or what a wall pays, jumps.
    """

    payoff: Amount
    rights: Choice | None
    since: float
    walls: dict[int, tuple[Wall, ...]]
    jumps: list[float]


def bind(space: Space, contract: Contract) -> Bound:
    """Read each of the contract's functions, and find its kinks and its jumps in time."""
    T, right, since = contract.maturity, contract.floor, 0.0
    if isinstance(right, Conditional):
        since, right = right.since, right.payoff if right.otherwise is None else right
    touches = {k: event for k, event in enumerate(contract.events) if isinstance(event, Touch)}
    amounts: dict[str | int, Amount] = {
        k: bound(space, f"what events[{k}] pays", touch.pays)
        for k, touch in touches.items()
        if not touch.then
    }
    if right is not None:
        amounts["floor"] = bound(space, "the floor", right, -np.inf)
    if contract.ceiling is not None:
        top = bound(space, "the ceiling", contract.ceiling, np.inf)
        amounts["ceiling"] = top if right is None else at_least(top, amounts["floor"])

    jumps = _jump_times(space, [one for one in amounts.values() if one.timed], T)
    times = [(a + b) / 2 for a, b in pairwise([0.0, *jumps, T])]
    times = times[:: -(-len(times) // _SEARCHED)]
    amounts = {key: located(space, one, times, ()) for key, one in amounts.items()}
    floor, ceiling = amounts.get("floor"), amounts.get("ceiling")
    if floor and floor.known and right is contract.payoff and not contract.kinks:
        payoff = floor  # so that it is smoothed only once
    else:
        payoff = located(space, bound(space, "the payoff", contract.payoff), [T], contract.kinks)
    walls = {k: _walls(touch, amounts.get(k)) for k, touch in touches.items()}
    return Bound(payoff, Choice(floor, ceiling) if floor or ceiling else None, since, walls, jumps)


def _walls(touch: Touch, pays: Amount | None) -> tuple[Wall, ...]:
    then, levels = tuple((touch.then or {}).items()), ((touch.lower, 1), (touch.upper, -1))
    return tuple(Wall(level, side, pays, then) for level, side in levels if level is not None)


def _jump_times(space: Space, amounts: Sequence[Amount], maturity: float) -> list[float]:
    """The times at which any of the amounts jumps, as seen from many spots."""
    if not (amounts and maturity):
        return []
    x = {name: np.resize(x, _SPOTS.size) for name, x in settings(space, space.names, 0).items()}
    x[space.first] = space.model.first_state(_SPOTS)

    def sample(t: float) -> Array:
        values = np.concatenate([amount.function(x, t) for amount in amounts])
        return np.append(values, np.isinf(values))

    return Samples(sample, maturity).jumps
