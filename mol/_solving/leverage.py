"""The leverage L(s, t) with which Heston's model reprices a local volatility σ(s, t).

By Gyöngy's theorem the spot has the same law in both, at each time, if L² = σ² / E[v | s]. That
mean depends on L at earlier times, so L is found while the forward equation is stepped.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Option
from mol._contracts.payoffs import Call, Cash
from mol._contracts.schedule import Schedule
from mol._equation.payoff import terminal_value
from mol._grids.layout import Layout
from mol._grids.times import fewest_steps, including, solve_times
from mol._models.base import Model
from mol._models.black_scholes import BlackScholes
from mol._models.heston import Heston
from mol._models.parameters import VOLATILITY, Parameter, at, read
from mol._models.units import OF_PARAMETERS, TIME, suspect
from mol._solving.assemble import Assembly
from mol._solving.density import damped_scheme, read_state
from mol._solving.forward import Forward, Weights, interpolation_weights
from mol._solving.march import Stepping
from operators import Grid, checks
from operators.arrays import Array
from operators.host import load, may_underflow
from timesteppers import Rannacher, Richardson, SolverError, System
from timesteppers.errors import doubt

# From level to level the steps double, since theirs is the larger error.
_LEVELS, _STEPS, _GRADING, _SHAPE, _MORE_NODES = 3, 120, 2.5, (130, 40), 1.3
_ACTION = 12.0  # the axes end where the chance of going is about exp(−action)
_SOONEST = 1 / 50  # of the maturity: the first law that the nodes resolve
_SHARPNESS = 10.0, 1e4  # of the cluster at v = 0: E[v | s], or v today, can be far below v's mean
_FAINT = 3e-4  # of the largest state price. Below it, E[v | s] levels off
# Of the first cell in v. Where the variance dies out, E[v | s] would otherwise fall without end,
# and the leverage would grow until rounding decided the run.
_LEAST_MEAN = 0.01
_TRUSTED, _RESOLVED = 100.0, 1 / 400  # the least weight, and share of the maturity, to give a slope
_BLUR = 0.5  # of one step's deviation. A trend that is extrapolated on a finer scale oscillates
_BOLDEST = 0.3  # the largest change of log E[v | s] that the predictor assumes
_SHORT = 1e-6  # of a step
_CHECKED = np.array([1 / 8, 1 / 4, 1 / 2, 1])  # of the maturity
_MARGIN = 0.7  # of the tolerance, as the check has errors too and sees only some calls


@dataclass(frozen=True, repr=False)
class Leverage:
    """A cubic spline in log s at each of `times`, linear between them, and flat beyond its range.

    Where it jumps, a time is listed twice. The splines share their `knots`.
    """

    times: tuple[float, ...]
    knots: tuple[float, ...]
    coefficients: tuple[bytes, ...]  # which, unlike arrays, compare and hash with the model

    def __repr__(self) -> str:
        return f"<leverage fitted until t = {self.times[-1]:g}>"

    @property
    def breaks(self) -> list[float]:
        return [a for a, b in pairwise(self.times) if a == b]

    def __call__(self, s: ArrayLike, t: float) -> Array:
        BSpline = load("scipy.interpolate").BSpline
        i, f = divmod(float(np.interp(t, self.times, range(len(self.times)))), 1)
        rows = [np.frombuffer(row) for row in self.coefficients[int(i) : int(i) + 2]]
        knots = np.array(self.knots)
        spline = BSpline.construct_fast(knots, (1 - f) * rows[0] + f * rows[-1], 3)
        return np.maximum(spline(np.log(np.clip(s, *np.exp(knots[[0, -1]])))), 0.0)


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
    heston, local_vol = heston.replace(leverage=None), read("local_vol", local_vol, VOLATILITY)
    x, tol = read_state(heston, state), checks.positive("tol", tol)
    for name, value in state.items():
        checks.positive(name, value)
    if isinstance(local_vol, float):
        suspect("local_vol", local_vol, OF_PARAMETERS["vol"])
    suspect("maturity", checks.positive("maturity", maturity), TIME)
    ladder = _Ladder(heston, local_vol, float(maturity), x)
    fitted = ladder.fit(0)
    miss = ladder.miss(fitted, 0)
    for level in range(1, _LEVELS):
        if miss.vol <= _MARGIN * tol:
            break
        with suppress(SolverError):  # a finer run can fail where no leverage exists
            finer = ladder.fit(level)
            if (less := ladder.miss(finer, level)) < miss:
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


class _Ladder:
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
            local.axis("s", _ACTION, 4, from_zero=True),
            plain.axis("v", _ACTION, 4, sharpness=sharpness),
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
        grid, times, scheme = self._grid(level), self._times(level), damped_scheme(self._heston)
        fit = _Fit(
            self._vol, grid, interpolation_weights(grid, self._x), times, self._breaks, scheme
        )
        self._run(self._heston.replace(leverage=fit.leverage), grid, Stepping(fit, times))
        return self._heston.replace(leverage=fit.settled())

    def miss(self, fitted: Heston, level: int) -> _Miss:
        """Against the local volatility's own state prices, on more nodes and with better steps."""
        grid, times = self._grid(level + 1), self._times(level - 1)
        line = Grid(order=4, max_stretch=grid.max_stretch, s=grid.axes["s"])
        keep, z = (_CHECKED * self._schedule.maturity).tolist(), np.linspace(-1.5, 1.5, 13)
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


class _Row(NamedTuple):
    """log E[v | s] at one time, and how much the state prices say about it at each spot."""

    time: float
    mean: Array
    weight: Array


class _Fit:
    """A predictor-corrector scheme, whose steps extend the `table` that its system reads."""

    def __init__(
        self,
        vol: Parameter,
        grid: Grid,
        start: Array,
        times: Array,
        breaks: Sequence[float],
        scheme: Rannacher,
    ) -> None:
        self._vol, self._times, self._scheme = vol, times, scheme
        self._breaks = set(map(self._nearest, breaks))
        self._live = grid.axes["s"] > 0
        self._s, self._v = grid.axes["s"][self._live], grid.axes["v"]
        flat = np.full(self._s.size, math.log((start @ self._v).sum()))
        self._rows = [_Row(0.0, flat, start[self._live].sum(axis=1) ** 2)]
        self.table = self._extended(Leverage((), (), ()), 0.0, flat)

    def leverage(self, s: Array, t: float) -> Array:
        return self.table(s, t)

    def start(self) -> "_Fit":
        self._predictor, self._corrector = self._scheme.start(), self._scheme.start()
        self._trend = np.zeros(self._s.size)
        return self

    def step(self, system: System, t: float, p: Array, dt: float) -> Array:
        if self._nearest(t) in self._breaks:
            self._record(self.table, t, p)
        known, mean = self.table, self._rows[-1].mean
        guess = mean + np.clip(dt * self._trend, -_BOLDEST, _BOLDEST)
        self.table = self._extended(known, t + dt, guess)
        # The system remembers its operators by their time, so the predictor stops just short.
        self._record(known, t + dt, self._predictor.step(system, t, p, dt * (1 - _SHORT)))
        self._trend = self._blurred(self._rows[-1].mean - mean, t, dt) / dt
        return self._corrector.step(system, t, p, dt)

    def settled(self) -> Leverage:
        """The table, in which spots that have no mass yet take their slope in s from a later time.

        That changes no price from the start, but removes a rush in time that a solve must resolve.
        """
        means, slope = [], np.diff(self._rows[-1].mean)
        for t, mean, weight in reversed(self._rows):
            trust = (weight / (weight + _TRUSTED))[1:] * (t > _RESOLVED * self._times[-1])
            slope = slope + trust * (np.diff(mean) - slope)
            shape = np.cumsum([0, *slope])
            means.append(shape + np.average(mean - shape, weights=weight))
        table = Leverage((), (), ())
        for row, mean in zip(self._rows, reversed(means), strict=True):
            table = self._extended(table, row.time, mean)
        return table

    def _record(self, table: Leverage, t: float, p: Array) -> None:
        self._rows.append(_Row(t, *_log_mean(p[self._live], self._v)))
        self.table = self._extended(table, t, self._rows[-1].mean)

    def _nearest(self, t: float) -> float:
        """Beside a break, a step's times are a little to one side of it."""
        return float(self._times[abs(self._times - t).argmin()])

    def _blurred(self, y: Array, t: float, dt: float) -> Array:
        x, variance = np.log(self._s), dt * (_BLUR * at(self._vol, t, self._s)) ** 2
        kernel = np.exp(-((x[:, None] - x) ** 2) / (2 * variance + 1e-100))
        return np.gradient(x) * y @ kernel / (np.gradient(x) @ kernel)

    def _extended(self, table: Leverage, t: float, mean: Array) -> Leverage:
        make_interp_spline = load("scipy.interpolate").make_interp_spline
        row = at(self._vol, t, self._s) * np.exp(-mean / 2)
        spline = make_interp_spline(np.log(self._s), row, bc_type="clamped")
        return Leverage(
            (*table.times, self._nearest(t)),
            tuple(spline.t.tolist()),
            (*table.coefficients, spline.c.tobytes()),
        )


def _log_mean(p: Array, v: Array) -> tuple[Array, Array]:
    """log E[v | s] from the state prices p: smooth, and flat where they are too faint to tell.

    It is the y that minimises Σ mass² ((y − log ratio)² + (Δ³y)²) + noise² Σ (Δy)².
    """
    mass, moment = p.sum(axis=1), p @ v
    sound = (mass > 0) & (moment > 0)
    if not (sound.any() and np.isfinite(moment).all()):
        raise SolverError("no leverage was found: the variance vanishes, or the run is unstable")
    ratio = np.divide(moment, mass, out=np.ones_like(mass), where=sound)
    ratio = np.maximum(ratio, _LEAST_MEAN * (v[1] - v[0]))
    weight = (sound * mass / max(_FAINT * mass.max(), -mass.min())) ** 2
    first, third = (np.diff(np.eye(mass.size), n, axis=0) for n in (1, 3))
    bending = third.T * (weight[1:-2] + weight[2:-1]) / 2 @ third
    matrix = np.diag(weight) + bending + first.T @ first
    return np.linalg.solve(matrix, weight * np.log(ratio)), weight
