"""The times of a solve."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.dates import ROUNDING
from mol._contracts.schedule import Schedule
from mol._models.base import Model
from operators import checks
from operators.arrays import Array
from operators.limits import check_size
from timesteppers import time_grid

SAME_TIME = 1e-12  # of the span: times that are equal but for rounding
_DEFAULT_STEPS, _PER_DATE = 100, 8  # of `solve`


def fewest_steps(model: Model, maturity: float) -> int:
    """The jumps' integral is explicit, and is stable for about one expected jump a step."""
    return math.ceil(model.jumps.intensity * maturity) if model.jumps else 0


def solve_times(
    model: Model,
    schedule: Schedule,
    steps: int | ArrayLike | None,
    grading: float | None,
    nonlinear: bool,
    forward: bool,
) -> Array:
    """The times to maturity, or `forward` those from today, for the arguments of `solve`."""
    T = schedule.maturity
    dates = np.array(schedule.dates[1:-1])
    dates = dates if forward else T - dates
    if grading is None:
        grading = 2.0 if schedule.features.bounded or nonlinear else 1.0
    if steps is None:
        # Graded steps grow to `grading` times their mean, and rounding may double that.
        stable = (
            fewest_steps(model, T) * math.ceil(checks.real("grading", grading, low=1))
            + 2 * dates.size
        )
        steps = max(_DEFAULT_STEPS, _PER_DATE * dates.size, stable)
    if not np.ndim(steps):
        check_size(steps=(count := checks.integer("steps", steps, 1)))
        return time_grid(T, count, events=dates, grading=grading) if T else np.zeros(1)
    times = checks.increasing("steps", steps, 2)
    check_size(steps=times.size - 1)
    if times[0] != 0 or abs(times[-1] - T) > ROUNDING * T:
        raise ValueError(f"steps must run from 0 to the maturity, {T:g}")
    return including(
        np.unique(np.append(times[:-1], T) if forward else np.append(0, T - times[-2::-1])), dates
    )


def including(taus: Array, needed: Sequence[float] | Array) -> Array:
    """`taus`, with those of `needed` that are not among them, to rounding."""
    if not len(needed):
        return taus
    more, slack = np.unique(needed), SAME_TIME / 2 * taus[-1]
    nearest = np.clip(np.searchsorted(taus, more - slack), 0, taus.size - 1)
    new = (abs(taus[nearest] - more) > slack) & (np.diff(more, prepend=-np.inf) > slack)
    return np.union1d(taus, more[new])


def between(times: Array, a: float, b: float, needed: Sequence[float] = ()) -> Array:
    """a and b, with the `times` that lie between them, and those `needed`."""
    slack = SAME_TIME * times[-1]
    return including(np.unique([a, *times[(times > a + slack) & (times < b - slack)], b]), needed)
