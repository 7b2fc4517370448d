"""A discretised pricing equation, which can be edited and solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mol._contracts.contract import Contract
from mol._contracts.costs import Costs
from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule
from mol._equation.formula import Formula
from mol._equation.terms import Terms
from mol._models.base import Model
from mol._models.given import on_axes, runs_forward
from mol._solving.march import march
from mol._solving.solution import Solution, shown_on
from mol._solving.stepping import Steps, read_stepping, scheme_for
from operators import Grid, checks
from operators.arrays import Array, Map
from operators.host import may_underflow
from operators.limits import check_size
from operators.rebuilt import Rebuilt
from timesteppers import Constraint, Obstacle, Scheme, System

_EDITABLE = ("system", "u0", "events", "obstacle", "breaks")


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Rebuilt):
    """u′ = system(τ, u) from u0, in the time to maturity τ, with the arguments of `evolve`.

    `discretize` and `Problem.from_system` make one, and `replace` edits it. It pickles if all that
    it was made from does.

    Parameters
    ----------
    grid : Grid
    system : System
    u0 : ndarray
        The values on the grid at τ = 0.
    events : dict
        By τ in years, a function that replaces u. The scheme then starts afresh.
    obstacle : Obstacle or None
        The bounds on u, as from American exercise.
    model : Model
    option : Option or Contract
    costs : Costs or None
    own_edges : bool
        Whether the boundary conditions are the library's.
    breaks : tuple of float, optional
        Each τ at which coefficients jump, in years. A step ends there.
    edited : frozenset of str, optional
        The names of what `replace` has changed.
    """

    grid: Grid
    system: System
    u0: Array
    events: dict[float, Map]
    obstacle: Obstacle | None
    model: Model
    option: Claim
    costs: Costs | None
    own_edges: bool  # the library's are free of arbitrage, so a result has bounds to check
    breaks: tuple[float, ...] = ()
    edited: frozenset[str] = frozenset()
    _formulas: tuple[Formula, ...] = field(default=(), kw_only=True, metadata={"aside": True})

    @staticmethod
    def from_system(grid: Grid, system: System, u0: ArrayLike, end: float) -> "Problem":
        """Any equation on a grid, with no model and no option.

        Its solution is read by the names of the grid's axes. All its times, such as those to
        `keep`, are the system's own, from 0 to `end`.

        Parameters
        ----------
        grid : Grid
        system : System
        u0 : array_like
            The values at the time 0. They broadcast to the grid, or are flat.
        end : float
            The time at which the solution is wanted.

        Returns
        -------
        Problem

        Examples
        --------
        >>> grid = Grid(x=np.linspace(0, 1, 41))
        >>> heat = Problem.from_system(grid, System.from_operator(grid.d("x", "x")), grid["x"], 0.1)
        >>> round(heat.solve()(x=0.5), 6)
        0.5
        """
        checks.instance("grid", grid, Grid, "a Grid")
        checks.instance("system", system, System, "a System, such as System.from_operator(L)")
        if (own := system.grid_of()) not in (None, grid):
            raise ValueError(f"grid must be that of the system, {own}, got {grid}")
        check_size(nodes=grid.size)
        model = on_axes(grid.axes, 1 + max(system.spatial_axes() or [grid.ndim - 1]))
        option = Contract(0.0, checks.positive("end", end))
        blank = Problem(grid, system, np.zeros(()), {}, None, model, option, None, False)
        return blank.replace(u0=u0)

    def __repr__(self) -> str:
        if runs_forward(self.model):
            return f"<Problem of {self.model!r} until {self.option.maturity:g} on {self.grid!r}>"
        return f"<Problem of {self.option!r} under {self.model!r} on {self.grid!r}>"

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.model, self.option)

    @property
    def terms(self) -> Terms:
        return Terms(self.costs, self._formulas)

    @property
    def matrix(self) -> sparse.csr_array:
        """The operator, acting on u.ravel(). If it varies, this is its value at maturity."""
        return self.system.jacobian(0.0, self.u0)

    def replace(self, **changes: Any) -> "Problem":
        """A new problem with another `system`, `u0`, `events`, `obstacle` or `breaks`.

        Parameters
        ----------
        **changes
            Any of those, as for `Problem`. `u0` broadcasts to the grid, or is flat.

        Returns
        -------
        Problem
        """
        T, shape = self.option.maturity, self.grid.shape
        for name, value in changes.items():
            checks.choice("what is replaced", name, _EDITABLE)
            if name == "system":
                checks.instance(name, value, System, "a System")
            elif name == "u0":
                u0 = checks.reals(name, value)
                u0 = u0.reshape(shape) if u0.shape == (self.grid.size,) else u0
                changes[name] = checks.broadcast(name, u0, shape).copy()
            elif name == "events":
                checks.instance(
                    name, value, Mapping, "a dict of functions of u, by time to maturity"
                )
                checks.reals("the times of events", list(value), 0, T)
                if not all(map(callable, value.values())):
                    raise TypeError(f"events must be functions of u, got {checks.brief(value)}")
                changes[name] = dict(value)
            elif name == "breaks":
                changes[name] = tuple(np.unique(checks.reals(name, value, 0, T)).tolist())
        new = self.schedule.given_to(replace(self, **changes, edited=self.edited | set(changes)))
        return new.built_like(self)

    @may_underflow
    def solve(
        self,
        scheme: Scheme | None = None,
        steps: Steps = None,
        *,
        keep: ArrayLike = (),
        grading: float | None = None,
        constraint: Constraint | None = None,
    ) -> Solution:
        """Step from the maturity to today.

        Parameters
        ----------
        scheme, steps, keep, grading, constraint : optional
            As for `mol.solve`. For a problem made by `from_system`, times are the system's own.

        Returns
        -------
        Solution
        """
        model, forward = self.model, runs_forward(self.model)
        scheme = scheme_for(model, self.system) if scheme is None else scheme
        stepping = read_stepping(
            model, self.schedule, self.terms, scheme, steps, keep, grading, constraint, forward
        )
        return shown_on(march(self, stepping), self.grid)
