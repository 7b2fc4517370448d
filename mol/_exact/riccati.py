"""The Riccati equation B' = ½σ²B² − βB + c, B(0) = 0, of a square-root process.

The callers pass d² = β² − 2σ²c too, since they can form it without cancellation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from operators.arrays import Array

_EXP_SERIES = np.array([1 / math.factorial(n + 2) for n in range(15)])
_LOG_SERIES = 1 / np.arange(2.0, 17.0)


class Equation(NamedTuple):
    sigma: float
    beta: Array
    c: Array
    d2: Array

    def after(self, start: Array) -> "Equation":
        """The equation of B − `start`, for a B that begins there. It has the same d."""
        pull = self.sigma**2 * start
        return self._replace(beta=self.beta - pull, c=self.c + (pull / 2 - self.beta) * start)


def _near_zero(x: Array, series: Array, elsewhere: Callable[[], Array]) -> Array:
    """Σ series[n] (−x)ⁿ where x is small, and the closed form where that does not cancel."""
    result, small = elsewhere(), abs(x) < 0.1
    if small.any():
        result[small] = (np.vander(-x[small], series.size, increasing=True) * series).sum(axis=1)
    return result


def riccati(sigma: float, beta: Array, c: Array, d2: Array, tau: float) -> tuple[Array, ...]:
    """∫B dτ, B and B' at `tau`, for complex coefficients. Nothing cancels as σ or d → 0."""
    d = np.sqrt(d2)
    plus, minus = beta + d, beta - d
    outside = abs(minus) > abs(plus)
    # The smaller of β ± d comes from their product.
    small = np.where(c * sigma == 0, 0, 2 * sigma**2 * c / np.where(outside, minus, plus))
    plus, minus = np.where(outside, small, plus), np.where(outside, minus, small)

    # The logarithm below follows 1 − g e^{−dt}, g = (β − d)/(β + d), and stays off its cut while
    # that spiral is inside the unit circle. One that stays outside is turned in by d → −d.
    flip = abs(minus) * np.exp(-d.real * tau) > abs(plus)
    flip |= outside & (plus == 0)
    d, plus, minus = np.where(flip, [-d, minus, plus], [d, plus, minus])
    crosses = outside & ~flip
    g, rest = np.where(plus == 0, 0, minus / plus), np.where(plus == 0, 1, 2 * d / plus)

    x = d * tau
    decay = np.exp(-x)
    phi = _near_zero(x, _EXP_SERIES, lambda: (np.expm1(-x) + x) / x**2)
    a = tau * np.where(abs(x) < 1, 1 - x * phi, (1 - decay) / x)  # (1 − e^{−dτ})/d
    y = minus * a / 2
    h = np.where(abs(g) > 2, (1 - g * decay) / rest, 1 + y)
    log_h = np.log(h)
    if crosses.any():  # count the turns that the spiral makes before it enters the circle
        gc, dc = g[crosses], d[crosses]
        entry = dc * np.fmin(np.log(abs(gc)) / dc.real, tau)
        at_entry = gc * np.exp(-entry)
        angle = np.angle([1 - 1 / at_entry, 1 - 1 / gc, 1 - gc * decay[crosses], 1 - at_entry])
        turned = angle[0] - angle[1] - entry.imag + angle[2] - angle[3]
        log_h[crosses] += 2j * np.pi * np.round((turned - log_h[crosses].imag) / (2 * np.pi))
    psi = _near_zero(y, _LOG_SERIES, lambda: (y - log_h) / y**2)
    integral = np.where(
        abs(g) > 2, (minus * tau - 2 * log_h) / sigma**2, c * (rest * tau**2 * phi + g * a**2 * psi)
    )
    return integral, c * a / h, c * decay / h**2


def explosion_time(sigma: float, beta: Array, c: Array, d2: Array) -> Array:
    """When B becomes infinite, for real coefficients."""
    d = np.sqrt(abs(d2))
    circling = 2 * np.arctan2(d, -beta) / d
    escaping = np.where(d == 0, -2 / beta, np.log1p(d * (d - beta) / (sigma**2 * c)) / d)
    time = np.where(d2 < 0, circling, np.where(beta < 0, escaping, np.inf))
    return np.where(sigma**2 * c > 0, time, np.inf)
