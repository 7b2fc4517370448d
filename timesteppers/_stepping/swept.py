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
from numba import uint64 as unsigned

from operators.arrays import Array
from operators.jit import compiled, inlined
from operators.lanes import LANES, every, fetch, if_below, store, transpose
from operators.reduced import tridiagonal
from timesteppers._replay.launch import launch
from timesteppers._schemes.protocol import Stepper
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.matrices import Linked
from timesteppers._systems.system import System

_GAMMA = 1 - math.sqrt(0.5)  # the weight of the diagonal that gives order 2 and L-stability
_FILLING = 0.1  # the rate at which dips are filled, over that of a node's own diffusion
_STRAY = 1e-4  # of a whole correction: less is noise, as where a put is worth nothing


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

    def at_rest(self, t: float, u: Array, obstacle: Obstacle) -> tuple[Array, ...]:
        """The first memory: the latest slope, and any dips below the floor that are left.

        A smoothed kink dips below the floor. To fill that in would add value, and cost two orders.
        So the floor gives way there, for as long as diffusion takes to cross a few cells.
        """
        dips = np.maximum(obstacle.at(t) - u, 0).ravel()
        return (np.zeros(u.size), dips) if dips.any() else (np.zeros(u.size),)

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
        stages = _Stages(system, t + dt / 2, obstacle)
        slope, *left = memory or self.at_rest(t, u, obstacle)
        if left:
            diagonal = tridiagonal(stages.parts[0])[1].ravel()
            left = launch(_filled, u.size, left[0], diagonal, dt)
        stages.slope, stages.dips = slope, left
        return stepper.step(stages, t, u, dt), (stages.slope, *left)


class _Stages(System):
    """The system as it is at the `middle` of a step. That keeps order 2, and coefficients that vary
    are then assembled once for all the stages.

    `slope` is the rate at which the latest stage changed the solution.
    """

    slope: Array
    dips: list[Array]

    def __init__(self, system: Any, middle: float, obstacle: Obstacle) -> None:
        self._system, self._middle, self._obstacle = system, middle, obstacle
        # What links bring from other lines is in the residual alone.
        operators = (part.at(middle).A for part in system.implicit)
        self.parts: list[Any] = [A.A if isinstance(A, Linked) else A for A in operators]

    def solve(self, t: float, c: float, b: Array) -> Array:
        shape = b.shape
        n = b.size
        b = b.ravel()
        floor = self._obstacle.at(t).ravel()
        floor = floor - self.dips[0] if self.dips else floor
        first, *others = self.parts
        (y,) = launch(_predicted, n, b, c, self.slope, floor)
        F = self._system(self._middle, y)
        (delta,) = launch(_projected, n, tridiagonal(first), c, b, F, floor, y, not others)
        for axis, A in enumerate(others, 1):
            if A.axes:
                apart = math.prod(shape[axis + 1 :])
                (delta,) = launch(_held, n, tridiagonal(A), apart, c, delta)
        y, self.slope = launch(_corrected, n, y, delta, floor, b, c, results=2)
        return y.reshape(shape)


@compiled
def _filled(dips: Array, rates: Array, dt: float, out: Array) -> None:
    """The dips after a step: each shrinks at a share of its node's own rate of diffusion."""
    for k in range(out.size):
        out[k] = dips[k] * max(1 - _FILLING * dt * abs(rates[k]), 0.0)


@compiled
def _predicted(b: Array, c: float, slope: Array, floor: Array, y: Array) -> None:
    """y = max(b + c · slope, floor)."""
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
    upward, room = floor[2 * Q - 1] >= floor[y.size - Q - 1], np.empty(2 * n * LANES)
    given, count = (T, b, F, floor, y), LANES if Q >= LANES else 1
    for bundle in range(0, Q, count):
        for again in False, True:
            way = only, upward != again, again, min(bundle, Q - count)
            if count > 1:
                _sweep(every(1.0), every(c), every(_STRAY), given, way, room, z)
            else:
                _sweep(1.0, c, _STRAY, given, way, room, z)
            balance = 0.0
            for lane in range(count):
                balance += room[lane]
            if balance >= 0:
                break


@inlined
def _sweep(
    one: Any,
    c: Any,
    stray: Any,
    given: tuple[Array, ...],
    way: tuple[bool, bool, bool, int],
    room: Array,
    z: Array,
) -> None:
    """Line q, or if the numbers are lanes, so many lines from there on. If they are swept `again`,
    z only rises.

    It leaves a balance at the start of `room`: the share `stray` of |z| and of the floor's push,
    less the push beyond the first free node.
    """
    (T, b, F, floor, y), (only, upward, again, q) = given, way
    (_, n, Q), zero = T.shape, one - one
    behind, gain, last, unbounded = 2 * y.size if upward else 0, zero, zero, zero - one / zero
    for k in range(n):  # eliminate, to z[i] = gain · z[next] + offset
        at = (n - 1 - k if upward else k) * Q + q
        weight = c * fetch(one, T, behind + at)
        pivot = one - c * fetch(one, T, y.size + at) - weight * gain
        gain = c * fetch(one, T, 2 * y.size - behind + at) / pivot
        residual = fetch(one, b, at) + c * fetch(one, F, at) - fetch(one, y, at)
        last = (residual + weight * last) / pivot
        store(room, 2 * k * LANES, gain)
        store(room, (2 * k + 1) * LANES, last)
    balance, worth = zero, stray
    for k in range(n - 1, -1, -1):
        at = (n - 1 - k if upward else k) * Q + q
        least = fetch(one, floor, at) - fetch(one, y, at)
        if not only:
            least = if_below(least, zero, unbounded, least)
        free = fetch(one, room, 2 * k * LANES) * last + fetch(one, room, (2 * k + 1) * LANES)
        last = if_below(free, least, least, free)
        before = fetch(one, z, at) if again else unbounded
        store(z, at, if_below(last, before, before, last))
        balance = balance + worth * (last - free) + stray * if_below(last, zero, zero - last, last)
        worth = if_below(least, zero, stray - one, worth)
    store(room, 0, balance)


@compiled
def _held(T: Array, Q: int, c: float, delta: Array, out: Array) -> None:
    """(I − cT)⁻¹ δ, but 0 where δ is: those nodes stay on the floor.

    Neighbours on a line are Q places apart. Lines are copied side by side, and solved at once.
    """
    _, n, lines = T.shape
    gain, z, count = np.empty(n * LANES), np.empty(n * LANES), LANES if lines >= LANES else 1
    tiled = Q == 1 and min(n, lines) >= LANES  # then square tiles are turned in registers
    for bundle in range(0, lines, count):
        first = min(bundle, lines - count)
        for tile in range(0, n if tiled else 0, LANES):
            i = min(tile, n - LANES)
            transpose(delta, first * n + i, n, z, i * LANES, LANES)
        for lane in range(0 if tiled else count):
            start = (first + lane) // Q * Q * (n - 1) + first + lane
            for i in range(n):
                z[unsigned(i * LANES + lane)] = delta[unsigned(start + i * Q)]
        if count > 1:
            _solve_held(every(1.0), every(c), T, first, gain, z)
        else:
            _solve_held(1.0, c, T, first, gain, z)
        for tile in range(0, n if tiled else 0, LANES):
            i = min(tile, n - LANES)
            transpose(z, i * LANES, LANES, out, first * n + i, n)
        for lane in range(0 if tiled else count):
            start = (first + lane) // Q * Q * (n - 1) + first + lane
            for i in range(n):
                out[unsigned(start + i * Q)] = z[unsigned(i * LANES + lane)]


@inlined
def _solve_held(one: Any, c: Any, T: Array, line: int, gains: Array, z: Array) -> None:
    """Thomas's algorithm on z in place, in which a node whose entry is 0 has the row of I."""
    (_, n, lines), zero = T.shape, one - one
    gain, last = zero, zero
    for i in range(n):
        given, at = fetch(one, z, i * LANES), i * lines + line
        free = if_below(given, zero, c, if_below(zero, given, c, zero))
        weight = free * fetch(one, T, at)
        pivot = one - free * fetch(one, T, n * lines + at) - weight * gain
        gain = free * fetch(one, T, 2 * n * lines + at) / pivot
        last = (given + weight * last) / pivot
        store(gains, i * LANES, gain)
        store(z, i * LANES, last)
    for i in range(n - 1, -1, -1):
        last = fetch(one, z, i * LANES) + fetch(one, gains, i * LANES) * last
        store(z, i * LANES, last)


@compiled
def _corrected(
    y: Array, delta: Array, floor: Array, b: Array, c: float, new: Array, slope: Array
) -> None:
    """y + δ, and the slope from b to there."""
    for k in range(y.size):
        new[k] = floor[k] if delta[k] <= floor[k] - y[k] else y[k] + delta[k]
    for k in range(y.size):
        slope[k] = (new[k] - b[k]) * (1 / c)
