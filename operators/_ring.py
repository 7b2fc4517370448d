"""An axis whose two ends are joined, so that its last node is its first one again.

A factor on it never reads the last node, and its last row repeats its first. It is a band plus a
corner of a few columns, so a line is solved on the band and then corrected.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from operators._factor import Factor
from operators.arrays import Array, Map

GHOSTS = 8  # nodes past each end: more than any stencil reaches, or feels of an edge
_SINGULAR = 1e12  # the size of the correction's inverse, beyond which it only magnifies rounding


def padded(x: Array) -> Array:
    """The nodes, continued past both ends."""
    turns, index = np.divmod(np.arange(-GHOSTS, x.size + GHOSTS), x.size - 1)
    return x[index] + turns * (x[-1] - x[0])


def folded(D: Factor) -> Factor:
    """The rows of a factor on `padded` nodes that belong to the ring, with its own columns."""
    own, n = slice(GHOSTS, -GHOSTS), len(D.columns) - 2 * GHOSTS
    columns = np.where(D.columns[own], (D.columns[own] - GHOSTS) % (n - 1), 0)  # 0 is padding
    return Factor(columns, D.weights[own], D.derivative, D.composed)


def band_and_corner(D: Factor) -> list[Factor]:
    """The entries that lie near the diagonal, and those that go round the ring."""
    n = len(D.columns)
    rows = np.arange(n)[:, None]
    far = (2 * abs(D.columns - rows) >= n - 1) & (D.weights != 0)
    if D.wide or not far.any():
        return [D]
    band = replace(D, columns=np.where(far, rows, D.columns), weights=D.weights * ~far)
    return [band, Factor(D.columns, D.weights * far, corner=True)]


def corrected(
    band: Map, corner: Callable[[Array], Array], reads: Array, shape: tuple[int, ...], axis: int
) -> Map | None:
    """The inverse of B − C from that of B, by Woodbury's formula. None if that is unsafe.

    `band` solves with B and `corner` multiplies by C, which `reads` only a few nodes of each line.
    """
    lines = int(np.prod(shape[:axis])), shape[axis], -1
    responses = []
    for node in reads.tolist():
        unit = np.zeros(shape).reshape(lines)
        unit[:, node] = 1.0
        responses.append(band(corner(unit.ravel())).reshape(lines))
    Z = np.array(responses)  # [k, p, i, q]: what the k-th of those nodes adds to its line
    try:
        inverse = np.linalg.inv(np.eye(reads.size) - Z[:, :, reads].transpose(1, 3, 2, 0))
    except np.linalg.LinAlgError:
        return None
    if not abs(inverse).max() < _SINGULAR:
        return None
    Z = np.einsum("kpiq,pqkj->jpiq", Z, inverse)

    def solve(b: Array) -> Array:
        y = band(b).reshape(lines)
        return (y + np.einsum("jpiq,pjq->piq", Z, y[:, reads])).ravel()

    return solve
