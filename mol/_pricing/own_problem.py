"""A price to a tolerance from the problems that a user's `make` returns, one for each shape."""

import math
from collections.abc import Callable, Mapping
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.discontinuities import Samples
from mol._contracts.quote import Quote
from mol._grids.levels import RATIO, times_at
from mol._models.given import runs_forward
from mol._pricing.accuracy import Accuracy
from mol._pricing.method import method_for, space_order
from mol._pricing.plan import STEPS
from mol._pricing.refinement import Direction, Levels, Refinement, stacked
from mol._pricing.work import work
from mol._solving.doubts import doubts
from mol._solving.maker import COARSEST, Shape, coarsest, made_problem
from mol._solving.march import march
from mol._solving.problem import Problem
from mol._solving.solution import Solution
from mol._solving.stepping import Stepping, scheme_for
from operators.arrays import Array
from timesteppers import Adaptive, Scheme, SolverError
from timesteppers.errors import doubt

_ROUGHLY = 0.003  # of a solution: the error of a step that follows it, and does not damp it away
_FIRST_SHARE = 0.25  # of such steps, which level 0 takes
_MOST_SCOUTED = 20_000  # steps


class OwnProblem:
    """A `make`, as a Refinement sees it at some states.

    Its directions are those of a shape, and time.
    """

    regular = False  # its nodes may fall anywhere around its kinks

    def __init__(
        self,
        make: Callable[[Shape], Problem],
        scheme: Scheme | None,
        state: Mapping[str, ArrayLike],
    ) -> None:
        self._problem = lru_cache(2)(lambda shape: made_problem(make, shape))
        self._start = self._first_shape(list(state))
        self.first = first = self._problem(self._start)
        self.x = first.schedule.space.today(first.schedule.space.read(state))
        self._breaks, self._steps = first.breaks, 0
        if runs_forward(first.model) or "system" in first.edited:  # no model tells how it moves
            self._breaks = (*first.breaks, *_jump_times(first))
            self._steps = _steps_to_follow(first.replace(breaks=self._breaks))
        scheme = scheme or scheme_for(first.model, first.system)
        self._method = method_for(scheme, first.schedule, first.terms)
        # What a user has put in may leave kinks that nobody smoothed.
        unsmoothed = not first.edited.isdisjoint({"events", "obstacle"})
        order = space_order(first.schedule, first.terms, 2 if unsmoothed else first.grid.order)
        self.directions = [Direction(order)] * len(self._start) + [
            Direction(self._method.order, keeps_up=first.terms.crossed)
        ]
        self.solution, self._times = cache(self._solve), cache(self._make_times)

    def _first_shape(self, names: list[str]) -> Shape:
        """The `names` only suggest it: some may be a memory's, and a state may be missing."""
        refusals = []
        for shape in dict.fromkeys([coarsest(names), *COARSEST.values()]):
            try:
                return COARSEST[self._problem(shape).model.diffusing]
            except (ValueError, IndexError) as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def check_growth(self, levels: Levels) -> None:
        """Nodes that stayed as they were would change nothing, and so seem to have no error."""
        shapes = self._shape(levels), self._shape(tuple(level - 1 for level in levels))
        fine, coarse = self.solution(levels).grid, self._problem(shapes[1]).grid
        for state in self.first.schedule.space.axes:
            growth = fine.axes[state.name].size / coarse.axes[state.name].size
            if not state.nodes and growth < math.sqrt(RATIO):
                raise ValueError(
                    f"make must give {state.name} more nodes in proportion, for the shape "
                    f"{shapes[0]} than for {shapes[1]}"
                )

    def _shape(self, levels: Levels) -> Shape:
        pairs = zip(self._start, levels, strict=False)
        return tuple(round((n - 1) * RATIO**level) + 1 for n, level in pairs)

    def _make_times(self, level: int) -> Array:
        first, method = self.first, self._method
        restarts = sorted({0.0, *first.events, first.option.maturity})
        # Without Richardson's extrapolation, it takes twice the steps to begin to converge.
        steps = max(2 * STEPS * method.more, self._steps * _FIRST_SHARE)
        return times_at(first.model, level, steps, method.spacing, restarts, self._breaks, ())

    def _solve(self, levels: Levels) -> Solution:
        stepping = Stepping(self._method.scheme, self._times(levels[-1]))
        problem = self._problem(self._shape(levels))
        found = self._breaks != self.first.breaks
        return march(problem.replace(breaks=self._breaks) if found else problem, stepping)

    def steps(self, level: int) -> int:
        return self._times(level).size - 1

    def cost(self, levels: Levels) -> float:
        grown = math.prod(self._shape(levels)) / math.prod(self._start)
        spots = self._shape(levels)[0]
        shape = spots, math.ceil(self.first.grid.size * grown / spots)
        return work(self.first.schedule, shape, self._times(levels[-1]), self._method.work)

    def measure(self, levels: Levels, greeks: bool) -> Array:
        """A state's neighbours are half a cell of the coarsest grid away."""
        name = self.first.grid.names[0]
        near, nodes = {n: x.reshape(-1, 1) for n, x in self.x.items()}, self.first.grid.axes[name]
        cell = np.interp(near[name], nodes, np.gradient(nodes))
        beside = np.clip(near[name] + cell * np.array([-1, 1]) / 2, nodes[0], nodes[-1])
        near[name] = np.hstack([near[name], beside])
        return stacked(self.solution(levels).read(near, greeks))


def _jump_times(problem: Problem) -> list[float]:
    """Where the system jumps in time, if it stays for a 365th of the span."""
    random, end = np.random.default_rng(0), problem.option.maturity
    blends = random.normal(size=(2, problem.u0.size))
    u = problem.u0 + _ROUGHLY * (np.ptp(problem.u0) or 1) * (problem.u0 == 0)
    samples = Samples(lambda t: blends @ np.ravel(problem.system(t * end, u)), 1.0)
    return [t * end for t in samples.jumps if not np.isclose(t * end, problem.breaks).any()]


def _steps_to_follow(problem: Problem) -> int:
    """On steps that are too long, every level would damp a wave away, and agree that it is 0."""
    if not (size := float(np.ptp(problem.u0))):
        return 0
    try:
        return problem.solve(steps=Adaptive(_ROUGHLY * size, max_count=_MOST_SCOUTED)).times.size
    except SolverError:
        doubt(
            f"{_MOST_SCOUTED:,} adaptive steps could not follow the solution, so the error leaves "
            "out any wave that longer steps damp away: check it by convergence, with more steps"
        )
        return 0


def price_made(
    make: Callable[[Shape], Problem],
    scheme: Scheme | None,
    accuracy: Accuracy,
    state: Mapping[str, ArrayLike],
) -> Quote:
    """`price(make)`."""
    own = OwnProblem(make, scheme, state)
    first, x = own.first, own.x
    if not first.option.maturity:
        fields = first.solve().read(x, True)
        errors = {name: np.zeros(np.shape(field)) for name, field in fields.items()}
        return Quote(error=errors.pop("value"), errors=errors, **fields)
    search = Refinement(own, accuracy)
    search.start()
    while search.advance():
        pass
    own.check_growth(search.levels)
    correction, found, rounding = search.result()
    solution = own.solution(search.levels)
    fields = solution.read(x, True)
    shape = np.shape(fields["value"])
    fields["value"] = fields["value"] + correction.reshape(shape)
    errors = {name: error.reshape(shape) for name, error in zip(fields, found, strict=True)}
    for message in doubts(first.model, first.schedule, solution.grid, first.terms, x):
        doubt(message)
    if not search.met.all():
        doubt(accuracy.shortfall(found[0].max(), rounding.max(), search.failure))
    return Quote(error=errors.pop("value"), errors=errors, **fields)
