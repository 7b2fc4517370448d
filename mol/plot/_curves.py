"""Smiles and exercise boundaries."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Option
from mol._contracts.payoffs import Call, Cash, Put
from mol._exact.exact import exact
from mol._models.base import Model
from mol._models.states import read_states
from mol._pricing.implied import implied_vol
from mol._solving.solution import Solution
from mol.plot._axes import axes, caption, curve, label, legend, typical, window
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow


@may_underflow
def smile(
    model: Model,
    maturity: ArrayLike,
    ax: Any = None,
    *,
    strikes: ArrayLike | None = None,
    pricer: Callable[..., Any] = exact,
    label: str | None = None,
    **state: float,
) -> Any:
    """Draw the implied volatility against the strike, at one state.

    Parameters
    ----------
    model : Model
    maturity : array_like
        In years. Each gives a curve.
    ax : Axes, optional
        By default, those of a new figure.
    strikes : array_like, optional
        In money, increasing. By default they span two deviations each side of the forward.
    pricer : callable, optional
        Called as pricer(model, option, **state). For a model with no formula, pass `price`.
    label : str, optional
        For the legend.
    **state : float
        Today's states.

    Returns
    -------
    Axes
    """
    point = {name: checks.real(name, x) for name, x in read_states(model, state).items()}
    given = None if strikes is None else checks.increasing("strikes", strikes, 2)
    maturities = [checks.positive("maturity", T) for T in checks.reals("maturity", maturity).flat]
    curves = [_smile(model, T, given, pricer, point) for T in maturities]
    ax = axes(ax)
    for T, (x, y) in zip(maturities, curves, strict=True):
        names = [label, f"T = {T:.3g}" if label is None or len(curves) > 1 else None]
        curve(ax, x, y, ", ".join(map(str, filter(None, names))))
    ax.set(xlabel="strike", ylabel="implied volatility")
    low, high = ax.get_ylim()
    if high - low < 0.01 * high:  # a flat smile, whose rounding errors are not worth seeing
        ax.set_ylim(0.95 * low, 1.05 * high)
    legend(ax)
    return ax


def _smile(
    model: Model, T: float, strikes: Array | None, pricer: Any, point: Mapping[str, float]
) -> tuple[Array, Any]:
    def value(payoff: Any) -> float:
        return float(pricer(model, Option(payoff, T), **point))

    # The model's own bond and forward, so that a random rate needs no special case.
    s = float(model.spot(next(iter(point.values()))))
    bond = value(Cash(1))
    forward = s + value(Call(s) - Put(s)) / bond
    r = -math.log(bond) / T

    def vol(strike: float) -> Any:
        payoff = Call(strike) if strike > forward else Put(strike)
        return implied_vol(max(value(payoff), 0), Option(payoff, T), s=forward, r=r, q=r)

    if strikes is None:
        strikes = forward * np.exp(vol(forward) * math.sqrt(T) * np.linspace(-2, 2, 31))
    # A time value that is lost in rounding has no implied volatility.
    return strikes, np.ma.masked_equal([vol(strike) for strike in strikes.tolist()], 0)


@may_underflow
def exercise_boundary(solution: Solution, ax: Any = None, **state: ArrayLike) -> Any:
    """Draw the spot at which exercise begins, over the kept times or else the first free state.

    Parameters
    ----------
    solution : Solution
    ax : Axes, optional
        By default, those of a new figure.
    **state : array_like
        The states to hold fixed, which cannot include the spot. A list gives several curves. The
        rest are held at typical values.

    Returns
    -------
    Axes
    """
    checks.instance("solution", solution, Solution, "a Solution")
    grid, schedule = solution.grid, solution.schedule
    held = {n: x.ravel() for n, x in schedule.space.read(state, partial=True).items()}
    spot, *others = schedule.space.states
    if spot in held:
        raise ValueError(f"{spot} cannot be held fixed: the boundary is a value of it")
    slices = dict(sorted({solution.time: solution, **solution.kept}.items()))
    boundaries = {t: part.exercise_boundary for t, part in slices.items()}
    if not schedule.features.bounded:
        boundaries = {t: b for t, b in boundaries.items() if schedule.choice_at(t)}
    free = [] if solution.kept else [name for name in others if name not in held][:1]
    if not boundaries or not (solution.kept or free):
        raise ValueError(
            "solution has no boundary to draw: solve with keep=times at which exercise is allowed"
        )
    for name, usual in schedule.space.today(typical(solution)).items():
        if name in grid.names and name not in [spot, *free, *held]:
            held[name] = grid.axes[name] if name == "regime" else np.array([usual])
    across = free[0] if free else "t"
    x = grid.axes[across] if free else np.array(list(boundaries))
    low, high = window(solution, across, held) if free else x[[0, -1]]
    shown = (x >= low) & (x <= high)
    several = [name for name in held if held[name].size > 1]
    joined = schedule.features.bounded and across != "regime"
    style: dict[str, Any] = {} if joined else {"marked": True, "linestyle": "none"}

    ax = axes(ax)
    spots = np.ma.stack([np.ma.asarray(b) for b in boundaries.values()]).filled(np.nan)
    for values in product(*held.values()):
        cut, line = dict(zip(held, values, strict=True)), spots
        for name in sorted(cut, key=grid.index, reverse=True):
            line = _between(line, grid.index(name), name, grid.axes[name], cut[name])
        name = caption({name: cut[name] for name in several})
        curve(ax, x[shown], line.ravel()[shown], name, **style)
    ax.set(xlabel=label(across), ylabel="exercise boundary (spot)")
    if across == "regime":
        ax.set_xticks(x)
    if fixed := {name: x[0] for name, x in held.items() if name not in several}:
        ax.set_title(caption(fixed), fontsize="medium")
    legend(ax)
    return ax


def _between(values: Array, axis: int, name: str, nodes: Array, x: float) -> Array:
    """Linear interpolation along one axis: the boundary is too rough for more."""
    checks.real(name, x, nodes[0], nodes[-1])
    return np.apply_along_axis(lambda line: np.interp(x, nodes, line), axis, values)
