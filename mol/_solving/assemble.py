"""From a model and a contract to a system of ordinary differential equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import KnockIn, Option, check_terms
from mol._equation.cost_term import cost_term, leland_numbers
from mol._equation.edges import Conditions, Edges, edge_conditions
from mol._equation.events import Alive, OnHit, events, rebates, worth
from mol._equation.generator import Upwind, generator, read_upwind
from mol._equation.jumps import with_jumps
from mol._equation.payoff import curvature, exercise_floor, terminal_value
from mol._grids.fit import check_grid, cut
from mol._grids.time_jumps import time_jumps
from mol._models.base import Model, coefficients_on, read_states, residual_variance
from mol._solving.problem import Problem
from operators import Boundary, Dirichlet, Grid
from operators.arrays import Array, Field
from timesteppers import Iteration, Linearized, LinearSolver, NonlinearSystem, Obstacle, System

_LEAD = 0.75  # of the multiplier's last change, to offset its lag behind diffusion on other axes


def discretize(
    model: Model,
    option: Option,
    grid: Grid,
    *,
    costs: Costs | None = None,
    boundary: Edges = "default",
    upwind: Upwind = None,
    solver: LinearSolver | None = None,
    iteration: Iteration | Linearized | None = None,
) -> Problem:
    """Assemble the pricing equation on `grid`, which is cut at a continuous knock-out barrier.

    `boundary` is "default", "classical", or a dict of (lower, upper) conditions by axis. `upwind`
    blends the drift's stencils from central (0) to upwind (1): it is a number, an array, a function
    of the states by name, or a dict of those by axis. By default the Péclet number decides.
    `solver` serves every implicit solve, and `iteration` the nonlinear term of `costs`: by default
    Newton, but Linearized if several states diffuse and the costs are limited.
    """
    read_states(model, {}, partial=True)
    check_terms(model, option, costs := read_costs(costs))
    if isinstance(option.barrier, KnockIn):
        raise ValueError("option is a knock-in, which is two equations: use solve or price")
    if option.watch and not option.continuous_barrier:
        raise ValueError("option has a window, outside which the grid differs: use solve or price")
    grid = check_grid(model, grid)
    breaks = time_jumps(model, option.maturity, grid.axes)
    return Assembly(model, grid, breaks, costs, boundary, upwind, solver, iteration).problem(option)


@dataclass(frozen=True, eq=False)
class Assembly:
    """All that `discretize` takes but the contract. `breaks` are in years from today."""

    model: Model
    grid: Grid
    breaks: Sequence[float]
    costs: Costs | None = None
    boundary: Edges = "default"
    upwind: Upwind = None
    solver: LinearSolver | None = None
    iteration: Iteration | Linearized | None = None
    forward: bool = False  # whether the system's time is in years from today

    def problem(
        self, option: Option, span: tuple[float, float] | None = None, alive: Alive | None = None
    ) -> Problem:
        """The equation between the two dates of `span`, in which a barrier's watch does not change.

        For a knock-in, `alive` is the option that a hit turns it into.
        """
        model, costs, barrier, T = self.model, self.costs, option.barrier, option.maturity
        span = span or (0.0, T)
        walls = barrier if span == option.watch else None
        grid = cut(model, walls, self.grid) if walls else self.grid
        on_hit = alive or rebates(barrier)
        conditions = edge_conditions(model, option, grid, self.boundary)
        if walls:
            conditions |= _walled(model, option, grid, conditions, on_hit)
        edges, shares = Boundary(grid, **conditions), read_upwind(grid, self.upwind)

        def today(tau: float) -> float:
            return min(max(tau if self.forward else T - tau, 0.0), T)

        at = generator(model, grid, conditions, shares)
        system: System = System.from_operator(
            (lambda tau: at(today(tau))) if model.time_dependent else at(T), edges, self.solver
        )
        if model.jumps:
            system = with_jumps(system, model, option, grid, bool(walls), alive)
        if costs:
            term = cost_term(model, option, grid, costs, conditions, today)
            iteration = self.iteration
            if iteration is None and costs.limit and len(conditions) > 1:
                iteration = Linearized()
            system = NonlinearSystem(system, term, iteration)
        u0 = terminal_value(model, option, grid)
        american = option.exercise == "american" and not alive
        breaks = {*self.breaks, option.exercise_from, *(alive.dates if alive else ())}
        return Problem(
            grid,
            system,
            edges.impose(0.0, u0),
            events(model, option, grid, on_hit, span),
            _obstacle(model, option, grid, costs, u0) if american else None,
            model,
            option,
            costs,
            isinstance(self.boundary, str),
            tuple(sorted(T - t for t in breaks if 0 < t <= T)),
        )


def _walled(
    model: Model, option: Option, grid: Grid, conditions: Conditions, on_hit: OnHit
) -> Conditions:
    """The spot's conditions with a barrier. An American can exercise just before a hit."""
    barrier, T, name = option.barrier, option.maturity, grid.names[0]
    assert barrier is not None
    knock_in = isinstance(barrier, KnockIn)

    def edge(level: float) -> Dirichlet:
        def data(tau: float) -> Array:
            first = option.american_at(T - tau) and not knock_in
            value = worth(model, option, grid, on_hit, tau, first)(np.array([level]))
            return value.reshape(grid.shape[1:] if value.size > 1 else ())

        return Dirichlet(data if knock_in or option.exercise_from else data(0.0))

    lower, upper = conditions[name]
    return {
        name: (
            edge(barrier.lower) if barrier.lower else lower,
            edge(barrier.upper) if barrier.upper else upper,
        )
    }


def _obstacle(model: Model, option: Option, grid: Grid, costs: Costs | None, u0: Array) -> Obstacle:
    T, floor = option.maturity, exercise_floor(model, option, grid, u0)
    adds = costs and curvature(model, option, grid) == costs.sign

    def at(tau: float) -> tuple[Field, Field]:
        drift, a, _ = coefficients_on(model, grid, t := min(max(T - tau, 0.0), T))
        # Across a slanted boundary, correlation can take away all but the residual variance.
        half = np.sqrt(a[0][0] * np.maximum(residual_variance(a, 0), 0)) / 2
        leland = leland_numbers(model, costs, grid, t, T)[0] if costs else 0.0
        return half * np.maximum(1 + leland if adds else 1 - leland, 0), drift[0]

    fields: list[Any] = list(at(0.0))
    if model.time_dependent:
        recent = lru_cache(1)(at)
        fields = [lambda tau: recent(tau)[0], lambda tau: recent(tau)[1]]

    def later(tau: float) -> Field:
        return floor if option.american_at(T - tau) else -np.inf

    return Obstacle(
        later if option.exercise_from else floor,
        grid.axes[grid.names[0]],
        fields[0],
        drift=fields[1],
        lead=_LEAD if sum(not state.nodes for state in model.coordinates) > 1 else 0.0,
    )
