"""Compiled loops for banded matrices that act along one axis of an array.

A flat array is read as u[p, i, q]: `i` runs along the axis, and `p` and `q` gather the axes before
and after it. Row i of a matrix has W entries, bands[p, :, i, q], in the columns from `first(i)`
on. That window is centred on i and slides inward at the ends, so one-sided stencils cost no extra
band and elimination causes no fill. A `p` axis of length one is shared by all p.

`window` is any tuple of length W. A tuple's length is part of its type, so loops over it unroll.
"""

import numpy as np
from numba import uint64 as unsigned  # as an index, it spares the test for a negative one

from operators._lanes import LANES, every, gather, load, scatter, store
from operators.checks import Array
from operators.jit import compiled

Window = tuple[int, ...]


@compiled
def first(i: int, n: int, W: int) -> int:
    return min(max(i - W // 2, 0), n - W)


@compiled
def narrowest_window(columns: Array, weights: Array, scale: Array) -> int:
    """The least odd W, or else n, that holds the rows of a factor whose scale is not all zero."""
    n, W = columns.shape[0], 1
    for i in range(n):
        for e in range(columns.shape[1]):
            while weights[i, e] != 0 and not 0 <= columns[i, e] - first(i, n, W) < W:
                if not scale[:, min(i, scale.shape[1] - 1), :].any():
                    break
                W = min(W + 2, n)
    return W


@compiled
def add_term(bands: Array, columns: Array, weights: Array, scale: Array) -> None:
    """bands += scale[p, i, q] · factor. An axis of `scale` that has length one is repeated."""
    P, W, n, Q = bands.shape
    for i in range(n):
        si = min(i, scale.shape[1] - 1)
        for e in range(columns.shape[1]):
            k, weight = columns[i, e] - first(i, n, W), weights[i, e]
            if weight == 0 or not 0 <= k < W:
                continue
            if Q == 1:
                for p in range(P):
                    bands[p, k, i, 0] += weight * scale[min(p, scale.shape[0] - 1), si, 0]
                continue
            for p in range(P):
                sp = min(p, scale.shape[0] - 1)
                for q in range(Q):
                    bands[p, k, i, q] += weight * scale[sp, si, q if scale.shape[2] > 1 else 0]


@compiled
def apply(bands: Array, window: Window, u: Array, base: Array | None, out: Array) -> None:
    """out = base + A u, where out is an array of its own."""
    W = len(window)
    P, _, n, Q = bands.shape
    size, entries = n * Q, bands.reshape(-1)
    # The rows with a centred window make one long run, and each of the others a run of Q.
    for run in range(W):
        row = run if run <= W // 2 else n - W + run
        length = (n - W + 1) * Q if run == W // 2 else Q
        for p in range(u.size // size):
            a = (p * W * size if P > 1 else 0) + row * Q
            x, y = p * size + first(row, n, W) * Q, p * size + row * Q
            if length >= LANES:
                for stretch in range(0, length, LANES):
                    m = min(stretch, length - LANES)  # the last stretch overlaps its neighbour
                    lanes = every(0.0) if base is None else load(base, y + m)
                    for k in range(W):
                        lanes = lanes + load(entries, a + k * size + m) * load(u, x + k * Q + m)
                    store(out, y + m, lanes)
                continue
            m = 0
            while m < length:
                total = 0.0 if base is None else base[unsigned(y + m)]
                for k in range(W):
                    total += entries[unsigned(a + k * size + m)] * u[unsigned(x + k * Q + m)]
                out[unsigned(y + m)] = total
                m += 1


@compiled
def bundles(P: int, Q: int) -> int:
    """Lines are solved in bundles of LANES: neighbours in q, or along the last axis, in p."""
    return -(-P // LANES) if Q == 1 else P * -(-Q // LANES)


@compiled
def _bundle(g: int, P: int, Q: int) -> tuple[int, int, int]:
    """(p, q) of the first line of bundle g, and its size. The last overlaps its neighbour."""
    if Q == 1:
        return max(min(g * LANES, P - LANES), 0), 0, min(P, LANES)
    p, strip = divmod(g, bundles(1, Q))
    return p, max(min(strip * LANES, Q - LANES), 0), min(Q, LANES)


@compiled
def factorize(bands: Array, window: Window, c: float, lu: Array) -> bool:
    """Eliminate I − cA into lu[bundle, i, k, lane], keeping the reciprocal of each pivot.

    There is no pivoting. Returns False if a pivot all but vanished.
    """
    W = len(window)
    P, _, n, Q = bands.shape
    stride, inverses = 1 if Q > 1 else W * n, every(0.0)
    for g in range(lu.shape[0]):
        p, q, lines = _bundle(g, P, Q)
        for i in range(n):
            start = first(i, n, W)
            row = ((g * n + i) * W - start) * LANES  # entry (i, j) is at row + j · LANES
            for k in range(W):
                entry = gather(bands, ((p * W + k) * n + i) * Q + q, stride, lines)
                identity = every(1.0 if start + k == i else 0.0)
                store(lu, row + (start + k) * LANES, identity - every(c) * entry)
            for j in range(start, i):
                above = ((g * n + j) * W - first(j, n, W)) * LANES
                multiplier = load(lu, row + j * LANES) * load(lu, above + j * LANES)
                store(lu, row + j * LANES, multiplier)
                for at in range((j + 1) * LANES, (first(j, n, W) + W) * LANES, LANES):
                    store(lu, row + at, load(lu, row + at) - multiplier * load(lu, above + at))
            inverse = every(1.0) / load(lu, row + i * LANES)
            store(lu, row + i * LANES, inverse)
            inverses = inverses + inverse * inverse
    sums = np.empty(LANES)
    store(sums, 0, inverses)
    return sums.sum() < 1e12


@compiled
def solve(lu: Array, window: Window, Q: int, b: Array, out: Array) -> None:
    """Solve L U out = b. If there are fewer factors than bundles, they are used in rotation."""
    W = len(window)
    w, n = W // 2, lu.shape[1]
    P, stride = b.size // (n * Q), 1 if Q > 1 else n
    y = np.empty(n * LANES)
    for g in range(bundles(P, Q)):
        p, q, lines = _bundle(g, P, Q)
        line, factor = p * n * Q + q, g % lu.shape[0] * n
        x = every(0.0)  # the newest unknown, which the recurrence waits for, stays in a register
        for i in range(n):
            row, total = (factor + i) * W, gather(b, line + i * Q, stride, lines)
            if 0 < w <= i <= n - W + w:
                for k in range(w - 1):
                    total = total - load(lu, (row + k) * LANES) * load(y, (i - w + k) * LANES)
                x = total - load(lu, (row + w - 1) * LANES) * x
            else:
                start, x = first(i, n, W), total
                for k in range(i - start):
                    x = x - load(lu, (row + k) * LANES) * load(y, (start + k) * LANES)
            store(y, i * LANES, x)
        for i in range(n - 1, -1, -1):
            row, total = (factor + i) * W, load(y, i * LANES)
            if w + 1 < W and w <= i <= n - W + w:
                for k in range(w + 2, W):
                    total = total - load(lu, (row + k) * LANES) * load(y, (i - w + k) * LANES)
                x = (total - load(lu, (row + w + 1) * LANES) * x) * load(lu, (row + w) * LANES)
            else:
                start = first(i, n, W)
                for k in range(i - start + 1, W):
                    total = total - load(lu, (row + k) * LANES) * load(y, (start + k) * LANES)
                x = total * load(lu, (row + i - start) * LANES)
            store(y, i * LANES, x)
            scatter(out, line + i * Q, stride, lines, x)
