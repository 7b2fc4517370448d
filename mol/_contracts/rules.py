"""Read a user's rule, and find out what it does, with made-up values for `hold`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mol._contracts.amounts import at_spots, joined, smooth_axes
from mol._contracts.contract import On
from mol._contracts.events import Rule
from mol._contracts.probes import check_pointwise, fixed_kinks, jumps_at, section, settings
from mol._contracts.space import Space
from mol._models.base import Point
from mol._models.parameters import arguments
from operators.arrays import Array

_HELD = 1.37, 7.71  # by trial, so that a kink which depends on the value of going on moves
_HUGE = 1e7  # a value of going on that outweighs what a rule pays
_SPOTS = np.geomspace(1e-3, 1e6, 40)[:, None]  # at which a rule is tried, in whatever unit of money


def rules_of(space: Space, on: On, position: int) -> list[Rule]:
    """The rule on each of its dates. Those that cannot tell their dates apart are equal."""
    known = list(dict.fromkeys([*space.askable, "t", "count", "hold"]))
    asks = tuple(arguments(f"the rule of events[{position}]", on.rule, known))
    rules = []
    for count, t in enumerate(on.dates):
        dated = {"t": t, "count": count}
        given = tuple((n, dated[n]) for n in dated if n in asks and n not in space.names)
        rules.append(Rule(space, on.rule, position, asks, given))
    axes = frozenset(map(space.axis_of, asks))
    found = [at_spots(space, axes, on.kinks)]
    listed = found[0] if on.kinks else ()
    searched = [name for name in smooth_axes(space, axes) if name in axes and name not in listed]
    # Other dates may have other kinks. Those are smoothed too, but no nodes gather there.
    for rule in dict.fromkeys(rules[:1] + rules[-1:]):
        check_pointwise(space, rule.role, partial(_probed, rule), axes)
        found.append(fixed_kinks(space, partial(_probed, rule), axes, searched))
    kinks = joined(found)
    return [replace(rule, own_kinks=kinks) for rule in rules]


def _axes(rule: Rule) -> frozenset[str]:
    return frozenset(map(rule.space.axis_of, rule.asks))


def _probed(rule: Rule, x: Point, trial: int) -> Array:
    """The rule at x, where `hold` returns a made-up value that depends on what it changes."""

    def hold(changes: Mapping[str, Any]) -> Any:
        return _HELD[trial] + sum(0.1 * k * (1 + new) for k, new in enumerate(changes.values(), 1))

    return rule.call(x, hold)


def _everywhere(rule: Rule) -> dict[str, Array]:
    """Many points, with spots of every size."""
    space = rule.space
    return settings(space, _axes(rule), 0) | {space.first: space.model.first_state(_SPOTS)}


def jumps(rule: Rule, name: str, place: float) -> bool:
    """Whether the rule jumps at a place along one coordinate, and does not merely bend."""
    along = section(rule.space, partial(_probed, rule), _axes(rule), name, 0)
    return jumps_at(along, place)


def chooses(rule: Rule) -> bool:
    """Whether it is not linear in the value of going on, and so makes kinks that nobody knows."""

    def result(size: float) -> Array:
        return rule.calls(_everywhere(rule), lambda k: size * (-0.7) ** k)[0]  # no two alike

    with suppress(ValueError):
        return bool(np.any(abs(result(-_HUGE) - 2 * result(0.0) + result(_HUGE)) > 1e-9 * _HUGE))
    return True


def changes(rule: Rule, **at: float) -> list[dict[str, Any]]:
    """What each call of `hold` changes, by coordinate, at many points with the values `at`."""
    x = _everywhere(rule) | {name: np.array(value) for name, value in at.items()}
    with suppress(ValueError):
        calls = rule.calls(x, lambda _: 0.0)[1]
        return [{rule.space.axis_of(name): new for name, new in call.items()} for call in calls]
    return []


def works_at(rule: Rule, x: Point) -> bool:
    """Whether the rule has a value there, and asks `hold` for none that is not finite."""
    with suppress(ValueError):
        return bool(np.isfinite(_probed(rule, x, 0)).all())
    return False
