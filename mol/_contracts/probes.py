"""Find out where a user's function jumps or bends, by calling it far and wide."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np

from mol._contracts.kinks import find_kinks
from mol._contracts.space import Space
from mol._models.base import Point
from operators.arrays import Array, Map

Kinks = Mapping[str, tuple[float, ...]]  # by coordinate. Along a spot's axis they are spots
Probed = Callable[[Point, int], Array]  # a function at a point, in the first or the second trial

_SETTINGS = 8  # of the other coordinates, tried at once
_SIZES = np.geomspace(1e-2, 1e5, _SETTINGS)  # of a price, in whatever unit of money


def settings(space: Space, asks: Collection[str], trial: int) -> dict[str, Array]:
    """Some values of each coordinate in `asks`, and one of the others.

    Only whole numbers are the same in both trials.
    """
    random, x = np.random.default_rng(0), {}
    for name in space.names:
        memory = space.memory.get(name)
        state = space.states[space.axis_of(memory.follows)] if memory and memory.follows else None
        _, lower, upper, usual, nodes = state or (memory.state if memory else space.states[name])
        lower, upper = (usual[0], usual[2]) if usual else (lower, upper)
        shares = (random.permutation(_SETTINGS) + 0.31 + 0.27 * trial) / _SETTINGS
        if nodes:
            values = np.resize(random.permutation(nodes), _SETTINGS).astype(float)
        elif math.isfinite(upper - lower):
            values = lower + (upper - lower) * shares
        else:
            values = np.quantile(np.log(_SIZES), shares)
            values = values if name == space.first and space.model.log_spot else np.exp(values)
        x[name] = values if name in asks else values[:1]
    return x


def check_pointwise(space: Space, role: str, function: Probed, asks: Collection[str]) -> None:
    """Refuse a function whose result at one point depends on the other points of its arrays."""
    x = settings(space, asks, 0)
    try:
        together = function(x, 0)
        apart = [function({name: z[[k]] for name, z in x.items()}, 0)[0] for k in (0, -1)]
    except ValueError:  # it is refused later, if it also fails where it matters
        return
    if not np.allclose(together[[0, -1]], apart, equal_nan=True):
        raise ValueError(f"{role} must treat each point apart, as np.maximum does and np.max not")


def section(
    space: Space, function: Probed, asks: Collection[str], name: str, trial: int
) -> Callable[[Array], Array]:
    """The function along one coordinate, summed over some settings of the others."""
    others = settings(space, set(asks) - {name}, trial)

    def along(z: Array) -> Array:
        place = space.model.first_state(z) if name == space.first else z
        values = function(others | {name: place[:, None]}, trial)
        # Where a right begins or ends there is a jump, of whatever size.
        values = np.nan_to_num(values, posinf=-math.e, neginf=-math.pi)
        return values @ np.sqrt(2.0 + np.arange(values.shape[1]))

    return along


def fixed_kinks(
    space: Space, function: Probed, asks: Collection[str], names: Sequence[str]
) -> dict[str, tuple[float, ...]]:
    """Along each of `names`, the kinks that both trials find, and which so stay in place."""
    found = {}
    for name in names:
        memory, low, unit = space.memory.get(name), 0.0, 1.0
        if memory and not memory.follows:  # the search is among positive numbers: use 1 to 2
            unit = memory.upper - memory.lower
            low = memory.lower - unit
        trials = (section(space, function, asks, name, trial) for trial in (0, 1))
        first, second = (find_kinks(partial(_stretched, f, low, unit)) for f in trials)
        both = [z for z in first if np.isclose(z, second, rtol=1e-8, atol=0).any()]
        found[name] = tuple(low + unit * z for z in both)
    return found


def _stretched(function: Map, low: float, unit: float, z: Array) -> Array:
    return function(low + unit * z)


def jumps_at(function: Callable[[Array], Array], place: float) -> bool:
    """Whether the function changes as much across a tiny step as across a small one."""
    steps = (abs(place) or 1.0) * np.array([-1e-8, 1e-8, -1e-5, 1e-5])
    try:
        below, above, far_below, far_above = function(place + steps)
    except ValueError:
        return True
    return bool(abs(above - below) > 0.1 * abs(far_above - far_below) + 1e-12 * abs(above))
