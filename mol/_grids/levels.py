"""Ever finer nodes and times. The constants say only where the levels start, not where they end."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mol._grids.axis import SMOOTH_ORDER
from mol._grids.layout import Layout
from mol._grids.times import SAME_TIME
from mol._models.base import Model
from operators.arrays import Array
from timesteppers import time_grid

RATIO = 1.5  # of nodes or steps, from one level to the next

# At level 0, the cells for each unit of an axis's stretched length. Fewer would mean nothing.
_SPOT_CELLS, _FACTOR_CELLS, _SHORTEST = 8.0, (2.8, 1.8, 1.8), 2.5
_MEMORY_CELLS = 4.0  # likewise
_OVERLAP = 0.9  # as a power of their count: away from their centers, clusters nearly add up
_RARITY, _MORE_RARITY = 6.0, 2.0  # of the ends, and more per level: their error falls fastest
_BARRIER_SHARPNESS, _EXERCISE_SHARPNESS = 6.0, 2.0  # the least work on random Heston contracts
_PER_OUTPUT = 0.7  # of the steps that an output time would get if it were the last time
_FEWEST_STEPS = 1.35  # in any stretch, so that rounding leaves each level with more: 1, 2, 3, 5, …

Focus = tuple[float, float]  # the center and the width of one more cluster


def nodes_at(
    layout: Layout, name: str, level: float, order: int, focus: Focus | None, costs: bool
) -> Array:
    """The nodes of one axis. Each level also reaches farther, so its change includes the ends'."""
    features, fineness, sharpness = layout.schedule.features, RATIO**level, 1.0
    # At a limit where diffusion stops, the solution is singular if a barrier, a kink or a free
    # boundary meets it, if a covariance is a square root, or if costs are cut off there. Ever
    # narrower clusters keep the order.
    singular = name in layout.singular or (layout.oblique and name in layout.factors)
    if costs or (layout.factors and features.cliffs) or singular:
        sharpness = _BARRIER_SHARPNESS * fineness
    elif layout.factors and features.chooses:
        sharpness = _EXERCISE_SHARPNESS * math.sqrt(fineness)
    axis = layout.axis(name, _RARITY + _MORE_RARITY * level, order, sharpness=sharpness)
    if focus and axis.lower < focus[0] < axis.upper:
        center, width = focus
        if name in layout.factors:  # to interpolate across a free boundary would ring
            width /= 1 if axis.shift is None else center + axis.shift
            axis = axis._replace(through=[center])
        axis = axis._replace(centers=[*axis.centers, center], widths=[*axis.widths, width])
    if name in layout.spots:
        cells = _SPOT_CELLS / RATIO ** max(len(layout.spots) - 2, 0)
    elif name in layout.memories:
        cells = _MEMORY_CELLS
    else:  # an axis that is stretched twice around one center is shorter for the same nodes
        cells = _FACTOR_CELLS[list(layout.factors).index(name)] * (2 if axis.shift else 1)
    cells /= len(axis.centers) ** _OVERLAP
    return axis.nodes(
        round(fineness * max(cells * max(axis.length, _SHORTEST), SMOOTH_ORDER + 1)) + 1
    )


class Spacing(NamedTuple):
    """Steps grow by the power `grading` after a date, unless the next comes within the share
    `short` of the life. If they are `closing`, they also shrink towards the next time that must be
    hit, so that a free boundary can settle."""

    grading: float
    short: float = 0.0
    closing: bool = False


def times_at(
    model: Model,
    level: int,
    steps: float,
    spacing: Spacing,
    restarts: Sequence[float],
    breaks: Sequence[float],
    outputs: Sequence[float],
) -> Array:
    """Times from the first of `restarts` to the last, with about `steps` at level 0.

    After a restart the solution has kinks. The times also hit the `breaks`, and the `outputs` at
    which prices are wanted. Each stretch between such times gains steps with each level, however
    short it is.
    """
    stops, span, grading = np.unique([*breaks, *outputs]), restarts[-1], spacing.grading
    slack, later = SAME_TIME * span, np.append(np.unique(outputs), span)
    stops = stops[np.diff(stops, prepend=-np.inf) > slack]
    fastest = 2 * model.jumps.intensity if model.jumps else 0.0  # the longest step expects one jump

    @cache
    def fractions(n: int, graded: bool) -> Array:
        if spacing.closing:
            return (1 - np.cos(np.pi * np.arange(1, n) / n)) / 2
        if not spacing.short:  # then no factorisations are to be shared
            return (np.arange(1, n) / n) ** grading
        return time_grid(1.0, n, grading=grading if graded else 1.0)[1:-1]

    times = [np.zeros(1)]
    for a, b in pairwise(restarts):
        ends = np.concatenate([[a], stops[(stops > a + slack) & (stops < b - slack)], [b]])
        progress = ((ends - a) / (b - a)) ** (1 / grading)
        # The error of a stretch with n steps falls like 1/n² and grows like its length.
        scale = np.full(ends.size - 1, math.sqrt((b - a) / span))
        if len(outputs):
            next_output = np.minimum(later[np.searchsorted(later, ends[1:] - slack)], b)
            scale *= np.maximum(_PER_OUTPUT * ((b - a) / (next_output - a)) ** (1 / grading), 1)
        counts = np.maximum(steps * scale * np.diff(progress), fastest * np.diff(ends))
        for (c, d), count in zip(pairwise(ends.tolist()), counts.tolist(), strict=True):
            count = max(count, _FEWEST_STEPS)
            # Rounding alone could leave two levels alike, as with 1.5 and 2.25.
            n = max(round(count * RATIO**level), round(count) + level, 1)
            graded = c == a and b - a > spacing.short * span
            times += [c + (d - c) * fractions(n, graded), np.array([d])]
    return np.concatenate(times)
