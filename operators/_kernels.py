"""Compiled loops for banded matrices that act along one axis of an array.

A flat array is read as u[p, i, q]: `i` runs along the axis, and `p` and `q` gather the axes before
and after it. Row i of a matrix has W entries, bands[p, :, i, q], in the columns from `first(i)`
on. That window is centred on i and slides inward at the ends, so one-sided stencils cost no extra
band and elimination causes no fill. A short `p` axis repeats, so that lines can share it.

`window` is any tuple of length W. A tuple's length is part of its type, so loops over it unroll.
"""

from typing import Any

import numpy as np
from numba import uint64 as unsigned  # as an index, it spares the test for a negative one

from operators._lanes import LANES, every, load, prefetch, store, transpose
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
    """bands += scale[p, i, q] · factor. An axis of `scale` that is too short is repeated."""
    P, W, n, Q = bands.shape
    for i in range(n):
        si = min(i, scale.shape[1] - 1)
        for e in range(columns.shape[1]):
            k, weight = columns[i, e] - first(i, n, W), weights[i, e]
            if weight == 0 or not 0 <= k < W:
                continue
            if Q == 1:
                for p in range(P):
                    bands[p, k, i, 0] += weight * scale[p % scale.shape[0], si, 0]
                continue
            for p in range(P):
                sp = p % scale.shape[0]
                for q in range(Q):
                    bands[p, k, i, q] += weight * scale[sp, si, q if scale.shape[2] > 1 else 0]


@compiled
def _start(base: Array | None, at: int) -> Any:
    return every(0.0) if base is None else load(base, at)


@compiled
def apply(bands: Array, window: Window, Q: int, u: Array, base: Array | None, out: Array) -> None:
    """out = base + A u, where out is an array of its own.

    Runs of nodes are covered by stretches of LANES, of which the last overlaps its neighbour.
    """
    W, n = len(window), bands.shape[2]
    w, size = W // 2, n * Q
    shared = -1
    for p in range(u.size // size):
        shared = shared + 1 if shared + 1 < bands.shape[0] else 0  # p modulo that, undivided
        a, x = shared * W * size, p * size
        if Q == 1 and n - W + 1 >= LANES:
            # The rows at each end share a window. Their spare lanes are overwritten just below.
            for m, column in (0, 0), (n - LANES, n - W):
                total = _start(base, x + m)
                for k in range(W):
                    total = total + load(bands, a + k * n + m) * every(u[unsigned(x + column + k)])
                store(out, x + m, total)
            for stretch in range(w, n - W + 1 + w, LANES):
                m = min(stretch, n - W + 1 + w - LANES)
                total = _start(base, x + m)
                for k in range(W):
                    total = total + load(bands, a + k * n + m) * load(u, x + m + k - w)
                store(out, x + m, total)
        elif Q >= LANES:
            # The rows with a centred window make one long run, and each of the others a run of Q.
            for run in range(W):
                row = run if run <= w else n - W + run
                end = (row + (n - W + 1 if run == w else 1)) * Q
                left = x + (first(row, n, W) - row) * Q
                for stretch in range(row * Q, end, LANES):
                    m = min(stretch, end - LANES)
                    total = _start(base, x + m)
                    for k in range(W):
                        total = total + load(bands, a + k * size + m) * load(u, left + k * Q + m)
                    store(out, x + m, total)
        else:
            for i in range(n):
                for q in range(Q):
                    one = 0.0 if base is None else base[x + i * Q + q]
                    for k in range(W):
                        one += bands[shared, k, i, q] * u[x + (first(i, n, W) + k) * Q + q]
                    out[x + i * Q + q] = one


@compiled
def separate(scale: Array) -> tuple[Array, Array, bool]:
    """Try to write scale[i, q] as f[i] · g[q], with g = 1 where it is largest."""
    n, Q = scale.shape
    row = n // 2
    column = np.abs(scale[row]).argmax()
    if scale[row, column] == 0:
        row, column = divmod(np.abs(scale).argmax(), Q)
    f, g = scale[:, column].copy(), scale[row] / scale[row, column]
    for i in range(n):
        exact = True
        for q in range(Q):
            exact &= abs(f[i] * g[q] - scale[i, q]) <= 1e-14 * abs(scale[i, q])
        if not exact:
            return f, g, False
    return f, g, True


@compiled
def apply_separable(
    weights: Array,
    profiles: Array,
    window: Window,
    rank: Window,
    u: Array,
    base: Array | None,
    out: Array,
) -> None:
    """`apply`, for bands Σ weights[r, :, i, 0] · profiles[r, q] over r. Q is at least LANES."""
    W, n, Q = len(window), weights.shape[2], profiles.shape[1]
    for p in range(u.size // (n * Q)):
        for i in range(n):
            x, y = (p * n + first(i, n, W)) * Q, (p * n + i) * Q
            for stretch in range(0, Q, LANES):
                q = min(stretch, Q - LANES)
                total = _start(base, y + q)
                for r in range(len(rank)):
                    term = every(weights[r, 0, i, 0]) * load(u, x + q)
                    for k in range(1, W):
                        term = term + every(weights[r, k, i, 0]) * load(u, x + k * Q + q)
                    total = total + term * load(profiles, r * Q + q)
                store(out, y + q, total)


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
def aligned(size: int) -> Array:
    """An empty array that starts on a cache line, so that no LANES of it straddle two."""
    room = np.empty(size + LANES)
    skip = -np.int64(room.ctypes.data // 8) % LANES
    return room[skip : skip + size]


@compiled
def _pack(
    u: Array, at: int, n: int, Q: int, apart: int, lines: int, y: Array, to: int, by: int
) -> None:
    """y[to + i · by + lane] = u[at + i · Q + lane · apart]. Spare lanes repeat the last line."""
    if lines == LANES and apart == 1:
        for i in range(n):
            store(y, to + i * by, load(u, at + i * Q))
    elif lines == LANES and n >= LANES:
        for tile in range(0, n, LANES):
            i = min(tile, n - LANES)
            transpose(u, at + i, apart, y, to + i * by, by)
    else:
        for i in range(n):
            store(y, to + i * by, every(u[at + i * Q + (lines - 1) * apart]))
        for lane in range(lines - 1):
            for i in range(n):
                y[to + i * by + lane] = u[at + i * Q + lane * apart]


@compiled
def _unpack(u: Array, at: int, n: int, Q: int, apart: int, lines: int, y: Array) -> None:
    if lines == LANES and n >= LANES:
        for tile in range(0, n, LANES):
            i = min(tile, n - LANES)
            transpose(y, i * LANES, LANES, u, at + i, apart)
    else:
        for lane in range(lines):
            for i in range(n):
                u[at + i * Q + lane * apart] = y[i * LANES + lane]


@compiled
def factorize(bands: Array, window: Window, c: float) -> tuple[Array, bool]:
    """Eliminate I − cA into lu[bundle, i, k, lane], keeping the reciprocal of each pivot.

    There is no pivoting, so this also says whether every pivot kept clear of zero.
    """
    W = len(window)
    P, _, n, Q = bands.shape
    entries, lu = bands.reshape(-1), aligned(bundles(P, Q) * n * W * LANES)
    inverses = every(0.0)
    for g in range(bundles(P, Q)):
        p, q, lines = _bundle(g, P, Q)
        for k in range(W):
            at, to = (p * W + k) * n * Q + q, (g * n * W + k) * LANES
            _pack(entries, at, n, Q, 1 if Q > 1 else W * n, lines, lu, to, W * LANES)
        for i in range(n):
            start = first(i, n, W)
            row = ((g * n + i) * W - start) * LANES  # entry (i, j) is at row + j · LANES
            for k in range(W):
                at, identity = row + (start + k) * LANES, every(1.0 if start + k == i else 0.0)
                store(lu, at, identity - every(c) * load(lu, at))
            for j in range(start, i):
                left = first(j, n, W)
                above = ((g * n + j) * W - left) * LANES
                multiplier = load(lu, row + j * LANES) * load(lu, above + j * LANES)
                store(lu, row + j * LANES, multiplier)
                for k in range(1, W):
                    if left + k > j:
                        at = (left + k) * LANES
                        store(lu, row + at, load(lu, row + at) - multiplier * load(lu, above + at))
            inverse = every(1.0) / load(lu, row + i * LANES)
            store(lu, row + i * LANES, inverse)
            inverses = inverses + inverse * inverse
    sums = np.empty(LANES)
    store(sums, 0, inverses)
    return lu, sums.sum() < 1e12


@compiled
def _sweep(
    lu: Array, factor: int, window: Window, y: Array, b: Array, out: Array, at: int, step: int
) -> None:
    """Solve L U out = b for one bundle, whose node i is at `at` + i · step. y is scratch space."""
    W, n = len(window), y.size // LANES
    w, x = W // 2, every(0.0)  # the newest unknown, which the next waits for, stays in a register
    for run in range(3):
        centred = run == 1 and w + 1 < W
        for i in range((0, w, n - W + w + 1)[run], (w, n - W + w + 1, n)[run]):
            row, total = factor + i * W * LANES, load(b, at + i * step)
            if centred:
                prefetch(b, at + i * step + 2 * LANES)
                prefetch(out, at + i * step + LANES)
                for k in range(W):
                    prefetch(lu, row + (n * W + k) * LANES)
                for k in range(w - 1):
                    total = total - load(lu, row + k * LANES) * load(y, (i - w + k) * LANES)
                x = total - load(lu, row + (w - 1) * LANES) * x
            else:
                start, x = first(i, n, W), total
                for k in range(i - start):
                    x = x - load(lu, row + k * LANES) * load(y, (start + k) * LANES)
            store(y, i * LANES, x)
    for run in range(3):
        centred = run == 1 and w + 1 < W
        for i in range((n - 1, n - W + w, w - 1)[run], (n - W + w, w - 1, -1)[run], -1):
            row, total = factor + i * W * LANES, load(y, i * LANES)
            if centred:
                for k in range(w + 2, W):
                    total = total - load(lu, row + k * LANES) * load(y, (i - w + k) * LANES)
                inverse = load(lu, row + w * LANES)
                x = total * inverse - load(lu, row + (w + 1) * LANES) * inverse * x
            else:
                start = first(i, n, W)
                for k in range(i - start + 1, W):
                    total = total - load(lu, row + k * LANES) * load(y, (start + k) * LANES)
                x = total * load(lu, row + (i - start) * LANES)
            store(y, i * LANES, x)
            store(out, at + i * step, x)


@compiled
def solve(lu: Array, window: Window, n: int, Q: int, b: Array, out: Array) -> None:
    """Solve L U out = b. If there are fewer factors than bundles, they are used in rotation."""
    P, apart, y = b.size // (n * Q), 1 if Q > 1 else n, aligned(n * LANES)
    for g in range(bundles(P, Q)):
        p, q, lines = _bundle(g, P, Q)
        at, factor = p * n * Q + q, g * n * len(window) * LANES % lu.size
        if Q >= LANES:
            _sweep(lu, factor, window, y, b, out, at, Q)
        else:
            _pack(b, at, n, Q, apart, lines, y, 0, LANES)
            _sweep(lu, factor, window, y, y, y, 0, LANES)
            _unpack(out, at, n, Q, apart, lines, y)
