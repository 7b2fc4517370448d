"""What a solver needs of an operator that has a dense factor."""

import numpy as np

from operators._operator import Operator
from operators.arrays import Array, Map
from operators.transposed import Transposed

OnGrid = Operator | Transposed


def apart(A: OnGrid) -> tuple[OnGrid, OnGrid] | None:
    """The narrow terms and the wide ones, if there are any of those. A ring's corners are few, so a
    sparse solver takes them as they are."""
    if (A if isinstance(A, Operator) else A.T)._corners:
        return None
    if isinstance(A, Operator):
        return A._apart
    return A.T._apart and (Transposed(A.T._apart[0]), Transposed(A.T._apart[1]))


def width(A: OnGrid) -> int:
    """The most entries in a row of a factor."""
    terms = (A if isinstance(A, Operator) else A.T).terms
    return max((D.weights.shape[1] for _, factors in terms for D in factors.values()), default=1)


def dense_line_solver(A: OnGrid, c: complex, most_work: float) -> Map | None:
    """The inverse of I − cA by a dense inverse for each distinct line, if A acts along one axis.

    None if that takes more than `most_work` multiplications, or if a line is singular.
    """
    operator, shape = A if isinstance(A, Operator) else A.T, A.grid.shape
    if len(operator.axes) != 1 or shape[operator.axes[0]] ** 3 > most_work:
        return None
    (axis,), terms = operator.axes, operator.terms
    n, turned = shape[axis], np.empty(shape).swapaxes(axis, -1).shape

    def lines(values: Array) -> Array:
        return np.broadcast_to(values, shape).swapaxes(axis, -1).reshape(-1, n)

    scales = np.stack([lines(term.coefficient) for term in terms], axis=1)
    alike: dict[bytes, list[int]] = {}
    for line, scale in enumerate(scales):
        alike.setdefault(scale.tobytes(), []).append(line)
    if len(alike) * n**3 > most_work:
        return None
    matrices = np.array([D[axis].toarray() if D else np.eye(n) for _, D in terms])
    inverses = []
    for group in alike.values():
        try:
            inverse = np.linalg.inv(
                np.eye(n) - c * np.einsum("ti,tij->ij", scales[group[0]], matrices)
            )
        except np.linalg.LinAlgError:
            return None
        inverses.append((np.array(group), inverse.T if A is operator else inverse))

    def solve(b: Array) -> Array:
        x = lines(A.flatten(b).reshape(shape)).astype(np.result_type(b, c, float))
        for group, inverse in inverses:
            x[group] = x[group] @ inverse
        return x.reshape(turned).swapaxes(axis, -1).ravel()

    return solve
