"""Ever finer nodes and times. The constants say only where a ladder starts, not where it ends."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from mol._grids.layout import Layout
from operators.arrays import Array
from timesteppers import time_grid

RATIO = 1.5  # of nodes or steps, from one level to the next

# At level 0, the cells for each unit of an axis's stretched length. Fewer would mean nothing.
_SPOT_CELLS, _FACTOR_CELLS, _SHORTEST = 8.0, (2.8, 1.8), 2.5
_MEMORY_CELLS = 4.0
_ACTION, _MORE_ACTION = 6.0, 2.0  # of an axis's reach, whose error falls faster than its stencils'
_BARRIER_SHARPNESS, _EXERCISE_SHARPNESS = 6.0, 2.0  # the least work on random Heston contracts
_READING = 0.7  # of the steps that a reading would get if it were the last time
_FEWEST_STEPS = 1.35  # in any stretch, so that rounding leaves each level with more: 1, 2, 3, 5, …
_GRADED = 1 / 8  # of the life. Shorter stretches take equal steps, and share their factorisations

Focus = tuple[float, float]  # the center and the width of one more cluster


def nodes_at(
    layout: Layout, name: str, level: float, order: int, focus: Focus | None, costs: bool
) -> Array:
    """The nodes of one axis. Each level also reaches farther, so its change includes the edges'."""
    features, fineness, sharpness = layout.schedule.features, RATIO**level, 1.0
    # Where a barrier or an exercise boundary meets a limit at which diffusion stops, the solution
    # is singular, and costs are cut off there. Ever narrower clusters keep the order.
    if layout.factors and (features.cliffs or costs):
        sharpness = _BARRIER_SHARPNESS * fineness
    elif layout.factors and features.chooses:
        sharpness = _EXERCISE_SHARPNESS * math.sqrt(fineness)
    axis = layout.axis(name, _ACTION + _MORE_ACTION * level, order, sharpness=sharpness)
    if focus and axis.lower < focus[0] < axis.upper:
        center, width = focus
        if name in layout.factors:
            width /= 1 if axis.shift is None else center + axis.shift
            axis = axis._replace(through=[center])
        axis = axis._replace(centers=[*axis.centers, center], widths=[*axis.widths, width])
    if name in layout.spots:  # away from their centers the clusters nearly add up
        cells = _SPOT_CELLS / len(axis.centers) ** 0.9 / (RATIO if len(layout.spots) > 2 else 1)
    elif name in layout.memories:
        cells = _MEMORY_CELLS / len(axis.centers) ** 0.9
    else:  # an axis that is stretched twice around one center is shorter for the same nodes
        cells = _FACTOR_CELLS[list(layout.factors).index(name)]
        cells *= 2 if axis.shift and not focus else 1
    return axis.nodes(round(fineness * max(cells * max(axis.length, _SHORTEST), 5)) + 1)


def times_at(
    level: int,
    steps: float,
    grading: float,
    restarts: Sequence[float],
    breaks: Sequence[float],
    readings: Sequence[float],
    fastest: float,
) -> Array:
    """Times from the first of `restarts` to the last, with about `steps` at level 0.

    After a restart the solution is rough, and the steps are graded. They also hit the `breaks` and
    the `readings`, and there are at least `fastest` a year. Each stretch between such times gains
    steps with each level, however short it is.
    """
    stops, span = np.unique([*breaks, *readings]), restarts[-1]
    stops = stops[np.diff(stops, prepend=-np.inf) > 1e-12 * span]  # equal but for rounding
    shape = cache(lambda n, grading: time_grid(1.0, n, grading=grading)[1:-1])
    times = [np.zeros(1)]
    for a, b in pairwise(restarts):
        ends = np.concatenate(
            [[a], stops[(stops > a + 1e-12 * span) & (stops < b - 1e-12 * span)], [b]]
        )
        progress = ((ends - a) / (b - a)) ** (1 / grading)
        # The error of a stretch with n steps falls like 1/n² and grows like its length.
        scale = np.full(ends.size - 1, math.sqrt((b - a) / span))
        if len(readings):
            later = np.append(np.unique(readings), span)
            next_reading = np.minimum(later[np.searchsorted(later, ends[1:] - 1e-12 * span)], b)
            scale *= np.maximum(_READING * ((b - a) / (next_reading - a)) ** (1 / grading), 1)
        counts = np.maximum(steps * scale * np.diff(progress), fastest * np.diff(ends))
        for (c, d), count in zip(pairwise(ends.tolist()), counts.tolist(), strict=True):
            count = max(count, _FEWEST_STEPS)
            # Rounding alone could leave two levels alike, as with 1.5 and 2.25.
            n = max(round(count * RATIO**level), round(count) + level, 1)
            graded = c == a and b - a > _GRADED * span
            times += [c + (d - c) * shape(n, grading if graded else 1.0), np.array([d])]
    return np.concatenate(times)
