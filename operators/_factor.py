"""One factor of a Kronecker product: a sparse matrix that acts along one axis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from operators import checks
from operators.arrays import Array

WIDEST = 7  # of the kernels' windows: each width is compiled separately
_BLAS_GAIN = 16  # how many dense entries BLAS multiplies in the time of one sparse entry
_NEGLIGIBLE = 1e-100  # products of smaller entries may be subnormal, which is very slow


@dataclass(frozen=True, eq=False)
class Factor:
    """Row i has the entries weights[i] in columns[i], padded with zero weights.

    `derivative` tells boundary conditions what the matrix stands for; it is 0 for any other matrix.
    """

    columns: Array
    weights: Array
    derivative: int = 0

    @classmethod
    def identity(cls, n: int) -> Self:
        return cls(np.arange(n).reshape(n, 1), np.ones((n, 1)))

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

    @property
    def wide(self) -> bool:
        """Whether the rows are too long for bands, as those of an integral are."""
        return self.weights.shape[1] > WIDEST and not self.derivative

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
        new = (
            np.zeros((n, max(width, len(columns))), np.int64),
            np.zeros((n, max(width, len(columns)))),
        )
        for array, old, row in zip(
            new, (self.columns, self.weights), (columns, weights), strict=True
        ):
            array[:, :width], array[i] = old, 0
            array[i, : len(row)] = row
        return Factor(*new, self.derivative)
