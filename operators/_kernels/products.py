"""Multiply by the bands."""

from typing import Any

from numba import uint64 as unsigned  # as an index, it spares the test for a negative one

from operators._kernels.lanes import LANES, every, load, store
from operators._kernels.windows import Window, first
from operators.checks import Array
from operators.jit import compiled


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
