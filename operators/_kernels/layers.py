"""Factorise and solve where trailing axes only repeat the same lines, as those of a memory do.

One set of factors then serves all those layers, which lie side by side in memory. A lone line has
its factors in the same form.
"""

from numba import uint64 as unsigned

from operators._kernels.windows import SINGULAR, Window, first
from operators.arrays import Array
from operators.jit import compiled, inlined
from operators.lanes import LANES, entry, load, spread, store


@compiled
def factorize(bands: Array, window: Window, c: float, lu: Array) -> bool:
    """I − cA = L U, as lu[p, i, q, k] with inverse pivots, from A's bands[p, k, i, q].

    There is no pivoting, so this says whether every pivot kept clear of zero.
    """
    (P, _, n, Q), W, inverses = bands.shape, len(window), 0.0
    for p in range(P):
        for i in range(n):
            own = i - first(i, n, W)
            for q in range(Q):
                row = ((p * n + i) * Q + q) * W
                for k in range(W):
                    lu[unsigned(row + k)] = (k == own) - c * bands[p, k, i, q]
                for k in range(own):
                    j = i - own + k
                    diagonal = j - first(j, n, W)
                    pivot = row + (j - i) * Q * W + diagonal
                    lu[unsigned(row + k)] = factor = entry(lu, row + k) * entry(lu, pivot)
                    for m in range(1, W - diagonal):
                        lu[unsigned(row + k + m)] -= factor * entry(lu, pivot + m)
                lu[unsigned(row + own)] = inverse = 1 / entry(lu, row + own)
                inverses += inverse * inverse
    return inverses < SINGULAR


@inlined
def _node(
    lu: Array, diagonal: int, side: int, terms: int, b: Array, x: Array, i: int, nearest: float
) -> float:
    """As `_row`, on a lone line. All waits for the `nearest` value, so that stays in a register."""
    total, scale = entry(b, i), entry(lu, diagonal) if side > 0 else 1.0
    for away in range(terms, 1, -1):
        total -= entry(lu, diagonal + side * away) * entry(x, i + side * away)
    total *= scale
    if terms:
        total -= scale * entry(lu, diagonal + side) * nearest
    x[unsigned(i)] = total
    return total


@compiled
def solve_line(window: Window, lu: Array, b: Array, out: Array) -> None:
    """Solve on a grid that is a single line."""
    W, n, x = len(window), b.size, 0.0
    for i in range(n):
        own = i - first(i, n, W)
        if own == W // 2:  # centred rows get loops of their own, which unroll
            x = _node(lu, i * W + W // 2, -1, W // 2, b, out, i, x)
        else:
            x = _node(lu, i * W + own, -1, own, b, out, i, x)
    for i in range(n - 1, -1, -1):
        own = i - first(i, n, W)
        if own == W // 2:
            x = _node(lu, i * W + W // 2, 1, W - 1 - W // 2, out, out, i, x)
        else:
            x = _node(lu, i * W + own, 1, W - 1 - own, out, out, i, x)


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
def solve(window: Window, n: int, Q: int, L: int, lu: Array, b: Array, out: Array) -> None:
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
