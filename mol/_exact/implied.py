"""Black's formula for calls and puts, and its inverse."""

import math
from typing import NamedTuple

import numpy as np

from mol._exact.accrual import EPS
from operators.arrays import Array
from operators.host import load

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Black(NamedTuple):
    """Calls (`sign` = 1) and puts (−1) that swap a share and cash, of these values today.

    By parity a time value, the price less the `floor`, is the price of the side that is out of the
    money.
    """

    sign: Array
    share: Array
    cash: Array
    tau: Array

    @property
    def floor(self) -> Array:
        return np.maximum(self.sign * (self.share - self.cash), 0)

    @property
    def cap(self) -> Array:
        return np.where(self.sign > 0, self.share, self.cash)

    def time_value(self, vol: Array | float) -> tuple[Array, Array]:
        """With its derivative by the positive `vol`."""
        log_part, elasticity = self._part(vol * np.sqrt(self.tau))
        value = np.minimum(self.share, self.cash) * np.exp(log_part)
        return value, np.where(value > 0, value * elasticity / vol, 0)

    def vol(self, time_value: Array) -> Array:
        """It is 0 where there is no time value."""
        small = np.minimum(self.share, self.cash)
        large = np.maximum(self.share, self.cash)
        part = np.clip(time_value / small, 1e-305, 1 - 2 * EPS)
        # Log against log the price is concave, so Newton's method climbs to the root from below.
        scaled = part * np.sqrt(small / large)
        spread = np.maximum(
            _ROOT_TWO_PI * scaled, np.log(large / small) / np.sqrt(-2 * np.log(scaled))
        )
        for _ in range(50):
            log_part, elasticity = self._part(spread)
            with np.errstate(invalid="ignore", divide="ignore"):
                step = (np.log(part) - log_part) / elasticity
            step = np.where(step > 0, step, 0)  # anything else is rounding
            spread = spread * np.exp(step)
            if np.all(step < 1e-8):
                break
        return np.where(time_value > 0, spread / np.sqrt(self.tau), 0.0)

    def _part(self, spread: Array) -> tuple[Array, Array]:
        """The logarithm of the time value over its cap, and the derivative by log(vol √τ)."""
        log_ndtr = load("scipy.special").log_ndtr
        distance = abs(np.log(self.share / self.cash))
        d = spread / 2 - distance / spread
        with np.errstate(all="ignore"):
            first = log_ndtr(d)
            part = first + np.log(-np.expm1(np.fmin(distance + log_ndtr(d - spread) - first, 0)))
            return part, spread * np.exp(-(d**2) / 2 - part) / _ROOT_TWO_PI
