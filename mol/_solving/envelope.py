"""A last check on a solve: no option is worth much more than the stock and bonds that cover it."""

import numpy as np

from mol._contracts.options import KnockIn, Option
from mol._models.base import Model, nodes
from operators import Grid
from operators.arrays import Array

_SLACK = 5


def within_envelope(model: Model, option: Option, grid: Grid, u0: Array, u: Array) -> bool:
    """Whether |u| is within a few times the value of A + B s, a line that lies above |payoff|.

    A grid may end at a barrier, short of where the payoff pays. A window then starts from the
    values `u0` that were earned beyond it, and a knock-in takes them from its vanilla, checked too.
    """
    barrier = option.barrier
    if isinstance(barrier, KnockIn):
        return True
    if option.payoff.states or (model.coordinates[0].lower < 0 and not model.log_spot):
        return True
    s = model.spot(grid[grid.names[0]])
    line = s.ravel()
    paid = option.payoff(line)
    knee = max((k for k in option.payoff.kinks if k > 0), default=line[line.size // 2])
    A = abs(paid[line <= 2 * knee]).max(initial=np.abs(barrier.rebate).max() if barrier else 0)
    ends = abs(np.diff(paid) / np.diff(line))[[0, -1]]
    B = max(ends.max(), np.max((abs(paid[1:]) - A) / line[1:]))
    A += B * sum(dividend.cash for dividend in model.dividends)
    # A narrow peak or step may fall between the nodes.
    beside = np.outer([knee, *option.payoff.kinks], [1 - 1e-9, 1 + 1e-9])
    A += B * knee + abs(option.payoff(beside)).max()
    A += abs(u0).max() if barrier and barrier.window else 0
    excess = float(np.max(abs(u) / (_SLACK * (A + B * s) + 1e-300)))
    return excess <= 1 or np.log(excess) <= option.maturity * _growth(model, option, grid)


def _growth(model: Model, option: Option, grid: Grid) -> float:
    """The fastest rate at which a bond or the stock can gain value anywhere on the grid."""
    rates, x = [0.0], grid[grid.names[0]]
    for t in np.linspace(0, option.maturity, 9 if model.time_dependent else 1):
        drift, a, discount = model.coefficients(nodes(grid), t)
        carry = drift[0] + a[0][0] / 2 if model.log_spot else drift[0] / np.maximum(x, 1e-100)
        rates.append(float(np.max(np.maximum(carry, 0) - discount)))
    return max(rates)
