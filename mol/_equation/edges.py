"""The boundary conditions of a pricing equation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mol._contracts.schedule import Schedule
from mol._contracts.translation import is_plain_call
from mol._models.base import Model, coefficients_on
from operators import PDE, Condition, Dirichlet, Grid, Linear, Neumann, checks
from operators.arrays import Array, Field

Conditions = dict[str, tuple[Condition, Condition]]
Edges = str | Mapping[str, tuple[Condition, Condition]]  # what a user passes as `boundary`


def _face(field: Field, axis: int, side: int) -> Array:
    return np.take(field, side, axis) if np.ndim(field) else np.asarray(field)


def edge_conditions(model: Model, schedule: Schedule, grid: Grid, boundary: Edges) -> Conditions:
    """The PDE itself where a state stops diffusing at its own limit, and elsewhere u_xx = 0."""
    drift, covariance, _ = coefficients_on(model, grid, schedule.maturity / 2)
    conditions: dict[str, Any] = {}
    for i, state in enumerate(model.coordinates[: len(drift)]):
        conditions[state.name] = tuple(
            PDE()
            if grid.axes[state.name][side] == limit
            and not _face(covariance[i][i], i, side).any()
            and np.all(inward * _face(drift[i], i, side) >= 0)
            else Linear()
            for side, limit, inward in ((0, state.lower, 1), (-1, state.upper, -1))
        )
    if isinstance(boundary, Mapping):
        conditions |= boundary
    elif checks.choice("boundary", boundary, ("default", "classical")) == "classical":
        conditions |= _classical(model, schedule, grid, conditions)
    return conditions


def _classical(model: Model, schedule: Schedule, grid: Grid, default: Conditions) -> Conditions:
    """The conditions that the literature uses for a European call."""
    q = getattr(model, "q", None)
    plain = isinstance(q, float) and not model.dividends
    if not plain or not is_plain_call(schedule.option):
        raise ValueError(
            "boundary='classical' is for European calls under a built-in model of one spot, "
            "with a constant q and no dividends"
        )
    assert q is not None
    s = grid["s"]
    lower = {name: pair[0] for name, pair in default.items()}
    lower["s"] = Dirichlet(0.0)
    upper: dict[str, Condition] = {
        "s": Neumann(lambda tau: math.exp(-q * tau)),
        "v": Dirichlet(lambda tau: s * math.exp(-q * tau)),
        "r": Neumann(0.0),
    }
    return {name: (lower[name], upper[name]) for name in default}


def inside(grid: Grid, conditions: Conditions, name: str) -> Array:
    """1, but 0 on those edges of the axis `name` where the solution is taken to be linear."""
    mask = np.ones(grid[name].shape)
    for side, condition in zip((0, -1), conditions[name], strict=True):
        mask.flat[side] = not isinstance(condition, Linear)
    return mask
