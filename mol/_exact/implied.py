"""The Black-Scholes volatility that gives a price."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Option, read_option
from mol._contracts.payoffs import Call, Put
from mol._contracts.quote import Quote
from mol._exact.terms import EPS
from operators import checks
from operators.arrays import Array


def implied_vol(
    price: ArrayLike | Quote,
    option: Option | Sequence[Option],
    *,
    s: ArrayLike,
    r: ArrayLike,
    q: ArrayLike = 0.0,
) -> Array | float:
    """The volatility at which a European call or put is worth `price` under Black-Scholes.

    `option` may be a list, as for a smile, and all the arguments broadcast. A price that is the
    intrinsic value to within rounding gives 0.
    """
    from scipy.special import ndtr

    rows = [_terms(one) for one in option] if isinstance(option, list | tuple) else _terms(option)
    terms = np.array(rows).T if rows else np.empty((3, 0))
    price = price.value if isinstance(price, Quote) else price
    given = [checks.reals("price", price), checks.reals("s", s, low=0)]
    given += [checks.reals("r", r), checks.reals("q", q)]
    try:
        price, s, r, q, sign, strike, tau = np.broadcast_arrays(*given, *terms)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in (*given, terms[0]))
        raise ValueError(f"price, s, r, q and option must broadcast, got {shapes}") from None
    if not s.all():
        raise ValueError("s must be positive: at 0 every volatility gives the same price")

    share, cash = s * np.exp(-q * tau), strike * np.exp(-r * tau)
    floor, cap = np.maximum(sign * (share - cash), 0), np.where(sign > 0, share, cash)
    rounding = 8 * EPS * cap * (floor > 0)
    outside = (price < floor - rounding) | (price >= cap)
    if outside.any():
        i = outside.argmax()
        raise ValueError(
            f"price must be within the no-arbitrage bounds [{floor.flat[i]:.10g}, "
            f"{cap.flat[i]:.10g}) at strike {strike.flat[i]:g}, got {price.flat[i]:.10g}"
        )

    # By parity the time value is the price of the option that is out of the money. Bisection in
    # log(vol √τ) cannot fail however flat that is, and 60 halvings reach the last digit.
    small, large = np.minimum(share, cash), np.maximum(share, cash)
    moneyness = np.log(small / large)
    low, high = np.full(price.shape, 1e-17), np.full(price.shape, 100.0)
    for _ in range(60):
        spread = np.sqrt(low * high)
        d = moneyness / spread + spread / 2
        cheap = small * ndtr(d) - large * ndtr(d - spread) < price - floor
        low, high = np.where(cheap, spread, low), np.where(cheap, high, spread)
    vol = np.where(price - floor > rounding, spread / np.sqrt(tau), 0.0)
    return vol if vol.ndim else float(vol)


def _terms(option: Any) -> tuple[float, float, float]:
    """1 for a call or −1 for a put, the strike, and the maturity."""
    payoff = read_option(option).payoff
    if not isinstance(payoff, Call | Put) or option.early_exercise or option.barrier:
        raise ValueError(f"option must be a European call or put with no barrier, got {option!r}")
    sign = 1 if isinstance(payoff, Call) else -1
    return (
        sign,
        checks.positive("strike", payoff.strike),
        checks.positive("maturity", option.maturity),
    )
