"""The constraint u ≥ floor, for any scheme: u′ = F + λ with λ ≥ 0 and λ (u − floor) = 0.

As in Ikonen and Toivanen's splitting, the scheme steps to ũ with a predicted λ, and u and λ are
then corrected together. They correct node by node, u − ũ = dt (λ_new − λ), which lets λ lag behind
a free boundary that crosses several nodes in a step, and the order falls towards 1. Here the
correction also diffuses along the first axis, as it would have within the step:

    (I − dt/2 · D) (u − ũ) = dt (λ_new − λ).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from operators import checks
from operators.checks import Array
from operators.jit import compiled
from timesteppers._increments import increment
from timesteppers._parts import Part, memoize
from timesteppers._system import System
from timesteppers.protocol import Stepper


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


class _PushedPart(NamedTuple):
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


class Constraint:
    """An obstacle, laid out as lines along the first axis of an array of the given shape."""

    def __init__(self, obstacle: Obstacle, shape: tuple[int, ...]) -> None:
        checks.instance("obstacle", obstacle, Obstacle, "an Obstacle")
        n = shape[0] if shape else 1

        def lines(name: str, values: ArrayLike, low: float) -> Array:
            return (
                checks.broadcast(name, checks.reals(name, values, low), shape).reshape(n, -1).copy()
            )

        self.floor = lines("floor", obstacle.floor, -np.inf)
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
        self.push = self.older_push = np.zeros(constraint.floor.shape)

    def step(self, system: System, t: float, u: Array, dt: float) -> Array:
        floor, weights = self.constraint.floor, self.constraint.weights
        push = np.maximum(self.push + self.constraint.lead * (self.push - self.older_push), 0.0)
        free = self.stepper.step(_Pushed(system, push.reshape(u.shape)), t, u, dt)
        free = np.ascontiguousarray(free, float).reshape(floor.shape)
        a = self.constraint.diffusivity(t + dt)
        self.older_push = self.push
        new, self.push = _correct(free, push, floor, a, dt / 2 * weights, dt)
        return new.reshape(u.shape)


@compiled
def _correct(
    free: Array, push: Array, floor: Array, a: Array, weights: Array, dt: float
) -> tuple[Array, Array]:
    """Solve the complementarity problem for δ = u − ũ on each line.

    Brennan and Schwartz's projected sweep is exact for a region of contact at the end where its
    substitution starts, and is otherwise too low. The larger of the two directions serves for all.
    """
    n, Q = free.shape
    delta = np.full((n, Q), -np.inf)
    gain, offset, last = np.empty((n, Q)), np.empty((n, Q)), np.empty(Q)
    for side in range(2):
        g, o = np.zeros(Q), np.zeros(Q)
        for k in range(n):  # eliminate, to δ[i] = gain[i] · δ[next] + offset[i]
            i = n - 1 - k if side else k
            for q in range(Q):
                behind, ahead = a[i, q] * weights[side, i], a[i, q] * weights[1 - side, i]
                inverse = 1 / (1 + ahead + behind * (1 - g[q]))
                g[q], o[q] = ahead * inverse, (behind * o[q] - dt * push[i, q]) * inverse
                gain[i, q], offset[i, q] = g[q], o[q]
        last[:] = 0.0
        for k in range(n):
            i = k if side else n - 1 - k
            for q in range(Q):
                last[q] = max(gain[i, q] * last[q] + offset[i, q], floor[i, q] - free[i, q])
                delta[i, q] = max(delta[i, q], last[q])
    u, new_push = gain, offset
    for i in range(n):
        below, above = max(i - 1, 0), min(i + 1, n - 1)
        for q in range(Q):
            d = delta[i, q]
            bend = weights[0, i] * (delta[below, q] - d) + weights[1, i] * (delta[above, q] - d)
            touches = d <= floor[i, q] - free[i, q]
            u[i, q] = floor[i, q] if touches else free[i, q] + d
            new_push[i, q] = max(push[i, q] + (d - a[i, q] * bend) / dt, 0.0) if touches else 0.0
    return u, new_push
