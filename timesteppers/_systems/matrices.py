"""What can stand for an Operator in a part."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from operators import Operator, wide
from operators.arrays import Array, Map
from operators.jit import compiled
from operators.transposed import Transposed

_FIELDS = 8  # nodes: a matrix on a longer axis is taken to act in space
_COLUMNS = 256  # of the identity, to which a LinearOperator is applied at a time


class LinearMap(Protocol):
    """A square matrix, in whatever form it is applied and solved fastest."""

    def __hash__(self) -> int:
        """By identity, so that factorisations can be looked up."""

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        """plus + A u."""

    def line_solver(self, c: float, /) -> Map | None:
        """The inverse of I − cA, if the kernels have one."""

    def tocsr(self) -> sparse.csr_array:
        """A matrix that the caller may change."""

    def flatten(self, u: Array) -> Array:
        """u as a flat array of doubles, whose size has been checked."""


class Matrix:
    """A scipy matrix, or a LinearOperator, whose entries are found only if they must be."""

    def __init__(self, matrix: sparse.csr_array | LinearOperator) -> None:
        self.matrix, self.opaque = matrix, isinstance(matrix, LinearOperator)

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        u = np.asarray(u)
        if self.opaque:  # a user's function may overwrite u, or reuse its output
            product = np.array(self.matrix @ self.flatten(u).copy())
        else:
            product = self.matrix @ self.flatten(u)
        return (product if plus is None else plus.ravel() + product).reshape(u.shape)

    def line_solver(self, c: float) -> None:
        return None

    def tocsr(self) -> sparse.csr_array:
        if not self.opaque:
            return self.matrix.copy()
        n = self.matrix.shape[0]
        blocks = (np.eye(n, min(_COLUMNS, n - j), -j) for j in range(0, n, _COLUMNS))
        return sparse.hstack([sparse.csr_array(self.matrix @ block) for block in blocks], "csr")

    def flatten(self, u: Array) -> Array:
        if u.size != self.matrix.shape[0]:
            raise ValueError(f"u must have {self.matrix.shape[0]} entries, got shape {u.shape}")
        return u.astype(np.result_type(u, float), copy=False).ravel()


@compiled
def _add_product(total: Array, a: Array, b: Array) -> None:
    """total += a · b, in one pass."""
    for i in range(total.size):
        total[i] += a[i] * b[i]


class Perturbed:
    """A + Σ slope · D, for slopes that change too often for the sum to be worth assembling."""

    def __init__(self, A: LinearMap, extra: Sequence[tuple[Array, Operator]]) -> None:
        self._A, self._extra, self.flatten = A, extra, A.flatten

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        total = self._A.apply(u, plus)
        for slope, D in self._extra:
            if total.dtype.kind == "c":
                total += slope.reshape(total.shape) * D.apply(u)
            else:
                _add_product(total.reshape(-1), slope.ravel(), D.apply(u).ravel())
        return total

    def line_solver(self, c: float) -> Map | None:
        return self._A.line_solver(c, self._extra) if isinstance(self._A, Operator) else None

    def tocsr(self) -> sparse.csr_array:
        scaled = (D.tocsr().multiply(slope.reshape(-1, 1)) for slope, D in self._extra)
        return sparse.csr_array(sum(scaled, self._A.tocsr()))


class Sum:
    """Matrices of several forms, each of which keeps its own."""

    def __init__(self, terms: Sequence[LinearMap]) -> None:
        self.terms, self.flatten = terms, terms[0].flatten

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        for A in self.terms[:-1]:
            plus = A.apply(u, plus)
        return self.terms[-1].apply(u, plus)

    def line_solver(self, c: float) -> None:
        return None

    def tocsr(self) -> sparse.csr_array:
        return sum((A.tocsr() for A in self.terms[1:]), self.terms[0].tocsr())


class Linked:
    """A R, where R copies u to the nodes links[0] from the nodes links[1]. A is zero on those."""

    def __init__(self, A: LinearMap, links: tuple[Array, Array]) -> None:
        self.A, self.links, self.flatten = A, links, A.flatten

    def apply(self, u: Array, plus: Array | None = None) -> Array:
        copied = self.flatten(np.asarray(u)).copy()
        copied[self.links[0]] = copied[self.links[1]]
        return self.A.apply(copied.reshape(np.shape(u)), plus)

    def line_solver(self, c: float) -> None:
        return None

    def tocsr(self) -> sparse.csr_array:
        A = self.A.tocsr()
        read = np.arange(A.shape[0])
        read[self.links[0]] = self.links[1]
        return A @ sparse.eye_array(A.shape[0], format="csr")[read]


def add(terms: Sequence[LinearMap]) -> LinearMap:
    """The sum, in which those of one form are merged."""
    if linked := [A for A in terms if isinstance(A, Linked)]:  # the others read no links
        return Linked(add([A.A if isinstance(A, Linked) else A for A in terms]), linked[0].links)
    operators = [A for A in terms if isinstance(A, Operator)]
    plain = [A for A in terms if isinstance(A, Matrix) and not A.opaque]
    merged: list[LinearMap] = [Operator.join(operators)] if operators else []
    merged += [Matrix(Sum(plain).tocsr())] if plain else []
    merged += [A for A in terms if A not in operators and A not in plain]
    return merged[0] if len(merged) == 1 else Sum(merged)


def derivative_axes(matrices: Iterable[LinearMap]) -> set[int]:
    """The axes that couple more than a few fields, by a derivative or by a user's own matrix."""
    terms = (term for A in matrices if isinstance(A, Operator) for term in A.terms)
    factors = (item for _, own in terms for item in own.items())
    return {axis for axis, D in factors if D.derivative or D.composed or len(D.columns) > _FIELDS}


def transposed(A: LinearMap) -> LinearMap:
    """Aᵀ, without conjugation."""
    if isinstance(A, Operator):
        return Transposed(A)
    if isinstance(A, Transposed):
        return A.T
    if isinstance(A, Sum):
        return Sum([transposed(term) for term in A.terms])
    return Matrix(A.matrix.T if isinstance(A, Matrix) and A.opaque else A.tocsr().T.tocsr())


def apart(A: LinearMap) -> tuple[LinearMap, LinearMap] | None:
    """What a sparse solver can factorise, and the dense or opaque rest, if there is one."""
    if isinstance(A, Operator | Transposed):
        return wide.apart(A)
    if isinstance(A, Matrix) and A.opaque:
        return Matrix(sparse.csr_array(A.matrix.shape)), A
    if isinstance(A, Perturbed) and (pair := apart(A._A)):
        return Perturbed(pair[0], A._extra), pair[1]
    if isinstance(A, Sum) and any(pairs := [apart(term) for term in A.terms]):
        narrow = [pair[0] if pair else term for pair, term in zip(pairs, A.terms, strict=True)]
        return add(narrow), add([pair[1] for pair in pairs if pair])
    return None
