"""Dividends on known dates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from mol._models.units import TIME, suspect_field
from operators import checks
from operators.arrays import Array


@dataclass(frozen=True)
class Dividend:
    """On a known date, the spot falls to max(s (1 − proportion) − cash, 0).

    Parameters
    ----------
    time : float
        The ex-dividend date, in years from today. One at an option's maturity counts, and one at
        time 0 does not.
    cash : float, optional
        In money.
    proportion : float, optional
        A share of the spot, from 0 to 1.

    Examples
    --------
    >>> model = BlackScholes(0.2, 0.05, dividends=[Dividend(0.5, proportion=0.02)])
    >>> print(f"{exact(model, Option(Call(100), 1), s=100).value:.1f}")
    9.2
    """

    time: float
    cash: float = 0.0
    proportion: float = 0.0

    def __post_init__(self) -> None:
        checks.store(
            self,
            time=checks.real("time", self.time, low=0),
            cash=checks.real("cash", self.cash, low=0),
            proportion=checks.real("proportion", self.proportion, 0, 1),
        )
        suspect_field("a dividend's time", self.time, TIME)

    def after(self, s: Any) -> Any:
        """What is left of a spot.

        Parameters
        ----------
        s : float or ndarray
            The spot before the dividend, in money.

        Returns
        -------
        float or ndarray
        """
        return np.maximum(s * (1 - self.proportion) - self.cash, np.minimum(s, 0))

    def before(self, s: float) -> float:
        """The spot of which `s` is left.

        Parameters
        ----------
        s : float
            The spot after the dividend, in money.

        Returns
        -------
        float
            inf if `proportion` is 1.
        """
        return (s + self.cash) / (1 - self.proportion) if self.proportion < 1 else np.inf


def read_dividends(dividends: Any) -> tuple[Dividend, ...]:
    """In order of time. Those on one date keep their order."""
    example = "a list such as [Dividend(0.5, cash=2)]"
    checks.instance("dividends", dividends, Iterable, example)
    listed = list(dividends)
    for dividend in listed:
        checks.instance("dividends", dividend, Dividend, example)
    return tuple(sorted(listed, key=lambda dividend: dividend.time))


def in_one(dividends: Sequence[Dividend]) -> Dividend:
    """The dividend that does what these do in turn, on the first one's date."""
    first, *others = dividends
    cash, kept = first.cash, 1 - first.proportion
    for one in others:
        cash, kept = cash * (1 - one.proportion) + one.cash, kept * (1 - one.proportion)
    return Dividend(first.time, cash, 1 - kept) if others else first


def left_after(dividends: Sequence[Dividend], s: Array) -> Array:
    """What these dividends leave of the spots `s`."""
    for dividend in dividends:
        s = dividend.after(s)
    return s


def spot_before(dividends: Sequence[Dividend], s: float) -> float:
    """The spot of which these dividends leave `s`."""
    return reduce(lambda left, dividend: dividend.before(left), reversed(dividends), s)
