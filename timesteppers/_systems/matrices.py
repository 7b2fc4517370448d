"""What can stand for an Operator in a part."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from operators import Operator
from operators.arrays import Array


class Matrix:
    """A plain scipy matrix."""

    def __init__(self, csr: sparse.csr_array) -> None:
        self._csr = csr

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        u = np.asarray(u)
        product = self._csr @ self.flatten(u)
        return (product if plus is None else plus.ravel() + product).reshape(u.shape)

    def line_solver(self, c: float) -> None:
        return None

    def tocsr(self) -> sparse.csr_array:
        return self._csr.copy()

    def flatten(self, u: Array) -> Array:
        if u.size != self._csr.shape[0]:
            raise ValueError(f"u must have {self._csr.shape[0]} entries, got shape {u.shape}")
        return u.astype(np.result_type(u, float), copy=False).ravel()


class Perturbed:
    """A + Σ slope · D, for slopes that change too often for the sum to be worth assembling."""

    def __init__(self, A: Operator | Matrix, extra: Sequence[tuple[Array, Operator]]) -> None:
        self._A, self._extra, self.flatten = A, extra, A.flatten

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        total = self._A.apply(u, plus)
        for slope, D in self._extra:
            total += slope.reshape(total.shape) * D.apply(u)
        return total

    def line_solver(self, c: float) -> Callable[[Array], Array] | None:
        return self._A.line_solver(c, self._extra) if isinstance(self._A, Operator) else None

    def tocsr(self) -> sparse.csr_array:
        scaled = (D.tocsr().multiply(slope.reshape(-1, 1)) for slope, D in self._extra)
        return sparse.csr_array(sum(scaled, self._A.tocsr()))


Linear = Operator | Matrix | Perturbed
