"""A last check on a solve: no option is worth much more than the stock and bonds that cover it."""

from functools import partial

import numpy as np

from mol._contracts.schedule import Schedule
from mol._equation.nodal import along_spot, first_states
from mol._models.base import Model, nodes
from operators import Grid
from operators.arrays import TINY, Array

_SLACK = 5  # times the bound: a coarse grid may exceed it, and a blow-up goes far beyond


def within_envelope(model: Model, schedule: Schedule, grid: Grid, u0: Array, u: Array) -> bool:
    """Whether |u| is within a few times the value of A + B s, a line above all that can be paid.

    u0 is the value at maturity. There is no such line for a user's own functions, or a
    payoff of several states.
    """
    features, first = schedule.features, model.coordinates[0]
    if features.rules or any(one.asks or not one.known for one in features.amounts):
        return True
    if first.lower < 0 and not model.log_spot:
        return True

    s, kinks = model.spot(grid[first.name]), features.kinks[first.name]
    line = s.ravel()
    knee = max((k for k in kinks if k > 0), default=line[line.size // 2])
    # Both the payoff and its largest value up to twice the knee are below that line.
    size = abs(u0)
    if np.all(abs(u) <= _SLACK / 2 * (size + size[line <= 2 * knee].max(initial=0))):
        return True

    def most(x: Array) -> Array:
        each = (along_spot(grid, x, partial(one.at, t=0.0)) for one in features.amounts)
        return np.max([np.where(np.isinf(paid), 0, abs(paid)).max(axis=1) for paid in each], axis=0)

    paid = most(grid.axes[first.name])
    # A narrow peak or step may fall between the nodes.
    beside = np.outer([knee, *kinks], [1 - 1e-9, 1 + 1e-9]).ravel().tolist()
    peak = most(np.array(first_states(model, beside))).max()
    A = paid[line <= 2 * knee].max(initial=0)
    ends = abs(np.diff(paid) / np.diff(line))[[0, -1]]
    B = max(ends.max(), np.max((paid[1:] - A) / line[1:]))
    A += B * (knee + sum(dividend.cash for dividend in model.dividends)) + peak
    excess = float(np.max(abs(u) / (_SLACK * (A + B * s) + TINY)))
    T = schedule.maturity
    return excess <= 1 or np.log(excess) <= T * _growth(model, T, grid)


def _growth(model: Model, maturity: float, grid: Grid) -> float:
    """The fastest rate at which a bond or the stock can gain value anywhere on the grid."""
    rates, x = [0.0], grid[grid.names[0]]
    for t in np.linspace(0, maturity, 9 if model.time_dependent else 1):
        drift, a, discount = model.coefficients(nodes(grid), t)
        carry = drift[0] + a[0][0] / 2 if model.log_spot else drift[0] / np.maximum(x, 1e-100)
        rates.append(float(np.max(np.maximum(carry, 0) - discount)))
    return max(rates)
