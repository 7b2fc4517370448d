"""Calls and puts under Black-Scholes: which of them have Black's formula, and their bounds."""

import math

import numpy as np

from mol._contracts.dates import paid
from mol._contracts.events import Choice, Drop
from mol._contracts.options import Claim, Option
from mol._contracts.payoffs import Call, Put
from mol._contracts.schedule import Schedule
from mol._contracts.translation import exercised_early
from mol._models.black_scholes import BlackScholes
from mol._models.parameters import at
from operators.arrays import Array

_STRETCHES = 256  # of a path without noise, at whose ends exercise is tried


def vanilla_terms(options: Array) -> Array:
    """1 for a call or −1 for a put, the strike, and the maturity, each shaped like `options`."""

    def terms(option: Claim) -> tuple[float, float, float]:
        if (
            not (isinstance(option, Option) and isinstance(option.payoff, Call | Put))
            or option.barrier
        ):
            raise ValueError(
                "option must be a European call or put, or one with early exercise, with no "
                f"barrier, to have an implied volatility: got {option!r}"
            )
        return 1 if isinstance(option.payoff, Call) else -1, option.payoff.strike, option.maturity

    return np.array(list(map(terms, options.flat)), float).T.reshape(3, *options.shape)


def needs_pde(market: BlackScholes, option: Option) -> bool:
    """Whether Black's formula misses a cash dividend, or early exercise that may be worthwhile."""
    dividends, r, q = paid(market.dividends, option.maturity), market.r, market.q
    if any(d.cash for d in dividends) or not exercised_early(market, option):
        return any(d.cash for d in dividends)
    if dividends or callable(r) or callable(q):
        return True
    return not (q <= 0 <= r if isinstance(option.payoff, Call) else r <= 0 <= q)


def price_range(market: BlackScholes, option: Option, s: float) -> tuple[float, float]:
    """The value without volatility, and a bound on that with any: the most that is received."""
    schedule, T, (strike,) = Schedule(market, option), option.maturity, option.payoff.kinks
    events = dict(zip(schedule.dates, schedule.events, strict=True))
    times = np.union1d(
        np.linspace(0, T, _STRETCHES + 1), np.minimum([*events, *market.known_breaks], T)
    )
    sign, bond, share = 1 if isinstance(option.payoff, Call) else -1, 1.0, s
    floor, cap, last, take = 0.0, 0.0, 0.0, Choice(schedule.payoff)
    for t in times.tolist():
        r, q = at((market.r, market.q), (last + t) / 2)
        bond, share = bond * math.exp(r * (last - t)), share * math.exp(q * (last - t))
        s, last = s * math.exp((r - q) * (t - last)), t
        afterwards = take if t == T else schedule.spans[schedule.span_at(t, 1)].rights
        for event in (*events.get(t, ()), afterwards):
            if isinstance(event, Drop):
                s = float(event.move({"s": s}, t).x["s"])
                share *= 1 - event.dividend.proportion
            elif event:
                floor = max(floor, sign * (s - strike) * bond)
                cap = max(cap, share if sign > 0 else strike * bond)
    return floor, cap
