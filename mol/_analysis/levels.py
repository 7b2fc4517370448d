"""The levels of a convergence study, and what is solved on them: a contract, or made problems."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mol._analysis.cases import Case
from mol._contracts.costs import Costs
from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.terms import Functions, read_terms
from mol._grids.fit import check_grid
from mol._grids.make_grid import sized_grid
from mol._models.base import Model
from mol._solving.maker import COARSEST, Maker, Shape, coarsest, made_problem
from mol._solving.solution import Solution
from mol._solving.solve import solve
from operators import Grid, checks
from operators.limits import check_size


def refinements(
    space: Space, refine: str, levels: int, ratio: float | None, shape: Any, steps: int | None
) -> tuple[list[Shape], list[int]]:
    """The shape and the count of steps at each level."""
    dims = space.model.diffusing
    every = dims + len(space.continuous)
    ratio = (1.5 if every >= 3 else 2.0) if ratio is None else checks.real("ratio", ratio, low=1.1)
    steps = checks.integer(
        "steps", (100 if refine == "space" else 16) if steps is None else steps, 1
    )
    cells = [n - 1 for n in _read_shape(shape, dims)]
    whole = len(cells) == len(space.axes)  # or else it leaves out those with nodes of their own
    grows = [refine != "time" and not (whole and space.axes[a].nodes) for a in range(len(cells))]
    shapes, counts = list[Shape](), list[int]()
    for level in range(levels):
        factor = ratio**level
        shapes.append(tuple(round(n * factor**g) + 1 for n, g in zip(cells, grows, strict=True)))
        counts.append(steps if refine == "space" else round(steps * factor))
        try:
            check_size(math.prod(shapes[-1]), counts[-1])
        except ValueError as error:
            name = "levels are too many" if level else "shape or steps is too large"
            raise ValueError(f"{name}: at level {level + 1}, {error}") from None
    axes = [("shape", sizes) for sizes, g in zip(np.transpose(shapes), grows, strict=True) if g]
    for name, sizes in [("steps", counts)] * (refine != "space") + axes:
        if len(set(sizes)) < levels:
            raise ValueError(f"{name} is too small to grow at every level: raise it, or ratio")
    return shapes, counts


def _read_shape(shape: Any, dims: int) -> Shape:
    sizes = COARSEST[dims] if shape is None else np.ravel(shape).tolist()
    return tuple(checks.integer("shape", n, 3) for n in sizes)


@dataclass(frozen=True)
class Solved:
    """Solved by `solve`, on a grid for each level."""

    model: Model
    option: Claim
    costs: Costs | None
    terms: Functions

    @property
    def edited(self) -> bool:
        return bool(self.terms)

    def grids(
        self, shapes: Sequence[Shape], grid: Any, order: int, points: Case, refine: str
    ) -> list[Grid]:
        schedule = Schedule(self.model, self.option)
        if grid is None:
            seen = read_terms(self.costs, self.terms, [schedule]).seen(self.model, schedule)
            grid = partial(sized_grid, seen, schedule, points, order=order)
        if not (callable(grid) or refine == "time"):
            raise TypeError("grid must be a function from a shape to a Grid, unless refine='time'")
        return [
            check_grid(schedule.space, grid(shape) if callable(grid) else grid) for shape in shapes
        ]

    def solver(self, grid: Grid) -> Callable[..., Solution]:
        return partial(
            solve, self.model, self.option, costs=self.costs, terms=self.terms, grid=grid
        )


@dataclass(frozen=True)
class Made:
    """Problems that `make` gives for each shape. The other fields describe the coarsest."""

    make: Maker
    shape: Shape
    model: Model
    option: Claim
    costs: Costs | None
    edited: bool

    def shapes(self, asked: Sequence[Shape]) -> list[Shape]:
        """Those of the grids, which a barrier may have cut."""
        found = {shape: made_problem(self.make, shape).grid.shape for shape in set(asked)}
        return [found[shape] for shape in asked]

    def solver(self, shape: Shape) -> Callable[..., Solution]:
        return made_problem(self.make, shape).solve


def made(make: Maker, shape: Any, refine: str, states: Collection[str]) -> Made:
    if not (callable(make) or refine == "time"):
        raise TypeError("give a function from a shape to a Problem, unless refine='time'")
    shape = _read_shape(shape, len(coarsest(states)))
    check_size(math.prod(shape))
    first = made_problem(make, shape)
    edited = bool(first.edited or first.terms.formulas) or not first.own_edges
    return Made(make, shape, first.model, first.option, first.costs, edited)
