"""The obstacle problem u ≥ floor: u′ = F + λ, with λ ≥ 0 and λ (u − floor) = 0."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from operators import Boundary, checks
from operators.arrays import Array
from timesteppers._systems.parts import memoize

Field = ArrayLike | Callable[[float], ArrayLike]


@dataclass(frozen=True, eq=False)
class Obstacle:
    """u ≥ `floor`, which is an array or a function of t. Where it is −inf, u is free.

    The rest serves the default constraint. For second order in time, give the `nodes` x of the
    first axis and the `diffusivity`: the coefficient of u_xx or a little less, as an array or a
    function of t. Diffusion along other axes still makes λ lag. To offset that, `lead` is the share
    of its last change by which λ is extrapolated. `drift`, the coefficient of u_x, matters where a
    step carries u across several cells.
    """

    floor: Field
    nodes: ArrayLike | None = None
    diffusivity: Field = 0.0
    lead: float = 0.0
    drift: Field = field(default=0.0, kw_only=True)

    def at(self, t: float) -> Array:
        """The floor at the time t."""
        return np.asarray(self.floor(t) if callable(self.floor) else self.floor)


def laid_out(obstacle: Obstacle, shape: tuple[int, ...], edges: Boundary | None) -> Obstacle:
    """The obstacle, checked, with arrays of the given shape."""
    checks.instance("obstacle", obstacle, Obstacle, "an Obstacle")

    def floor(values: ArrayLike) -> Array:
        absent = np.asarray(values) == -np.inf
        finite = checks.reals("floor", np.where(absent, 0.0, values) if np.any(absent) else values)
        full = checks.broadcast("floor", np.where(absent, -np.inf, finite), shape).copy()
        if edges and edges.free is not None:  # on Dirichlet edges u is only a placeholder
            full[np.broadcast_to(edges.free, edges.grid.shape).reshape(shape) == 0] = -np.inf
        return full

    def diffusivity(values: ArrayLike) -> Array:
        return checks.broadcast("diffusivity", checks.reals("diffusivity", values, 0), shape).copy()

    nodes, n = obstacle.nodes, shape[0] if shape else 1
    if nodes is not None and (nodes := checks.increasing("nodes", nodes)).size != n:
        raise ValueError(f"nodes must have {n} entries, like the first axis of u")
    return Obstacle(
        _read(floor, obstacle.floor),
        nodes,
        _read(diffusivity, obstacle.diffusivity),
        checks.real("lead", obstacle.lead, 0, 1),
        drift=_read(
            lambda x: checks.broadcast("drift", checks.reals("drift", x), shape), obstacle.drift
        ),
    )


def _read(check: Callable[[ArrayLike], Array], given: Field) -> Field:
    return memoize(lambda t: check(given(t))) if callable(given) else check(given)
