"""A scheme's order on ever harder systems, so that the first to fail tells the cause."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from operators import Boundary, Dirichlet, Grid, Neumann
from operators.arrays import Array
from timesteppers import Scheme, SolverError, System
from timesteppers.internal import known_solution, manufactured, slopes_on

Solved = tuple[System, Callable[[float], Array]]

_SLACK = 0.3  # by which a measured order may fall short
_TIMES = "a stage is evaluated at a wrong time: check the t given to each part and to each solve"


class Trial(NamedTuple):
    """A system, and the likely `cause` if a scheme fails on it but on no simpler one."""

    name: str
    build: Callable[[], Solved]
    cause: str
    uneven: bool = False

    def measure(self, scheme: Scheme) -> float:
        try:
            slopes, _ = slopes_on(*self.build(), scheme, self.uneven)
        except SolverError:
            return math.nan
        return float(slopes[-1]) if slopes.size else math.inf


def trials(dims: int, mixed: bool, uneven: bool, nonlinear: bool) -> list[Trial]:
    def forced(nonlinear: bool = False) -> Solved:
        return manufactured(mixed, dims, nonlinear), known_solution

    every = [
        Trial(
            "on implicit parts alone",
            partial(autonomous, dims, False),
            "a weight is wrong: compare each coefficient with the formula",
        ),
        mixed
        and Trial(
            "with a mixed term",
            partial(autonomous, dims, True),
            "the mixed term, system.explicit, is dropped from a stage or has a wrong weight",
        ),
        Trial("with a source", forced, _TIMES),
        Trial("with moving edge data", partial(_moving_edges, dims, mixed), _TIMES),
        uneven
        and Trial(
            "on uneven steps",
            forced,
            "it takes the last step to be as long as this one: weigh its memory by their ratio, or "
            "claim only equal steps by uneven=False",
            uneven=True,
        ),
        nonlinear
        and Trial(
            "with a nonlinear term",
            partial(forced, True),
            "it treats the system as linear, or keeps slopes from the last step, whose split was "
            "another: keep u and evaluate them again, or claim less by nonlinear=False",
        ),
    ]
    return [trial for trial in every if isinstance(trial, Trial)]


def diagnosis(
    every: Sequence[Trial], measured: Callable[[int], float], k: int, order: float
) -> str | None:
    """Why the order falls short on the k-th trial, if it does."""
    if measured(k) >= order - _SLACK:
        return None
    first = next(trial for j, trial in enumerate(every) if not measured(j) >= order - _SLACK)
    if math.isnan(measured(every.index(first))):
        return f"A run {first.name} blew up, or gave NaN"
    return f"The order first falls short {first.name}, so most likely {first.cause}"


def check(every: Sequence[Trial], measured: Callable[[int], float], k: int, order: float) -> str:
    found = f"measured {measured(k):.2f}, claimed {order:g}"
    if cause := diagnosis(every, measured, k, order):
        raise AssertionError(f"{found}. {cause}")
    return found


def autonomous(dims: int, mixed: bool) -> Solved:
    """Matrices that do not commute."""
    A0, *parts = (np.random.default_rng(1).uniform(-1, 1, (dims + 1, 4, 4)) - np.eye(4)) / dims
    whole = sum(parts, mixed * A0)
    return System.from_matrices(mixed * A0, parts), lambda t: expm(t * whole) @ np.arange(1, 5) / 4


def _moving_edges(dims: int, mixed: bool) -> Solved:
    """A slow diffusion whose solution is quadratic in space, so that the stencils are exact."""
    axes: dict[str, Any] = {f"x{a}": np.array([0, 0.3, 0.65, 1]) for a in range(dims)}
    grid = Grid(**axes)
    z = 1 + sum(grid[name] for name in grid.names) / dims
    L: Any = sum(0.04 / dims * grid.d(a, a) for a in grid.names)
    L += mixed * sum(0.02 / dims * grid.d(a, b) for a, b in combinations(grid.names, 2))

    def exact(t: float) -> Array:
        return np.asarray(z**2 * math.cos(1.5 * t + 1))

    def source(t: float) -> Array:
        return np.asarray(-1.5 * z**2 * math.sin(1.5 * t + 1) - L @ exact(t))

    edges = Dirichlet(exact), Neumann(lambda t: 2 * exact(t) / z / dims)
    boundary = Boundary(grid, **dict.fromkeys(grid.names, edges))
    return System.from_operator(L, boundary, source=source if mixed else {"x0": source}), exact
