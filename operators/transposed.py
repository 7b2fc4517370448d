"""The transpose of an operator, on the operator's own bands."""

from functools import cached_property

import numpy as np
from scipy import sparse

from operators import _ring
from operators._operator import Operator
from operators._passes import TransposedPass
from operators.arrays import Array, Map


class Transposed:
    """Aᵀ, where A is `T`. It is no Operator, since its coefficients act before its factors."""

    def __init__(self, A: Operator) -> None:
        self.T, self.grid, self.flatten = A, A.grid, A.flatten

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        """plus + Aᵀ u."""
        A, u = self.T, np.asarray(u)
        flat = self.flatten(u)
        total = None if plus is None else self.flatten(plus)
        if self._products and flat.itemsize == 8 and (total is None or total.itemsize == 8):
            for *early, last in self._products:
                x = flat
                for one in early:
                    x = one.apply(x, None)
                total = last.apply(x, total)
            return np.asarray(total).reshape(u.shape)
        if A._apart is None:
            return (A._csr.T @ flat + (0 if total is None else total)).reshape(u.shape)
        total = self._narrow.apply(flat.reshape(A.grid.shape), total)
        for term in A._apart[1].terms:
            total += term.apply(flat.reshape(A.grid.shape), transposed=True)
        return total.reshape(u.shape)

    def line_solver(self, c: float) -> Map | None:
        """The inverse of I − cAᵀ, from the factors of I − cA."""
        A = self.T
        if len(A.axes) == 1 and A._corners and A._apart:
            rows = np.flatnonzero(np.any([D.weights.any(axis=1) for D in A._corners], axis=0))
            on_band = self._narrow.line_solver(c)
            corner = Transposed(A._apart[1])
            where = rows, A.grid.shape, A.axes[0]
            return on_band and _ring.corrected(on_band, lambda u: c * corner.apply(u), *where)
        if not A._lines:
            return None
        solve = A._lines.elimination(transposed=True).inverse(c)
        return None if solve is None else lambda b: solve(self.flatten(np.asarray(b)))

    def tocsr(self) -> sparse.csr_array:
        return self.T._csr.T.tocsr()

    @cached_property
    def _narrow(self) -> "Transposed":
        return Transposed(self.T._apart[0]) if self.T._apart else self

    @cached_property
    def _products(self) -> list[list[TransposedPass]]:
        shape, products = self.grid.shape, self.T._products or ()
        return [[TransposedPass(shape, lines) for lines in product[::-1]] for product in products]
