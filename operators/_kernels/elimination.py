"""Factorise I − cA on every line, and solve with it.

Lines are solved side by side, in bundles. Where Q ≥ LANES a bundle is all the lines of one p, as
they lie in memory. Otherwise up to LANES lines are packed so that they lie that way.
"""

from functools import lru_cache
from inspect import unwrap
from typing import Any

import numpy as np

from operators._kernels.windows import SINGULAR, Form, Window, first
from operators.arrays import Array
from operators.jit import compiled, inlined
from operators.lanes import LANES, aligned, every, load, store, transpose


@inlined
def _bundles(P: int, Q: int) -> int:
    return -(-P // LANES) if Q == 1 else P


@inlined
def _width(Q: int) -> int:
    """Of a bundle, in whole LANES."""
    return -(-Q // LANES) * LANES


@inlined
def _bundle(g: int, P: int, Q: int) -> tuple[int, int]:
    """The p at which bundle g starts, and its number of lines. The last overlaps its neighbour."""
    return (max(min(g * LANES, P - LANES), 0), min(P, LANES)) if Q == 1 else (g, Q)


@compiled
def _pack(u: Array, at: int, n: int, Q: int, apart: int, lines: int, y: Array, to: int) -> None:
    """y[to + i · LANES + lane] = u[at + i · Q + lane · apart]. Spare lanes repeat the last line."""
    if lines == LANES and n >= LANES:
        for tile in range(0, n, LANES):
            i = min(tile, n - LANES)
            transpose(u, at + i, apart, y, to + i * LANES, LANES)
    else:
        for i in range(n):
            store(y, to + i * LANES, every(u[at + i * Q + (lines - 1) * apart]))
        for lane in range(lines - 1):
            for i in range(n):
                y[to + i * LANES + lane] = u[at + i * Q + lane * apart]


@inlined
def _unpack(u: Array, at: int, n: int, Q: int, apart: int, lines: int, y: Array) -> None:
    """The inverse of `_pack`, from the start of y."""
    if lines == LANES and n >= LANES:
        for tile in range(0, n, LANES):
            i = min(tile, n - LANES)
            transpose(y, i * LANES, LANES, u, at + i, apart)
    else:
        for lane in range(lines):
            for i in range(n):
                u[at + i * Q + lane * apart] = y[i * LANES + lane]


@inlined
def _eliminate(lu: Array, at: int, W: int, n: int, width: int, i: int, centred: bool) -> Any:
    """Turn row i of −cA, at `at`, into its factors, and return the inverse of its pivot.

    If it and the rows that it reaches are known to be `centred`, the loops unroll.
    """
    band, own = n * width, W // 2 if centred else i - first(i, n, W)
    for k in range(own):
        j = i - own + k
        diagonal = W // 2 if centred else j - first(j, n, W)
        above, entry = at + (j - i) * width + diagonal * band, load(lu, at + k * band)
        store(lu, at + k * band, entry * load(lu, above))
        for m in range(1, W - diagonal):
            here = at + (k + m) * band
            store(lu, here, load(lu, here) - entry * load(lu, above + m * band))
    inverse = every(1.0) / (every(1.0) + load(lu, at + own * band))
    store(lu, at + own * band, inverse)
    for k in range(own + 1, W):
        store(lu, at + k * band, load(lu, at + k * band) * inverse)
    return inverse


@inlined
def _fill(data: Array, form: Form, W: int, p: int, k: int, c: float, lu: Array, to: int) -> None:
    """Band k of −cA for one bundle. Fewer than LANES lines have been packed there already."""
    _, n, Q, rank = form
    width, profile = _width(Q), rank * W * n
    if Q < LANES:
        for at in range(to, to + n * LANES, LANES):
            store(lu, at, every(-c) * load(lu, at))
        return
    for i in range(n):
        if rank:
            one, two = -c * data[k * n + i], -c * data[(W + k) * n + i] if rank == 2 else 0.0
            for lane in range(0, width, LANES):
                q = profile + min(lane, Q - LANES)
                a = every(one) * load(data, q) + every(two) * load(data, q + (rank - 1) * Q)
                store(lu, to + i * width + lane, a)
        else:
            for lane in range(0, width, LANES):
                a = load(data, ((p * W + k) * n + i) * Q + min(lane, Q - LANES))
                store(lu, to + i * width + lane, every(-c) * a)


@lru_cache(64)
def room(form: Form, W: int) -> int:
    """The size of the factors."""
    P, n, Q, _ = form
    return unwrap(_bundles)(P, Q) * W * n * unwrap(_width)(Q)


@compiled
def factorize(data: Array, form: Form, window: Window, c: float, lu: Array) -> bool:
    """I − cA = L D U, as lu[bundle, k, i, lane] with D⁻¹ on the diagonal. A is as for `products`.

    There is no pivoting, so this says whether every pivot kept clear of zero.
    """
    W, (P, n, Q, _) = len(window), form
    count, width = _bundles(P, Q), _width(Q)
    band, inverses = n * width, every(0.0)
    for g in range(count):
        p, lines = _bundle(g, P, Q)
        top = g * W * band
        for k in range(W):
            if Q < LANES:
                apart = 1 if Q > 1 else W * n
                _pack(data, (p * W + k) * n * Q, n, Q, apart, lines, lu, top + k * band)
            _fill(data, form, W, p, k, c, lu, top + k * band)
        i = 0
        while i < n:
            if i == W < n - W:  # all the centred rows at once
                for at in range(top + W * width, top + (n - W) * width, LANES):
                    inverse = _eliminate(lu, at, W, n, width, 0, True)
                    inverses = inverses + inverse * inverse
                i = n - W
            for at in range(top + i * width, top + (i + 1) * width, LANES):
                inverse = _eliminate(lu, at, W, n, width, i, False)
                inverses = inverses + inverse * inverse
            i += 1
    sums, total = np.empty(LANES), 0.0
    store(sums, 0, inverses)
    for lane in range(LANES):
        total += sums[lane]
    return total < SINGULAR


@inlined
def _substitute(
    lu: Array, diagonal: int, band: int, side: int, terms: int, Q: int, b: Array, x: Array, at: int
) -> None:
    """One row of Q lines, from the `terms` rows before it (side −1: L) or after it (+1: D U)."""
    lane, last = 0, load(b, at + Q - LANES)  # b may be x, and the last stretch overlaps
    while lane < Q:
        q = min(lane, Q - LANES)
        total = load(b, at + q) if lane + LANES < Q else last
        if side > 0:
            total = total * load(lu, diagonal + lane)
        for k in range(terms):
            away = side * (terms - k)  # the nearest row is the latest to be known, so it comes last
            total = total - load(lu, diagonal + away * band + lane) * load(x, at + away * Q + q)
        store(x, at + q, total)
        lane += LANES


@inlined
def _sweep(lu: Array, factor: int, W: int, n: int, Q: int, b: Array, x: Array, at: int) -> None:
    """Solve L D U x = b for one bundle. Centred rows get loops of their own, which unroll."""
    w, width = W // 2, _width(Q)
    band, bottom = n * width, n - W  # the first column of the last rows
    for i in range(w):
        _substitute(lu, factor + i * band + i * width, band, -1, i, Q, b, x, at + i * Q)
    for i in range(w, bottom + w + 1):
        _substitute(lu, factor + w * band + i * width, band, -1, w, Q, b, x, at + i * Q)
    for k in range(w + 1, W):
        i = bottom + k
        _substitute(lu, factor + k * band + i * width, band, -1, k, Q, b, x, at + i * Q)
    for k in range(W - 1, w, -1):
        i = bottom + k
        _substitute(lu, factor + k * band + i * width, band, 1, W - 1 - k, Q, x, x, at + i * Q)
    for i in range(bottom + w, w - 1, -1):
        _substitute(lu, factor + w * band + i * width, band, 1, W - 1 - w, Q, x, x, at + i * Q)
    for i in range(w - 1, -1, -1):
        _substitute(lu, factor + i * band + i * width, band, 1, W - 1 - i, Q, x, x, at + i * Q)


@inlined
def _column(
    lu: Array, factor: int, W: int, n: int, Q: int, side: int, j: int, b: Array, x: Array, at: int
) -> None:
    """As `_substitute`, with column j of the factors for a row (side −1: Uᵀ; +1: D Lᵀ)."""
    width, row = _width(Q), at + j * Q
    band = n * width
    diagonal = factor + (j - first(j, n, W)) * band + j * width
    if W <= j < n - W:
        _substitute(lu, diagonal, width - band, side, W // 2, Q, b, x, row)
        return
    last = load(b, row + Q - LANES)
    for lane in range(0, Q, LANES):  # one-sided rows reach this column from farther away
        q = min(lane, Q - LANES)
        total = load(b, row + q) if lane + LANES < Q else last
        if side > 0:
            total = total * load(lu, diagonal + lane)
        for away in range(W - 1, 0, -1):
            i = j + side * away
            k = j - first(i, n, W)
            if 0 <= i < n and 0 <= k < W:
                entry = load(lu, factor + k * band + i * width + lane)
                total = total - entry * load(x, at + i * Q + q)
        store(x, row + q, total)


@inlined
def _transposed_sweep(
    lu: Array, factor: int, W: int, n: int, Q: int, b: Array, x: Array, at: int
) -> None:
    """Solve Uᵀ D Lᵀ x = b for one bundle."""
    for j in range(n):
        _column(lu, factor, W, n, Q, -1, j, b, x, at)
    for j in range(n - 1, -1, -1):
        _column(lu, factor, W, n, Q, 1, j, x, x, at)


@compiled
def solve(
    window: Window, n: int, Q: int, transposed: bool | None, lu: Array, b: Array, out: Array
) -> None:
    """Solve L D U out = b. If there are fewer factors than bundles, they are used in rotation.

    `transposed` is True or None, which is a type of its own: only the sweep in use is compiled.
    """
    W, P, apart = len(window), b.size // (n * Q), 1 if Q > 1 else n
    count, width, y = _bundles(P, Q), _width(Q), aligned(n * LANES)
    for g in range(count):
        p, lines = _bundle(g, P, Q)
        at, factor = p * n * Q, g * W * n * width % lu.size
        if Q < LANES:
            _pack(b, at, n, Q, apart, lines, y, 0)
            if transposed is None:
                _sweep(lu, factor, W, n, LANES, y, y, 0)
            else:
                _transposed_sweep(lu, factor, W, n, LANES, y, y, 0)
            _unpack(out, at, n, Q, apart, lines, y)
        elif transposed is None:
            _sweep(lu, factor, W, n, Q, b, out, at)
        else:
            _transposed_sweep(lu, factor, W, n, Q, b, out, at)
