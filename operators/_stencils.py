"""Finite-difference and interpolation weights, from polynomial exactness on the actual nodes."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from operators import _ring
from operators._factor import Ends, Factor
from operators.arrays import Array
from operators.jit import compiled

STENCILS = ("central", "forward", "backward")

_SHARED = 5000  # nodes, beyond which a stencil is too large to keep for another grid


@compiled
def _lagrange(
    x: Array, at: Array, start: Array, count: Array, m: int, columns: Array, weights: Array
) -> None:
    """Fill in the m-th Taylor coefficient at at[i] of each Lagrange polynomial on a run."""
    taylor = np.empty(m + 3)
    for i in range(at.size):
        used = min(count[i], x.size)
        low = min(max(start[i], 0), x.size - used)
        # Lengths are measured in a power of two near the run's, so that products cannot overflow.
        unit = math.ldexp(1.0, -math.frexp(x[low + used - 1] - x[low])[1])
        for j in range(low, low + used):
            t0, t1, t2, denominator = 1.0, 0.0, 0.0, 1.0  # the usual coefficients stay in registers
            for d in range(3, m + 1):
                taylor[d] = 0.0
            for k in range(low, low + used):
                if k != j:  # multiply by (z − x[k]) / (x[j] − x[k])
                    z = (at[i] - x[k]) * unit
                    for d in range(m, 2, -1):
                        taylor[d] = taylor[d] * z + (taylor[d - 1] if d > 3 else t2) * unit
                    t0, t1, t2 = t0 * z, t1 * z + t0 * unit, t2 * z + t1 * unit
                    denominator *= (x[j] - x[k]) * unit
            taylor[0], taylor[1], taylor[2] = t0, t1, t2
            columns[i, j - low], weights[i, j - low] = j, taylor[m] / denominator


def polynomial(x: Array, at: Array, start: Array, count: Array | int, derivative: int) -> Factor:
    """Row i differentiates, at at[i], the polynomial through `count` nodes from start[i] on.

    A run of nodes that would leave the axis slides back inside it.
    """
    shape = at.size, min(count if isinstance(count, int) else count.max(), x.size)
    columns, taylor = np.zeros(shape, np.int64), np.zeros(shape)
    counts = np.empty(at.size, np.int64)
    counts[:] = count
    _lagrange(np.array(x, float), np.array(at, float), start, counts, derivative, columns, taylor)
    if derivative > 1:
        taylor *= math.factorial(derivative)
    return Factor(columns, taylor, derivative)


def local_order(x: Array, order: int, max_stretch: float) -> Array:
    """`order` at each node, but 2 where the spacing changes too fast for a wide stencil."""
    orders = np.full(x.size, order)
    if order > 2 and x.size > 4 and max_stretch < math.inf:
        h = x[1:] - x[:-1]
        steep = np.maximum(h[1:] / h[:-1], h[:-1] / h[1:]) > max_stretch
        orders[2:-2][steep[:-2] | steep[1:-1] | steep[2:]] = 2
        orders[:2], orders[-2:] = orders[2], orders[-3]
    return orders


def along(x: Array, order: int, max_stretch: float, derivative: int, stencil: str) -> Factor:
    """A derivative on the nodes x. Grids that have a short axis in common share it."""
    return _with_ends(x.tobytes(), order, max_stretch, derivative, stencil, Ends())


def is_central_slope(D: Factor) -> bool:
    """Whether D is the first derivative of `Grid.d`, as it came."""
    return D.derivative == 1 and getattr(D.rebuild, "args", [None])[-1] == "central"


def _with_ends(
    nodes: bytes, order: int, max_stretch: float, derivative: int, stencil: str, ends: Ends
) -> Factor:
    """`along`, for an axis with these `ends`. The nodes are bytes, so that they can be a key."""
    if stencil in STENCILS or order == 2:  # only third-order upwinding gains from an edge's data
        ends = Ends(joined=ends.joined)
    build = _build if len(nodes) <= 8 * _SHARED else _build.__wrapped__
    return build(nodes, order, max_stretch, derivative, stencil, ends)


@lru_cache(maxsize=32)
def _build(
    nodes: bytes, order: int, max_stretch: float, derivative: int, stencil: str, ends: Ends
) -> Factor:
    x = np.frombuffer(nodes)
    if ends.joined:
        D = along(_ring.padded(x), order, max_stretch, derivative, stencil)
        return _ring.folded(D)
    orders = local_order(x, order, max_stretch)
    if stencil in STENCILS:
        D = difference(x, derivative, orders, stencil)
    else:
        D = upwind(x, orders, stencil == "right", ends)
    return replace(D, rebuild=partial(_with_ends, nodes, order, max_stretch, derivative, stencil))


def difference(x: Array, derivative: int, orders: Array, stencil: str) -> Factor:
    """A central or one-sided derivative, which becomes one-sided inward at the edges."""
    i = np.arange(x.size)
    if stencil == "central":
        count = orders + (derivative - 1) // 2 * 2 + 1  # symmetry gives even derivatives one order
        start = i - count // 2
        count[0], count[-1] = max(count[0], derivative + 2), max(count[-1], derivative + 2)
    else:
        count = orders + derivative
        start = i if stencil == "forward" else i - count + 1
    return polynomial(x, x, start, count, derivative)


def upwind(x: Array, orders: Array, rightward: bool, ends: Ends) -> Factor:
    """A first derivative on the nodes up to two to the right of each, or up to two to the left.

    It has three nodes and order 2, or four nodes and order 3. Beside the edge that it leans on it
    has two nodes, since a stencil that slid downwind would be unstable. Where that edge has data,
    three are stable too, and order 3 needs them.
    """
    i = np.arange(x.size)
    count = np.where(orders > 2, 4, 3)
    near, far = (slice(-2, None), 0) if rightward else (slice(2), -1)
    count[far] = orders[far] + 1
    count[near] = 2
    if x.size > 2 and (ends.upper if rightward else ends.lower):
        beside = -2 if rightward else 1
        count[beside] = orders[beside] // 2 + 1
    ahead = np.minimum(count - 1, 2)
    return polynomial(x, x, i + ahead - count + 1 if rightward else i - ahead, count, 1)


def interpolation(x: Array, at: Array, count: int, derivative: int = 0) -> Factor:
    """Row i interpolates at at[i] on the `count` nodes around it."""
    return polynomial(x, at, x.searchsorted(at) - count // 2, count, derivative)


@compiled
def _at_points(
    nodes: Array, stencils: Array, at: Array, u: Array, columns: Array, weights: Array, out: Array
) -> None:
    axes, start, count = len(stencils), np.empty(1, np.int64), np.empty(1, np.int64)
    size = 1
    for a in range(axes):
        size *= stencils[a, 1]
    index, product = np.empty(size, np.int64), np.empty(size)
    for p in range(out.size):
        index[0], product[0], terms, first = 0, 1.0, 1, 0
        for a in range(axes):
            n, used = stencils[a, 0], stencils[a, 1]
            if p == 0 or at[a, p] != at[a, p - 1]:
                low, high = 0, n
                while low < high:  # to the first node that is not below the point
                    middle = (low + high) // 2
                    low, high = (
                        (middle + 1, high) if nodes[first + middle] < at[a, p] else (low, middle)
                    )
                start[0], count[0], x = low - used // 2, used, nodes[first : first + n]
                _lagrange(
                    x, at[a, p : p + 1], start, count, stencils[a, 2], columns[a:], weights[a:]
                )
            for i in range(terms - 1, -1, -1):  # each term so far, times each weight of this axis
                row, factor = index[i] * n, product[i]
                for k in range(used):
                    index[i * used + k] = row + columns[a, k]
                    product[i * used + k] = factor * weights[a, k]
            terms, first = terms * used, first + n
        total = 0.0
        for i in range(terms):
            total += product[i] * u[index[i]]
        out[p] = total


def at_points(nodes: Array, stencils: Array, at: Array, u: Array) -> Array:
    """Flat values u, interpolated at the columns of `at`. The axes' `nodes` follow one another, and
    each axis has a row of `stencils`: its size, the nodes to use, and the derivative."""
    shape = len(stencils), stencils[:, 1].max()
    out = np.empty(at.shape[1])
    _at_points(nodes, stencils, at, u, np.empty(shape, np.int64), np.empty(shape), out)
    return out * math.prod(map(math.factorial, stencils[:, 2].tolist()))
