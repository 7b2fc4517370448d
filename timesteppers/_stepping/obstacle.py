"""The obstacle problem u ≥ floor: u′ = F + λ, with λ ≥ 0 and λ (u − floor) = 0.

A ceiling is a floor for −u.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from operators import Boundary, checks
from operators.arrays import Array
from timesteppers._systems.parts import memoize

Given = ArrayLike | Callable[[float], ArrayLike]


@dataclass(frozen=True, eq=False)
class Obstacle:
    """The bounds floor ≤ u ≤ ceiling.

    Arrays broadcast to the shape of u, and functions take the system's time t and return such an
    array. All but the two bounds serve only the default constraint.

    Parameters
    ----------
    floor : array_like or callable
        Where it is −inf, u is free.
    nodes : array_like, optional
        The nodes x of the first axis. Give them and the diffusivity for second order in time.
    diffusivity : array_like or callable, optional
        The coefficient of u_xx, or a little less.
    lead : float, optional
        The share of its last change, from 0 to 1, by which the multiplier λ in u′ = F + λ is
        extrapolated. This offsets the lag in λ that diffusion along other axes still causes.
    drift : array_like or callable, optional
        The coefficient of u_x. It matters where a step carries u across several cells.
    ceiling : array_like or callable, optional
        Where it is inf, u is free. Where the two bounds cross, the floor wins.
    """

    floor: Given
    nodes: ArrayLike | None = None
    diffusivity: Given = 0.0
    lead: float = 0.0
    drift: Given = field(default=0.0, kw_only=True)
    ceiling: Given | None = field(default=None, kw_only=True)

    def at(self, t: float) -> Array:
        """The floor.

        Parameters
        ----------
        t : float
            The system's time.

        Returns
        -------
        ndarray
        """
        return np.asarray(self.floor(t) if callable(self.floor) else self.floor)

    def top(self, t: float) -> Array:
        """The ceiling, raised to the floor where that is higher.

        Parameters
        ----------
        t : float
            The system's time.

        Returns
        -------
        ndarray
            inf if there is no ceiling.
        """
        ceiling = self.ceiling(t) if callable(self.ceiling) else self.ceiling
        return np.asarray(np.inf) if ceiling is None else np.maximum(ceiling, self.at(t))

    def clip(self, t: float, u: Array) -> Array:
        """u, moved to within its bounds.

        Parameters
        ----------
        t : float
            The system's time.
        u : ndarray

        Returns
        -------
        ndarray
            A new array.
        """
        lifted = np.maximum(u, self.at(t))
        return lifted if self.ceiling is None else np.minimum(lifted, self.top(t))

    @property
    def moves(self) -> bool:
        return callable(self.floor) or callable(self.ceiling)


def laid_out(obstacle: Obstacle, shape: tuple[int, ...], edges: Boundary | None) -> Obstacle:
    """The obstacle, checked, with arrays of the given shape."""
    checks.instance("obstacle", obstacle, Obstacle, "an Obstacle")

    def bound(name: str, none: float, values: ArrayLike) -> Array:
        absent = np.asarray(values) == none
        finite = checks.reals(name, np.where(absent, 0.0, values) if np.any(absent) else values)
        full = checks.broadcast(name, np.where(absent, none, finite), shape).copy()
        if edges and edges.free is not None:  # on Dirichlet edges u is only a placeholder
            full[np.broadcast_to(edges.free, edges.grid.shape).reshape(shape) == 0] = none
        return full

    def coefficient(name: str, low: float, values: ArrayLike) -> Array:
        return checks.broadcast(name, checks.reals(name, values, low), shape).copy()

    nodes, n = obstacle.nodes, shape[0] if shape else 1
    if nodes is not None and (nodes := checks.increasing("nodes", nodes)).size != n:
        raise ValueError(f"nodes must have {n} entries, like the first axis of u")
    ceiling = obstacle.ceiling
    return Obstacle(
        _read(partial(bound, "floor", -np.inf), obstacle.floor),
        nodes,
        _read(partial(coefficient, "diffusivity", 0), obstacle.diffusivity),
        checks.real("lead", obstacle.lead, 0, 1),
        drift=_read(partial(coefficient, "drift", -np.inf), obstacle.drift),
        ceiling=None if ceiling is None else _read(partial(bound, "ceiling", np.inf), ceiling),
    )


def _read(check: Callable[[ArrayLike], Array], given: Given) -> Given:
    """A checked array, or a function of t whose results are checked."""
    if not callable(given):
        return check(given)
    latest: list[Any] = [None, None]

    def checked(t: float) -> Array:
        values = given(t)
        # A read-only array that comes again, as within a piece of time, has not changed.
        frozen = isinstance(values, np.ndarray) and not values.flags.writeable
        if not (frozen and values is latest[0]):
            latest[:] = values, check(values)
        return latest[1]

    return memoize(checked)
