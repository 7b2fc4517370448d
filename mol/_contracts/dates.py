"""Dates: how they are read, and when two of them are the same."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mol._models.dividends import Dividend
from mol._models.units import TIME, suspect_field
from operators import checks

# Dates that were added up, or stored in single precision, miss each other by less than this share.
ROUNDING = 2e-7


def read_dates(
    name: str, dates: Any, maturity: float = math.inf, known: Sequence[float] = ()
) -> tuple[float, ...]:
    """Those of `sorted_dates`, each once."""
    times = np.unique(sorted_dates(name, dates, maturity, known))
    return tuple(times[np.append(np.diff(times) > ROUNDING * times[1:], True)].tolist())


def sorted_dates(
    name: str, dates: Any, maturity: float = math.inf, known: Sequence[float] = ()
) -> tuple[float, ...]:
    """In order. One that all but equals the maturity, or one `known`, becomes it."""
    times = checks.reals(name, dates)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"{name} must be a list of at least one time, got {checks.brief(dates)}")
    marks = np.array([*known, min(maturity, np.finfo(float).max)])
    nearest = marks[np.searchsorted(marks[1:] / 2 + marks[:-1] / 2, times)]
    times = np.where(abs(times - nearest) <= ROUNDING * nearest, nearest, times)
    outside = (times < 0) | (times > maturity)
    if outside.any():
        last = "maturity" if math.isinf(maturity) else f"maturity = {maturity:g}"
        raise ValueError(f"{name} must lie in [0, {last}], got {times[outside][0]:g}")
    suspect_field(name, times, TIME)
    return tuple(sorted(times.tolist()))


def read_window(window: Any) -> tuple[float, float]:
    ends = checks.reals("window", window, low=0)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"window must be (start, end), in that order, got {checks.brief(window)}")
    suspect_field("window", ends, TIME)
    return ends.item(0), ends.item(1)


def merged(times: Sequence[float]) -> tuple[list[float], dict[float, int]]:
    """The distinct dates in order, and the index among them of each of `times`.

    Of times that differ only by rounding, the first that is listed stands for them all.
    """
    rank = {t: k for k, t in enumerate(dict.fromkeys(times))}
    dates, index, last = list[float](), dict[float, int](), -math.inf
    for t in sorted(rank):
        if t - last > ROUNDING * t:
            dates.append(t)
        elif rank[t] < rank[dates[-1]]:
            dates[-1] = t
        index[t], last = len(dates) - 1, t
    return dates, index


def among(times: Sequence[float], others: Sequence[float]) -> list[float]:
    """Those of `times` that fall on one of the `others`."""
    index = merged([*times, *others])[1]
    taken = {index[t] for t in others}
    return [t for t in times if index[t] in taken]


def paid(dividends: Iterable[Dividend], tau: float) -> list[Dividend]:
    """Those that move the spot by the maturity."""
    return [d for d in dividends if 0 < d.time <= tau * (1 + ROUNDING) and (d.cash or d.proportion)]
