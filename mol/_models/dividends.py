"""Dividends on known dates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mol._models.units import TIME, suspect_field
from operators import checks


@dataclass(frozen=True)
class Dividend:
    """At `time`, in years from today, the spot falls to max(s (1 − proportion) − cash, 0).

    One at an option's maturity counts, and one at time 0 does not.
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
        """What is left of the spot `s`."""
        return np.maximum(s * (1 - self.proportion) - self.cash, np.minimum(s, 0))

    def before(self, s: float) -> float:
        """The spot of which `s` is left."""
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
