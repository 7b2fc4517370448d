"""Solvers for the sparse systems of implicit steps."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from operators import checks
from operators.arrays import Array, Map
from timesteppers.errors import SolverError


class LinearSolver(Protocol):
    """Any function from a CSR matrix to a function that solves with it."""

    def __call__(self, matrix: sparse.csr_array, /) -> Map:
        """The set-up, which is reused for as long as the matrix is."""


@dataclass(frozen=True)
class LU:
    """Sparse LU factorisation, by SuperLU."""

    def __call__(self, matrix: sparse.csr_array) -> Map:
        try:
            # Pivots stay on the diagonal unless they are tiny: row swaps would multiply the fill.
            factors = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
        except RuntimeError as error:
            raise SolverError(f"an implicit step is singular ({error}): change the step") from None
        return factors.solve


@dataclass(frozen=True)
class AMG:
    """Flexible GMRES to the relative residual `tol`, preconditioned by Ruge-Stüben multigrid."""

    tol: float = 1e-11
    max_iterations: int = 200

    def __post_init__(self) -> None:
        checks.positive("tol", self.tol)
        checks.integer("max_iterations", self.max_iterations, 1)

    def __call__(self, matrix: sparse.csr_array) -> "_Multigrid":
        if matrix.dtype.kind == "c":
            raise ValueError("AMG takes real matrices only: for a complex shift pass solver=LU()")
        return _Multigrid(matrix, self)


class _Multigrid:
    """One multigrid hierarchy. `iterations` is the count of the latest solve."""

    def __init__(self, matrix: sparse.csr_array, settings: AMG) -> None:
        import pyamg

        # Rows differ in size by many orders on a stretched grid, and would skew the residual.
        self._scale = 1 / abs(matrix).max(axis=1).toarray().ravel()
        A = sparse.csr_array(sparse.diags_array(self._scale) @ matrix)
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
        self._matrix, self._settings, self.iterations = A, settings, 0
        # Only negative couplings count as strong: mixed derivatives bring positive ones.
        strength = ("classical", {"theta": 0.25, "norm": "min"})
        self._cycle = pyamg.ruge_stuben_solver(A, strength=strength).aspreconditioner()

    def __call__(self, b: Array) -> Array:
        from pyamg.krylov import fgmres

        A, rhs, tol = self._matrix, self._scale * b, self._settings.tol
        if not np.isfinite(rhs).all():
            return b  # the run has blown up, and its own check says why
        x, history = b, []  # b is a good first guess: the matrix is the identity less a step
        for done in range(0, self._settings.max_iterations, 40):
            inner = min(40, self._settings.max_iterations - done, len(b))
            residuals: list[float] = []
            with np.errstate(all="ignore"):
                try:
                    x, _ = fgmres(A, rhs, x, tol, inner, 1, M=self._cycle, residuals=residuals)
                except ValueError:  # it breaks down if one cycle is exact, as without diffusion
                    x = x + self._cycle @ (rhs - A @ x)
            history += residuals[1:]
            miss = np.linalg.norm(rhs - A @ x)
            if miss <= 2 * tol * np.linalg.norm(rhs):
                self.iterations = len(history)
                return x
            if not np.isfinite(miss):
                break
        raise SolverError(
            f"AMG did not reach tol = {tol:g} in {len(history)} iterations (residual {miss:.3g}): "
            "raise max_iterations, take smaller steps or pass solver=LU()"
        )


def by_size(matrix: sparse.csr_array) -> Map:
    """LU, unless the band is as wide as a 3-D grid's; docs/performance.md has the crossover."""
    n = matrix.shape[0]
    if n > 8000 and matrix.dtype.kind != "c":
        entries, wide = matrix.tocoo(), min((5 * n) ** 0.5, 900)
        if np.count_nonzero(abs(entries.row - entries.col) > wide) > 0.05 * matrix.nnz:
            return AMG()(matrix)
    return LU()(matrix)
