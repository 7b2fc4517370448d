"""Locate the exercise boundary between the nodes."""

from typing import Any

import numpy as np

from mol._contracts.events import Choice
from mol._contracts.schedule import Schedule
from mol._equation.nodal import intrinsic
from operators import Grid
from operators.arrays import Array


def exercise_boundary(schedule: Schedule, grid: Grid, values: Array, t: float) -> Any:
    """By line along the spot, where the `values` at the time t leave the floor."""
    space, choice = schedule.space, schedule.choice_at(t)
    if not any(isinstance(e, Choice) and e.floor for events in schedule.events for e in events):
        raise ValueError("option has no early exercise or floor, so it has no exercise boundary")
    if not (choice and choice.floor):
        return np.ma.masked_all(grid.shape[1:])
    s = space.model.spot(grid.axes[space.first])
    floor = intrinsic(space, choice.floor, grid, choice.time(t))
    floor = np.where(np.isfinite(floor), floor, np.minimum(values - 1, 0))
    strike = np.median(choice.floor.kinks[space.first] or s)
    gaps, floors = (
        np.broadcast_to(u, grid.shape).reshape(s.size, -1).T
        for u in (np.maximum(values - floor, 0), floor)
    )
    spots = [_crossing(s, *line, strike) for line in zip(gaps, floors, strict=True)]
    return np.ma.masked_invalid(np.reshape(spots, grid.shape[1:]))


def _crossing(s: Array, gap: Array, floor: Array, strike: float) -> float:
    """On one line: where the `gap` above the floor opens, nearest to the strike; or NaN."""
    exercised = gap <= 1e-12 * abs(floor)
    cells = np.flatnonzero(exercised[:-1] != exercised[1:])
    last = np.where(exercised[cells], cells, cells + 1)  # the exercised end of each such cell
    real = (floor[last] > 0) & (last > 0) & (last < s.size - 1)
    if not real.any():
        return np.nan
    best = np.argmin(np.where(real, abs(s[last] - strike), np.inf))
    i, outward = last[best], 1 if last[best] == cells[best] else -1
    near, far = i + outward, i + 2 * outward
    if not 0 <= far < s.size or gap[far] <= gap[near]:
        return s[i]
    # The value leaves the payoff tangentially, so the root of the gap is linear in the spot.
    a, b = np.sqrt(gap[[near, far]])
    return np.clip(s[near] - a * (s[far] - s[near]) / (b - a), *sorted(s[[i - outward, near]]))
