"""The shape of one axis, apart from its number of nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operators import clustered_nodes
from operators.arrays import Array

SMOOTH_ORDER = 4  # of five-point stencils
FEWEST_NODES = 3  # of an axis: one stencil of second order
BESIDE = 1e-8  # of an axis: farther than a search can misplace a jump
SLACK = 1e-9  # of a length: far above its rounding, and far below what a user means


class Axis(NamedTuple):
    """Nodes clustered in x, or in log(x + shift) if there is a `shift`.

    Each of the `leaps`, where the solution jumps, gets another node just to either side.
    """

    lower: float
    upper: float
    centers: Sequence[float]
    widths: Sequence[float]
    through: Sequence[float] = ()
    shift: float | None = None
    leaps: Sequence[float] = ()

    def _warp(self, x: Sequence[float]) -> Array:
        return np.array(x, float) if self.shift is None else np.log(np.add(x, self.shift))

    @property
    def length(self) -> float:
        """The length of the axis in the coordinate in which its nodes are equally spaced."""
        ends = self._warp([self.lower, self.upper])[:, None]
        low, high = np.arcsinh((ends - self._warp(self.centers)) / self.widths).sum(axis=1)
        return float(high - low)

    def nodes(self, n: int) -> Array:
        if not len(self.leaps):
            return self._clustered(n)
        beside = np.add.outer(self.leaps, BESIDE * (self.upper - self.lower) * np.array([-1, 1]))
        beside = beside[(self.lower < beside) & (beside < self.upper)]
        return np.union1d(self._clustered(max(n - beside.size, FEWEST_NODES)), beside)

    def _clustered(self, n: int) -> Array:
        exact = [self.lower, self.upper, *(x for x in self.through if self.lower < x < self.upper)]
        lower, upper, *through = pinned = self._warp(exact).tolist()
        y = clustered_nodes(
            lower, upper, n, self._warp(self.centers).tolist(), self.widths, through
        )
        x = y.copy() if self.shift is None else np.exp(y) - self.shift
        for warped, value in zip(pinned, exact, strict=True):
            x[y == warped] = value  # undo the rounding of the warp
        return x
