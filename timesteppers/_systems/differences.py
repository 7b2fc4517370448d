"""The derivatives of a function F(t, u): its own if it has them, or else by differences."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from operators.arrays import Array

Function = Callable[[float, Array], Array]

_STEP = 2.0**-17  # near the cube root of the precision, as suits a second-order difference
_MOST_COLUMNS = 5000  # each takes two evaluations, and may be dense


def rate(f: Callable[[float], Array], t: float) -> Array:
    """f′ just after t, to second order.

    A step looks forward, and data may jump at its start, so f is read only beyond t. If it bends
    sharply there, as at another jump, it is read closer.
    """
    for shrink in 1.0, 2.0**-5, 2.0**-10:
        h = _STEP * shrink * max(1.0, abs(t))
        a, b, c = (np.array(f(t + k * h)) for k in (1, 2, 3))
        if abs(a - 2 * b + c).max() <= abs(c - a).max() / 2 + 1e-12 * abs(b).max():
            break
    return (5 * (b - a) - 3 * (c - b)) / (2 * h)


def dt_of(F: Function, t: float, u: Array) -> Array:
    """∂F/∂t."""
    return F.dt(t, u) if hasattr(F, "dt") else rate(lambda s: F(s, u), t)


def jacobian_of(F: Function, t: float, u: Array) -> sparse.csr_array:
    """∂F/∂u, acting on u.ravel()."""
    if hasattr(F, "jacobian"):
        return sparse.csr_array(F.jacobian(t, u))
    u = np.array(u, np.result_type(u, float))
    if u.size > _MOST_COLUMNS:
        raise NotImplementedError(
            f"a part has no jacobian(t, u), and {u.size} unknowns are too many for differences: "
            "give it that method, or state it as a matrix or an Operator"
        )
    steps = _STEP * (abs(u) + (abs(u).mean() or 1.0)).ravel()
    rows, values = [], []
    for j, h in enumerate(steps):
        ahead, behind = u.copy(), u.copy()
        ahead.flat[j] += h
        behind.flat[j] -= h
        column = (np.array(F(t, ahead)) - F(t, behind)).ravel() / (2 * h)
        rows.append(np.flatnonzero(column))
        values.append(column[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    entries = np.concatenate(values), np.concatenate(rows), starts
    return sparse.csc_array(entries, shape=(u.size, u.size)).tocsr()
