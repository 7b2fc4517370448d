"""A floor that is imposed inside each implicit stage, by one sweep from a predicted solution.

A stage is the complementarity problem y ≥ floor, y − c F(t, y) ≥ b. The last stage's slope predicts
y to second order, so an inexact correction δ keeps that order. From the residual,

    (I − c T1) z ≥ b + c F(y) − y,  with z ≥ 0 where y rests on the floor,
    (I − c T2) … (I − c Tk) δ = z,  with δ = 0 where it still does,

and y + δ is lifted to the floor. Tj is a tridiagonal likeness of the part Fj. Only the correction
is split, and not the whole step as in an ADI scheme, whose splitting error is large where the
floor's edge cuts across the axes.

The order matters. Solving along the first axis last is unstable where that axis stops diffusing, as
at v = 0. So is pressing free nodes onto the floor before the other axes have damped z.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from operators.arrays import Array
from operators.jit import compiled, inlined
from timesteppers._replay.stand_ins import launch
from timesteppers._schemes.protocol import Stepper
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.matrices import Linked
from timesteppers._systems.system import System

_GAMMA = 1 - math.sqrt(0.5)
_FILLING = 0.1  # the rate at which dips are filled, over that of a node's own diffusion
_STRAY = 1e-4  # of all the pressure on the floor: less is noise, as where a put is worth nothing


@dataclass(frozen=True)
class DIRK:
    """Two implicit stages with one matrix, and no explicit one. Order 2; L-stable."""

    order: ClassVar[int] = 2
    unsplit: ClassVar[bool] = True
    pure: ClassVar[bool] = True

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        y = system.solve(t + _GAMMA * dt, _GAMMA * dt, u)
        return system.solve(t + dt, _GAMMA * dt, u + (1 / _GAMMA - 1) * (y - u))


@dataclass(frozen=True)
class Swept:
    """For a scheme of implicit stages alone, on Operators that are banded along one axis each.

    It hardly damps what oscillates along two axes at once, so the last steps should be short.
    Where a drift outweighs the diffusion and crosses several cells in a step, it is unstable.
    """

    pure: ClassVar[bool] = True

    def step(
        self,
        stepper: Stepper,
        system: System,
        t: float,
        u: Array,
        dt: float,
        obstacle: Obstacle,
        memory: tuple[Array, ...] | None,
    ) -> tuple[Array, tuple[Array, ...]]:
        """The memory is the latest slope, and any dips below the floor that are left.

        A smoothed kink dips below the floor. To fill that in would add value, and cost two orders.
        So the floor gives way there, for as long as diffusion takes to cross a few cells.
        """
        if memory is None:
            dips = np.maximum(obstacle.at(t) - u, 0).ravel()
            memory = (np.zeros(u.size), dips) if dips.any() else (np.zeros(u.size),)
        slope, *left = memory
        if left:
            rates = _parts(system, t + dt)[0].tridiagonal[1].ravel()
            left = launch(_filled, u.size, left[0], rates, dt)
        stages = _Stages(system, obstacle, left, slope)
        return stepper.step(stages, t, u, dt), (stages.slope, *left)


class _Stages(System):
    """`slope` is the rate at which the latest stage changed the solution."""

    def __init__(self, system: Any, obstacle: Obstacle, dips: list[Array], slope: Array) -> None:
        self._system, self._obstacle, self._dips, self.slope = system, obstacle, dips, slope

    def solve(self, t: float, c: float, b: Array) -> Array:
        shape, n, b, floor = b.shape, b.size, b.ravel(), self._obstacle.at(t).ravel()
        floor = floor - self._dips[0] if self._dips else floor
        first, *others = _parts(self._system, t)
        (y,) = launch(_predicted, n, b, c, self.slope, floor)
        F = self._system(t, y)
        (delta,) = launch(_projected, n, first.tridiagonal, c, b, F, floor, y, not others)
        for axis, A in enumerate(others, 1):
            if A.axes:
                (delta,) = launch(_held, n, A.tridiagonal, math.prod(shape[axis + 1 :]), c, delta)
        y, self.slope = launch(_corrected, n, y, delta, floor, b, c, results=2)
        return y.reshape(shape)


def _parts(system: Any, t: float) -> list[Any]:
    """The implicit Operators. What links bring from other lines is in the residual alone."""
    parts = (part.at(t).A for part in system.implicit)
    return [A.A if isinstance(A, Linked) else A for A in parts]


@compiled
def _filled(dips: Array, rates: Array, dt: float, out: Array) -> None:
    for k in range(out.size):
        out[k] = dips[k] * max(1 - _FILLING * dt * abs(rates[k]), 0.0)


@compiled
def _predicted(b: Array, c: float, slope: Array, floor: Array, y: Array) -> None:
    for k in range(b.size):
        free = b[k] + c * slope[k]
        y[k] = floor[k] if free < floor[k] else free


@compiled
def _projected(
    T: Array, c: float, b: Array, F: Array, floor: Array, y: Array, only: bool, z: Array
) -> None:
    """z, from the solve along the first axis. If that is the `only` one, any node may land.

    Brennan and Schwartz's sweep is exact for a region of contact at the end where its substitution
    starts, and is otherwise too low. The larger of the two directions serves for all, but one will
    do unless it finds contact elsewhere. The first starts where the floor is higher.
    """
    _, n, Q = T.shape
    r, least = np.empty((n, Q)), np.empty((n, Q))
    for k in range(y.size):
        r.flat[k] = b[k] + c * F[k] - y[k]
    for k in range(y.size):
        least.flat[k] = floor[k] - y[k] if only or y[k] <= floor[k] else -np.inf
    upward = floor[2 * Q - 1] >= floor[y.size - Q - 1]
    if not _sweep(T, c, r, least, upward, z.reshape(n, Q)):
        other = np.empty(y.size)
        _sweep(T, c, r, least, not upward, other.reshape(n, Q))
        for k in range(y.size):
            z[k] = other[k] if other[k] > z[k] else z[k]


@compiled
def _sweep(T: Array, c: float, r: Array, least: Array, upward: bool, z: Array) -> bool:
    """Whether it is exact."""
    n, Q = r.shape
    gain, carried = np.empty((n, Q)), np.zeros((5, Q))
    g, last, pressed, stray, passed = carried[0], carried[1], carried[2], carried[3], carried[4]
    if Q == 1:  # with that constant the compiler drops the inner loops
        _substitute(T, c, r, least, upward, 1, gain, z, g, last, pressed, stray, passed)
    else:
        _substitute(T, c, r, least, upward, Q, gain, z, g, last, pressed, stray, passed)
    balance = 0.0
    for q in range(Q):
        balance += _STRAY * pressed[q] - stray[q]
    return balance >= 0


@inlined
def _substitute(
    T: Array,
    c: float,
    r: Array,
    least: Array,
    upward: bool,
    Q: int,
    gain: Array,
    z: Array,
    g: Array,
    last: Array,
    pressed: Array,
    stray: Array,
    passed: Array,
) -> None:
    """`pressed` sums the floor's push on a line, and `stray` that once a free node is `passed`."""
    n, behind = len(r), 2 if upward else 0
    for k in range(n):  # eliminate, to z[i] = gain · z[next] + offset
        i = n - 1 - k if upward else k
        for q in range(Q):
            weight = c * T[behind, i, q]
            pivot = 1 / (1 - c * T[1, i, q] - weight * g[q])
            g[q] = gain[i, q] = c * T[2 - behind, i, q] * pivot
            last[q] = z[i, q] = (r[i, q] + weight * last[q]) * pivot
    for k in range(n):
        i = k if upward else n - 1 - k
        for q in range(Q):
            d = gain[i, q] * last[q] + z[i, q]
            last[q] = z[i, q] = least[i, q] if d < least[i, q] else d
            pressed[q] += last[q] - d
            stray[q] += (last[q] - d) * passed[q]
            passed[q] = 1.0 if least[i, q] < 0 else passed[q]


@compiled
def _held(T: Array, Q: int, c: float, delta: Array, out: Array) -> None:
    """(I − cT)⁻¹ δ, but 0 where δ is: those nodes stay on the floor.

    Neighbours on a line are Q places apart. Lines are copied side by side, and solved at once.
    """
    _, n, lines = T.shape
    starts, gain, z = np.empty(lines, np.uint64), np.empty((n, lines)), np.empty((n, lines))
    for m in range(lines):
        starts[m] = (m - m % Q) * n + m % Q
    g, last = np.zeros(lines), np.zeros(lines)
    for i in range(n):
        for m in range(lines):
            z[i, m] = delta[starts[m] + np.uint64(i * Q)]
        for m in range(lines):
            free = 0.0 if z[i, m] == 0 else c
            weight = free * T[0, i, m]
            pivot = 1 / (1 - free * T[1, i, m] - weight * g[m])
            g[m] = gain[i, m] = free * T[2, i, m] * pivot
            last[m] = z[i, m] = (z[i, m] + weight * last[m]) * pivot
    for i in range(n - 1, -1, -1):
        for m in range(lines):
            last[m] = z[i, m] + gain[i, m] * last[m]
        for m in range(lines):
            out[starts[m] + np.uint64(i * Q)] = last[m]


@compiled
def _corrected(
    y: Array, delta: Array, floor: Array, b: Array, c: float, new: Array, slope: Array
) -> None:
    """y + δ, and the slope from b to there."""
    for k in range(y.size):
        new[k] = floor[k] if delta[k] <= floor[k] - y[k] else y[k] + delta[k]
    for k in range(y.size):
        slope[k] = (new[k] - b[k]) * (1 / c)
