"""The error that a price is to reach, and the work that it may take."""

import math
from dataclasses import dataclass, replace

import numpy as np

from operators import checks
from operators.arrays import TINY, Array, Field

TOL = 1e-4
BUDGET = 5e8  # in nodes times plain steps: some seconds
_NEAR_ROUNDING = 0.01  # of a target: no budget reaches one whose rounding is more than this
_ALWAYS = 2e7  # work that is done whatever the budget: under half a second


@dataclass(frozen=True)
class Accuracy:
    """The target is max(tol, rtol · |value|). There may be a `tol` for each price."""

    tol: Field
    rtol: float = 0.0
    budget: float = BUDGET
    margin: float = 0.4  # of the target, which irregular errors aim for while solves are cheap

    @classmethod
    def read(cls, tol: float, rtol: float = 0.0, budget: float = BUDGET) -> "Accuracy":
        rtol = checks.real("rtol", rtol, low=0)
        tol = checks.real("tol", tol, low=0) if rtol else checks.positive("tol", tol)
        return cls(max(tol, TINY), rtol, checks.positive("budget", budget))

    def shared_by(self, count: int) -> "Accuracy":
        """Many options make larger grids than one, but far less work than all would alone."""
        return replace(self, budget=self.budget * math.sqrt(count))

    def target(self, value: Field) -> Array:
        return np.maximum(self.tol, self.rtol * np.abs(value))

    def affords(self, work: float) -> bool:
        """Whether the first solves, without which there is no price at all, may take so much."""
        return work <= max(2 * self.budget, _ALWAYS)

    def check_affords(self, work: float) -> None:
        if math.isinf(work):
            raise ValueError(
                "even the coarsest solves for this model and option exceed mol.limits.max_nodes or "
                "mol.limits.max_steps: use fewer dates, regimes or layers of memory, or raise "
                "mol.limits"
            )
        if not self.affords(work):
            raise ValueError(
                f"budget must be at least {work / 2:.1g} for this model and option, got "
                f"{self.budget:g}: their dates, curves, jumps, regimes or layers of memory make "
                "even the coarsest solves that dear"
            )

    def shortfall(self, error: float, rounding: float, failure: Exception | None) -> str:
        """What to tell a user whose target was missed."""
        tol = np.min(self.tol)
        target = f"tol = {tol:g}" + f" and rtol = {self.rtol:g}" * bool(self.rtol)
        if rounding > _NEAR_ROUNDING * tol and not self.rtol:
            return (
                f"the error is about {error:.2g}, above {target}, which at this size of price is "
                "near or below rounding: ask for a relative error, such as rtol=1e-6"
            )
        stopped = f"refinement stopped with an error of about {error:.2g}, above {target}"
        if failure:
            return f"{stopped}, because a finer solve failed: {failure}"
        return f"{stopped}: raise the work budget from {self.budget:g}, or accept the quote's error"
