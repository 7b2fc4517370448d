"""Continuously monitored barriers under Black-Scholes, by the method of images.

In x = log s every term is exp(linear) · N(linear). It is formed from logarithms, because at a low
volatility the first factor overflows while the second underflows.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from mol._contracts.options import Barrier, KnockIn, Option, knock_in_parity
from mol._exact.accrual import EPS
from mol._exact.european import european
from mol._exact.pieces import Pieces, read_pieces
from mol._models.black_scholes import BlackScholes
from operators.arrays import Array
from operators.host import load

_STILL = 1e-8  # below this vol · √τ the images lose more to rounding than the noise is worth
_SPENT = 4.0  # at vol · √τ of this many corridors, one path in e^79 is still inside


def barrier_option(model: BlackScholes, option: Option, s: Array) -> tuple[Array, Array]:
    """The rows (u, u_s, u_ss, u_τ, u_v) at the spots `s`, and the error in u."""
    barrier, tau, pieces = option.barrier, option.maturity, read_pieces(option.payoff)
    assert barrier is not None
    rows, error = european(model, pieces, tau, {"s": s}, "lewis")
    if isinstance(barrier, KnockIn):
        out, lost = barrier_option(model, knock_in_parity(option)[1], s)
        return rows - out, error + lost

    hit = barrier.hit(s)
    rows[:, hit], error[hit] = 0, 0
    rows[0, hit] = barrier.rebate_at(s[hit])
    live, drift = ~hit & (s > 0), model.r - model.q
    if model.vol * math.sqrt(tau) > _STILL:
        terms = _terms(model, pieces, barrier, tau, np.log(s[live]))
        total, size = np.zeros((3, live.sum())), np.zeros(live.sum())
        for term in terms:
            total += term[:3].real
            size += term[3].real
        (u, u_x, u_xx), error[live] = total, EPS * size
    else:  # the spot follows its forward, and the rebate is discounted from the hit
        live &= barrier.hit(s * math.exp(drift * tau))
        power = model.r / drift if drift else 0.0
        level = np.array(barrier.levels[-1 if drift > 0 else 0])
        u = barrier.rebate_at(level) * (s[live] / level) ** power
        u_x, u_xx, error[live] = power * u, power**2 * u, 4 * EPS * abs(u)
    u_tau = model.vol**2 / 2 * (u_xx - u_x) + drift * u_x - model.r * u
    rows[:4, live] = u, u_x / s[live], (u_xx - u_x) / s[live] / s[live], u_tau
    return rows, error


def _terms(
    model: BlackScholes, pieces: Pieces, barrier: Barrier, tau: float, x: Array
) -> Iterator[Array]:
    """The terms of a knock-out's value, each as in `_term`."""
    low = math.log(barrier.lower) if barrier.lower else -math.inf
    high = math.log(barrier.upper) if barrier.upper else math.inf
    width, variance = high - low, model.vol**2
    spent = model.vol * math.sqrt(tau) > _SPENT * width
    if spent:  # only the rebate is left, and more time would add images but no value
        tau = (_SPENT * width / model.vol) ** 2
    spread, mu = model.vol * math.sqrt(tau), model.r - model.q - variance / 2
    count = 0 if math.isinf(width) else math.ceil(5 * spread / width) + 1
    shifts = [2 * n * width if n else 0.0 for n in range(-count, count + 1)]
    walls = [(wall, side) for wall, side in ((low, -1), (high, 1)) if math.isfinite(wall)]

    # The payoff between the barriers, seen from the spot's translates and from its reflections.
    edges = np.clip(np.log([0, *pieces.strikes, math.inf]), low, high)
    for shift in () if spent else shifts:
        for sign, away in ((1, shift + 0 * x), (-1, shift + 2 * (walls[0][0] - x))):
            for power, amounts in enumerate((pieces.levels, pieces.slopes)):
                growth = -model.q if power else -model.r
                exponent = mu / variance * away + power * (x + away) + growth * tau
                rise = mu / variance * (sign - 1) + power * sign
                centre = x + away + (mu + power * variance) * tau
                for amount, a, b in zip(amounts, edges[:-1], edges[1:], strict=True):
                    if amount and a < b:
                        # N(above a) − N(above b), or the same from below if those are near 1.
                        tail = np.where(centre > a / 2 + b / 2, -1, 1)
                        for edge, end in ((a, tail), (b, -tail)):
                            d, slope = tail * (centre - edge) / spread, tail * sign / spread
                            yield _term(sign * end * amount, exponent, rise, d, slope)

    # The discounted first passage to each wall. A negative rate can make λ imaginary.
    lam = cmath.sqrt(mu**2 + 2 * model.r * variance)
    for (wall, side), rebate in zip(
        walls, barrier.rebate_at(np.array(barrier.levels)), strict=True
    ):
        gap, toward = side * (wall - x), side * mu
        for shift in shifts if rebate else ():
            sign = 1 if shift >= 0 else -1
            for root in (lam, -lam):
                # (toward − sign · root)/vol², which would cancel at a low volatility.
                less, more = toward - sign * root, toward + sign * root
                rate = -2 * model.r / more if abs(more) > abs(less) else less / variance
                exponent = rate * gap - root * abs(shift) / variance
                d = (root * tau - sign * (gap + shift)) / spread
                yield _term(sign * rebate, exponent, -side * rate, d, side * sign / spread)


def _term(
    amount: Array | float, exponent: Array, rise: complex, d: Array, slope: Array | float
) -> Array:
    """amount · exp(exponent) · N(d), two derivatives in x, and its rounding error over EPS.

    `rise` and `slope` are the derivatives of `exponent` and `d`.
    """
    log_ndtr = load("scipy.special").log_ndtr
    u = amount * np.exp(exponent + log_ndtr(d))
    density = amount * slope * np.exp(exponent - d**2 / 2) / math.sqrt(2 * math.pi)
    bend = np.where(density, density * (2 * rise - d * slope), 0)
    lost = abs(u) * (16 + abs(exponent)) + 16 * abs(density)
    return np.array([u, rise * u + density, rise**2 * u + bend, lost])
