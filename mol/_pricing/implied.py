"""The Black-Scholes volatility that gives a price: by Black's formula, or else by a search."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.market import Options, paired, read_column, read_options
from mol._contracts.quote import Quote
from mol._contracts.translation import exercised_early
from mol._exact.implied import Black
from mol._exact.terms import EPS, accrue, paid
from mol._exact.vanillas import needs_pde, price_range, vanilla_terms
from mol._models.black_scholes import BlackScholes
from mol._models.curve import Curve
from mol._models.dividends import Dividend
from mol._models.parameters import Parameter
from mol._models.units import RATE, suspect
from mol._pricing.vol_search import VolSearch, invert
from operators import checks
from operators.arrays import TINY, Array
from operators.host import may_underflow
from timesteppers.errors import doubt

RELATIVE_TOL = 1e-6  # of a PDE price, relative to the strike
_VAGUE = 0.01  # a volatility with a larger relative error is undetermined
_ULPS = 8  # of rounding in a price and its bounds


@may_underflow
def implied_vol(
    price: ArrayLike | Quote,
    option: Options,
    *,
    s: ArrayLike,
    r: ArrayLike | Parameter,
    q: ArrayLike | Parameter = 0.0,
    dividends: Sequence[Dividend] = (),
    invalid: str = "raise",
) -> Any:
    """The volatility at which a call or a put is worth `price` under Black-Scholes.

    The arguments broadcast. Early exercise and cash dividends cost a few PDE solves, which the
    options of one maturity share. An AccuracyWarning says when a Quote's error, or rounding, leaves
    the volatility undetermined.

    Parameters
    ----------
    price : array_like or Quote
        In money. Prices shaped as `mol.price` returns them, by option and then by spot, are read
        so. One with no time value gives 0.
    option : Option, or a list of them
        Calls or puts, with any exercise. A list gives a smile.
    s : array_like
        Today's spot, in money.
    r : array_like, Curve or callable
        The interest rate, per year. A function takes `t`, in years from today.
    q : array_like, Curve or callable, optional
        The dividend yield, likewise.
    dividends : list of Dividend, optional
    invalid : {"raise", "mask"}, optional
        Whether a price that no volatility gives, or a missing number, is a ValueError or is masked
        in the result.

    Returns
    -------
    float or ndarray
        Per √year.

    Examples
    --------
    >>> vol = implied_vol(10.45, Option(Call(100), 1), s=100, r=0.05)
    >>> print(f"{vol:.3f}")
    0.200
    """
    masking = checks.choice("invalid", invalid, ("raise", "mask")) == "mask"
    read = read_column if masking else checks.reals
    quote, options = price if isinstance(price, Quote) else None, read_options(option)
    curves = {name: rate for name, rate in (("r", r), ("q", q)) if callable(rate)}
    market = BlackScholes(0, 0, dividends=dividends).replace(**curves)
    checks.aligned(price=price, option=option, s=s, r=r, q=q)
    rates = {name: read(name, 0.0 if callable(x) else x) for name, x in (("r", r), ("q", q))}
    for name, rate in rates.items():
        curve = curves.get(name)
        suspect(
            name, curve.values if isinstance(curve, Curve) and not curve.suspected else rate, RATE
        )
    quoted, terms = (
        read("price", quote.value if quote else price),
        vanilla_terms(options).reshape(3, -1),
    )
    rows, *columns = paired(
        np.arange(options.size).reshape(options.shape), quoted, read("s", s), bool(quote), **rates
    )
    noise = np.broadcast_to(
        quote.error if quote and quote.error is not None else 0.0, rows.shape
    ).ravel()
    value, s, r, q = (column.ravel() for column in columns)
    options, (sign, strike, tau) = options.ravel()[rows.ravel()], terms[:, rows.ravel()]
    for name, x in () if masking else (("s", s), ("strike", strike), ("maturity", tau)):
        if np.any(x <= 0):
            raise ValueError(f"{name} must be positive, or no volatility matters: got {x.min():g}")

    @cache
    def market_at(r: float, q: float) -> BlackScholes:
        return market.replace(**{"r": r, "q": q} | curves)

    with np.errstate(all="ignore"):  # in the rows that are left out
        bond, share = bonds_and_shares(market, tau)
        black = Black(sign, s * share * np.exp(-q * tau), strike * bond * np.exp(-r * tau), tau)
        good = np.isfinite(value) & (np.min([black.share, black.cash, tau], axis=0) > 0)
        floor, cap = black.floor, black.cap
        early = np.array([exercised_early(market, one) for one in options], bool)
        searched = [
            i
            for i in np.flatnonzero(good & (early | bool(market.dividends)))
            if needs_pde(market_at(r[i], q[i]), options[i])
        ]
        for i in searched:
            floor[i], cap[i] = price_range(market_at(r[i], q[i]), options[i], s[i])
        rounding = _ULPS * EPS * np.where(floor > 0, cap, abs(value)) + TINY
        good &= (floor - rounding - noise <= value) & (value < cap)
    bounds = (value, floor, cap, strike)
    if not (masking or good.all()):
        raise _outside(*(column[good.argmin()] for column in bounds))

    vol, spread = np.zeros((2, value.size))
    time_value, noise = np.where(value - floor > rounding, value - floor, 0), rounding + noise
    shifts = np.array([[0], [-1], [1]]) * noise[good]
    vol[good], low, high = Black(*(column[good] for column in black)).vol(time_value[good] + shifts)
    spread[good] = (high - low) / 2
    # A bare number that is exactly the payoff, where nothing is discounted, asks for 0.
    if quote is None:
        spread[(value == floor) & (floor == np.maximum(sign * (s - strike), 0)) & ~early] = 0
    searches = {}
    for i in (i for i in searched if good[i] and vol[i]):
        # Beside an exercise boundary more digits are dear. Elsewhere small prices have them.
        tol = RELATIVE_TOL * strike[i]
        if not (early[i] and floor[i]):
            tol = np.clip(time_value[i] * _VAGUE, tol * _VAGUE, tol)
        if time_value[i] < 2 * tol:
            vol[i], spread[i] = 0.0 if floor[i] else vol[i], math.inf
            continue
        # Read as a European's, the time value gives too low a volatility and the price too high.
        european = Black(*(column[i] for column in black))
        start = math.sqrt(vol[i] * max(vol[i], european.vol(value[i] - european.floor)))
        guess = start, float(european.time_value(start)[1])
        wanted = floor[i], value[i], tol
        searches[i] = VolSearch(market_at(r[i], q[i]), options[i], s[i], *wanted, *guess)
    invert(list(searches.values()))
    for i, search in searches.items():
        vol[i], good[i] = search.vol, search.vol < math.inf
        spread[i] = (noise[i] + search.tol / 2) / search.vega
        if not (masking or good[i]):
            raise _outside(value[i], floor[i], value[i], strike[i])

    if (vague := good & (spread > _VAGUE * vol)).any():
        i = vague.argmax()
        doubt(
            f"the price does not determine the volatility of {vague.sum()} of {vol.size} options: "
            f"at strike {strike[i]:g}, {value[i]:.6g} ± {noise[i]:.1g} has a time value of "
            f"{time_value[i]:.3g}, and gives {vol[i]:.3g}"
        )
    vol = np.ma.array(np.where(good, vol, np.nan), mask=~good) if masking else vol
    found = vol.reshape(columns[0].shape)[()]
    return float(found) if isinstance(found, np.floating) else found


def _outside(value: float, floor: float, cap: float, strike: float) -> ValueError:
    return ValueError(
        f"price must be within the no-arbitrage bounds [{floor:.10g}, {cap:.10g}) at strike "
        f"{strike:g}, got {value:.10g}: to leave such prices out, pass invalid='mask'"
    )


def bonds_and_shares(market: BlackScholes, tau: Array) -> Array:
    """The value of 1, and of a share per unit of spot, at each maturity, but for cash dividends."""
    maturities, which = np.unique(tau, return_inverse=True)
    factors = np.ones((2, maturities.size))
    for j, T in enumerate(maturities.tolist()):
        factors[:, j] = np.exp([-accrue(rate, T).total for rate in (market.r, market.q)])
        factors[1, j] *= math.prod(1 - d.proportion for d in paid(market.dividends, T))
    return factors[:, which]
