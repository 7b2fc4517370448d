"""`exact`: choose the formula that fits the model and the contract."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs, read_costs
from mol._contracts.likeness import likeness
from mol._contracts.market import Options, quoted_shape, read_options
from mol._contracts.options import Option, read_option
from mol._contracts.quote import Quote
from mol._contracts.translation import exercised_early
from mol._exact.accrual import plain
from mol._exact.barriers import barrier_option
from mol._exact.european import european
from mol._exact.leland import with_costs
from mol._exact.pieces import read_pieces
from mol._exact.routes import ROUTES
from mol._models.base import Model, Point
from mol._models.black_scholes import BlackScholes
from mol._models.states import read_states
from operators import checks
from operators.host import may_underflow


@may_underflow
def exact(
    model: Model,
    option: Options,
    *,
    method: str = "lewis",
    costs: Costs | None = None,
    **state: ArrayLike,
) -> Quote:
    """The price and Greeks of a European sum of calls, puts, digitals and cash, without a grid.

    Whatever has no formula raises a ValueError.

    Parameters
    ----------
    model : Model
        Heston, HestonCIR with an independent rate, and RegimeSwitching are priced by a Fourier
        integral. BlackScholes has closed forms, for continuous barriers too. With no barrier and no
        costs, the model may have curves, proportional dividends, and Merton's or Kou's jumps.
    option : Option, or a list of them
        A list is the first axis of each field, as for `price`. The calls of one maturity share
        their moments, as do the puts and the digitals.
    method : {"lewis", "heston", "carr-madan", "shaw"}, optional
        The route of the Fourier integral.
    costs : Costs, optional
        Of hedging. They are accepted where Leland's formula applies.
    **state : array_like
        Today's states. They broadcast.

    Returns
    -------
    Quote
        Its `error` is that of quadrature and rounding.

    Examples
    --------
    >>> quote = exact(BlackScholes(0.2, 0.05), Option(Call(100), 1), s=100)
    >>> print(f"value {quote.value:.2f}, delta {quote.delta:.2f}")
    value 10.45, delta 0.64
    """
    states, options = read_states(model, state), read_options(option)
    checks.choice("method", method, ROUTES)
    shape = quoted_shape(options, states)
    if not options.ndim:
        return _one(model, read_option(options[()]), method, costs, states)
    if not options.size:
        raise ValueError("option must hold at least one Option")
    listed = list(map(read_option, options.flat))
    likes = [likeness(model, one) for one in listed]
    groups = dict[Any, list[int]]()
    for i, like in enumerate(likes):
        groups.setdefault((like.key, listed[i].maturity), []).append(i)
    fields: dict[str, Any] = {}
    for members in groups.values():
        # A price scales with the spot and the strike together, so one option at many spots will do.
        middle = sorted(members, key=lambda i: likes[i].strike)[len(members) // 2]
        scale = np.array([likes[i].strike for i in members]) / likes[middle].strike
        scale = scale.reshape(-1, *[1] * (len(shape) - options.ndim))
        x = {name: values + 0 * scale for name, values in states.items()}
        x[model.coordinates[0].name] /= scale
        for name, found in vars(_one(model, listed[middle], method, costs, x)).items():
            if found is not None:
                power = likes[middle].degree - {"delta": 1, "gamma": 2}.get(name, 0)
                if name not in fields:
                    fields[name] = np.empty((options.size, *found.shape[1:]))
                fields[name][members] = found * scale**power
    return Quote(**{name: values.reshape(shape) for name, values in fields.items()})


def _one(model: Model, option: Option, method: str, costs: Costs | None, states: Point) -> Quote:
    """`exact`, for one option."""
    barrier = option.barrier
    if exercised_early(model, option):
        raise ValueError("option has early exercise, for which there is no formula: use price")
    pieces = read_pieces(option.payoff)
    if costs := read_costs(costs):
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
