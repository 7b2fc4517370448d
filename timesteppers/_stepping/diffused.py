"""The default constraint: Ikonen and Toivanen's splitting, with a correction that diffuses.

The scheme steps to ũ with a predicted λ, and u and λ are then corrected together. The textbook
corrects node by node, u − ũ = dt (λ_new − λ), which lets λ lag behind a free boundary that crosses
several nodes in a step, and the order falls towards 1. Here the correction also diffuses along the
first axis, as it would have within the step:

    (I − dt/2 · D) (u − ũ) = dt (λ_new − λ).
"""

from typing import NamedTuple

import numpy as np

from operators.arrays import Array
from operators.jit import compiled
from timesteppers._schemes.protocol import Stepper
from timesteppers._stepping.constraints import Pushed
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.system import System


class _Memory(NamedTuple):
    """λ and its prediction as lines along the first axis, and the neighbours' weights in u_xx."""

    push: Array
    predicted: Array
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
        floor, a = obstacle.at(t + dt).reshape(lines), obstacle.diffusivity
        a = np.asarray(a(t + dt) if callable(a) else a).reshape(lines)
        push, used, bend = memory or _at_rest(floor.shape, obstacle)
        if callable(obstacle.floor):
            used = np.where(floor > -np.inf, used, 0.0)
        free = stepper.step(Pushed(system, used.reshape(u.shape)), t, u, dt)
        free, weights = np.ascontiguousarray(free, float).reshape(lines), dt / 2 * bend
        delta = _complementarity(free, used, floor, a, weights, dt)
        new, push, predicted = _correct(
            free, delta, push, used, floor, a, weights, dt, obstacle.lead
        )
        return new.reshape(u.shape), _Memory(push, predicted, bend)


def _at_rest(shape: tuple[int, ...], obstacle: Obstacle) -> _Memory:
    weights = np.zeros((2, shape[0]))  # none at the edges
    if obstacle.nodes is not None:
        h = np.diff(obstacle.nodes)
        weights[:, 1:-1] = 2 / (np.array([h[:-1], h[1:]]) * (h[:-1] + h[1:]))
    return _Memory(np.zeros(shape), np.zeros(shape), weights)


@compiled
def _complementarity(
    free: Array, push: Array, floor: Array, a: Array, weights: Array, dt: float
) -> Array:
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
                gain[k + 1, q] = 1 / (1 + a[i, q] * (ahead + behind * (1 - gain[k, q])))
            for q in range(Q):
                rest = a[i, q] * behind * offset[k, q] - dt * push[i, q]
                offset[k + 1, q] = rest * gain[k + 1, q]
            for q in range(Q):
                gain[k + 1, q] *= a[i, q] * ahead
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
    a: Array,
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
            bend = down * (delta[below, q] - d) + up * (delta[above, q] - d)
            force = used[i, q] + (d - a[i, q] * bend) * (1 / dt)
            push[i, q] = force if (d <= floor[i, q] - free[i, q]) & (force > 0) else 0.0
        for q in range(Q):
            d, low, y = delta[i, q], floor[i, q], free[i, q]
            u[i, q] = low if d <= low - y else y + d
        for q in range(Q):
            ahead = push[i, q] + lead * (push[i, q] - old[i, q])
            predicted[i, q] = ahead if ahead > 0 else 0.0
    return u, push, predicted
