"""Factorise and solve where trailing axes only repeat the same lines, as those of a memory do.

One set of factors then serves all those layers, which lie side by side in memory.
"""

import numpy as np

from operators._kernels.lanes import LANES, load, spread, store
from operators._kernels.windows import Window, first
from operators.arrays import Array
from operators.jit import compiled, inlined


@compiled
def factorize(bands: Array, c: float) -> tuple[Array, bool]:
    """I − cA = L U, as lu[p, i, q, k] with inverse pivots, from A's bands[p, k, i, q].

    There is no pivoting, so this also says whether every pivot kept clear of zero.
    """
    P, W, n, Q = bands.shape
    lu, inverses = np.empty((P, n, Q, W)), 0.0
    for p in range(P):
        for i in range(n):
            own = i - first(i, n, W)
            for q in range(Q):
                row = lu[p, i, q]
                for k in range(W):
                    row[k] = (k == own) - c * bands[p, k, i, q]
                for k in range(own):
                    j = i - own + k
                    above, diagonal = lu[p, j, q], j - first(j, n, W)
                    row[k] *= above[diagonal]
                    for m in range(1, W - diagonal):
                        row[k + m] -= row[k] * above[diagonal + m]
                row[own] = 1 / row[own]
                inverses += row[own] ** 2
    return lu.reshape(-1), inverses < 1e12


@inlined
def _row(
    lu: Array,
    row: int,
    own: int,
    side: int,
    terms: int,
    L: int,
    apart: int,
    b: Array,
    x: Array,
    at: int,
) -> None:
    """All layers of one node, from the `terms` nodes before it (side −1: L) or after it (+1: U)."""
    layer, last = 0, load(b, at + L - LANES)  # b may be x, and the last stretch overlaps
    while layer < L:
        here = at + min(layer, L - LANES)
        total = load(b, here) if layer + LANES < L else last
        for k in range(terms):
            away = side * (terms - k)
            total = total - spread(lu, row + own + away) * load(x, here + away * apart)
        store(x, here, total * spread(lu, row + own) if side > 0 else total)
        layer += LANES


@compiled
def solve(lu: Array, window: Window, n: int, Q: int, L: int, b: Array, out: Array) -> None:
    """Solve for b[p, i, q, layer]. If there are fewer factors than p, they are used in rotation."""
    W, apart = len(window), Q * L
    for p in range(b.size // (n * apart)):
        top = p * n * Q * W % lu.size
        for side in -1, 1:
            for step in range(n):
                i = step if side < 0 else n - 1 - step
                own = i - first(i, n, W)
                for q in range(Q):
                    row, at = top + (i * Q + q) * W, ((p * n + i) * Q + q) * L
                    if own != W // 2:
                        terms, known = own if side < 0 else W - 1 - own, b if side < 0 else out
                        _row(lu, row, own, side, terms, L, apart, known, out, at)
                    elif side < 0:  # centred rows get loops of their own, which unroll
                        _row(lu, row, W // 2, -1, W // 2, L, apart, b, out, at)
                    else:
                        _row(lu, row, W // 2, 1, W - 1 - W // 2, L, apart, out, out, at)
