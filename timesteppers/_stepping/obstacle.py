"""The constraint u ≥ floor, for any scheme: u′ = F + λ with λ ≥ 0 and λ (u − floor) = 0.

As in Ikonen and Toivanen's splitting, the scheme steps to ũ with a predicted λ, and u and λ are
then corrected together. They correct node by node, u − ũ = dt (λ_new − λ), which lets λ lag behind
a free boundary that crosses several nodes in a step, and the order falls towards 1. Here the
correction also diffuses along the first axis, as it would have within the step:

    (I − dt/2 · D) (u − ũ) = dt (λ_new − λ).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from operators import Boundary, checks
from operators.arrays import Array
from operators.jit import compiled
from timesteppers._schemes.protocol import Stepper
from timesteppers._systems.increments import increment
from timesteppers._systems.parts import Part, memoize
from timesteppers._systems.system import System


@dataclass(frozen=True, eq=False)
class Obstacle:
    """u ≥ `floor`. For second order in time, also give the `nodes` x of the first axis and the
    `diffusivity`: the coefficient of u_xx or a little less, as an array or a function of t.

    Diffusion along other axes still makes λ lag. To offset that, `lead` is the share of its last
    change by which λ is extrapolated.
    """

    floor: ArrayLike
    nodes: ArrayLike | None = None
    diffusivity: ArrayLike | Callable[[float], ArrayLike] = 0.0
    lead: float = 0.0


@dataclass(frozen=True, eq=False)
class _PushedPart:
    part: Callable[[float, Array], Array]
    push: Array

    def __call__(self, t: float, u: Array) -> Array:
        return self.part(t, u) + self.push

    def increment(self, t: float, u: Array) -> Part:
        return increment(self.part, t, u)


class _Pushed(System):
    """F + λ, with λ in the explicit part."""

    def __init__(self, system: System, push: Array) -> None:
        self.system, self.push = system, push
        self.explicit, self.implicit = _PushedPart(system.explicit, push), system.implicit

    def __call__(self, t: float, u: Array) -> Array:
        return self.system(t, u) + self.push

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self.system.solve(t, c, b + c * self.push)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self.system.jacobian(t, u)


class Constraint:
    """An obstacle, laid out as lines along the first axis of an array of the given shape."""

    def __init__(self, obstacle: Obstacle, shape: tuple[int, ...], edges: Boundary | None) -> None:
        checks.instance("obstacle", obstacle, Obstacle, "an Obstacle")
        n = shape[0] if shape else 1

        def lines(name: str, values: ArrayLike, low: float) -> Array:
            return (
                checks.broadcast(name, checks.reals(name, values, low), shape).reshape(n, -1).copy()
            )

        self.floor = lines("floor", obstacle.floor, -np.inf)
        if edges and edges.free is not None:  # on Dirichlet edges u is only a placeholder
            free = np.broadcast_to(edges.free, edges.grid.shape).reshape(n, -1)
            self.floor[free == 0] = -np.inf
        self.lead = checks.real("lead", obstacle.lead, 0, 1)
        self.weights = np.zeros((2, n))  # of the two neighbours in u_xx; none at the edges
        if obstacle.nodes is not None:
            h = np.diff(checks.increasing("nodes", obstacle.nodes))
            if h.size != n - 1:
                raise ValueError(f"nodes must have {n} entries, like the first axis of u")
            self.weights[:, 1:-1] = 2 / (np.array([h[:-1], h[1:]]) * (h[:-1] + h[1:]))
        a = obstacle.diffusivity
        self.diffusivity = memoize(
            lambda t: lines("diffusivity", a(t) if callable(a) else a, 0), callable(a)
        )


class Constrained:
    """A stepper that keeps u above the obstacle."""

    def __init__(self, stepper: Stepper, constraint: Constraint) -> None:
        self.stepper, self.constraint = stepper, constraint
        self.push = self.predicted = np.zeros(constraint.floor.shape)

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        limit, floor = self.constraint, self.constraint.floor
        free = self.stepper.step(_Pushed(system, self.predicted.reshape(u.shape)), t, u, dt)
        free = np.ascontiguousarray(free, float).reshape(floor.shape)
        a, weights = limit.diffusivity(t + dt), dt / 2 * limit.weights
        delta = _complementarity(free, self.predicted, floor, a, weights, dt)
        new, self.push, self.predicted = _correct(
            free, delta, self.push, self.predicted, floor, a, weights, dt, limit.lead
        )
        return new.reshape(u.shape)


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
