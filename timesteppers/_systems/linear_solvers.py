"""Solvers for the sparse systems of implicit steps."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from operators import checks
from operators.arrays import Array, Map
from operators.host import load
from timesteppers.errors import SolverError

Attempt = Callable[[Array], Array | None]

_RESTART = 40  # iterations of GMRES, each of which keeps a vector
_CONVECTIVE = 0.3  # of the couplings between nodes: a skew share beyond which multigrid may diverge
_FEWEST_FOR_AMG = 8000  # unknowns in 3-D; docs/performance.md has the crossover
_MOST_FOR_LU = 300_000  # unknowns in 3-D, whose factors fill some gigabytes


class LinearSolver(Protocol):
    """Any function from a CSR matrix to a function that solves with it."""

    def __call__(self, matrix: sparse.csr_array, /) -> Map:
        """Set up the solves with one matrix. The set-up is reused for as long as the matrix is.

        Parameters
        ----------
        matrix : csr_array
            That of an implicit stage, such as I − cA.

        Returns
        -------
        callable
            From a flat array b to the y with matrix @ y = b.
        """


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
    """GMRES, preconditioned by Ruge-Stüben multigrid. It takes real matrices only.

    Parameters
    ----------
    tol : float, optional
        The residual to reach, relative to the right-hand side, after the rows are scaled alike.
    max_iterations : int, optional
        For one solve. A solve that needs more raises SolverError.
    """

    tol: float = 1e-11
    max_iterations: int = 200

    def __post_init__(self) -> None:
        checks.positive("tol", self.tol)
        checks.integer("max_iterations", self.max_iterations, 1)

    def __call__(self, matrix: sparse.csr_array) -> "_Krylov":
        if matrix.dtype.kind == "c":
            raise ValueError("AMG takes real matrices only: for a complex shift pass solver=LU()")
        return _Krylov(matrix, self, multigrid=True)


class _Krylov:
    """GMRES on one matrix, with or without multigrid. `iterations` counts the latest solve's."""

    def __init__(self, matrix: sparse.csr_array, settings: AMG, multigrid: bool) -> None:
        # Rows differ in size by many orders on a stretched grid, and would skew the residual.
        self._scale = 1 / abs(matrix).max(axis=1).toarray().ravel()
        A = sparse.csr_array(sparse.diags_array(self._scale) @ matrix)
        A.indices = A.indices.astype(np.int32)
        A.indptr = A.indptr.astype(np.int32)
        self._matrix, self._settings, self.iterations = A, settings, 0
        self._cycle: Map = np.asarray
        if multigrid:
            pyamg = load("pyamg")
            # Only negative couplings count as strong: mixed derivatives bring positive ones.
            strength = ("classical", {"theta": 0.25, "norm": "min"})
            self._cycle = pyamg.ruge_stuben_solver(A, strength=strength).aspreconditioner().matvec

    def __call__(self, b: Array) -> Array:
        A, rhs, tol = self._matrix, self._scale * b, self._settings.tol
        if not np.isfinite(rhs).all():
            return b  # the run has blown up, and its own check says why
        # With the cycle on the right, what GMRES makes small is the true residual.
        cycled = LinearOperator(A.shape, lambda y: A @ self._cycle(y), dtype=float)
        x, goal, history = b, tol * np.linalg.norm(rhs), list[float]()  # b is a good first guess
        with np.errstate(all="ignore"):
            while not (miss := np.linalg.norm(left := rhs - A @ x)) <= 2 * goal:
                room = self._settings.max_iterations - len(history)
                if room <= 0 or not np.isfinite(miss):
                    raise SolverError(
                        f"AMG did not reach tol = {tol:g} in {len(history)} iterations (residual "
                        f"{miss:.3g}): raise max_iterations, take smaller steps or pass solver=LU()"
                    )
                limits = {"rtol": 0.0, "atol": goal, "restart": min(_RESTART, room), "maxiter": 1}
                y, _ = gmres(
                    cycled, left, callback=history.append, callback_type="pr_norm", **limits
                )
                x = x + self._cycle(y)
        self.iterations = len(history)
        return x


def by_size(matrix: sparse.csr_array) -> Map:
    """LU, unless the matrix is large and its band is as wide as a 3-D grid's."""
    n = matrix.shape[0]
    if n > _FEWEST_FOR_AMG and matrix.dtype.kind != "c":
        # In 2-D, neighbours are about √n places apart. In 3-D, many are farther.
        entries, wide = matrix.tocoo(), min((5 * n) ** 0.5, 900)
        if np.count_nonzero(abs(entries.row - entries.col) > wide) > 0.05 * matrix.nnz:
            return FirstThatWorks(
                _iterations_first(matrix),
                "no iteration solved an implicit step, and it is too large to factorise: take "
                "smaller steps, or an ADI scheme such as ModifiedCraigSneyd()",
            )
    return LU()(matrix)


def _iterations_first(matrix: sparse.csr_array) -> Iterator[Attempt]:
    """Multigrid suits diffusion. Convection is seldom stiff, so GMRES alone suits that."""

    def attempt(solve: Map, b: Array) -> Array | None:
        with suppress(SolverError):
            return solve(b)
        return None

    couplings = abs(matrix + matrix.T).sum() - 2 * abs(matrix.diagonal()).sum()
    skew = abs(matrix - matrix.T).sum()
    for multigrid in (False, True) if skew > _CONVECTIVE * (skew + couplings) else (True, False):
        yield partial(attempt, _Krylov(matrix, AMG(), multigrid))
    if matrix.shape[0] <= _MOST_FOR_LU:
        yield LU()(matrix)


class FirstThatWorks:
    """Solves by one of `attempts` until it returns None, and from then on by the next."""

    def __init__(self, attempts: Iterator[Attempt], failure: str) -> None:
        self._attempts, self._failure = attempts, failure
        self._attempt: Attempt | None = next(attempts)

    def __call__(self, b: Array) -> Array:
        while self._attempt:
            if (y := self._attempt(b)) is not None:
                return y
            self._attempt = next(self._attempts, None)
        raise SolverError(self._failure)
