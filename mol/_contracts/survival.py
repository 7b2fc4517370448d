"""The options that stand for state prices: they pay on the paths that escape a barrier."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mol._contracts.contract import Contract
from mol._contracts.dates import ROUNDING
from mol._contracts.options import Barrier, KnockOut, Option
from mol._contracts.payoffs import Cash, Payoff
from operators import checks


def read_survival(
    maturity: Any, barrier: Any, others: Iterable[str]
) -> tuple[Option, Barrier | None]:
    """The option that pays nothing but the barrier's rebates, and the barrier without them.

    `others` names the rest of the arguments of `density`.
    """
    for name in {"costs", "exercise", "constraint"} & set(others):
        raise ValueError(f"{name} cannot be given: the forward equation holds only if it is linear")
    if isinstance(maturity, Option | Contract):
        raise TypeError(
            "maturity must be a number, not an Option or a Contract: early exercise and rules have "
            "no forward equation"
        )
    if barrier is not None:
        wanted = "a KnockOut (a knock-in is the difference of two densities)"
        checks.instance("barrier", barrier, KnockOut, wanted)
    option = Option(Cash(0), checks.positive("maturity", maturity), barrier=barrier)
    return option, option.barrier and replace(option.barrier, rebate=0.0)


def surviving(payoff: Payoff, t: float, barrier: Barrier | None) -> Option:
    """The option that pays at t, if `barrier` has not been hit by then.

    A window that opens just then is watched on that date alone.
    """
    if barrier is not None:
        opens = barrier.window[0] if barrier.window else 0.0
        if barrier.dates is not None or t < opens * (1 + ROUNDING):
            dates = [date for date in barrier.dates or [opens] if date <= t * (1 + ROUNDING)]
            barrier = replace(barrier, dates=dates, window=None) if dates else None
    return Option(payoff, t, barrier=barrier)


def rebates_until(t: float, option: Option) -> Option | None:
    """The option that pays those of its rebates which are due by t, if there can be any."""
    until = surviving(Cash(0), t, option.barrier)
    return until if until.barrier and np.any(until.barrier.rebate) else None
