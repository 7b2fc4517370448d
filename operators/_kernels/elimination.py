"""Factorise I − cA on every line, and solve with it."""

import numpy as np

from operators._kernels.lanes import LANES, every, load, prefetch, store, transpose
from operators._kernels.windows import Window, first
from operators.checks import Array
from operators.jit import compiled


@compiled
def _bundles(P: int, Q: int) -> int:
    """Lines are solved in bundles of LANES: neighbours in q, or along the last axis, in p."""
    return -(-P // LANES) if Q == 1 else P * -(-Q // LANES)


@compiled
def _bundle(g: int, P: int, Q: int) -> tuple[int, int, int]:
    """(p, q) of the first line of bundle g, and its size. The last overlaps its neighbour."""
    if Q == 1:
        return max(min(g * LANES, P - LANES), 0), 0, min(P, LANES)
    p, strip = divmod(g, _bundles(1, Q))
    return p, max(min(strip * LANES, Q - LANES), 0), min(Q, LANES)


@compiled
def _aligned(size: int) -> Array:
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
    entries, lu = bands.reshape(-1), _aligned(_bundles(P, Q) * n * W * LANES)
    inverses = every(0.0)
    for g in range(_bundles(P, Q)):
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
    P, apart, y = b.size // (n * Q), 1 if Q > 1 else n, _aligned(n * LANES)
    for g in range(_bundles(P, Q)):
        p, q, lines = _bundle(g, P, Q)
        at, factor = p * n * Q + q, g * n * len(window) * LANES % lu.size
        if Q >= LANES:
            _sweep(lu, factor, window, y, b, out, at, Q)
        else:
            _pack(b, at, n, Q, apart, lines, y, 0, LANES)
            _sweep(lu, factor, window, y, y, y, 0, LANES)
            _unpack(out, at, n, Q, apart, lines, y)
