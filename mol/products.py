"""Contracts that depend on the path. Each is a few lines, to use or to copy."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.contract import Contract, On, Touch
from mol._contracts.dates import read_dates, sorted_dates
from mol._contracts.payoffs import Payoff
from operators import checks
from operators.arrays import Array

__all__ = ["asian", "autocallable", "forward_start", "lookback"]

# The rules are functions of this module, and not lambdas, so that the contracts pickle.


def asian(
    payoff: Payoff,
    dates: ArrayLike,
    *,
    maturity: float | None = None,
    geometric: bool = False,
    past: ArrayLike = (),
) -> Contract:
    """An option on the mean of the spot over some dates.

    Parameters
    ----------
    payoff : Payoff
        What is paid, as a function of the mean, such as Call(100).
    dates : array_like
        The fixings that are still to come, in years from today.
    maturity : float, optional
        When it is paid, in years from today. By default, on the last date.
    geometric : bool, optional
        Whether the mean is geometric, and not arithmetic.
    past : array_like, optional
        The spots that have already been fixed, in money.

    Returns
    -------
    Contract

    Examples
    --------
    >>> monthly = asian(mol.Call(100), np.arange(1, 13) / 12)
    """
    checks.instance("payoff", payoff, Payoff, "a payoff of the mean, such as Call(100)")
    checks.instance("geometric", geometric, bool, "True or False")
    fixed = tuple(checks.reals("past", past).ravel().tolist())
    if geometric and min(fixed, default=1) <= 0:
        raise ValueError(f"past must be positive in a geometric mean, got {min(fixed):g}")
    dates = () if fixed and not np.size(dates) else sorted_dates("dates", dates)
    return Contract(
        partial(_of_geometric if geometric else _of_mean, payoff, fixed, len(dates)),
        max(dates, default=None) if maturity is None else maturity,  # type: ignore[arg-type]
        events=[On(dates, _fix_geometric if geometric else _fix)],
        memory={"mean": "s"},  # of the fixings from today on
    )


def _of_mean(payoff: Payoff, past: tuple[float, ...], n: int, mean: Array) -> Array:
    return payoff((sum(past) + n * mean) / (len(past) + n))


def _of_geometric(payoff: Payoff, past: tuple[float, ...], n: int, mean: Array) -> Array:
    share = 1 / (len(past) + n)
    return payoff(np.exp(share * np.log(past).sum()) * mean ** (share * n))


def _fix(s: Array, mean: Array, count: int, hold: Any) -> Array:
    return hold(mean=mean + (s - mean) / (count + 1))


def _fix_geometric(s: Array, mean: Array, count: int, hold: Any) -> Array:
    return hold(mean=mean * (s / mean) ** (1 / (count + 1)))


def lookback(
    kind: str, dates: ArrayLike, *, strike: float | None = None, maturity: float | None = None
) -> Contract:
    """An option on the highest or the lowest spot of today and some dates. Its memory is `extreme`.

    Parameters
    ----------
    kind : {"call", "put"}
        Without a strike, a call buys at the lowest spot, and a put sells at the highest. With one,
        a call is on the highest, and a put on the lowest.
    dates : array_like
        When the spot is looked at, in years from today.
    strike : float, optional
        In money.
    maturity : float, optional
        In years from today. By default, the last date.

    Returns
    -------
    Contract

    Examples
    --------
    >>> sell_at_the_top = lookback("put", np.arange(1, 13) / 12)
    """
    sign, dates = _sign(kind), read_dates("dates", dates)
    if strike is None:
        payoff, highest = partial(_floating, sign), sign < 0
    else:
        payoff, highest = partial(_fixed, sign, checks.real("strike", strike)), sign > 0
    look = On(dates, partial(_look, np.maximum if highest else np.minimum))
    end = dates[-1] if maturity is None else maturity
    return Contract(payoff, end, events=[look], memory={"extreme": "s"})


def _floating(sign: int, s: Array, extreme: Array) -> Array:
    return np.maximum(sign * (s - extreme), 0)


def _fixed(sign: int, level: float, extreme: Array) -> Array:
    return np.maximum(sign * (extreme - level), 0)


def _look(further: np.ufunc, s: Array, extreme: Array, hold: Any) -> Array:
    return hold(extreme=further(extreme, s))


def forward_start(kind: str, reset: float, maturity: float, *, moneyness: float = 1.0) -> Contract:
    """A call or a put whose strike is set on a later date. Its memory is `fixing`.

    Parameters
    ----------
    kind : {"call", "put"}
    reset : float
        The date on which the strike is set, in years from today.
    maturity : float
        In years from today.
    moneyness : float, optional
        The strike, as a multiple of the spot on that date.

    Returns
    -------
    Contract

    Examples
    --------
    >>> in_half_a_year = forward_start("call", 0.5, 1.5, moneyness=1.05)
    """
    payoff = partial(_struck, _sign(kind), checks.positive("moneyness", moneyness))
    reset = checks.real("reset", reset, 0, checks.real("maturity", maturity, low=0))
    return Contract(payoff, maturity, events=[On([reset], _set)], memory={"fixing": "s"})


def _struck(sign: int, moneyness: float, s: Array, fixing: Array) -> Array:
    return np.maximum(sign * (s - moneyness * fixing), 0)


def _set(s: Array, hold: Any) -> Array:
    return hold(fixing=s)


def autocallable(
    dates: ArrayLike,
    *,
    coupon: float,
    coupon_level: float,
    knock_in: float,
    call_level: float = 100.0,
    strike: float = 100.0,
    notional: float = 100.0,
    past: int = 0,
) -> Contract:
    """A note whose missed coupons are paid later. Its memory is `missed` and `hit`.

    Parameters
    ----------
    dates : array_like
        When the spot is observed, in years from today. The last is the maturity.
    coupon : float
        In money, for each date.
    coupon_level : float
        At or above this spot on a date, the coupons that are due are paid.
    knock_in : float
        If the spot is ever at or below this, the note repays notional · min(s / strike, 1).
    call_level : float, optional
        At or above this spot on a date, the note repays its notional with those coupons, and ends.
    strike : float, optional
        The spot below which a note that was knocked in loses.
    notional : float, optional
        In money.
    past : int, optional
        The number of dates that have passed. `price` then takes a `missed` of up to so many.

    Returns
    -------
    Contract

    Examples
    --------
    >>> note = autocallable(np.arange(1, 9) / 4, coupon=2, coupon_level=80, knock_in=65)
    """
    dates = read_dates("dates", dates)
    coupon = checks.real("coupon", coupon)
    levels = [
        checks.positive("coupon_level", coupon_level),
        checks.positive("call_level", call_level),
    ]
    strike, notional = checks.positive("strike", strike), checks.positive("notional", notional)
    observe = partial(_observe, coupon, levels[0], levels[1], notional)
    return Contract(
        partial(_repaid, notional, strike),
        dates[-1],
        events=[
            Touch(lower=checks.positive("knock_in", knock_in), then={"hit": 1}),
            On(dates, observe, kinks=levels),
        ],
        memory={"missed": range(max(checks.integer("past", past), 1) + 1), "hit": range(2)},
        kinks=[strike],
    )


def _repaid(notional: float, strike: float, s: Array, hit: Array) -> Array:
    return notional * np.where(hit, np.minimum(s / strike, 1), 1)


def _observe(
    coupon: float,
    coupon_level: float,
    call_level: float,
    notional: float,
    s: Array,
    missed: Array,
    hold: Any,
) -> Array:
    # Each coupon that is missed adds as much as the first, so the count need not grow.
    due, waiting = coupon * (1 + missed), hold() + hold(missed=1) - hold(missed=0)
    going_on = np.where(s >= coupon_level, due + hold(missed=0), waiting)
    return np.where(s >= call_level, notional + due, going_on)


def _sign(kind: str) -> int:
    return 1 if checks.choice("kind", kind, ("call", "put")) == "call" else -1
