"""The default constraint: Ikonen and Toivanen's splitting, with a correction that diffuses.

The scheme steps to ũ with a predicted λ, and u and λ are then corrected together. The textbook
corrects node by node, u − ũ = dt (λ_new − λ), which lets λ lag behind a free boundary that crosses
several nodes in a step, and the order falls towards 1. Here the correction also diffuses along the
first axis, as it would have within the step:

    (I − dt/2 · D) (u − ũ) = dt (λ_new − λ).
"""

from functools import partial
from typing import Any

import numpy as np
from numba import uint64 as unsigned

from operators.arrays import Array
from operators.jit import compiled, inlined
from operators.lanes import entry
from timesteppers._replay.launch import launch, prepared
from timesteppers._replay.stand_ins import Stage
from timesteppers._schemes.protocol import Stepper
from timesteppers._stepping.constraints import Pushed
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.system import System

_NO_NODES = np.empty(0)


class Diffused:
    """The constraint that `None` stands for."""

    def __init__(self) -> None:
        self._latest: tuple[Any, ...] = None, None, None, None  # dt, the motion, and their weights

    def at_rest(self, t: float, u: Array, obstacle: Obstacle) -> tuple[Array, ...]:
        """The first memory: λ and its prediction for the floor, and then those for any ceiling."""
        return (np.zeros(u.size),) * (2 if obstacle.ceiling is None else 4)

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
        n, floors = u.size, [obstacle.at(t + dt).ravel()]
        if obstacle.ceiling is not None:
            floors.append(-obstacle.top(t + dt).ravel())
        memory = memory or self.at_rest(t, u, obstacle)
        pushes, used = memory[::2], memory[1::2]
        if obstacle.moves:
            used = tuple(np.where(x > -np.inf, y, 0.0) for x, y in zip(floors, used, strict=True))
        Q = n // len(u) if u.ndim else 1
        weights = self._weights(obstacle, t + dt, dt, n, Q)

        def lifted(free: Array, k: int) -> list[Array]:
            given = free, used[k], floors[k], weights, Q, dt
            (delta,) = launch(_complementarity, n, *given)
            return launch(_correct, n, *given, delta, pushes[k], obstacle.lead, results=3)

        net = used[0] - used[1] if floors[1:] else used[0]
        free = stepper.step(Pushed(system, net.reshape(u.shape)), t, u, dt)
        new, *up = lifted(_doubles(free, n), 0)
        if not floors[1:]:
            return new.reshape(u.shape), tuple(up)
        negated, *down = lifted(-new, 1)
        return np.maximum(-negated, floors[0]).reshape(u.shape), (*up, *down)

    def _weights(self, obstacle: Obstacle, t: float, dt: float, n: int, Q: int) -> Array:
        """Those of `_weigh`, which are kept while the step and the coefficients stay."""
        a, drift = (f(t) if callable(f) else f for f in (obstacle.diffusivity, obstacle.drift))
        known, old_a, old_drift, weights = self._latest
        if type(dt) is float and dt == known and a is old_a and drift is old_drift:
            return weights
        nodes = _NO_NODES if obstacle.nodes is None else np.asarray(obstacle.nodes)
        weights = prepared(partial(_weigh, nodes, np.ravel(a), np.ravel(drift), Q), dt, 4 * n)
        if type(dt) is float:
            self._latest = dt, a, drift, weights
        return weights


def _doubles(free: Any, n: int) -> Any:
    """A step's result, flat. The kernels trust its size and its type."""
    if getattr(free, "size", None) != n:
        raise TypeError(f"the scheme's step must return an array of {n} values, as u is")
    return free.ravel() if type(free) is Stage else np.ascontiguousarray(free, float).ravel()


@compiled
def _weigh(nodes: Array, a: Array, drift: Array, Q: int, dt: float, out: Array) -> None:
    """Four arrays in a row: the weights of the lower and of the upper neighbour in dt/2 · D, and
    the inverse pivots of I − dt/2 · D from below and from above. The edges have no weights.

    D includes as much of the drift as crosses more than two cells in a step. Without that, λ would
    take hundreds of steps to find a layer that is thinner than a step's travel.
    """
    N = a.size
    for k in range(2 * N):
        out[k] = 0.0
    for side in range(2):
        for i in range(1, nodes.size - 1):
            cell = nodes[i + side] - nodes[i + side - 1]
            spread, speed = dt / (cell * (nodes[i + 1] - nodes[i - 1])), (side - 0.5) * dt / cell
            for k in range(i * Q, (i + 1) * Q):
                out[unsigned(side * N + k)] = a[k] * spread + max(drift[k] * speed - 1, 0.0)
    for side in range(2):
        behind, ahead, inverse = side * N, (1 - side) * N, (2 + side) * N
        for m in range(N):
            k, before = (N - 1 - m, N - 1 - m + Q) if side else (m, m - Q)
            gain = out[ahead + before] * out[inverse + before] if m >= Q else 0.0
            out[inverse + k] = 1 / (1 + out[ahead + k] + out[behind + k] * (1 - gain))


@compiled
def _complementarity(
    free: Array, push: Array, floor: Array, weights: Array, Q: int, dt: float, delta: Array
) -> None:
    """δ = u − ũ on each line, whose nodes are Q places apart.

    Brennan and Schwartz's projected sweep is exact for a region of contact at the end where its
    substitution starts, and is otherwise too low. The larger of the two directions serves for all.
    """
    other = np.empty(free.size)
    if Q == 1:  # with that constant the compiler keeps each sweep's last value in a register
        _both_ways(free, push, floor, weights, 1, dt, delta, other)
    else:
        _both_ways(free, push, floor, weights, Q, dt, delta, other)
    for k in range(free.size):
        delta[k] = delta[k] if delta[k] > other[k] else other[k]


@inlined
def _both_ways(
    free: Array,
    push: Array,
    floor: Array,
    weights: Array,
    Q: int,
    dt: float,
    up: Array,
    down: Array,
) -> None:
    """Each sweep waits for its own last value, so the two are run side by side."""
    N, w = free.size, weights
    for k in range(N):
        up[k] = -dt * push[k] * entry(w, 2 * N + k)
    for k in range(N):
        down[k] = -dt * push[k] * entry(w, 3 * N + k)
    a, b = up[0], down[N - 1]
    for i in range(Q, N):  # eliminate, to δ = gain · δ[next] + offset
        j = N - 1 - i
        if Q > 1:
            a, b = entry(up, i - Q), entry(down, j + Q)
        up[unsigned(i)] = a = entry(w, i) * entry(w, 2 * N + i) * a + entry(up, i)
        down[unsigned(j)] = b = entry(w, N + j) * entry(w, 3 * N + j) * b + entry(down, j)
    for j in range(N):
        i = N - 1 - j
        if Q > 1 and j >= Q:
            a, b = entry(up, i + Q), entry(down, j - Q)
        a = entry(w, N + i) * entry(w, 2 * N + i) * a + entry(up, i)
        b = entry(w, j) * entry(w, 3 * N + j) * b + entry(down, j)
        low, high = entry(floor, i) - entry(free, i), entry(floor, j) - entry(free, j)
        up[unsigned(i)] = a = low if low > a else a
        down[unsigned(j)] = b = high if high > b else b


@compiled
def _correct(
    free: Array,
    used: Array,
    floor: Array,
    weights: Array,
    Q: int,
    dt: float,
    delta: Array,
    old: Array,
    lead: float,
    u: Array,
    push: Array,
    predicted: Array,
) -> None:
    """u, λ and the prediction of the next λ, from the `old` λ and the one that the step `used`."""
    N = free.size
    for k in range(N):
        push[k] = delta[k]
    for k in range(Q, N - Q):
        d = entry(delta, k)
        below, above = entry(delta, k - Q) - d, entry(delta, k + Q) - d
        push[unsigned(k)] = d - (entry(weights, k) * below + entry(weights, N + k) * above)
    for k in range(N):
        force = used[k] + push[k] * (1 / dt)
        push[k] = force if (delta[k] <= floor[k] - free[k]) & (force > 0) else 0.0
    for k in range(N):
        d, low, y = delta[k], floor[k], free[k]
        u[k] = low if d <= low - y else y + d
    for k in range(N):
        ahead = push[k] + lead * (push[k] - old[k])
        predicted[k] = ahead if ahead > 0 else 0.0
