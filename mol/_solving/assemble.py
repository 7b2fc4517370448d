"""From a model and a contract to a system of ordinary differential equations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from mol._contracts.costs import Costs
from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule, Span
from mol._equation import walls
from mol._equation.edges import Edges, edge_conditions
from mol._equation.events import Events, InTurn
from mol._equation.generator import Upwind, generator, read_upwind
from mol._equation.jumps import jump_terms
from mol._equation.mean_variance import averaged_coefficients
from mol._equation.obstacle import obstacle
from mol._equation.smoothing import terminal_value
from mol._equation.terms import NO_TERMS, Functions, Terms, read_terms
from mol._grids.breaks import find_breaks
from mol._grids.fit import check_grid, fitted
from mol._models.base import Coefficients, Model, Point, coefficients_on
from mol._solving.problem import Problem
from operators import Boundary, Grid
from operators.arrays import Map
from operators.host import may_underflow
from timesteppers import Iteration, Linearized, LinearSolver, NonlinearSystem, System
from timesteppers.internal import Piecewise


@may_underflow
def discretize(
    model: Model,
    option: Claim,
    grid: Grid,
    *,
    costs: Costs | None = None,
    boundary: Edges = "default",
    upwind: Upwind = None,
    solver: LinearSolver | None = None,
    iteration: Iteration | Linearized | None = None,
    terms: Functions = None,
) -> Problem:
    """Assemble the pricing equation of an Option or a Contract on `grid`.

    The problem's own grid is cut at a barrier that always ends the contract, has a node on any
    other that is watched at all times, and has an axis for each memory.

    Parameters
    ----------
    model : Model
    option : Option or Contract
    grid : Grid
        Its axes are the model's states, in order, and then any memory.
    costs : Costs, optional
        Of hedging.
    boundary : str or dict, optional
        "default", "classical" for a European call, or (lower, upper) conditions by axis.
    upwind : float, array_like, callable or dict, optional
        A share, which blends the drift's stencils from central (0) to upwind (1): a number, an
        array on the grid, a function of the states by name, or a dict of those by axis. By default
        the Péclet number decides on a grid of order 4. One of order 2 stays central, except beside
        a truncated edge through which the drift points outward.
    solver : LinearSolver, optional
        It serves every implicit solve.
    iteration : Iteration or Linearized, optional
        How the `costs` and the `terms` are solved. The default is Newton, but Linearized if several
        states diffuse and any costs are limited.
    terms : list of callable, optional
        Each is added to u_τ. It is written in jax.numpy, and asks by name for `t` in years from
        today, states, `u`, and derivatives such as `u_s` and `u_sv`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> model, call = BlackScholes(0.2, 0.05), Option(Call(100), 1)
    >>> problem = discretize(model, call, make_grid(model, call, 200, s=100))
    >>> print(f"{problem.solve(TRBDF2(), steps=50)(s=100):.2f}")
    10.45
    """
    schedule = Schedule(model, option)
    added = read_terms(costs, terms, [schedule])
    grid = check_grid(schedule.space, grid)
    breaks = find_breaks(added.seen(model, schedule), option.maturity, grid.axes)
    settings = added, boundary, upwind, solver, iteration
    return Assembly(model, grid, breaks, *settings).problem(schedule)


@dataclass(frozen=True, eq=False)
class Assembly:
    """All that `discretize` takes but the contract. `breaks` are in years from today."""

    model: Model
    grid: Grid
    breaks: Sequence[float]
    terms: Terms = NO_TERMS
    boundary: Edges = "default"
    upwind: Upwind = None
    solver: LinearSolver | None = None
    iteration: Iteration | Linearized | None = None
    forward: bool = False  # whether the system's time is in years from today
    # If the spot's variance is averaged over the cells: the other states at which it is taken.
    averaged: Point | None = None

    def problem(self, schedule: Schedule) -> Problem:
        grid, T = fitted(schedule, self.grid), schedule.maturity
        dates, spans, systems = schedule.dates, schedule.spans, self.systems(schedule, grid)
        inner = range(len(spans) - 1, 0, -1)  # the dates between the maturity and today
        switches = [i for i in inner if systems[i] is not systems[i - 1]]
        system = systems[0]
        if switches:
            pieces = [systems[-1], *(systems[i - 1] for i in switches)]
            system = Piecewise(pieces, [T - dates[i] for i in switches])

        maps, events = Events(schedule, grid), dict[float, Map]()
        for i in reversed(inner):
            # The time loop writes the boundary's values, unless that changes from span to span.
            imposed = [partial(_edges(systems[i]).impose, T - dates[i])] if switches else []
            events[T - dates[i]] = InTurn([*imposed, *maps.on(i)])
        changes = [dates[i] for i in inner if spans[i] != spans[i - 1] or i in schedule.jumps]
        breaks = tuple(sorted({T - t for t in (*self.breaks, *changes) if 0 < t <= T}))
        u0 = terminal_value(schedule, grid)
        problem = Problem(
            grid,
            system,
            _edges(systems[-1]).impose(0.0, u0),
            events,
            obstacle(self.model, schedule, grid, self.terms, u0),
            self.model,
            schedule.option,
            self.terms.costs,
            isinstance(self.boundary, str),
            breaks,
            _formulas=self.terms.formulas,
        )
        return schedule.given_to(problem).built_by(_problem, self, schedule.option)

    def systems(self, schedule: Schedule, grid: Grid) -> list[System]:
        """The equation in each span, on a `fitted` grid. Spans with the same walls share one."""
        spans, built = schedule.spans or [Span()], {}
        for k, span in enumerate(spans):
            if span.walls not in built:
                system = self._system(schedule, grid, span)
                built[span.walls] = system.built_by(_system, self, schedule.option, grid, k)
        return [built[span.walls] for span in spans]

    def _system(self, schedule: Schedule, grid: Grid, span: Span) -> System:
        model, terms, T = self.model, self.terms, schedule.maturity

        def today(tau: float) -> float:
            return min(max(tau if self.forward else T - tau, 0.0), T)

        conditions = edge_conditions(model, schedule, grid, self.boundary)
        conditions = walls.with_ends(schedule, grid, span.walls, conditions, today)
        edges = walls.boundary(schedule, grid, span.walls, conditions, today)
        coefficients: Callable[[float], Coefficients] = partial(coefficients_on, model, grid)
        if self.averaged is not None:
            coefficients = averaged_coefficients(model, grid, self.averaged)
        upwind = read_upwind(grid, self.upwind)
        at = generator(model, grid, conditions, upwind, span.walls, coefficients)
        jumps, paid = jump_terms(model, grid, span.walls, today) if model.jumps else (None, None)
        system: System = System.from_operator(
            (lambda tau: at(today(tau))) if model.time_dependent else at(T),
            edges,
            self.solver,
            source=paid,
        )
        if jumps:
            system = system.plus(explicit=jumps)
        if not terms:
            return system
        iteration, raw = self.iteration, terms.costs and not terms.costs.limit
        if iteration is None and not raw and len(conditions) > 1:
            iteration = Linearized()
        return NonlinearSystem(
            system, terms.on(model, schedule, grid, conditions, today), iteration
        )


def _edges(system: System) -> Boundary:
    assert system.boundary is not None
    return system.boundary


def _problem(assembly: Assembly, option: Claim) -> Problem:
    """A pickled problem is assembled again by this, and a pickled system by the next."""
    return assembly.problem(Schedule(assembly.model, option))


def _system(assembly: Assembly, option: Claim, grid: Grid, span: int) -> System:
    return assembly.systems(Schedule(assembly.model, option), grid)[span]
