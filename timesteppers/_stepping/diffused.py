"""The default constraint: Ikonen and Toivanen's splitting, with a correction that diffuses.

The scheme steps to ũ with a predicted λ, and u and λ are then corrected together. The textbook
corrects node by node, u − ũ = dt (λ_new − λ), which lets λ lag behind a free boundary that crosses
several nodes in a step, and the order falls towards 1. Here the correction also diffuses along the
first axis, as it would have within the step:

    (I − dt/2 · D) (u − ũ) = dt (λ_new − λ).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from operators.arrays import Array
from operators.jit import compiled
from timesteppers._schemes.protocol import Stepper
from timesteppers._stepping.constraints import Pushed
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.system import System


class _Memory(NamedTuple):
    """λ and its prediction for each bound, as lines along the first axis, and the `weights` for a
    step `dt` with the diffusivity and the drift in `motion`."""

    pushes: list[tuple[Array, Array]]
    dt: float
    motion: Sequence[Any]
    weights: Array


class Diffused:
    """The constraint that `None` stands for."""

    def step(
        self,
        stepper: Stepper,
        system: System,
        t: float,
        u: Array,
        dt: float,
        obstacle: Obstacle,
        memory: _Memory | None,
    ) -> tuple[Array, _Memory]:
        lines = (len(u) if u.ndim else 1, -1)
        floors = [obstacle.at(t + dt).reshape(lines)]
        if obstacle.ceiling is not None:
            floors.append(-obstacle.top(t + dt).reshape(lines))
        pushes, known, (old_a, old_drift), weights = memory or _at_rest(floors)
        motion = [f(t + dt) if callable(f) else f for f in (obstacle.diffusivity, obstacle.drift)]
        if known != dt or motion[0] is not old_a or motion[1] is not old_drift:
            weights = _weights(obstacle.nodes, motion, dt, floors[0].shape)
        if obstacle.moves:
            pushes = [
                (push, np.where(floor > -np.inf, used, 0.0))
                for (push, used), floor in zip(pushes, floors, strict=True)
            ]

        def lifted(free: Array, k: int) -> tuple[Array, tuple[Array, Array]]:
            (push, used), floor = pushes[k], floors[k]
            delta = _complementarity(free, used, floor, weights, dt)
            new, push, used = _correct(free, delta, push, used, floor, weights, dt, obstacle.lead)
            return new, (push, used)

        net = pushes[0][1] - pushes[1][1] if floors[1:] else pushes[0][1]
        free = stepper.step(Pushed(system, net.reshape(u.shape)), t, u, dt)
        new, up = lifted(np.ascontiguousarray(free, float).reshape(lines), 0)
        if not floors[1:]:
            return new.reshape(u.shape), _Memory([up], dt, motion, weights)
        negated, down = lifted(-new, 1)
        return np.maximum(-negated, floors[0]).reshape(u.shape), _Memory(
            [up, down], dt, motion, weights
        )


def _at_rest(floors: list[Array]) -> _Memory:
    return _Memory(
        [(np.zeros(x.shape), np.zeros(x.shape)) for x in floors], 0.0, (None, None), np.empty(0)
    )


def _weights(nodes: Any, motion: Sequence[Any], dt: float, shape: tuple[int, ...]) -> Array:
    """Of the lower and of the upper neighbour in dt/2 · D. The edges have none.

    D includes as much of the drift as crosses more than two cells in a step. Without that, λ would
    take hundreds of steps to find a layer that is thinner than a step's travel.
    """
    weights = np.zeros((2, *shape))
    if nodes is not None:
        a, drift = (np.reshape(field, shape)[1:-1] for field in motion)
        h = np.diff(nodes)[:, None]
        for side, cell in enumerate((h[:-1], h[1:])):
            carried = np.maximum(drift * ((side - 0.5) * dt / cell) - 1, 0)
            weights[side, 1:-1] = a * (dt / (cell * (h[:-1] + h[1:]))) + carried
    return weights


@compiled
def _complementarity(free: Array, push: Array, floor: Array, weights: Array, dt: float) -> Array:
    """δ = u − ũ on each line.

    Brennan and Schwartz's projected sweep is exact for a region of contact at the end where its
    substitution starts, and is otherwise too low. The larger of the two directions serves for all.
    """
    n, Q = free.shape
    delta, gain, offset = np.empty((n, Q)), np.empty((n + 1, Q)), np.empty((n + 1, Q))
    gain[0] = offset[0] = 0.0
    for side in range(2):
        for k in range(n):  # eliminate, to δ[i] = gain · δ[next] + offset
            i = n - 1 - k if side else k
            behind, ahead = weights[side, i], weights[1 - side, i]
            for q in range(Q):
                gain[k + 1, q] = 1 / (1 + ahead[q] + behind[q] * (1 - gain[k, q]))
            for q in range(Q):
                rest = behind[q] * offset[k, q] - dt * push[i, q]
                offset[k + 1, q] = rest * gain[k + 1, q]
            for q in range(Q):
                gain[k + 1, q] *= ahead[q]
        last = np.zeros(Q)
        for k in range(n - 1, -1, -1):
            i = n - 1 - k if side else k
            for q in range(Q):
                d, least = gain[k + 1, q] * last[q] + offset[k + 1, q], floor[i, q] - free[i, q]
                last[q] = least if least > d else d
            for q in range(Q):
                delta[i, q] = delta[i, q] if side and delta[i, q] > last[q] else last[q]
    return delta


@compiled
def _correct(
    free: Array,
    delta: Array,
    old: Array,
    used: Array,
    floor: Array,
    weights: Array,
    dt: float,
    lead: float,
) -> tuple[Array, Array, Array]:
    """u, λ and the prediction of the next λ, from the `old` λ and the one that the step `used`."""
    n, Q = free.shape
    u, push, predicted = np.empty((n, Q)), np.empty((n, Q)), np.empty((n, Q))
    for i in range(n):
        below, above, down, up = max(i - 1, 0), min(i + 1, n - 1), weights[0, i], weights[1, i]
        for q in range(Q):
            d = delta[i, q]
            bend = down[q] * (delta[below, q] - d) + up[q] * (delta[above, q] - d)
            force = used[i, q] + (d - bend) * (1 / dt)
            push[i, q] = force if (d <= floor[i, q] - free[i, q]) & (force > 0) else 0.0
        for q in range(Q):
            d, low, y = delta[i, q], floor[i, q], free[i, q]
            u[i, q] = low if d <= low - y else y + d
        for q in range(Q):
            ahead = push[i, q] + lead * (push[i, q] - old[i, q])
            predicted[i, q] = ahead if ahead > 0 else 0.0
    return u, push, predicted
