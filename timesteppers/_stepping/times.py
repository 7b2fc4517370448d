"""Time grids."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from operators import checks
from operators.arrays import Array

_MOST_STEPS = 10**8  # whose times alone fill 800 MB
_SHORTEST = 1e-11  # of the span


def time_grid(end: float, steps: int, *, events: ArrayLike = (), grading: float = 1.0) -> Array:
    """Times from 0 to an end, which hit each event exactly.

    Parameters
    ----------
    end : float
        The last time. All are in the system's time.
    steps : int
        They are shared out in proportion to length, with at least one between events.
    events : array_like, optional
        Times from 0 to `end`.
    grading : float, optional
        At least 1. After 0 and after each event, the k-th time grows like k to this power. Graded
        steps come in blocks of one size, each twice as many as the last, so that few factorisations
        are needed.

    Returns
    -------
    ndarray
    """
    end = checks.positive("end", end)
    steps = checks.integer("steps", steps, 1)
    if steps > _MOST_STEPS:
        raise ValueError(f"steps must be at most {_MOST_STEPS:,}")
    grading = checks.real("grading", grading, low=1)
    stops = np.union1d(checks.reals("events", events, 0, end), [0.0, end])
    counts = np.maximum(np.diff(np.rint(stops / end * steps)), 1).astype(int)
    pieces = [np.zeros(1)]
    for (a, b), n in zip(pairwise(stops), counts.tolist(), strict=True):
        knots = np.unique([n >> j for j in range(n.bit_length() + 1)]) / n
        fractions = np.interp(np.arange(1, n) / n, knots, knots**grading)
        pieces += [a + (b - a) * fractions, np.array([b])]
    times = np.concatenate(pieces)
    # A strong grading asks for steps that rounding would swallow: leave those times out.
    since = times - stops[np.searchsorted(stops, times, "right") - 1]
    return np.unique(times[(since == 0) | (since > _SHORTEST * end)])
