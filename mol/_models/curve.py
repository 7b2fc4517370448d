"""Term structures."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mol._models.units import DISCOUNT, RATE, TIME, VOLATILITY, Unit, suspect_field
from operators import checks
from operators.arrays import Array
from operators.limits import check_memory

BYTES_PER_DATE = 10_000  # of its events or its coefficients, on a small grid


def check_pieces(count: int) -> None:
    """Refuse coefficients that change so often that each piece cannot be treated by itself."""
    check_memory("a Curve's times, or breaks,", count, "changes", BYTES_PER_DATE)


def _read(
    times: ArrayLike, name: str, values: ArrayLike, low: float = -np.inf
) -> tuple[Array, Array]:
    checks.aligned(times=times, **{name: values})
    t = checks.increasing("times", times)
    x = checks.reals(name, values, low)
    if t[0] <= 0:
        raise ValueError(f"times must be positive, in years from today, got {t[0]:g}")
    if x.shape != t.shape:
        raise ValueError(
            f"{name} must have one entry for each of the {t.size} times, got {x.shape}"
        )
    suspect_field("times", t, TIME)
    return t, x


def _rates(times: Array, totals: Array) -> Array:
    return np.diff(totals, prepend=0) / np.diff(times, prepend=0)


@dataclass(frozen=True)
class Curve:
    """A parameter that is piecewise constant in time.

    Parameters
    ----------
    times : array_like
        In years from today, positive and increasing.
    values : array_like
        In the parameter's unit. It is values[i] up to and including times[i], and the last value
        from then on.

    Examples
    --------
    >>> rate = Curve([0.5, 1], [0.02, 0.04])
    >>> print(f"{rate(0.75):.2f} {rate.integral(1):.2f}")
    0.04 0.03
    """

    times: Any
    values: Any
    suspected = False  # whether what it was made from has had its UnitWarning

    def __post_init__(self) -> None:
        times, values = _read(self.times, "values", self.values)
        checks.store(self, times=tuple(times.tolist()), values=tuple(values.tolist()))

    @classmethod
    def from_zero_rates(cls, times: ArrayLike, rates: ArrayLike) -> Self:
        """The forward rates that give these zero rates.

        Parameters
        ----------
        times : array_like
            In years from today, positive and increasing.
        rates : array_like
            The zero rate to each time, per year, continuously compounded.

        Returns
        -------
        Curve
        """
        t, zero = _read(times, "rates", rates)
        return cls(t, _rates(t, t * zero))._made_from("rates", zero, RATE)

    @classmethod
    def from_discounts(cls, times: ArrayLike, factors: ArrayLike) -> Self:
        """The forward rates that give these discount factors.

        Parameters
        ----------
        times : array_like
            In years from today, positive and increasing.
        factors : array_like
            Today's value of 1 paid at each time. Today's own 1 may come first, at time 0.

        Returns
        -------
        Curve
        """
        checks.aligned(times=times, factors=factors)
        t = checks.increasing("times", times)
        discounts = checks.reals("factors", factors)
        if t.size > 1 and t.shape == discounts.shape and (t[0], discounts[0]) == (0, 1):
            t, discounts = t[1:], discounts[1:]
        t, discounts = _read(t, "factors", discounts)
        if discounts.min() <= 0:
            raise ValueError(f"factors must be positive, got {discounts.min():g}")
        return cls(t, _rates(t, -np.log(discounts)))._made_from("factors", discounts, DISCOUNT)

    @classmethod
    def from_implied_vols(cls, times: ArrayLike, vols: ArrayLike) -> Self:
        """The forward volatilities that give these implied ones.

        Parameters
        ----------
        times : array_like
            In years from today, positive and increasing.
        vols : array_like
            The implied volatility to each time, per √year. The total, vol² t, must never fall.

        Returns
        -------
        Curve
        """
        t, implied = _read(times, "vols", vols, low=0)
        total = t * implied**2
        if (falls := np.diff(total) < -1e-12 * total[1:]).any():
            raise ValueError(
                "vols must have a total variance, vol² t, that never falls, but it does after "
                f"t = {t[falls.argmax()]:g}"
            )
        forward = np.sqrt(np.maximum(_rates(t, total), 0))
        return cls(t, forward)._made_from("vols", implied, VOLATILITY)

    def _made_from(self, name: str, given: Array, unit: Unit) -> Self:
        if suspect_field(name, given, unit):
            checks.store(self, suspected=True)
        return self

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """For each piece: its start, its value, and the integral until its start."""
        starts, values = np.array([0, *self.times[:-1]]), np.array(self.values)
        return starts, values, np.append(0, np.cumsum(np.diff(starts) * values[:-1]))

    def __call__(self, t: ArrayLike) -> Any:
        """The value at some times.

        Parameters
        ----------
        t : array_like
            In years from today.

        Returns
        -------
        float or ndarray
        """
        if type(t) is float and t == t:  # as at every step of a solve
            return self.values[bisect_left(self.times, t, hi=len(self.times) - 1)]
        starts, values, _ = self._table
        return values[np.searchsorted(starts[1:], checks.reals("t", t))]

    def integral(self, t: ArrayLike) -> Any:
        """The integral from 0 to `t`. For a rate, exp(−integral) is the discount factor.

        Parameters
        ----------
        t : array_like
            In years from today, and not negative.

        Returns
        -------
        float or ndarray
        """
        (starts, values, before), t = self._table, checks.reals("t", t, low=0)
        piece = np.searchsorted(starts[1:], t)
        return before[piece] + values[piece] * (t - starts[piece])

    @cached_property
    def breaks(self) -> tuple[float, ...]:
        """The times at which the value changes."""
        steps = zip(self.times, self.values, self.values[1:], strict=False)
        return tuple(t for t, before, after in steps if before != after)
