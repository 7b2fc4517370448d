"""Black-Scholes with curves, dividends and jumps, with no differential equation.

Between two dates the value is convolved with the exact law of log s, by FFT on equally spaced
nodes. What is watched at all times is the limit of ever more dates.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline

import mol

_LOST = 1e-9  # the chance of reaching an end of the domain, where the FFT wraps round
_WORTHLESS = 1e-4  # the share of today's spot below which a dividend leaves nothing


def _integral(parameter: Any, a: float, b: float, power: int = 1) -> float:
    if isinstance(parameter, mol.Curve):
        curve = mol.Curve(parameter.times, np.power(parameter.values, power))
        return float(curve.integral(b) - curve.integral(a))
    if callable(parameter):  # smooth, so Simpson's rule on a short step will do
        return float(simpson([parameter(t) ** power for t in np.linspace(a, b, 9)], dx=(b - a) / 8))
    return parameter**power * (b - a)


def _totals(model: Any, a: float, b: float) -> tuple[float, ...]:
    """The time, variance, interest and yield from a to b."""
    totals = b - a, _integral(model.vol, a, b, 2), *(_integral(p, a, b) for p in (model.r, model.q))
    return tuple(float(f"{total:.12g}") for total in totals)  # so that equal steps are equal


def _cumulant(law: Any, z: Any, time: float, variance: float, r: float, q: float) -> Any:
    """log E exp(z Δlog s)."""

    def moment(z: Any) -> Any:
        if isinstance(law, mol.MertonJumps):
            return np.exp(law.mean * z + (law.std * z) ** 2 / 2)
        return law.p_up / (1 - z / law.eta_up) + (1 - law.p_up) / (1 + z / law.eta_down)

    jumps = law.intensity * time * (moment(z) - 1 - z * (moment(1.0) - 1)) if law else 0.0
    return z * (r - q) + variance * z * (z - 1) / 2 + jumps


def _domain(model: Any, T: float, s: float) -> tuple[float, float]:
    """The ends in log s, from Chernoff's bound. A call is large at the top, so that is weighted."""
    law, ends = model.jumps, []
    for side, limit in (-1, "eta_down"), (1, "eta_up"):
        z = np.geomspace(1.05, min(0.98 * getattr(law, limit, np.inf), 500), 200)
        with np.errstate(over="ignore"):
            growth = np.maximum(_cumulant(law, side * z, *_totals(model, 0, T)), 0)
        ends.append(np.min((growth - math.log(_LOST)) / (z - (side > 0))))
    low = s * math.exp(-ends[0])
    paid = [dividend for dividend in model.dividends if dividend.time <= T]
    for dividend in paid:
        low = max(low * (1 - dividend.proportion) - dividend.cash, min(low, _WORTHLESS * s))
    # The wrap spoils the lowest nodes, and a cash dividend reaches them from afar.
    return math.log(low) - ends[0] * any(d.cash for d in paid), math.log(s) + ends[1]


def _cell_averages(payoff: mol.Payoff, x: Any, h: float) -> Any:
    """Averaging gives an error in h² wherever the strike falls, so it can be extrapolated."""

    def average(x: Any, points: int) -> Any:
        return payoff(np.exp(x[:, None] + h * ((np.arange(points) + 0.5) / points - 0.5))).mean(1)

    u = average(x, 2)
    for kink in payoff.kinks:
        near = abs(x - math.log(kink)) < h
        u[near] = average(x[near], 1000)
    return u


def _dated(model: Any, option: mol.Option, s: float, h: float, alert: bool = False) -> float:
    """The price of an option whose events all have dates, on nodes `h` apart in log s.

    An `alert` holder exercises on the barrier, an instant before the hit, if that pays more.
    """
    T, barrier = option.maturity, option.barrier
    levels = np.log(barrier.levels if barrier else [s])
    low, high = _domain(model, T, s)
    first = math.floor((low - levels[0]) / h)
    count = fft.next_fast_len(math.ceil((high - low) / h), real=True)
    x = levels[0] + h * (first + np.arange(count))
    spots, z = np.exp(x), 2j * np.pi * fft.rfftfreq(count, h)
    paid = option.payoff(spots)

    # A level lies on a node, which is half alive. That is the trapezoidal rule.
    alive, rebate, escape = np.ones(count), np.zeros(count), np.zeros(count)
    if barrier:
        below, above = np.broadcast_to(barrier.rebate, 2)
        for level, inward, amount in (barrier.lower, 1, below), (barrier.upper, -1, above):
            if level:
                dead = np.clip(0.5 - inward * (x - math.log(level)) / h, 0, 1)
                alive, rebate = alive - dead, rebate + amount * dead
                escape += max(amount, float(option.payoff(level))) * dead

    @cache
    def transition(totals: tuple[float, ...]) -> Any:
        return np.exp(_cumulant(model.jumps, z, *totals) - totals[2])

    dividends = {d.time: d for d in model.dividends if 0 < d.time <= T}
    exercise = set(option.exercise_dates)
    watched = {t for t in barrier.dates or () if barrier.watched(t)} if barrier else set()
    # A knock-in has two rows: the option that it turns into, and itself.
    waits = [np.full(count, barrier.rebate)] if isinstance(barrier, mol.KnockIn) else []
    u = np.array([_cell_averages(option.payoff, x, h), *waits])
    for t, earlier in pairwise(sorted({0, T, *dividends, *exercise, *watched}, reverse=True)):
        if t in exercise:
            u[0] = np.maximum(u[0], paid)
        if t in watched:
            knocked_out = escape if alert and t in exercise and t not in dividends else rebate
            u[-1] = alive * u[-1] + ((1 - alive) * u[0] if waits else knocked_out)
        if t in dividends:
            left = spots * (1 - dividends[t].proportion) - dividends[t].cash
            left = np.maximum(left, np.minimum(spots, _WORTHLESS * s))
            u = CubicSpline(x, u, axis=1)(np.maximum(np.log(left), x[0]))
            if t in exercise or (t == T and option.early_exercise):
                u[0] = np.maximum(u[0], paid)
        u = fft.irfft(fft.rfft(u) * transition(_totals(model, earlier, t)), count)
    near = abs(x - math.log(s)) < 8 * h
    return float(CubicSpline(x[near], u[-1, near])(math.log(s)))


def _spacing(model: Any, option: mol.Option, gap: float, nodes: float) -> float:
    """So many `nodes` to the deviation over the time `gap`, and a whole number between barriers."""
    vols = getattr(model.vol, "values", None) or [_integral(model.vol, 0, 1)]
    h = min(vols) * math.sqrt(gap) / nodes
    width = np.ptp(np.log(option.barrier.levels)) if option.barrier else 0
    return width / math.ceil(width / h) if width else h


def _limit(values: Sequence[float], powers: Sequence[float]) -> tuple[float, float]:
    """Richardson's table for a step that halves: its last entry, and its last change."""
    row = np.array(values)
    for power in powers:
        before, row = row, row[1:] + np.diff(row) / (2**power - 1)
    return float(row[-1]), float(abs(row[-1] - (row[-2] if row.size > 1 else before[-1])))


def _with_dates(model: Any, option: mol.Option, level: int) -> mol.Option:
    """The option with dates for all that is continuous. Each level halves every gap."""
    T, barrier = option.maturity, option.barrier
    curves = [p for p in (model.vol, model.r, model.q) if isinstance(p, mol.Curve)]
    fixed = {0, T, option.exercise_from, *option.dates, *(d.time for d in model.dividends)}
    fixed |= {t for curve in curves for t in curve.times} | {*((barrier and barrier.window) or ())}
    dates = [
        t
        for a, b in pairwise(sorted(t for t in fixed if t <= T))
        for t in np.linspace(a, b, math.ceil(24 * (b - a) / T) * 2**level + 1)[1:].tolist()
    ]
    if option.exercise == "american":
        allowed = [t for t in dates if t >= option.exercise_from]
        option = replace(option, exercise=allowed, exercise_from=0.0)
    if barrier and barrier.dates is None:
        option = replace(option, barrier=replace(barrier, dates=dates))
    return option


def convolution(model: Any, option: mol.Option, s: float, levels: int = 7) -> tuple[float, float]:
    """The price and its error. The dates for what is continuous double at each of `levels`."""
    T, barrier = option.maturity, option.barrier
    if option.exercise != "american" and (not barrier or barrier.dates):
        h = _spacing(model, option, T / (1 + len(option.dates)), 12)
        h /= 2 ** max(math.ceil(math.log2(h / 8e-4)), 0)
        return _limit([_dated(model, option, s, h / k) for k in (1, 2, 4)], [2])
    values, alert = [], option.exercise == "american" and not (model.jumps or option.dates)
    for level in range(levels):
        dated = _with_dates(model, option, level)
        gaps = np.diff([0, *dated.dates, T])
        h = _spacing(model, dated, np.clip(4 * gaps.min(), gaps.mean() / 20, gaps.mean()), 5)
        values.append(_limit([_dated(model, dated, s, h / k, alert) for k in (1, 2)], [2])[0])
    if barrier:
        return _limit(values, [0.5, 1, 1.5, 2])
    value, error = _limit(values, [1, 1.5])
    return (value if option.exercise_from else max(value, float(option.payoff(s)))), error
