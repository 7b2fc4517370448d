"""Multiply by the bands.

An operator is a list of passes, each along one axis. They all run on one block of the first axis
before the next block is begun, so that their intermediate results never leave the cache. Memory is
the limit, and this reads u once, and no bands at all where the coefficients separate by axis.

In each pass out = base + A u on a block, where an empty base stands for zero. Runs of nodes are
covered by stretches of LANES, of which the last overlaps its neighbour. A pass along the first
axis reads the rows beside its block, so it must be the first of its product.
"""

from typing import Any

from numba import uint64 as unsigned  # as an index, it spares the test for a negative one

from operators._kernels.windows import Window, first
from operators.arrays import Array
from operators.jit import compiled, inlined
from operators.lanes import LANES, aligned, constant, entry, every, load, spread, store

Block = tuple[Array, Array, Array]  # u, base and out, from the block's first node on

_TOGETHER = 8  # lines along the last axis that use a stretch of the bands while it is in registers


@inlined
def _start(base: Array, at: int) -> Any:
    return load(base, at) if base.size else every(0.0)


@inlined
def _lines(bands: Array, a: int, step: int, W: int, n: int, block: Block, y: int, end: int) -> None:
    """The lines along the last axis from y to `end`, with bands from `a` on, `step` apart."""
    (u, base, out), w = block, W // 2
    at, own = y, a
    while at < end:
        for edge in range(W - 1):  # the rows whose window is not centred
            i, column = (edge, 0) if edge < w else (n - W + 1 + edge, n - W)
            one = entry(base, at + i) if base.size else 0.0
            for k in range(W):
                one += entry(bands, own + k * n + i) * entry(u, at + column + k)
            out[unsigned(at + i)] = one
        at, own = at + n, own + step
    for stretch in range(w, n - W + 1 + w, LANES):
        m = min(stretch, n - W + 1 + w - LANES)
        at, own = y + m, a + m
        while at < end:
            total = _start(base, at)
            for k in range(W):
                total = total + constant(bands, own + k * n) * load(u, at + k - w)
            store(out, at, total)
            at, own = at + n, own + step


@inlined
def _row(bands: Array, a: int, W: int, n: int, Q: int, block: Block, x: int, y: int) -> None:
    """One row of Q lines at y, whose window starts at x and whose bands start at `a`."""
    (u, base, out), q = block, 0
    while q < Q < LANES:
        one = entry(base, y + q) if base.size else 0.0
        for k in range(W):
            one += entry(bands, a + k * n * Q + q) * entry(u, x + k * Q + q)
        out[unsigned(y + q)], q = one, q + 1
    while q < Q:
        q = min(q, Q - LANES)
        total = _start(base, y + q)
        for k in range(W):
            total = total + load(bands, a + k * n * Q + q) * load(u, x + k * Q + q)
        store(out, y + q, total)
        q += LANES


@inlined
def _short_rows(bands: Array, a: int, W: int, n: int, Q: int, block: Block, y: int) -> None:
    """All the centred rows from y on, as one run, since each alone is too short for a stretch."""
    (u, base, out), size = block, (n - W + 1) * Q
    for stretch in range(0, size, LANES):
        m = min(stretch, size - LANES)
        total = _start(base, y + m)
        for k in range(W):
            total = total + load(bands, a + k * n * Q + m) * load(u, y + m + (k - W // 2) * Q)
        store(out, y + m, total)


@inlined
def _separable_row(
    data: Array, i: int, rank: int, W: int, n: int, Q: int, block: Block, x: int, y: int
) -> None:
    """As `_row`, for bands Σ weights[r, k, i] · profiles[r, q] over r. `data` holds both."""
    (u, base, out), q = block, 0
    while q < Q:
        q = min(q, Q - LANES)
        total = _start(base, y + q)
        for r in range(rank):
            term = spread(data, r * W * n + i) * load(u, x + q)
            for k in range(1, W):
                term = term + spread(data, (r * W + k) * n + i) * load(u, x + k * Q + q)
            total = total + term * load(data, rank * W * n + r * Q + q)
        store(out, y + q, total)
        q += LANES


@inlined
def _pass(data: Array, W: int, form: Array, start: int, block: Block) -> None:
    """One pass over the block that begins at the node `start`."""
    repeat, n, Q, rank, size = form[0], form[1], form[2], form[3], block[2].size
    p, i, y = start // (n * Q) % repeat, start // Q % n, 0
    while y < size and Q == 1 and n - W + 1 >= LANES:
        if repeat == 1:
            end = min(y + _TOGETHER * n, size)
            _lines(data, 0, 0, W, n, block, y, end)
        else:
            end = min(y + min(_TOGETHER, repeat - p) * n, size)
            _lines(data, p * W * n, W * n, W, n, block, y, end)
            p = (p + (end - y) // n) % repeat
        y = end
    while y < size:
        rows = n - W + 1
        if 1 < Q < LANES and i == W // 2 > 0 and LANES <= rows * Q <= size - y and rows < n - i:
            _short_rows(data, (p * W * n + i) * Q, W, n, Q, block, y)
            i, y = i + rows, y + rows * Q
            continue
        x = y + (first(i, n, W) - i) * Q
        if rank == 1:
            _separable_row(data, i, 1, W, n, Q, block, x, y)
        elif rank == 2:
            _separable_row(data, i, 2, W, n, Q, block, x, y)
        else:
            _row(data, (p * W * n + i) * Q, W, n, Q, block, x, y)
        i, y = i + 1, y + Q
        if i == n:
            i, p = 0, p + 1 if p + 1 < repeat else 0


@compiled
def apply(
    forms: Array, data: Array, window: Window, size: int, u: Array, base: Array, out: Array
) -> None:
    """out = base + A u in blocks of `size` nodes, where out is an array of its own.

    A pass has the form (repeat, n, Q, rank, where its data start, whether it ends a product).
    """
    buffers = aligned(3 * size)
    for start in range(0, u.size, size):
        result = out[start : start + size]
        x, total, source, summed = u[start:], base[start : start + size], -1, -1
        for e in range(len(forms)):
            free, at, ends = 0, forms[e, 4], forms[e, 5]
            while free in (source, summed):
                free += 1
            target = result if e + 1 == len(forms) else buffers[free * size :][: result.size]
            _pass(data[at:], len(window), forms[e], start, (x, total[: size * ends], target))
            if ends:
                x, total, source, summed = u[start:], target, -1, free
            else:
                x, source = target, free


@compiled
def add_corners(where: Array, values: Array, n: int, u: Array, out: Array) -> None:
    """out += the corners of `windows.mirror`, times u."""
    repeat, _, Q = values.shape
    for e in range(len(where)):
        own = 0
        for start in range(0, u.size, n * Q):
            row, column = start + where[e, 0] * Q, start + where[e, 1] * Q
            for q in range(Q):
                out[unsigned(row + q)] += values[own, e, q] * u[unsigned(column + q)]
            own = own + 1 if own + 1 < repeat else 0
