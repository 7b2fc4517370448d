"""From a model and a contract to a system of ordinary differential equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import KnockIn, Option, read_option
from mol._equation import events as _events
from mol._equation.cost_term import cost_term, leland_numbers
from mol._equation.edges import Edges, edge_conditions
from mol._equation.generator import generator
from mol._limits import check_size
from mol._models.base import Model, coefficients_on, read_states, residual_variance
from operators import Boundary, Grid, checks
from operators.arrays import Array
from timesteppers import (
    Iteration,
    Linearized,
    LinearSolver,
    NonlinearSystem,
    Obstacle,
    System,
)


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """u′ = system(τ, u) from u0, in the time to maturity τ, with the arguments of `evolve`."""

    grid: Grid
    system: System
    u0: Array
    events: dict[float, Callable[[Array], Array]]
    obstacle: Obstacle | None
    model: Model
    option: Option
    costs: Costs | None
    own_edges: bool  # whether the boundary conditions are the library's, and so free of arbitrage

    def __repr__(self) -> str:
        return f"<Problem of {self.option!r} under {self.model!r} on {self.grid!r}>"

    @property
    def matrix(self) -> sparse.csr_array:
        """The operator, acting on u.ravel(). If it varies, this is its value at maturity."""
        return self.system.jacobian(0.0, self.u0)


def discretize(
    model: Model,
    option: Option,
    grid: Grid,
    *,
    costs: Costs | None = None,
    boundary: Edges = "default",
    upwind: float | None = None,
    solver: LinearSolver | None = None,
    iteration: Iteration | Linearized | None = None,
) -> Problem:
    """Assemble the pricing equation on `grid`, which is cut at a continuous knock-out barrier.

    `boundary` is "default", "classical", or a dict of (lower, upper) conditions by axis. `upwind`
    blends the drift's stencils from central (0) to upwind (1); by default the Péclet number
    decides. `solver` serves unsplit schemes, and `iteration` the nonlinear term of `costs`:
    by default Newton, but Linearized if several states diffuse and the costs are limited.
    """
    read_states(model, {}, partial=True)
    if isinstance(read_option(option).barrier, KnockIn):
        raise ValueError("option is a knock-in, which is two equations: use solve or price")
    if upwind is not None:
        checks.real("upwind", upwind, 0, 1)
    grid = _cut(model, option, check_grid(model, grid))
    conditions = edge_conditions(model, option, grid, boundary)
    edges = Boundary(grid, **conditions)
    T = option.maturity

    def today(tau: float) -> float:
        return min(max(T - tau, 0.0), T)

    def operator(tau: float) -> Any:
        return generator(model, grid, today(tau), conditions, upwind)

    system: System = System.from_operator(
        operator if model.time_dependent else operator(0.0), edges, solver
    )
    if costs := read_costs(costs):
        term = cost_term(model, option, grid, costs, conditions, today)
        if iteration is None and costs.limit and len(conditions) > 1:
            iteration = Linearized()
        system = NonlinearSystem(system, term, iteration)
    u0 = edges.impose(0.0, _events.terminal_value(model, option, grid))
    events = {T - date: event for date, event in _events.events(model, option, grid).items()}
    obstacle = None
    if option.exercise == "american":

        def diffusivity(tau: float) -> Any:
            a = coefficients_on(model, grid, today(tau)).covariance
            # Across a slanted boundary, correlation can take away all but the residual variance.
            half = np.sqrt(a[0][0] * np.maximum(residual_variance(a, 0), 0)) / 2
            leland = leland_numbers(model, costs, grid, today(tau), T)[0] if costs else 0.0
            adds = costs and _events.curvature(model, option, grid) == costs.sign
            return half * np.maximum(1 + leland if adds else 1 - leland, 0)

        obstacle = Obstacle(
            _events.exercise_floor(model, option, grid, u0),
            grid.axes[grid.names[0]],
            diffusivity if model.time_dependent else diffusivity(0.0),
            lead=0.75 if len(conditions) > 1 else 0.0,
        )
    return Problem(
        grid, system, u0, events, obstacle, model, option, costs, isinstance(boundary, str)
    )


def check_grid(model: Model, grid: Grid) -> Grid:
    checks.instance("grid", grid, Grid, "a Grid, such as make_grid returns")
    check_size(nodes=grid.size)
    names = tuple(state.name for state in model.coordinates)
    if grid.names != names:
        raise ValueError(f"grid must have the axes {names}, in that order, got {grid.names}")
    for state, x in zip(model.coordinates, grid.axes.values(), strict=True):
        checks.reals(f"the grid's {state.name}", x, state.lower, state.upper)
        if state.nodes and not (x.size == len(state.nodes) and np.allclose(x, state.nodes)):
            raise ValueError(f"the grid's {state.name} must be the model's regimes, {state.nodes}")
        if not state.nodes and x.size < 3:
            raise ValueError(f"the grid's {state.name} must have at least 3 nodes, got {x.size}")
    return grid


def _cut(model: Model, option: Option, grid: Grid) -> Grid:
    """The grid, with its spot axis ending on each continuous barrier."""
    barrier, name = option.continuous_barrier, grid.names[0]
    if barrier is None:
        return grid
    x = grid.axes[name]
    for level, side in (barrier.lower, 1), (barrier.upper, -1):
        if level is None:
            continue
        end, inward = float(model.first_state(level)), x[::side]
        beyond = side * (inward - end) > 0
        slack = 1e-9 * abs(inward[1] - inward[0])
        if side * (inward[0] - end) > slack or beyond.sum() < 3:
            raise ValueError(f"grid must reach the barrier at {level:g}, and have nodes inside it")
        kept = inward[beyond]
        if abs(kept[0] - end) < 0.3 * abs(kept[1] - kept[0]) and inward[0] != end:
            kept = kept[1:]  # a sliver of a cell would spoil the stencils
        x = np.append(end, kept)[::side]
    return grid if np.array_equal(x, grid.axes[name]) else grid.replace(**{name: x})
