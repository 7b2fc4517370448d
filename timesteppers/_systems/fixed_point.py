"""Solve y = G(y), where G is a solve that leaves something out."""

import numpy as np

from operators.arrays import Array, Map

_TOL = 1e-13  # of the last change, relative to y
_ROUNDING = 1e-10  # below this, a change that has stopped falling is the noise of G
_DIVERGED = 1e8  # times the first change
_MEMORY = 40  # directions, after which the iteration starts again


def fixed_point(G: Map, y: Array, most: int) -> Array | None:
    """Anderson's acceleration, which for a linear G is GMRES. None if `most` steps fall short."""
    if not np.isfinite(y).all():
        return y  # the run has blown up, and its own check says why
    g = G(y)
    r, previous, limit = g - y, np.inf, _DIVERGED * abs(g - y).max()
    basis: list[tuple[Array, Array]] = []  # orthonormal changes of r, each with that of g
    for _ in range(most):
        change, size = abs(r).max(), abs(g).max()
        if not change <= min(limit, 1e150):
            return None
        if change <= _TOL * size or previous <= change <= _ROUNDING * size:
            return g
        y = g - sum(np.vdot(q, r) * p for q, p in basis)
        new = G(y)
        dr, dg = new - y - r, new - g
        g, r, previous, length = new, new - y, change, np.linalg.norm(dr)
        for q, p in basis:
            overlap = np.vdot(q, dr)
            dr -= overlap * q
            dg -= overlap * p
        left = np.linalg.norm(dr)
        independent = left > _ROUNDING * length and len(basis) < _MEMORY
        basis = [*basis, (dr / left, dg / left)] if independent else []
    return None
