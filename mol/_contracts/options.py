"""Options: a payoff, a maturity, an exercise style and perhaps a barrier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mol._contracts.contract import Contract, store_levels
from mol._contracts.dates import ROUNDING, read_dates, read_window
from mol._contracts.payoffs import Payoff
from mol._models.base import brief_repr
from mol._models.units import TIME, suspect_field
from operators import checks
from operators.arrays import Array


@dataclass(frozen=True, repr=False)
class Barrier:
    """What KnockOut and KnockIn share: levels of the spot, a rebate, and when they are watched."""

    lower: float | None = None
    upper: float | None = None
    rebate: Any = 0.0
    dates: Sequence[float] | None = None
    window: tuple[float, float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        store_levels(self, "a barrier", checks.positive)
        if not np.ndim(self.rebate):
            checks.store(self, rebate=checks.real("rebate", self.rebate))
        elif np.shape(self.rebate) == (2,) and isinstance(self, KnockOut):
            checks.store(self, rebate=tuple(checks.reals("rebate", self.rebate).tolist()))
        else:
            raise ValueError(
                "rebate must be a number, or for a KnockOut (below, above), got "
                f"{checks.brief(self.rebate)}"
            )
        if self.dates is not None:
            checks.store(self, dates=read_dates("dates", self.dates))
        if self.window is not None:
            checks.store(self, window=read_window(self.window))
            if self.dates is not None and not any(map(self.watched, self.dates)):
                raise ValueError(f"window must hold at least one of the dates, got {self.window}")

    def __repr__(self) -> str:
        return brief_repr(self)

    def watched(self, t: float) -> bool:
        """Whether the barrier can be hit at a time.

        Parameters
        ----------
        t : float
            In years from today.

        Returns
        -------
        bool
        """
        start, end = self.window or (0, math.inf)
        within = start * (1 - ROUNDING) <= t <= end * (1 + ROUNDING)
        return within and (self.dates is None or t in self._dates)

    @cached_property
    def _dates(self) -> frozenset[float]:
        return frozenset(self.dates or ())

    def rebate_at(self, s: Array) -> Array:
        """The rebate for the side on which some spots hit.

        Parameters
        ----------
        s : ndarray
            Spots, in money.

        Returns
        -------
        ndarray
            In money.
        """
        below, above = self.rebate if np.ndim(self.rebate) else (self.rebate, self.rebate)
        return np.where(s <= (self.lower or -math.inf), below, above)

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(level for level in (self.lower, self.upper) if level is not None)

    def hit(self, s: Array) -> Array:
        """Where some spots are at or beyond a level.

        Parameters
        ----------
        s : ndarray
            Spots, in money.

        Returns
        -------
        ndarray of bool
        """
        return (s <= (self.lower or -math.inf)) | (s >= (self.upper or math.inf))


class KnockOut(Barrier):
    """A barrier that ends the option when it is hit.

    Parameters
    ----------
    lower, upper : float, optional
        The levels, in money: either, or both. The barrier is hit when the spot is at or beyond one.
    rebate : float or (float, float), optional
        In money, paid at the hit. A pair is for the lower and the upper level.
    dates : array_like, optional
        Watch only on these, in years from today, from 0 to the maturity. By default, at all times.
    window : (float, float), optional
        Watch only from this start to this end, in years from today.

    Examples
    --------
    >>> up_and_out = Option(Call(100), 1, barrier=KnockOut(upper=130))
    >>> print(f"{exact(BlackScholes(0.2, 0.05), up_and_out, s=100).value:.2f}")
    3.33
    """


class KnockIn(Barrier):
    """A barrier that brings the option alive when it is hit.

    Parameters
    ----------
    lower, upper : float, optional
        The levels, in money: either, or both. The barrier is hit when the spot is at or beyond one.
    rebate : float, optional
        In money, paid at expiry if the barrier was never hit.
    dates : array_like, optional
        Watch only on these, in years from today, from 0 to the maturity. By default, at all times.
    window : (float, float), optional
        Watch only from this start to this end, in years from today.
    """


@dataclass(frozen=True, repr=False)
class Option:
    """A payoff at a maturity, with an exercise style and perhaps a barrier.

    Parameters
    ----------
    payoff : Payoff
        Such as Call(100).
    maturity : float
        In years from today.
    exercise : {"european", "american"} or array_like, optional
        A list is the times at which the holder may exercise besides the maturity, in years from
        today.
    barrier : KnockOut or KnockIn, optional
    exercise_from : float, optional
        When American exercise begins, in years from today.

    Examples
    --------
    >>> american = Option(Put(100), maturity=1, exercise="american")
    >>> print(f"{price(BlackScholes(0.2, 0.05), american, tol=1e-2, s=100).value:.1f}")
    6.1
    """

    payoff: Payoff
    maturity: float
    exercise: str | Sequence[float] = "european"
    barrier: Barrier | None = None
    exercise_from: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        checks.instance("payoff", self.payoff, Payoff, "a payoff, such as Call(100) or Payoff(f)")
        checks.store(self, maturity=checks.real("maturity", self.maturity, low=0))
        suspect_field("maturity", self.maturity, TIME)
        if not isinstance(self.exercise, str):
            checks.store(self, exercise=read_dates("exercise", self.exercise, self.maturity))
        elif self.exercise not in ("european", "american"):
            raise ValueError(
                "exercise must be 'european', 'american' or a list of times, got "
                f"{checks.brief(self.exercise)}"
            )
        start = checks.real("exercise_from", self.exercise_from, 0, self.maturity * (1 + ROUNDING))
        if start and self.exercise != "american":
            raise ValueError("exercise_from is for exercise='american'")
        checks.store(self, exercise_from=min(start, self.maturity))
        if self.barrier is not None:
            checks.instance("barrier", self.barrier, Barrier, "a KnockOut or a KnockIn")
            if self.barrier.dates is not None:
                dates = read_dates("dates", self.barrier.dates, self.maturity, self.exercise_dates)
                barrier = replace(self.barrier, dates=dates)
                watched = tuple(filter(barrier.watched, dates))
                checks.store(self, barrier=replace(barrier, dates=watched))
            if self.barrier.window and self.barrier.window[0] >= self.maturity > 0:
                raise ValueError(f"window must start before the maturity, {self.maturity:g}")

    def __repr__(self) -> str:
        return brief_repr(self)

    @cached_property
    def exercise_dates(self) -> tuple[float, ...]:
        """The Bermudan dates before the maturity."""
        if isinstance(self.exercise, str):
            return ()
        return tuple(date for date in self.exercise if date < self.maturity)

    @cached_property
    def dates(self) -> tuple[float, ...]:
        """The dates between today and the maturity on which something happens."""
        watched = self.barrier and (self.barrier.dates or self.barrier.window)
        every = {*(watched or ()), *self.exercise_dates, self.exercise_from}
        return tuple(sorted(t for t in every if 0 < t < self.maturity))

    @property
    def early_exercise(self) -> bool:
        return self.exercise == "american" or bool(self.exercise_dates)

    def american_at(self, t: float) -> bool:
        """Whether exercise is American, and has begun by a time.

        Parameters
        ----------
        t : float
            In years from today.

        Returns
        -------
        bool
        """
        return self.exercise == "american" and t >= self.exercise_from - 1e-13 * self.maturity

    def exercisable(self, t: float) -> bool:
        """Whether the holder has the choice to exercise at a time.

        Parameters
        ----------
        t : float
            In years from today.

        Returns
        -------
        bool
            Always False for a European option.
        """
        return t in self._listed or self.american_at(t)

    @cached_property
    def _listed(self) -> frozenset[float]:
        return frozenset(() if isinstance(self.exercise, str) else (*self.exercise, self.maturity))

    @property
    def watch(self) -> tuple[float, float] | None:
        """The start and the end of the time in which the barrier is watched without a pause."""
        if self.barrier is None or self.barrier.dates is not None:
            return None
        start, end = self.barrier.window or (0.0, self.maturity)
        return start, self.maturity if end >= self.maturity * (1 - ROUNDING) else end

    @property
    def continuous_barrier(self) -> Barrier | None:
        """The barrier, if it is watched at all times."""
        return self.barrier if self.watch == (0, self.maturity) else None


Claim = Option | Contract  # whatever can be priced


def read_option(option: Any) -> Option:
    """For the formulas, which know nothing but options."""
    if isinstance(option, Contract):
        raise ValueError("option is a Contract, for which there is no formula: use price")
    checks.instance("option", option, Option, "an Option, such as Option(Call(100), 1.0)")
    return option


def knock_in_parity(option: Option) -> tuple[Option, Option]:
    """The vanilla and the knock-out whose difference is this European knock-in."""
    barrier = option.barrier
    assert isinstance(barrier, KnockIn)
    knock_out = KnockOut(barrier.lower, barrier.upper, dates=barrier.dates, window=barrier.window)
    return (
        Option(option.payoff, option.maturity),
        Option(option.payoff - barrier.rebate, option.maturity, barrier=knock_out),
    )


def read_claim(option: Any) -> Claim:
    wanted = "an Option, such as Option(Call(100), 1.0), or a Contract"
    checks.instance("option", option, Claim, wanted)  # type: ignore[arg-type]
    return option
