"""The inverse of I − cA, by the method that suits A."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from operators import Operator, wide
from operators.arrays import Array, Map, complexified
from operators.reduced import one_layer
from timesteppers._systems.fixed_point import fixed_point
from timesteppers._systems.linear_solvers import Attempt, FirstThatWorks, LinearSolver, by_size
from timesteppers._systems.matrices import LinearMap, Linked, apart
from timesteppers.errors import SolverError

FEW, MANY = 16, 400  # iterations: beyond a few, what is left out is stiff
_LARGE = 6000  # nodes, from which a few sweeps of the kernels beat a sparse solve
_TIGHT = 2e-15  # a product of two stiff solves makes the change far smaller than the error
_AGREED = 1e-11  # of linked values: a little more than what an inverse that iterates leaves

# Multiplications that a direct solver may spend on factorising.
_CHEAP = 2e6  # as little as the overhead of a few iterations
_AFFORDABLE = 3e10  # a second or two, by BLAS
_SPARSE_LOSS = 3000  # how much dearer nodes · width² is to a sparse LU than it looks
_SPARSE_MOST = 2e8  # nodes · width², where a sparse LU takes several seconds


def invert(A: LinearMap, c: complex, solver: LinearSolver | None = None) -> Map:
    """The inverse of I − cA as a flat array. Unless a solver is named, bands go to the kernels."""
    if isinstance(A, Linked):
        return partial(_through_links, A, invert(A.A, c, solver))
    banded = solver is None and not isinstance(c, complex | np.complexfloating)
    if banded and (on_lines := A.line_solver(float(c.real))):
        return on_lines
    if solver is None and isinstance(A, Operator) and not apart(A) and (layer := one_layer(A)):
        return partial(_by_layers, A, invert(layer, c, solver), layer.grid.size)
    if pair := apart(A) or (banded and _by_axis(A)):
        solve = FirstThatWorks(
            _around(A, *pair, c, solver),
            "a dense term, such as a generator of many regimes, is too stiff to iterate on and too "
            "large to factorise: take more steps, or an ADI scheme such as ModifiedCraigSneyd()",
        )
        return lambda b: solve(A.flatten(b))
    return _sparse(A, c, solver)


def _by_layers(A: LinearMap, inverse: Map, size: int, b: Array) -> Array:
    """Layers with one matrix share its factorisation."""
    return np.stack([inverse(layer) for layer in A.flatten(b).reshape(size, -1).T], axis=1).ravel()


def _through_links(A: Linked, inverse: Map, b: Array) -> Array:
    """Solve with the linked nodes held at what the last solve found for them.

    That is exact after one more solve than the longest chain of links. A ring of them converges.
    """
    (copies, originals), b = A.links, A.flatten(b)
    y = inverse(b)
    held = b.astype(y.dtype)
    for _ in range(MANY):
        held[copies] = known = y[originals]
        y = inverse(held)
        if not abs(y[originals] - known).max() > _AGREED * abs(known).max():
            y[copies] = b[copies]
            return y
    raise SolverError("layers that pass into one another did not converge: take more steps")


def _by_axis(A: LinearMap) -> tuple[LinearMap, LinearMap] | None:
    """The two parts of a large operator without mixed terms, as with many regimes."""
    if isinstance(A, Operator) and A.axes == [0, 1] and A.grid.ndim == 2 and A.grid.size > _LARGE:
        mixed, (first, second) = A.split()
        return None if mixed.terms else (first, second)
    return None


def _sparse(A: LinearMap, c: complex, solver: LinearSolver | None) -> Map:
    """By a sparse solver: the user's, or else the one that suits the size."""
    csr = A.tocsr()
    matrix = sparse.csr_array(sparse.eye_array(csr.shape[0]) - c * csr)
    inverse = (solver or by_size)(matrix)

    def guarded(b: Array) -> Array:
        return np.array(inverse(b.copy()))  # a user's solver may overwrite b, or reuse its output

    solve = guarded if matrix.dtype.kind == "c" else complexified(guarded)
    return lambda b: solve(A.flatten(b))


def _around(
    A: LinearMap, narrow: LinearMap, dense: LinearMap, c: complex, solver: LinearSolver | None
) -> Iterator[Attempt]:
    """Ways to solve with A = narrow + dense, cheapest first. Each is set up when it is reached."""

    def on_lines(B: LinearMap, most_work: float) -> Map | None:
        if not isinstance(B, wide.OnGrid):
            return None
        banded = None if np.iscomplexobj(c) else B.line_solver(c.real)
        return banded or wide.dense_line_solver(B, c, most_work)

    nodes, width = (
        (dense.grid.size, wide.width(dense)) if isinstance(dense, wide.OnGrid) else (0, 0)
    )
    if direct := on_lines(A, _CHEAP + FEW * nodes * width):
        yield direct
    near = invert(narrow, c, solver)

    def lagged(most: int, b: Array) -> Array | None:
        return fixed_point(lambda y: near(b + c * dense.apply(y)), near(b), most)

    yield partial(lagged, FEW)
    if direct := on_lines(A, _AFFORDABLE):
        yield direct
    if nodes * width**2 * _SPARSE_LOSS > _AFFORDABLE:
        if far := on_lines(dense, _AFFORDABLE):  # precondition by (I − c narrow)(I − c dense)
            yield lambda b: fixed_point(
                lambda y: y + far(near(b + c * A.apply(y) - y)), b, MANY, _TIGHT
            )
        yield partial(lagged, MANY)
    if nodes * width**2 <= _SPARSE_MOST:
        yield _sparse(A, c, solver)
