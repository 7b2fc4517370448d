"""All the nonlinear terms of one equation, and what they do to its model."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, cast

import numpy as np

from mol._contracts.costs import Costs, read_costs
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._contracts.translation import check_costs
from mol._equation.cost_term import CostTerm
from mol._equation.edges import Conditions
from mol._equation.formula import MOST_SIGNS, Formula, read_formula
from mol._equation.term import Sum, Term
from mol._equation.widened import Widened
from mol._models.base import Model, Point
from operators import Grid
from timesteppers import NonlinearTerm

Functions = Sequence[Callable[..., Any]] | None  # what a user passes as `terms`

_SLACK = 1e-9  # for rounding


@dataclass(frozen=True)
class Terms:
    """The term of the `costs`, and a user's `formulas`. It is false if there are none."""

    costs: Costs | None = None
    formulas: tuple[Formula, ...] = ()

    def __iter__(self) -> Iterator[Term]:
        if self.costs:
            yield CostTerm(self.costs)
        yield from self.formulas

    def __bool__(self) -> bool:
        return bool(self.costs or self.formulas)

    @property
    def curved(self) -> bool:
        """Whether any reads a second derivative, so that its kinks are jumps of the diffusion."""
        return bool(self.costs) or any(len(names) > 1 for names in self._read)

    @property
    def jump(self) -> bool:
        """Whether any is known to jump along the spot, so that gamma does."""
        return any(one.jumps for one in self.formulas)

    @property
    def crossed(self) -> bool:
        """Whether a formula reads a mixed derivative, which a split step leaves explicit."""
        return any(len(set(names)) > 1 for names in self._read)

    @property
    def _read(self) -> list[tuple[str, ...]]:
        return [D.names for one in self.formulas for D in one.derivatives.values()]

    def on(
        self,
        model: Model,
        schedule: Schedule,
        grid: Grid,
        conditions: Conditions,
        today: Callable[[float], float],
    ) -> NonlinearTerm:
        """Their sum. A derivative that several read is formed once."""
        each = [term.on(model, schedule, grid) for term in self]
        derivatives = list(dict.fromkeys(D for one in each for D in one.derivatives))
        reads = [(one.function, tuple(map(derivatives.index, one.derivatives))) for one in each]

        def data(tau: float) -> list[Any]:
            return [one.data(today(tau)) for one in each]

        operators = [D.on(grid, conditions) for D in derivatives]
        steady = all(one.steady for one in each)
        return NonlinearTerm(Sum(tuple(reads)), operators, data(0.0) if steady else data, pure=True)

    def seen(self, model: Model, schedule: Schedule) -> Model:
        """The model that grids and steps must suit."""
        return cast(Model, Widened(model, schedule, self.formulas)) if self.formulas else model

    def with_jumps(self, schedule: Schedule, x: Point) -> "Terms":
        """Averaged over the cells in which they jump along the spot, with the other states at x."""
        timed = [schedule.maturity * k / 4 for k in (1, 2, 3)]
        found = (
            f.with_jumps(schedule.space, x, timed[: 3 if f.timed else 1]) for f in self.formulas
        )
        return replace(self, formulas=tuple(found))

    def doubts(self, model: Model, schedule: Schedule, x: Point) -> list[str]:
        """Say so if the formulas can take away more diffusion than there is, at the states x."""
        names = [state.name for state in model.coordinates if not state.nodes]
        for t in (0.0, schedule.maturity / 2) if self.curved and self.formulas else ():
            a = model.coefficients(x, t).covariance
            added = _second_slopes(self.formulas, schedule.space, x, t)
            for (i, first), (j, second) in combinations_with_replacement(enumerate(names), 2):
                ii, jj = a[i][i] + 2 * added[first, first], a[j][j] + 2 * added[second, second]
                ij = ii if i == j else a[i][j] + added[min(first, second), max(first, second)]
                if np.any(ii < -_SLACK * a[i][i]) or np.any(ij**2 > (1 + _SLACK) * abs(ii * jj)):
                    what = "negative" if i == j else "too large for a correlation"
                    return [
                        f"terms can make the coefficient of u_{first}{second} {what}. Wherever "
                        "they do the equation is ill posed, and a plausible value may be wrong"
                    ]
        return []


NO_TERMS = Terms()


def read_terms(costs: Costs | None, terms: Functions, schedules: Sequence[Schedule]) -> Terms:
    """The arguments of those names, for some contracts under one model."""
    costs = read_costs(costs)
    for schedule in schedules:
        check_costs(schedule.space.model, schedule.option, costs)
    if not isinstance(terms, list | tuple | None):
        raise TypeError("terms must be a list of functions, such as [lambda u: -0.02 * u]")
    spaces = [schedule.space for schedule in schedules]
    formulas = (read_formula(f"terms[{k}]", f, spaces) for k, f in enumerate(terms or ()))
    return Terms(costs, tuple(formulas))


def _second_slopes(
    formulas: Sequence[Formula], space: Space, x: Point, t: float
) -> dict[tuple[str, ...], Any]:
    """What the formulas add to the coefficient of each derivative, by its states. A first axis
    runs through their patterns of signs together."""
    found: dict[tuple[str, ...], Any] = defaultdict(float)
    for formula in formulas:
        for D, slopes in formula.probe(space, x, t)[1].items():
            found[D.names] = found[D.names] + slopes[np.arange(MOST_SIGNS) % len(slopes)]
    return found
