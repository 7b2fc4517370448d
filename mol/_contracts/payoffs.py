"""Payoffs, as functions of the spot that add and scale."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.kinks import find_kinks
from operators import checks
from operators.arrays import Array


class Payoff:
    """Any payoff: `function` maps an array of spots to an array of amounts.

    `kinks` lists the spots at which it jumps or its slope does. Grids cluster and smooth there.
    If none is given, they are searched for.
    """

    __array_ufunc__ = None  # so that a numpy number times a payoff is a payoff

    def __init__(self, function: Callable[[Array], ArrayLike], kinks: ArrayLike = ()) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {function!r}")
        self.function = function
        self._kinks = tuple(np.unique(checks.reals("kinks", kinks)).tolist()) or find_kinks(
            function
        )

    def __repr__(self) -> str:
        return f"Payoff({self.function!r}, kinks={self.kinks})"

    @property
    def kinks(self) -> tuple[float, ...]:
        return self._kinks

    @property
    def legs(self) -> tuple[tuple[float, "Payoff"], ...]:
        """The (weight, payoff) pairs of which this payoff is the sum."""
        return ((1.0, self),)

    def __call__(self, s: ArrayLike) -> Array:
        return self._pay(checks.reals("s", s))

    def _pay(self, s: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                amounts = self.function(s)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"the payoff's function failed on an array of spots: {error}"
            ) from error
        amounts = checks.reals("the payoff's function", amounts)
        if amounts.shape not in ((), s.shape):
            raise ValueError(
                f"the payoff's function must keep the shape {s.shape}, got {amounts.shape}"
            )
        return amounts + np.zeros(s.shape)

    def __add__(self, other: Any) -> "Payoff":
        if isinstance(other, Real):
            return self + Cash(float(other)) if other else self
        return Portfolio(self.legs + other.legs) if isinstance(other, Payoff) else NotImplemented

    def __mul__(self, weight: float) -> "Payoff":
        weight = checks.real("a payoff's weight", weight)
        return Portfolio(tuple((weight * w, leg) for w, leg in self.legs))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Payoff":
        return -1 * self

    def __sub__(self, other: "Payoff | float") -> "Payoff":
        return self + -other

    def __rsub__(self, other: float) -> "Payoff":
        return -self + other

    def __truediv__(self, divisor: float) -> "Payoff":
        return self * (1 / divisor)


@dataclass(frozen=True)
class _Struck(Payoff):
    strike: float

    def __post_init__(self) -> None:
        checks.store(self, strike=checks.real("strike", self.strike, low=0))

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.strike,)


class Call(_Struck):
    """Pays max(s − strike, 0)."""

    def _pay(self, s: Array) -> Array:
        return np.maximum(s - self.strike, 0.0)


class Put(_Struck):
    """Pays max(strike − s, 0)."""

    def _pay(self, s: Array) -> Array:
        return np.maximum(self.strike - s, 0.0)


class Digital(_Struck):
    """Pays 1 if s > strike."""

    def _pay(self, s: Array) -> Array:
        return np.where(s > self.strike, 1.0, 0.0)


@dataclass(frozen=True)
class Cash(Payoff):
    """Pays `amount`, whatever the spot."""

    amount: float

    def __post_init__(self) -> None:
        checks.store(self, amount=checks.real("amount", self.amount))

    @property
    def kinks(self) -> tuple[float, ...]:
        return ()

    def _pay(self, s: Array) -> Array:
        return np.full(s.shape, self.amount)


@dataclass(frozen=True)
class Portfolio(Payoff):
    """A weighted sum of payoffs."""

    holdings: tuple[tuple[float, Payoff], ...]

    @property
    def legs(self) -> tuple[tuple[float, Payoff], ...]:
        return self.holdings

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted({kink for _, leg in self.legs for kink in leg.kinks}))

    def _pay(self, s: Array) -> Array:
        return sum((weight * leg._pay(s) for weight, leg in self.legs), np.zeros(s.shape))
