"""A discretised pricing equation, which can be edited and solved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mol._contracts.costs import Costs
from mol._contracts.schedule import Schedule
from mol._contracts.translation import Terms
from mol._models.base import Model
from mol._solving.march import Steps, march, read_stepping
from mol._solving.solution import Solution
from operators import Grid, checks
from operators.arrays import Array, Map
from timesteppers import Constraint, Obstacle, Scheme, System

_EDITABLE = ("system", "u0", "events", "obstacle", "breaks")


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """u′ = system(τ, u) from u0, in the time to maturity τ, with the arguments of `evolve`."""

    grid: Grid
    system: System
    u0: Array
    events: dict[float, Map]
    obstacle: Obstacle | None
    model: Model
    option: Terms
    costs: Costs | None
    own_edges: bool  # whether the boundary conditions are the library's, and so free of arbitrage
    breaks: tuple[float, ...] = ()
    edited: frozenset[str] = frozenset()

    def __repr__(self) -> str:
        return f"<Problem of {self.option!r} under {self.model!r} on {self.grid!r}>"

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.model, self.option)

    @property
    def matrix(self) -> sparse.csr_array:
        """The operator, acting on u.ravel(). If it varies, this is its value at maturity."""
        return self.system.jacobian(0.0, self.u0)

    def replace(self, **changes: Any) -> "Problem":
        """A new problem with another `system`, `u0`, `events`, `obstacle` or `breaks`."""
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
        return self.schedule.given_to(replace(self, **changes, edited=self.edited | set(changes)))

    def solve(
        self,
        scheme: Scheme | None = None,
        steps: Steps = None,
        *,
        keep: ArrayLike = (),
        grading: float | None = None,
        constraint: Constraint | None = None,
    ) -> Solution:
        """Step from the maturity to today. The arguments are those of `mol.solve`."""
        terms = self.model, self.schedule, self.costs
        stepping = read_stepping(*terms, scheme, steps, keep, grading, constraint)
        return march(self, stepping).shown_on(self.grid)
