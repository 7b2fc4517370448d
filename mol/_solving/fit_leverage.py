"""Fit a leverage on ever finer grids, and check each fit against the local volatility's prices."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mol._contracts.options import Option
from mol._contracts.payoffs import Call, Cash
from mol._contracts.schedule import Schedule
from mol._equation.smoothing import terminal_value
from mol._grids.layout import Layout
from mol._grids.times import fewest_steps, including, solve_times
from mol._models.base import Model
from mol._models.black_scholes import BlackScholes
from mol._models.heston import Heston
from mol._models.parameters import VOLATILITY, Parameter, read
from mol._models.states import read_state
from mol._models.units import OF_PARAMETERS, TIME, suspect
from mol._solving.assemble import Assembly
from mol._solving.forward import Forward, Weights, interpolation_weights
from mol._solving.leverage import LeverageScheme
from mol._solving.stepping import Stepping, damped_scheme
from operators import Grid, checks
from operators.arrays import Array
from operators.host import may_underflow
from timesteppers import Richardson, SolverError
from timesteppers.errors import doubt

# From level to level the steps double, since theirs is the larger error.
_LEVELS, _STEPS, _GRADING, _SHAPE, _MORE_NODES = 3, 120, 2.5, (130, 40), 1.3
_RARITY = 12.0  # the axes end where the chance of going is about exp(−rarity)
_SOONEST = 1 / 50  # of the maturity: the first law that the nodes resolve
_SHARPNESS = 10.0, 1e4  # of the cluster at v = 0: E[v | s], or v today, can be far below v's mean
_CHECKED = np.array([1 / 8, 1 / 4, 1 / 2, 1])  # of the maturity
_MARGIN = 0.7  # of the tolerance, as the check has errors too and sees only some calls


@may_underflow
def fit_leverage(
    heston: Heston, local_vol: Parameter, maturity: float, *, tol: float = 5e-4, **state: float
) -> Heston:
    """`heston` with the leverage that gives the European prices of a local volatility.

    Those are the prices of BlackScholes(vol=local_vol) with the same rates, dividends and jumps.

    Parameters
    ----------
    heston : Heston
        Any leverage that it has is replaced.
    local_vol : float, Curve or callable
        Per √year. A function may ask for `s`, and for `t` in years from today.
    maturity : float
        Until which the fit holds, in years.
    tol : float, optional
        In implied volatility. The fit is refined until, on a finer grid, it reprices calls within
        1.5 standard deviations to this, from an eighth of the maturity on. If it cannot, it warns.
    **state : float
        Today's spot `s` and variance `v`, both positive. The fit holds from there.

    Returns
    -------
    Heston
    """
    checks.instance("heston", heston, Heston, "a Heston model")
    heston = heston.replace(leverage=None)
    local_vol = read("local_vol", local_vol, VOLATILITY)
    x, tol = read_state(heston, state), checks.positive("tol", tol)
    for name, value in state.items():
        checks.positive(name, value)
    if isinstance(local_vol, float):
        suspect("local_vol", local_vol, OF_PARAMETERS["vol"])
    suspect("maturity", checks.positive("maturity", maturity), TIME)
    levels = _Levels(heston, local_vol, float(maturity), x)
    fitted = levels.fit(0)
    miss = levels.miss(fitted, 0)
    for level in range(1, _LEVELS):
        if miss.vol <= _MARGIN * tol:
            break
        with suppress(SolverError):  # a finer run can fail where no leverage exists
            finer = levels.fit(level)
            if (less := levels.miss(finer, level)) < miss:
                fitted, miss = finer, less
    if miss.vol > tol:
        doubt(
            f"the leverage does not reprice local_vol to tol = {tol:g}: the call at "
            f"{miss.strike:.4g} for t = {miss.time:.3g} is off by about {miss.vol:.2g} in implied "
            "volatility. A lower sigma, or a smoother local_vol, is easier to fit"
        )
    return fitted


class _Miss(NamedTuple):
    """The largest error in implied volatility, and the call that has it."""

    vol: float
    strike: float
    time: float


class _Levels:
    """Ever finer fits, and their checks."""

    def __init__(self, heston: Heston, vol: Parameter, T: float, x: Mapping[str, Array]) -> None:
        self._heston, self._vol, self._x = heston, vol, x
        self._schedule = Schedule(heston, Option(Cash(0), T))

        self._local = BlackScholes(
            vol, heston.r, heston.q, dividends=heston.dividends, jumps=heston.jumps
        )
        # The spot will spread as it does under the local volatility.
        self._layout = plain = Layout(heston, self._schedule, x)
        local = Layout(self._local, Schedule(self._local, Option(Cash(0), T)), x, _SOONEST * T)
        sharpness = float(np.clip(plain.factors["v"].typical / x["v"], *_SHARPNESS))
        self._axes = (
            local.axis("s", _RARITY, 4, from_zero=True),
            plain.axis("v", _RARITY, 4, sharpness=sharpness),
        )
        dates = {*self._schedule.dates[1:], *plain.breaks, *local.breaks}
        self._breaks = sorted(t for t in dates if t < T)
        self._steps = _STEPS + 2 * len(self._breaks) + 6 * fewest_steps(heston, T)

    def _grid(self, level: int) -> Grid:
        sizes = (round(n * _MORE_NODES**level) for n in _SHAPE)
        return self._layout.grid([a.nodes(n) for a, n in zip(self._axes, sizes, strict=True)], 4)

    def _times(self, level: int) -> Array:
        steps = round(self._steps * 2**level)
        times = solve_times(self._heston, self._schedule, steps, _GRADING, False, True)
        return including(times, self._breaks)

    def _run(self, model: Model, grid: Grid, stepping: Stepping) -> dict[float, Weights]:
        forward = Forward(
            Assembly(model, grid, self._breaks), Schedule(model, self._schedule.option)
        )
        return dict(forward.run(interpolation_weights(grid, self._x), stepping))

    def fit(self, level: int) -> Heston:
        grid = self._grid(level)
        times = self._times(level)
        scheme = damped_scheme(self._heston)
        fit = LeverageScheme(
            self._vol, grid, interpolation_weights(grid, self._x), times, self._breaks, scheme
        )
        self._run(self._heston.replace(leverage=fit.leverage), grid, Stepping(fit, times))
        return self._heston.replace(leverage=fit.settled())

    def miss(self, fitted: Heston, level: int) -> _Miss:
        """Against the local volatility's own state prices, on more nodes and with better steps."""
        grid, times = self._grid(level + 1), self._times(level - 1)
        line = Grid(order=4, max_stretch=grid.max_stretch, s=grid.axes["s"])
        keep = (_CHECKED * self._schedule.maturity).tolist()
        z = np.linspace(-1.5, 1.5, 13)
        found, wanted = (
            self._run(model, nodes, Stepping(Richardson(damped_scheme(model)), times, keep))
            for model, nodes in ((fitted, grid), (self._local, line))
        )
        misses, chances = [], np.array([math.erfc(-one / math.sqrt(2)) / 2 for one in z])
        for t, (_, before, p) in wanted.items():
            strikes = np.interp(chances * p.sum(), p.cumsum(), line["s"])
            vegas = p.sum() * strikes * np.exp(-(z**2) / 2) * math.sqrt(t / (2 * math.pi))
            gap = found[t].before.sum(axis=1) - before
            for strike, vega in zip(strikes[strikes > 0], vegas[strikes > 0], strict=True):
                paid = terminal_value(Schedule(self._local, Option(Call(strike), t)), line)
                misses.append(_Miss(abs(gap @ paid) / vega, strike, t))
        return max(misses)
