"""The leverage L(s, t) with which Heston's model reprices a local volatility σ(s, t).

By Gyöngy's theorem the spot has the same law in both, at each time, if L² = σ² / E[v | s]. That
mean depends on L at earlier times, so L is found while the forward equation is stepped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mol._models.parameters import Parameter, at
from operators import Grid
from operators.arrays import Array
from operators.host import load
from timesteppers import Rannacher, SolverError, System

_FAINT = 3e-4  # of the largest state price. Below it, E[v | s] levels off
# Of the first cell in v. Where the variance dies out, E[v | s] would otherwise fall without end,
# and the leverage would grow until rounding decided the run.
_LEAST_MEAN = 0.01
_TRUSTED, _RESOLVED = 100.0, 1 / 400  # the least weight, and share of the maturity, to give a slope
_BLUR = 0.5  # of one step's deviation. A trend that is extrapolated on a finer scale oscillates
_BOLDEST = 0.3  # the largest change of log E[v | s] that the predictor assumes
_SHORT = 1e-6  # of a step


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


class _Row(NamedTuple):
    """log E[v | s] at one time, and how much the state prices say about it at each spot."""

    time: float
    mean: Array
    weight: Array


class LeverageScheme:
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

    def start(self) -> "LeverageScheme":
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
        x = np.log(self._s)
        variance = dt * (_BLUR * at(self._vol, t, self._s)) ** 2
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
