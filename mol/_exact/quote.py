"""`exact`: choose the formula that fits the model and the contract."""

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.options import read_option
from mol._contracts.quote import Quote
from mol._contracts.translation import Claim, exercised_early
from mol._exact.barriers import barrier_option
from mol._exact.european import european
from mol._exact.leland import with_costs
from mol._exact.pieces import read_pieces
from mol._exact.routes import ROUTES
from mol._exact.terms import plain
from mol._models.base import Model, read_states
from mol._models.black_scholes import BlackScholes
from operators import checks


def exact(
    model: Model,
    option: Claim,
    *,
    method: str = "lewis",
    costs: Costs | None = None,
    **state: ArrayLike,
) -> Quote:
    """The price and Greeks of a European sum of calls, puts, digitals and cash, without a grid.

    Heston, HestonCIR with an independent rate, and RegimeSwitching are priced by a Fourier
    integral: `method` is "lewis", "heston", "carr-madan" or "shaw". BlackScholes has closed forms,
    for continuous barriers too. `costs` are accepted where Leland's formula applies. With
    neither, the model may have curves, proportional dividends, and Merton's or Kou's jumps.
    """
    states = read_states(model, state)
    option = read_option(option)
    barrier = option.barrier
    checks.choice("method", method, ROUTES)
    if exercised_early(model, option):
        raise ValueError("option has early exercise, for which there is no formula: use price")
    pieces = read_pieces(option.payoff)
    if costs is not None:
        checks.instance("costs", costs, Costs, "a Costs, such as Costs(1 / 52, spot=0.002)")
    if costs:
        if barrier:
            raise ValueError("costs have no formula with a barrier, which bends gamma: use price")
        model = with_costs(model, pieces, costs, option.maturity)

    x = {name: values.ravel() for name, values in states.items()}
    # Both sides of a `where` are evaluated, and Quote refuses whatever is left that is not finite.
    with np.errstate(all="ignore"):
        if barrier is None:
            rows, error = european(model, pieces, option.maturity, x, method)
        elif isinstance(model, BlackScholes) and all(map(barrier.watched, (0, option.maturity))):
            model = plain(model, option.maturity, "the formula for a barrier")
            rows, error = barrier_option(model, option, x["s"])
        else:
            raise ValueError(
                "barrier has a formula only under BlackScholes, without dates or a window: "
                "use price"
            )
    shape = next(iter(states.values())).shape
    value, delta, gamma, by_tau, by_v = rows.reshape(5, *shape)
    if pieces.non_negative and (barrier is None or np.min(barrier.rebate) >= 0):
        value = np.maximum(value, 0)
    vega = 2 * np.sqrt(states["v"]) * by_v if "v" in states else None
    return Quote(value, error.reshape(shape), delta, gamma, vega, 0 - by_tau)
