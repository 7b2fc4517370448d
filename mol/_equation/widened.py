"""A model as its grid must see it, once a user's terms add to its drift and its diffusion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.formula import Formula
from mol._equation.term import Derivative
from mol._models.base import Coefficients, Model, Point
from operators.arrays import Array, Field


def _ranges(
    formulas: Sequence[Formula], space: Space, x: Point, t: float
) -> dict[Derivative, tuple[Field, Field]]:
    """The least and the most that the formulas add to the coefficient of each derivative."""
    found: dict[Derivative, tuple[Field, Field]] = {}
    for formula in formulas:
        if any(D.names for D in formula.derivatives.values()):
            for D, slopes in formula.probe(space, x, t)[1].items():
                least, most = found.get(D, (0.0, 0.0))
                found[D] = least + slopes.min(axis=0), most + slopes.max(axis=0)
    return found


class Widened:
    """A model, with as much diffusion and drift as some formulas can give it.

    Nothing is known of how they scale with the spot, so it is `local`.
    """

    local = True

    def __init__(self, model: Model, schedule: Schedule, formulas: Sequence[Formula]) -> None:
        self._model, self._schedule, self._formulas = model, schedule, formulas
        self._timed = [formula for formula in formulas if formula.timed]
        self.time_dependent = model.time_dependent or bool(self._timed)
        self.hides_breaks = model.hides_breaks or bool(self._timed)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def coefficients(self, x: Point, t: float) -> Coefficients:
        found = self._model.coefficients(x, t)
        drift, a = list(found.drift), [list(row) for row in found.covariance]
        ranges = _ranges(self._formulas, self._schedule.space, x, t)
        for i, state in enumerate(self._model.coordinates[: len(a)]):
            slow, fast = ranges.get(Derivative((state.name,)), (0.0, 0.0))
            _, most = ranges.get(Derivative((state.name,) * 2), (0.0, 0.0))
            drift[i] = drift[i] + (slow + fast) / 2
            # A drift that may go either way spreads the state, as if its ends were two deviations.
            spread = ((fast - slow) / 4) ** 2 * self._schedule.maturity
            a[i][i] = np.maximum(a[i][i] + 2 * most, 0) + spread
        return Coefficients(drift, a, found.discount)

    def piece(self, t: float) -> tuple[float, ...] | None:
        return None if self._timed else self._model.piece(t)

    def sample(self, x: Point, t: float) -> Array:
        found = [np.ravel(self._model.sample(x, t))] if self._model.time_dependent else []
        found += [formula.responses(self._schedule.space, x, t).ravel() for formula in self._timed]
        return np.concatenate(found)
