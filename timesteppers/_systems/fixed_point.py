"""Solve y = G(y), where G is a solve that leaves something out."""

import numpy as np

from operators.arrays import Array, Map

_TOL = 5e-13  # of the last change, relative to y
_ROUNDING = 1e-10  # below this, a change that has stopped falling is the noise of G
_PATIENCE = 4  # iterations, after which a change that is no smaller has stopped falling
_DIVERGED = 1e8  # times the first change
_MEMORY = 40  # directions, after which the iteration starts again


def fixed_point(G: Map, y: Array, most: int, tol: float = _TOL) -> Array | None:
    """Anderson's acceleration, which for a linear G is GMRES. None if `most` steps fall short."""
    if not np.isfinite(y).all():
        return y  # the run has blown up, and its own check says why
    shape, g = y.shape, G(y).ravel()
    r = g - y.ravel()
    limit, changes, k = min(_DIVERGED * abs(r).max(), 1e150), [np.inf] * _PATIENCE, 0
    # The first k rows hold orthonormal changes of r, and the changes of g that go with them.
    dR, dG = np.empty((2, min(most, _MEMORY), g.size), g.dtype)
    for _ in range(most):
        change, size = abs(r).max(), abs(g).max()
        if not change <= limit:
            return None
        changes.append(change)
        if change <= tol * size or changes[-1 - _PATIENCE] <= change <= _ROUNDING * size:
            return g.reshape(shape)
        y = g - (dR[:k] @ r.conj()).conj() @ dG[:k]
        new = G(y.reshape(shape)).ravel()
        dr, dg = new - y - r, new - g
        g, r = new, new - y
        overlaps = (dR[:k] @ dr.conj()).conj()
        dr -= overlaps @ dR[:k]
        length = np.linalg.norm(dr)
        if k < len(dR) and length > _ROUNDING * np.linalg.norm(overlaps):
            dR[k], dG[k] = dr / length, (dg - overlaps @ dG[:k]) / length
            k += 1
        else:
            k = 0
    return None
