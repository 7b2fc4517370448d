"""Set-up for the other kernels: fill the bands, and find coefficients that are outer products."""

import numpy as np

from operators.arrays import Array
from operators.jit import compiled, inlined
from operators.lanes import LANES, load, store

Window = tuple[int, ...]
Form = tuple[int, int, int, int]  # repeat, n, Q, and the rank of the bands or else 0

SINGULAR = 1e12  # Σ 1/pivot², beyond which elimination without pivoting would magnify rounding


@inlined
def first(i: int, n: int, W: int) -> int:
    """The column at which the window of row i starts."""
    return min(max(i - W // 2, 0), n - W)


@inlined
def _vanishes(scale: Array, i: int) -> bool:
    """Whether scale[:, i, :] is all zero."""
    for p in range(len(scale)):
        for q in range(scale.shape[2]):
            if scale[p, i, q] != 0:
                return False
    return True


@compiled
def narrowest_window(columns: Array, weights: Array, scale: Array) -> int:
    """The least odd W, or else n, that holds the rows of a factor whose scale is not all zero."""
    n, W = columns.shape[0], 1
    for i in range(n):
        for e in range(columns.shape[1]):
            while weights[i, e] != 0 and not 0 <= columns[i, e] - first(i, n, W) < W:
                if _vanishes(scale, min(i, scale.shape[1] - 1)):
                    break
                W = min(W + 2, n)
    return W


@compiled
def add_term(bands: Array, columns: Array, weights: Array, scale: Array) -> None:
    """bands += scale[p, i, q] · factor. An axis of `scale` that is too short is repeated."""
    (P, W, n, Q), repeat = bands.shape, len(scale)
    for i in range(n):
        si = min(i, scale.shape[1] - 1)
        for e in range(columns.shape[1]):
            k, weight, sp = columns[i, e] - first(i, n, W), weights[i, e], 0
            if weight == 0 or not 0 <= k < W:
                continue
            for p in range(P):
                if Q == 1:
                    bands[p, k, i, 0] += weight * scale[sp, si, 0]
                elif scale.shape[2] == 1:
                    for q in range(Q):
                        bands[p, k, i, q] += weight * scale[sp, si, 0]
                else:
                    for q in range(Q):
                        bands[p, k, i, q] += weight * scale[sp, si, q]
                sp = sp + 1 if sp + 1 < repeat else 0


@compiled
def add_scaled(base: Array, scale: Array, bands: Array, out: Array) -> None:
    """out = base + scale · bands, for a flat scale[p, i, q]. A short p axis is repeated."""
    P, W, n, Q = out.shape
    size = n * Q
    total, first_term, second_term = out.reshape(-1), base.reshape(-1), bands.reshape(-1)
    for p in range(P):
        for k in range(W):
            to, at = (p * W + k) * size, p * size
            a, b = (p % len(base) * W + k) * size, (p % len(bands) * W + k) * size
            for m in range(0, size - LANES + 1, LANES):
                product = load(scale, at + m) * load(second_term, b + m)
                store(total, to + m, load(first_term, a + m) + product)
            for m in range(size - size % LANES, size):
                total[to + m] = first_term[a + m] + scale[at + m] * second_term[b + m]


@compiled
def mirror(bands: Array) -> tuple[Array, Array, Array]:
    """The bands of the transpose, and the entries that one-sided rows leave outside its windows.

    Those corners come as their (row, column) and their values[p, corner, q].
    """
    P, W, n, Q = bands.shape
    mirrored, count = np.zeros(bands.shape), 0
    where, corners = np.empty((W * W, 2), np.int64), np.zeros((P, W * W, Q))
    for i in range(n):
        for k in range(W):
            j = first(i, n, W) + k
            across, used = i - first(j, n, W), False
            for p in range(P):
                for q in range(Q):
                    if 0 <= across < W:
                        mirrored[p, across, j, q] = bands[p, k, i, q]
                    elif bands[p, k, i, q] != 0:
                        corners[p, count, q], used = bands[p, k, i, q], True
            if used:
                where[count, 0], where[count, 1] = j, i
                count += 1
    return mirrored, where[:count], corners


@compiled
def separate(scale: Array) -> tuple[Array, Array, bool]:
    """Try to write scale[i, q] as f[i] · g[q], with g = 1 where it is largest."""
    n, Q = scale.shape
    row, column = n // 2, 0
    for attempt in range(n):  # from the middle on, to a row that is not all zero
        row = (n // 2 + attempt) % n
        for q in range(Q):
            column = q if abs(scale[row, q]) > abs(scale[row, column]) else column
        if scale[row, column] != 0:
            break
    f, g = np.empty(n), np.empty(Q)
    for q in range(Q):
        g[q] = scale[row, q] / scale[row, column]
    for i in range(n):
        f[i], exact = scale[i, column], True
        for q in range(Q):
            exact &= abs(f[i] * g[q] - scale[i, q]) <= 1e-14 * abs(scale[i, q])
        if not exact:
            return f, g, False
    return f, g, True


@compiled
def find(profiles: Array, g: Array) -> int:
    """The first row that equals g to rounding, or else the number of rows. A short g repeats."""
    for r in range(len(profiles)):
        same = True
        for q in range(profiles.shape[1]):
            same &= abs(profiles[r, q] - g[q % g.size]) <= 1e-14 * abs(g[q % g.size])
        if same:
            return r
    return len(profiles)


@compiled
def tridiagonal(bands: Array, P: int) -> Array:
    """T[k, i, line], for k below, on and above the diagonal, from bands[p, k, i, q].

    Each row keeps its diagonal, its sum and its first moment, which make T as stiff as the bands.
    """
    repeat, W, n, Q = bands.shape
    T, moment = np.zeros((3, n, P * Q)), np.empty(Q)
    for i in range(n):
        own = i - first(i, n, W)
        for p in range(P):
            row, at = bands[p % repeat], p * Q
            below, total, above = T[0, i, at:], T[1, i, at:], T[2, i, at:]
            moment[:] = 0.0
            for k in range(W):
                for q in range(Q):
                    total[q] += row[k, i, q]
                    moment[q] += (k - own) * row[k, i, q]
            for q in range(Q):
                both = max(total[q] - row[own, i, q], 0.0)
                if 0 < i < n - 1:
                    below[q], above[q] = (both - moment[q]) / 2, (both + moment[q]) / 2
                elif (moment[q] > 0) == (i == 0):  # an edge has one neighbour, or none upwind
                    T[0 if i else 2, i, at + q] = both
                total[q] -= below[q] + above[q]
    return T
