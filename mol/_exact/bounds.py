"""No-arbitrage bounds, which hold a value that refinement has left far from its target."""

import numpy as np

from mol._contracts.dates import paid
from mol._contracts.options import Claim, Option
from mol._contracts.translation import exercised_early
from mol._exact.accrual import accrue
from mol._exact.pieces import read_pieces
from mol._models.base import Model
from operators.arrays import Array

_TIMES = 33  # at which a bond and a share are valued, for a contract that may end early


def clipped(model: Model, option: Claim, s: Array, value: Array) -> Array:
    """`value`, between the prices of the best holdings of bonds and shares below and above the
    payoff. That needs known rates and a piecewise linear payoff, and without them it is
    unchanged."""
    if not isinstance(option, Option):
        return value
    T, barrier, rates = option.maturity, option.barrier, [getattr(model, x, ()) for x in "rq"]
    if any(isinstance(rate, tuple) for rate in rates) or option.payoff.states:
        return value
    try:
        pieces = read_pieces(option.payoff)
    except ValueError:
        return value
    times = np.linspace(0, T, _TIMES) if barrier or exercised_early(model, option) else [T]
    bond, share = (np.exp([min(-accrue(rate, t).total, 600) for t in times]) for rate in rates)
    dividends, steep = paid(model.dividends, T), pieces.slopes[-1]
    # The payoff's extremes are at zero, on either side of a strike, or at infinity.
    kinks = np.maximum(pieces.strikes, 0)
    x = np.concatenate([[0], kinks, np.nextafter(kinks, np.inf)])
    f, up = option.payoff(x), max(steep, 0.0)
    level = max((f - up * x).max(), np.max(barrier.rebate) if barrier else -np.inf)
    value = np.minimum(value, np.max(level * bond) + up * s * share.max())
    for slope in {pieces.slopes[0], 0.0, steep} if not barrier else ():
        if slope <= min(steep, 0 if dividends else steep):  # dividends only lower the share
            value = np.maximum(value, (f - slope * x).min() * bond[-1] + slope * s * share[-1])
    return value
