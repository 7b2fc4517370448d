"""Contracts that take several equations: barriers with a window, and knock-ins."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mol._contracts.options import KnockIn, Option, by_parity, knock_in_parity
from mol._equation.events import Alive, Remap, or_exercise, rebates, remap, sampling, worth
from mol._grids.times import between, including
from mol._models.base import nodes
from mol._solving.assemble import Assembly
from mol._solving.march import Stepping, advance, march, solution_of
from mol._solving.problem import Problem
from mol._solving.solution import Kept, Solution
from operators.arrays import Array

_INSTANT = 1e-11  # of the maturity: within the margin by which steps keep to their side of a break

Runner = Callable[[Stepping], Solution]
# A span of dates, its problem, and the map to its grid from that of the stage after it.
Stage = tuple[tuple[float, float], Problem, Remap | None]


def prepare(assembly: Assembly, option: Option) -> Runner:
    """Assemble what can be, for any contract, and return the function that steps through it."""
    if by_parity(option):
        vanilla, out = (prepare(assembly, part) for part in knock_in_parity(option))
        return lambda stepping: _difference(option, vanilla(stepping), out(stepping))
    if not isinstance(option.barrier, KnockIn):
        stages = list(stages_of(assembly, option))
        return lambda stepping: _in_turn(stages, stepping)
    problem = assembly.problem(replace(option, barrier=None))

    def coupled(stepping: Stepping) -> Solution:
        alive = _Vanilla(problem, stepping, option)
        return _knocked_in(
            _in_turn(list(stages_of(assembly, option, alive)), stepping), alive.solution
        )

    return coupled


def stages_of(assembly: Assembly, option: Option, alive: Alive | None = None) -> Iterator[Stage]:
    """From the maturity back to today."""
    T, barrier, later = option.maturity, option.barrier, None
    for end, start in pairwise(
        sorted({0.0, *(option.watch or ()), T}, reverse=True) if T else (0.0, 0.0)
    ):
        problem, link = assembly.problem(option, (start, end), alive), None
        if later and barrier:
            first = option.american_at(end) and not alive
            on_hit = worth(
                assembly.model, option, later.grid, alive or rebates(barrier), T - end, first
            )
            opens = option.watch is not None and end == option.watch[0]
            link = remap(
                assembly.model, later.grid, problem.grid, (), barrier if opens else None, on_hit
            )
        yield (start, end), (later := problem), link


def _in_turn(stages: list[Stage], stepping: Stepping) -> Solution:
    if len(stages) == 1:
        return march(stages[0][1], stepping)
    T, found = stages[0][1].option.maturity, list[Solution]()
    for (start, end), problem, link in stages:
        taus = between(stepping.taus, T - end, T - start)
        keep = [t for t in stepping.keep if start <= t <= end]
        if link:
            problem = replace(problem, u0=link(found[-1].values))
        found.append(march(problem, stepping._replace(taus=taus, keep=keep)))
    counts = [one.iterations for one in found if one.iterations is not None]
    return replace(
        found[-1],
        kept=Kept({t: u for one in found for t, u in one.kept.items()}),
        iterations=np.concatenate(counts) if counts else None,
        times=np.unique(np.concatenate([one.times for one in found])),
    )


class _Vanilla:
    """The option that a knock-in becomes, at all times: linear between those of its own run."""

    def __init__(self, problem: Problem, stepping: Stepping, knock_in: Option) -> None:
        if stepping.adaptive:
            raise ValueError("steps cannot be Adaptive for a KnockIn with early exercise")
        self._problem, self.grid, T = problem, problem.grid, knock_in.maturity
        self._exercise = {T - t for t in knock_in.exercise_dates}
        self.dates = [T, *(T - tau for tau in problem.events)]
        # At an event the value jumps, so it is also kept an instant earlier in the run.
        taus = including(
            stepping.taus, [*problem.breaks, *(tau - _INSTANT * T for tau in problem.events)]
        )
        self._taus = taus
        run = advance(
            problem, stepping._replace(taus=taus), [*taus, *(T - t for t in stepping.keep)]
        )
        self.solution = solution_of(problem, stepping, run)
        self._values = [run.kept[tau].reshape(self.grid.shape[0], -1) for tau in taus.tolist()]
        self._sampling = lru_cache(8)(
            lambda s: sampling(problem.model, self.grid, np.frombuffer(s))
        )

    def lines(self, tau: float) -> Array:
        """Its values on each line along the spot. On a date, those just after it."""
        taus = self._taus
        if taus.size == 1:
            return self._values[0]
        tau -= _INSTANT * taus[-1]
        i = int(np.clip(np.searchsorted(taus, tau), 1, taus.size - 1))
        f = (tau - taus[i - 1]) / (taus[i] - taus[i - 1])
        return (1 - f) * self._values[i - 1] + f * self._values[i]

    def __call__(self, tau: float, s: Array) -> Array:
        model, option = self._problem.model, self._problem.option
        value = self._sampling(s.astype(float).tobytes()) @ self.lines(tau)
        if tau in self._exercise:
            return or_exercise(model, option, self.grid, value, s)
        return value


def _knocked_in(waiting: Solution, alive: Solution) -> Solution:
    kept = Kept({t: _knocked_in(u, alive.kept[t]) for t, u in waiting.kept.items()})
    return _on_the_whole_grid(replace(waiting, kept=kept, _parts=(alive, waiting)), alive)


def _difference(option: Option, vanilla: Solution, out: Solution) -> Solution:
    kept = Kept({t: _difference(option, u, out.kept[t]) for t, u in vanilla.kept.items()})
    return _on_the_whole_grid(
        replace(out, option=option, kept=kept, _parity=(vanilla, out)), vanilla
    )


def _on_the_whole_grid(solution: Solution, vanilla: Solution) -> Solution:
    """A solution that is read from its parts, with its nodal values on the vanilla's grid."""
    quote = solution.quote(**nodes(vanilla.grid))
    theta = np.zeros(vanilla.grid.shape) if quote.theta is None else quote.theta
    return replace(solution, grid=vanilla.grid, values=quote.value, theta=theta)
