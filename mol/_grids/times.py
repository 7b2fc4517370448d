"""The times of a solve."""

from typing import Any

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.options import ROUNDING, Option
from mol._limits import check_size
from operators import checks
from operators.arrays import Array
from timesteppers import time_grid


def times_to_maturity(
    option: Option, steps: Any, grading: float | None, costs: Costs | None, keep: Array
) -> Array:
    T, dates = option.maturity, np.array(option.dates)
    if steps is None:
        steps = max(100, 8 * dates.size)
    if np.ndim(steps):
        times = checks.increasing("steps", steps, 2)
        check_size(steps=times.size - 1)
        if times[0] != 0 or abs(times[-1] - T) > ROUNDING * T:
            raise ValueError(f"steps must run from 0 to the maturity, {T:g}")
        taus = np.append(0, T - times[-2::-1])
    else:
        check_size(steps=checks.integer("steps", steps, 1))
        if grading is None:
            grading = 2.0 if option.exercise == "american" or costs else 1.0
        taus = time_grid(T, steps, events=T - dates, grading=grading) if T else np.zeros(1)
    needed = np.append(T - dates, T - keep)
    nearest = np.clip(np.searchsorted(taus, needed - 1e-12 * T), 0, taus.size - 1)
    return np.union1d(taus, needed[abs(taus[nearest] - needed) > 1e-12 * T])
