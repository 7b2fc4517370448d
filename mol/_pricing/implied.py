"""The Black-Scholes volatility that gives a price: by Black's formula, or else by a search."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.dates import paid
from mol._contracts.market import Options, paired, read_column, read_options
from mol._contracts.quote import Quote
from mol._contracts.translation import exercised_early
from mol._exact.accrual import EPS, accrue
from mol._exact.implied import Black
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
    rows = _read_rows(price, option, s, {"r": r, "q": q}, dividends, masking)
    bounds = _Bounds(rows)
    good = bounds.hold.copy()
    if not (masking or good.all()):
        i = good.argmin()
        raise _outside(rows.value[i], bounds.floor[i], bounds.cap[i], rows.strike[i])

    vol, spread = _by_formula(rows, bounds)
    for i, search in _by_search(rows, bounds, vol, spread).items():
        vol[i], good[i] = search.vol, search.vol < math.inf
        spread[i] = (bounds.noise[i] + search.tol / 2) / search.vega
        if not (masking or good[i]):
            raise _outside(rows.value[i], bounds.floor[i], rows.value[i], rows.strike[i])

    if (vague := good & (spread > _VAGUE * vol)).any():
        i = vague.argmax()
        doubt(
            f"the price does not determine the volatility of {vague.sum()} of {vol.size} options: "
            f"at strike {rows.strike[i]:g}, {rows.value[i]:.6g} ± {bounds.noise[i]:.1g} has a time "
            f"value of {bounds.time_value[i]:.3g}, and gives {vol[i]:.3g}"
        )
    vol = np.ma.array(np.where(good, vol, np.nan), mask=~good) if masking else vol
    found = vol.reshape(rows.shape)[()]
    return float(found) if isinstance(found, np.floating) else found


class _Rows(NamedTuple):
    """The arguments as flat columns, which had one `shape`. A bare number has no `error`.

    `market` has the curves and the dividends, and `market_of` a row has its constant rates too.
    """

    shape: tuple[int, ...]
    options: Array
    sign: Array
    strike: Array
    tau: Array
    value: Array
    s: Array
    r: Array
    q: Array
    error: Array | None
    market: BlackScholes
    market_of: Callable[[int], BlackScholes]


def _read_rows(
    price: Any, option: Options, s: Any, rates: dict[str, Any], dividends: Any, masking: bool
) -> _Rows:
    read = read_column if masking else checks.reals
    quote = price if isinstance(price, Quote) else None
    options = read_options(option)
    curves = {name: rate for name, rate in rates.items() if callable(rate)}
    market = BlackScholes(0, 0, dividends=dividends).replace(**curves)
    checks.aligned(price=price, option=option, s=s, **rates)
    flat = {name: read(name, 0.0 if name in curves else rate) for name, rate in rates.items()}
    for name, rate in rates.items():
        unchecked = isinstance(rate, Curve) and not rate.suspected
        suspect(name, rate.values if unchecked else flat[name], RATE)

    prices = read("price", quote.value if quote else price)
    terms = vanilla_terms(options).reshape(3, -1)
    positions = np.arange(options.size).reshape(options.shape)
    columns = paired(positions, prices, read("s", s), bool(quote), **flat)
    shape = columns[0].shape
    which, value, spot, r, q = (column.ravel() for column in columns)
    sign, strike, tau = terms[:, which]
    error = None
    if quote:
        error = np.broadcast_to(0.0 if quote.error is None else quote.error, shape).ravel()
    for name, x in () if masking else (("s", spot), ("strike", strike), ("maturity", tau)):
        if np.any(x <= 0):
            raise ValueError(f"{name} must be positive, or no volatility matters: got {x.min():g}")

    at_rates = cache(lambda r, q: market.replace(**{"r": r, "q": q} | curves))
    contracts = options.ravel()[which], sign, strike, tau
    return _Rows(
        shape, *contracts, value, spot, r, q, error, market, lambda i: at_rates(r[i], q[i])
    )


class _Bounds:
    """By row: the no-arbitrage `floor` and `cap`, whether they `hold`, and the `time_value` with
    its `noise`. `black` prices Europeans, and the rows that are `searched` need the PDE."""

    @np.errstate(all="ignore")  # in the rows that are left out
    def __init__(self, rows: _Rows) -> None:
        value, tau, market = rows.value, rows.tau, rows.market
        bond, share = bonds_and_shares(market, tau)
        share = rows.s * share * np.exp(-rows.q * tau)
        cash = rows.strike * bond * np.exp(-rows.r * tau)
        self.black = Black(rows.sign, share, cash, tau)
        self.floor, self.cap = floor, cap = self.black.floor, self.black.cap
        usable = np.isfinite(value) & (np.min([share, cash, tau], axis=0) > 0)
        self.early = np.array([exercised_early(market, one) for one in rows.options], bool)
        candidates = np.flatnonzero(usable & (self.early | bool(market.dividends))).tolist()
        self.searched = [i for i in candidates if needs_pde(rows.market_of(i), rows.options[i])]
        for i in self.searched:
            floor[i], cap[i] = price_range(rows.market_of(i), rows.options[i], rows.s[i])

        rounding = _ULPS * EPS * np.where(floor > 0, cap, abs(value)) + TINY
        error = 0.0 if rows.error is None else rows.error
        self.hold = usable & (floor - rounding - error <= value) & (value < cap)
        self.time_value = np.where(value - floor > rounding, value - floor, 0)
        self.noise = rounding + error


def _by_formula(rows: _Rows, bounds: _Bounds) -> tuple[Array, Array]:
    """Black's volatility for each time value, and by how much its noise leaves that in doubt."""
    good, floor = bounds.hold, bounds.floor
    vol, spread = np.zeros((2, good.size))
    values = bounds.time_value[good] + np.array([[0], [-1], [1]]) * bounds.noise[good]
    vol[good], low, high = Black(*(column[good] for column in bounds.black)).vol(values)
    spread[good] = (high - low) / 2
    # A bare number that is exactly the payoff, where nothing is discounted, asks for 0.
    if rows.error is None:
        payoff = np.maximum(rows.sign * (rows.s - rows.strike), 0)
        spread[(rows.value == floor) & (floor == payoff) & ~bounds.early] = 0
    return vol, spread


def _by_search(rows: _Rows, bounds: _Bounds, vol: Array, spread: Array) -> dict[int, VolSearch]:
    """The finished searches, by row, which start from Black's `vol`.

    A time value that the PDE could not resolve gets no search, and an infinite `spread` instead.
    """
    searches = {}
    for i in (i for i in bounds.searched if bounds.hold[i] and vol[i]):
        value, floor, time_value = rows.value[i], bounds.floor[i], bounds.time_value[i]
        # Beside an exercise boundary more digits are dear. Elsewhere small prices have them.
        tol = RELATIVE_TOL * rows.strike[i]
        if not (bounds.early[i] and floor):
            tol = np.clip(time_value * _VAGUE, tol * _VAGUE, tol)
        if time_value < 2 * tol:
            vol[i], spread[i] = 0.0 if floor else vol[i], math.inf
            continue
        # Read as a European's, the time value gives too low a volatility and the price too high.
        european = Black(*(column[i] for column in bounds.black))
        start = math.sqrt(vol[i] * max(vol[i], european.vol(value - european.floor)))
        vega = float(european.time_value(start)[1])
        market, option = rows.market_of(i), rows.options[i]
        searches[i] = VolSearch(market, option, rows.s[i], floor, value, tol, start, vega)
    invert(list(searches.values()))
    return searches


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
