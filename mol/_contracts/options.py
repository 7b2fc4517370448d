"""Contracts: a payoff, a maturity, an exercise style and perhaps a barrier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.payoffs import Payoff
from operators import checks
from operators.arrays import Array

ROUNDING = 2e-7  # times that differ by less than this fraction are the same


def _read_dates(
    name: str, dates: Any, maturity: float = math.inf, known: Sequence[float] = ()
) -> tuple[float, ...]:
    times = checks.reals(name, dates)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"{name} must be a list of at least one time, got {dates!r}")
    # Dates that were added up, or stored in single precision, miss each other by rounding.
    for date in (*known, maturity):
        times[np.isclose(times, date, rtol=ROUNDING, atol=0)] = date
    outside = (times <= 0) | (times > maturity)
    if outside.any():
        last = "maturity" if math.isinf(maturity) else f"maturity = {maturity:g}"
        raise ValueError(f"{name} must lie in (0, {last}], got {times[outside][0]:g}")
    times = np.unique(times)
    return tuple(times[np.append(np.diff(times) > ROUNDING * times[1:], True)].tolist())


@dataclass(frozen=True)
class Barrier:
    """Hit when the spot is at or beyond `lower` or `upper`: at any time, or on one of `dates`."""

    lower: float | None = None
    upper: float | None = None
    rebate: float = 0.0
    dates: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise ValueError("a barrier needs lower, upper or both")
        for name in ("lower", "upper"):
            if getattr(self, name) is not None:
                checks.store(self, **{name: checks.positive(name, getattr(self, name))})
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower must be below upper, got {self.lower:g} and {self.upper:g}")
        checks.store(self, rebate=checks.real("rebate", self.rebate))
        if self.dates is not None:
            checks.store(self, dates=_read_dates("dates", self.dates))

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(level for level in (self.lower, self.upper) if level is not None)

    def hit(self, s: Array) -> Array:
        """Where the spots `s` are at or beyond a level."""
        return (s <= (self.lower or -math.inf)) | (s >= (self.upper or math.inf))


class KnockOut(Barrier):
    """The option dies when the barrier is hit, and `rebate` is paid then."""


class KnockIn(Barrier):
    """The option comes alive when the barrier is hit; failing that, `rebate` is paid at expiry."""


@dataclass(frozen=True)
class Option:
    """`payoff`, at `maturity` years from today.

    `exercise` is "european", "american", or a list of times at which the holder may exercise
    besides the maturity.
    """

    payoff: Payoff
    maturity: float
    exercise: str | Sequence[float] = "european"
    barrier: Barrier | None = None

    def __post_init__(self) -> None:
        checks.instance("payoff", self.payoff, Payoff, "a payoff, such as Call(100) or Payoff(f)")
        checks.store(self, maturity=checks.real("maturity", self.maturity, low=0))
        if not isinstance(self.exercise, str):
            checks.store(self, exercise=_read_dates("exercise", self.exercise, self.maturity))
        elif self.exercise not in ("european", "american"):
            raise ValueError(
                f"exercise must be 'european', 'american' or a list of times, got {self.exercise!r}"
            )
        if self.barrier is not None:
            checks.instance("barrier", self.barrier, Barrier, "a KnockOut or a KnockIn")
            if self.barrier.dates is not None:
                dates = _read_dates("dates", self.barrier.dates, self.maturity, self.exercise_dates)
                checks.store(self, barrier=replace(self.barrier, dates=dates))

    @property
    def exercise_dates(self) -> tuple[float, ...]:
        """The Bermudan dates before the maturity."""
        if isinstance(self.exercise, str):
            return ()
        return tuple(date for date in self.exercise if date < self.maturity)

    @property
    def dates(self) -> tuple[float, ...]:
        """The dates before the maturity on which something happens."""
        watched = (self.barrier and self.barrier.dates) or ()
        return tuple(sorted({*watched, *self.exercise_dates} - {self.maturity}))

    @property
    def early_exercise(self) -> bool:
        return self.exercise == "american" or bool(self.exercise_dates)

    @property
    def continuous_barrier(self) -> Barrier | None:
        """The barrier, if it is watched at all times."""
        return self.barrier if self.barrier and self.barrier.dates is None else None


def read_option(option: Any) -> Option:
    checks.instance("option", option, Option, "an Option, such as Option(Call(100), 1.0)")
    return option


def knock_in_parity(option: Option) -> tuple[Option, Option]:
    """The vanilla and the knock-out whose difference is this European knock-in."""
    barrier = option.barrier
    assert isinstance(barrier, KnockIn)
    knock_out = KnockOut(barrier.lower, barrier.upper, dates=barrier.dates)
    return (
        Option(option.payoff, option.maturity),
        Option(option.payoff - barrier.rebate, option.maturity, barrier=knock_out),
    )


def check_parity(option: Option, costs: Costs | None) -> None:
    if isinstance(option.barrier, KnockIn) and (costs or option.early_exercise):
        raise ValueError(
            "a KnockIn is priced as a vanilla less a knock-out, which holds only for linear "
            "European problems: it cannot be combined with costs or early exercise"
        )
