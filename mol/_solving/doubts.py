"""Why even an exact solution of an equation might mislead."""

import math
from collections.abc import Mapping

import numpy as np

from mol._contracts.schedule import Schedule
from mol._equation.terms import Terms
from mol._grids.layout import Layout
from mol._grids.reach import Motion
from mol._models.base import Model
from mol._solving.leland import cost_doubts
from operators import Grid
from operators.arrays import Array

_OUT_OF_REACH = 18.0  # a rarity, as in reach.py: six standard deviations
_SAMPLES = 4  # intervals of time, enough to see a drift that turns


def doubts(
    model: Model, schedule: Schedule, grid: Grid, terms: Terms, points: Mapping[str, Array]
) -> list[str]:
    """Why even an exact solution of this equation might mislead at `points`."""
    points = {state.name: points[state.name] for state in model.coordinates}
    found = model.doubts(schedule.maturity, points)
    found = found + (model.jumps.doubts(schedule.maturity) if model.jumps else [])
    if schedule.maturity and model.local and not schedule.features.slanted:
        found += _spot_doubts(terms.seen(model, schedule), schedule, points)
    if terms.costs and schedule.maturity:
        found += cost_doubts(model, schedule, grid, terms.costs, points)
    return found + terms.doubts(model, schedule, points)


def _spot_doubts(model: Model, schedule: Schedule, points: Mapping[str, Array]) -> list[str]:
    """What a user's own coefficients may have got wrong about the spot."""
    first, T = model.coordinates[0], schedule.maturity
    x = {name: np.sort(np.ravel(values))[[np.size(values) // 2]] for name, values in points.items()}
    times = np.linspace(0, T, _SAMPLES + 1 if model.time_dependent else 2)
    motion, start = Motion(model, times, 0, x), float(x[first.name][0])
    if first.lower < 0 and not model.log_spot:
        detour = motion.detour(start)
        low, high = (motion.reach(start, sign)(_OUT_OF_REACH) + sign * detour for sign in (-1, 1))
        low = low - start + np.min(points[first.name])
        high = high - start + np.max(points[first.name])
        kinks = schedule.payoff.kinks[first.name]
        if kinks and not any(low <= kink <= high for kink in kinks):
            return [
                f"no kink of the payoff is within the reach of {first.name}, [{low:.3g}, "
                f"{high:.3g}]: if that state is the logarithm of the spot, pass log_spot=True"
            ]
    capped = schedule.features.end(-1)
    if not motion.proportional or first.upper < np.inf or capped or not model.spot(start) > 0:
        return []
    # A spot whose volatility grows without bound reaches infinity, and its mean leaks away there.
    y = math.log(model.spot(start))
    up, far = motion.reach(y, 1), y + np.array([5.0, 10.0])
    if up.rarity[-1] > _OUT_OF_REACH:
        return []
    variance = motion.coefficients(far)[1].max(axis=1)
    there = model.first_state(np.exp(far))
    paid = abs(schedule.payoff.at(schedule.space.today(x) | {first.name: there}, T)) + 0 * far
    if variance[1] > 2 * variance[0] and paid[1] > 10 * paid[0]:
        return [
            "the volatility grows so fast with the spot that the spot is not a martingale, and the "
            "equation has several solutions: this one may exceed the payoff's expectation"
        ]
    return []


def central_point(model: Model, grid: Grid) -> dict[str, Array]:
    """The state that a user most likely cares about, for want of being told."""
    point = {}
    for state, x in zip(model.coordinates, grid.axes.values(), strict=False):
        usual = state.usual[1] if state.usual else np.median(x)
        point[state.name] = x if state.name == "regime" else np.clip(usual, x[0], x[-1])
    return point


def check_ranges(model: Model, schedule: Schedule, grid: Grid) -> None:
    """Refuse a rule that takes a memory out of its range, as a grid of the library's own does."""
    if schedule.space.continuous:
        Layout(model, schedule, central_point(model, grid))
