"""Interpolation at scattered points, by polynomials that cross no kink."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numba import uint64 as unsigned  # as an index, it spares the test for a negative one
from scipy import sparse

from operators import _stencils
from operators.arrays import Array
from operators.jit import compiled

_FEW = 500  # points, whose weights cost less than a search for repeats


class Stencil(NamedTuple):
    """Along one axis, each point reads the nodes from its `start` on, with a row of `weights`.

    The rows are those of start.ravel(). Without any, the points are the nodes `start` themselves.
    """

    start: Array
    weights: Array | None = None

    def tocsr(self, n: int) -> sparse.csr_array:
        """The matrix from the values at n nodes."""
        weights = np.ones((self.start.size, 1)) if self.weights is None else self.weights
        columns = self.start.reshape(-1, 1) + np.arange(weights.shape[1])
        rows = weights.shape[1] * np.arange(len(weights) + 1)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), rows), (len(weights), n))
        matrix.eliminate_zeros()
        return matrix


def piecewise(
    x: Array, at: Array, count: int, kinks: Sequence[int] = (), derivative: int = 0
) -> Stencil:
    """Each of `at` is read from `count` nodes of x, on its own side of the nodes `kinks`.

    Beyond its ends, the function goes on linearly.
    """
    places = np.array(at, float).ravel()
    ends = np.array([0, *kinks, x.size - 1])
    start, used, weights = _lagrange(np.array(x), ends, places, min(count, x.size))
    if derivative:
        first = start + used[:, 0]
        D = _stencils.polynomial(x, places, first, used[:, 1], derivative)
        weights[:] = 0.0
        rows, entries = np.nonzero(D.weights)
        weights[rows, D.columns[rows, entries] - start[rows]] = D.weights[rows, entries]
    return Stencil(start.reshape(at.shape), weights)


def stencil(
    x: Array, at: Array, count: int, kinks: Sequence[int] = (), derivative: int = 0
) -> Stencil:
    """`piecewise`, with no work for points that repeat along an axis of `at`, or are all nodes."""
    for axis, n in enumerate(at.shape):
        if n > 1 and at.size > _FEW:
            first = at[(slice(None),) * axis + (slice(1),)]
            at = at if at.strides[axis] and (at != first).any() else first
    if not derivative and at.flat[at.size // 2] in x:
        nearest = x.searchsorted(at)
        if (x.take(nearest, mode="clip") == at).all():
            return Stencil(nearest)
    return piecewise(x, at, count, kinks, derivative)


@compiled
def _lagrange(x: Array, ends: Array, at: Array, count: int) -> tuple[Array, Array, Array]:
    """The starts; the first and the number of the nodes from there that are used; the weights."""
    n, above, known = x.size, 0, (-1, -1)
    start, used = np.empty(at.size, np.int64), np.empty((at.size, 2), np.int64)
    weights, scales = np.zeros((at.size, count)), np.empty(count)
    for p in range(at.size):
        z = at[p]
        while above > 0 and x[above - 1] >= z:  # points mostly lie near the one before
            above -= 1
        while above < n and x[above] < z:
            above += 1
        piece = 0
        while piece + 2 < ends.size and ends[piece + 1] < above:
            piece += 1
        low, high = ends[piece], ends[piece + 1]
        k = min(count, high - low + 1) if x[0] <= z <= x[n - 1] else min(count, 2)
        first = max(min(above - k // 2, high + 1 - k), low)
        # Lengths are measured in the run's own, so that their products cannot overflow.
        unit = 1 / (x[first + k - 1] - x[first]) if k > 1 else 1.0
        if known != (first, k):
            known = first, k
            for j in range(k):
                product = 1.0
                for m in range(k):
                    product *= (x[first + j] - x[first + m]) * unit if m != j else 1.0
                scales[j] = 1 / product
        start[p] = min(first, n - count)
        skip, before, after = first - start[p], 1.0, 1.0
        used[p, 0], used[p, 1] = skip, k
        for j in range(k):
            weights[p, skip + j] = scales[j] * before
            before *= (z - x[first + j]) * unit
        for j in range(k - 1, -1, -1):
            weights[p, skip + j] *= after
            after *= (z - x[first + j]) * unit
    return start, used, weights


def gather(u: Array, stencils: Sequence[Stencil], shape: tuple[int, ...]) -> Array:
    """u at points of this shape, from a stencil for each of its axes."""
    node, between = np.zeros((), np.int64), []
    for axis, (start, weights) in enumerate(stencils):
        stride = math.prod(u.shape[axis + 1 :])
        node = node + start * stride
        if weights is not None:
            rows = _flat(np.arange(start.size).reshape(start.shape), shape)
            between.append((rows, weights, stride))
    node = _flat(node, shape)
    if not between:
        return u.ravel()[node].reshape(shape)
    # The kernel takes two axes. Any others are summed here, one node of their stencils at a time.
    *others, outer, inner = between if between[1:] else [(0 * node, np.ones((1, 1)), 0), *between]
    total: Any = None
    for picks in product(*(range(weights.shape[1]) for _, weights, _ in others)):
        moved, weight = node, 1.0
        for k, (rows, weights, stride) in zip(picks, others, strict=True):
            moved, weight = moved + k * stride, weight * weights[rows, k]
        part = _gather(u.ravel(), moved, *outer, *inner)
        total = weight * part + (0 if total is None else total) if others else part
    return total.reshape(shape)


def _flat(indices: Array, shape: tuple[int, ...]) -> Array:
    return np.ravel(indices if indices.shape == shape else indices + np.zeros(shape, np.int64))


@compiled
def _gather(
    u: Array,
    node: Array,
    outer_rows: Array,
    outer: Array,
    outer_stride: int,
    inner_rows: Array,
    inner: Array,
    inner_stride: int,
) -> Array:
    out = np.empty(node.size)
    for p in range(node.size):
        i, j, total = unsigned(outer_rows[p]), unsigned(inner_rows[p]), 0.0
        for a in range(outer.shape[1]):
            line, along = node[p] + a * outer_stride, 0.0
            for b in range(inner.shape[1]):
                along += inner[j, b] * u[unsigned(line + b * inner_stride)]
            total += outer[i, a] * along
        out[p] = total
    return out
