"""Banded matrices along one axis of a grid, in the form that the kernels read."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from operators import _kernels
from operators._factor import Factor
from operators._lanes import LANES
from operators.checks import Array

_WIDEST = 7  # each width is compiled separately, and sparse LU is as good for wider bands

# Once it has freed a block this large, glibc stops handing the memory of temporary arrays back to
# the system, which would cost a page fault for every 512 nodes of every stage. No page is touched.
np.empty(4_000_000)


def _fold(scale: Array, shape: tuple[int, ...], axis: int) -> Array:
    """A coefficient as scale[p, i, q], without the leading axes along which it is constant."""
    before, after = scale.shape[:axis], scale.shape[axis + 1 :]
    constant = next((a for a, n in enumerate(before) if n > 1), axis)
    before = (*before[:constant], *shape[constant:axis])
    after = shape[axis + 1 :] if math.prod(after) > 1 else after
    full = (*before, scale.shape[axis], *after)
    scale = scale if full == scale.shape else np.broadcast_to(scale, full).copy()
    return scale.reshape(math.prod(before), scale.shape[axis], math.prod(after))


class Lines:
    """A sum of terms coefficient · factor along one axis. It acts on contiguous float64 arrays."""

    def __init__(self, bands: Array, P: int, Q: int) -> None:
        self.P = P
        self.bands, self.Q, self.window = bands, Q, (0,) * bands.shape[1]
        self._kernel = _kernels.apply if bands.shape[3] == Q else _kernels.apply_alike

    @classmethod
    def assemble(
        cls, shape: tuple[int, ...], axis: int, terms: Sequence[tuple[Array, Factor]]
    ) -> Self | None:
        """The bands of the sum, or None if it has no narrow band structure."""
        folded = [(f.columns, f.weights, _fold(scale, shape, axis)) for scale, f in terms]
        W = max(min(3, shape[axis]), *(_kernels.narrowest_window(*term) for term in folded))
        if W > _WIDEST:
            return None
        P, Q = max(len(scale) for *_, scale in folded), math.prod(shape[axis + 1 :])
        alike = P == 1 and Q >= LANES and all(scale.shape[2] == 1 for *_, scale in folded)
        bands = np.zeros((P, W, shape[axis], 1 if alike else Q))
        for term in folded:
            _kernels.add_term(bands, *term)
        return cls(bands, math.prod(shape[:axis]), Q)

    def apply(self, u: Array, base: Array | None = None) -> Array:
        """base + A u, of flat arrays."""
        out = np.empty(u.size)
        self._kernel(self.bands, self.window, self.Q, u, base, out)
        return out

    def factorize(self, c: float) -> Callable[[Array], Array] | None:
        """The inverse of I − cA, on flat arrays, or None if the elimination needs pivoting."""
        n, Q, window = self.bands.shape[2], self.Q, self.window
        bands = self.bands
        if Q == 1 and 1 < len(bands) < self.P:  # here a bundle would straddle two repeats
            bands = np.tile(bands, (self.P // len(bands), 1, 1, 1))
        lu, safe = _kernels.factorize(bands, window, c)
        if not safe:
            return None

        def solve(b: Array) -> Array:
            out = np.empty(b.size)
            _kernels.solve(lu, window, n, Q, b, out)
            return out

        return solve
