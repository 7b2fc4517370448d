"""Dividends on known dates."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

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
