"""One factor of a Kronecker product: a sparse matrix that acts along one axis."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from operators import checks
from operators._kernels import windows
from operators.arrays import Array

WIDEST = 7  # of the kernels' windows: each width is compiled separately
_BLAS_GAIN = 16  # how many dense entries BLAS multiplies in the time of one sparse entry
_NEGLIGIBLE = 1e-100  # products of smaller entries may be subnormal, which is very slow
_ONE = np.ones((1, 1, 1))


class Ends(NamedTuple):
    """Whether there are data at the `lower` and the `upper` edge, or the two are `joined`."""

    lower: bool = False
    upper: bool = False
    joined: bool = False


@dataclass(frozen=True, eq=False)
class Factor:
    """Row i has the entries weights[i] in columns[i], padded with zero weights.

    `derivative` tells boundary conditions what the matrix stands for; it is 0 for any other matrix.
    A product of derivatives, or a share of one, is `composed` of so many in all. `rebuild` gives
    the stencils that suit other `Ends`. A `corner` holds what joins the two ends.
    """

    columns: Array
    weights: Array
    derivative: int = 0
    composed: int = 0
    rebuild: "Callable[[Ends], Factor] | None" = field(default=None, repr=False)
    corner: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        entries = self.columns, self.weights, self.derivative
        return Factor, (*entries, self.composed, self.rebuild, self.corner)  # without the caches

    @staticmethod
    @lru_cache(maxsize=16)
    def identity(n: int) -> "Factor":
        return Factor(np.arange(n).reshape(n, 1), np.ones((n, 1)))

    @classmethod
    def from_matrix(cls, matrix: Any) -> Self:
        if not sparse.issparse(matrix):
            matrix = checks.reals("matrix", matrix)
            if 2 * np.count_nonzero(matrix, axis=1).max() > max(len(matrix), 2 * WIDEST):
                return cls(np.tile(np.arange(len(matrix)), (len(matrix), 1)), matrix)
        csr = sparse.csr_array(matrix)
        counts = np.diff(csr.indptr)
        used = np.arange(max(counts.max(), 1)) < counts[:, None]
        columns, weights = np.zeros(used.shape, np.int64), np.zeros(used.shape)
        columns[used], weights[used] = csr.indices, checks.reals("matrix", csr.data)
        return cls(columns, weights)

    def tocsr(self, n: int | None = None) -> sparse.csr_array:
        """As a scipy matrix with `n` columns; by default, square."""
        rows, entries = np.nonzero(self.weights)
        where = rows, self.columns[rows, entries]
        shape = len(self.columns), n or len(self.columns)
        return sparse.csr_array((self.weights[rows, entries], where), shape=shape)

    @cached_property
    def wide(self) -> bool:
        """Whether the rows reach too far for bands, as those of an integral do."""
        return self.corner or (self.weights.shape[1] > WIDEST and not self.derivative)

    @cached_property
    def window(self) -> int:
        """The width of the kernels' window that holds every row."""
        return windows.narrowest_window(self.columns, self.weights, _ONE)

    def toarray(self) -> Array:
        n = len(self.columns)
        where = self.columns + n * np.arange(n)[:, None]
        return np.bincount(where.ravel(), self.weights.ravel(), n * n).reshape(n, n)

    @cached_property
    def matrix(self) -> Array | sparse.csr_array:
        """In the form that multiplies fastest."""
        n, width = self.weights.shape
        if n > _BLAS_GAIN * width:
            return self.tocsr()
        dense = self.toarray()
        dense[abs(dense) < _NEGLIGIBLE * abs(dense).max()] = 0.0
        return dense

    def with_row(self, i: int, columns: Array, weights: Array) -> "Factor":
        """A copy with row i replaced."""
        n, width = self.columns.shape
        shape = n, max(width, len(columns))
        new = Factor(np.zeros(shape, np.int64), np.zeros(shape), self.derivative, self.composed)
        new.columns[:, :width], new.weights[:, :width] = self.columns, self.weights
        new.weights[i] = 0.0
        new.columns[i, : len(columns)], new.weights[i, : len(columns)] = columns, weights
        return new


def along_axes(factors: dict[int, Factor], u: Array, transposed: bool = False) -> Array:
    """The Kronecker product of the factors times u, by one matrix product for each."""
    for axis, factor in factors.items():
        matrix = factor.matrix.T if transposed else factor.matrix
        lines = u.swapaxes(0, axis)
        u = (matrix @ lines.reshape(len(lines), -1)).reshape(lines.shape).swapaxes(0, axis)
    return u
