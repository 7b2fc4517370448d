"""The product of a factor with a term, whose coefficient then stands between two factors.

Along the factor's axis the product is  outer · diag(sample · c) · inner,  for the coefficient c.
That is the product of the matrices if `sample` is the identity. In the flux form, `sample` and
`inner` give c and the slope between the nodes, and `outer` differences their product.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from operators import _ring, _stencils
from operators._factor import Ends, Factor
from operators._lines import separate
from operators.arrays import Array

Factors = dict[int, Factor]


class _Chain(NamedTuple):
    """The three matrices of outer · diag(sample · c) · inner."""

    outer: sparse.csr_array
    sample: sparse.csr_array
    inner: sparse.csr_array


def product(outer: Factor, axis: int, c: Array, factors: Factors) -> list[tuple[Array, Factors]]:
    """The terms of `outer` along the axis, times the term of c and `factors`."""
    n = len(outer.columns)
    inner = factors.get(axis) or Factor.identity(n)
    count = sum(D.derivative + D.composed for D in (outer, inner))
    return _terms(partial(_matrices, outer, inner), count, axis, c, factors)


def divergence(
    x: Array, order: int, axis: int, c: Array, factors: Factors
) -> list[tuple[Array, Factors]]:
    """The terms of ∂/∂x of a flux: c times u, or times u_x if `factors` has that axis."""
    lines = np.moveaxis(c * np.ones(x.size).reshape(-1, *[1] * (c.ndim - axis - 1)), axis, 0)
    lines = lines.reshape(x.size, -1)
    # Beside a jump the interpolant overshoots, and must not turn a diffusion negative.
    between = _between(x, order, 0).tocsr(x.size)[1:-1] @ lines
    turned = (between * lines[:-1] < 0) & (between * lines[1:] < 0)
    flux = _Flux(x, order, axis in factors, turned.any(axis=1) & (axis in factors))
    return _terms(flux, 1 + (axis in factors), axis, c, factors)


def _matrices(outer: Factor, inner: Factor, ends: Ends) -> _Chain:
    left, right = (D.rebuild(ends) if D.rebuild else D for D in (outer, inner))
    return _Chain(left.tocsr(), sparse.eye_array(len(outer.columns), format="csr"), right.tocsr())


def _between(x: Array, order: int, derivative: int) -> Factor:
    """To the places of the fluxes, which are the two edges and the middle of each cell."""
    places = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    start = np.arange(places.size) - order // 2
    count = np.full(places.size, order)
    lopsided = (start < 0) | (start + order > x.size)  # these lose the order that symmetry gives
    return _stencils.polynomial(x, places, start, count + derivative * lopsided, derivative)


@dataclass(frozen=True, eq=False)
class _Flux:
    """c u_x if it is `sloped`, and else c u. In the `sharp` cells, c is the mean of its ends."""

    x: Array
    order: int
    sloped: bool
    sharp: Array

    def __call__(self, ends: Ends) -> _Chain:
        x, n = self.x, self.x.size
        if ends.joined:
            wrap = np.arange(-_ring.GHOSTS, n + _ring.GHOSTS) % (n - 1)
            long = replace(self, x=_ring.padded(x), sharp=self.sharp[wrap[:-1]])(Ends())
            fold = sparse.eye_array(n, format="csr")[wrap]
            own = slice(_ring.GHOSTS, -_ring.GHOSTS)
            return _Chain(long.outer[own], long.sample @ fold, long.inner @ fold)
        places = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        start = np.arange(n) + 1 - self.order // 2
        count = np.full(n, self.order)
        # An edge with data balances its half cell. Any other keeps its order by the inner fluxes.
        for edge, given, first in (0, ends.lower, 1), (-1, ends.upper, n - 3):
            if self.order == 2 and n > 3 and not given:
                start[edge], count[edge] = first, 3
        sharp = np.pad(self.sharp, 1)[:, None]
        wide, mean = (_between(x, order, 0).tocsr(n) for order in (self.order, 2))
        return _Chain(
            _stencils.polynomial(places, x, start, count, 1).tocsr(places.size),
            sparse.csr_array(wide.multiply(~sharp) + mean.multiply(sharp)),
            _between(x, self.order, int(self.sloped)).tocsr(n),
        )


def _terms(
    chain: Callable[[Ends], _Chain], count: int, axis: int, c: Array, factors: Factors
) -> list[tuple[Array, Factors]]:
    """One term if c is a profile along the axis times one across it. Or else one for each distance
    from which a row reads c, with c shifted by that distance as its coefficient."""
    outer, sample, _ = chain(Ends())
    n, turned = outer.shape[0], np.moveaxis(c, axis, 0)
    if pair := separate(np.ascontiguousarray(turned), 0):
        profile = np.broadcast_to(pair[0].ravel(), n)
        factor = _whole(chain, count, profile, Ends())
        return [(np.moveaxis(pair[1], 0, axis), factors | {axis: factor})]
    reached = (abs(outer) @ abs(sample)).tocoo()
    distances = np.unique(reached.col - reached.row).tolist()
    return [
        (
            c.take(_shifted(n, k), axis),
            factors | {axis: _share(chain, count, k, distances, Ends())},
        )
        for k in distances
    ]


def _shifted(n: int, distance: int) -> Array:
    """The node at that distance from each. Past an end it is the one that a ring would have."""
    node = np.arange(n) + distance
    return np.where((node < 0) | (node >= n), node % (n - 1), node)


def _whole(chain: Callable[[Ends], _Chain], count: int, c: Array, ends: Ends) -> Factor:
    """The product as one factor, for a coefficient c that varies along the axis alone."""
    outer, sample, inner = chain(ends)
    found = Factor.from_matrix(outer.multiply(sample @ c) @ inner)
    rebuild = partial(_whole, chain, count, c)
    return replace(found, composed=count, rebuild=rebuild if count else None)


def _share(
    chain: Callable[[Ends], _Chain],
    count: int,
    distance: int,
    distances: list[int],
    ends: Ends,
) -> Factor:
    """The part of the product in which each row reads the coefficient at one `distance`."""
    outer, sample, inner = chain(ends)
    n = outer.shape[0]
    node = np.arange(n) + distance
    if ends.joined:  # where distances meet round a short ring, the first of them reads the node
        node, counts = node % (n - 1), np.ones(n, bool)
        counts &= distance == next(k for k in distances if (k - distance) % (n - 1) == 0)
    else:
        node, counts = np.clip(node, 0, n - 1), (node >= 0) & (node < n)
    reading = sparse.csr_array(sample.T)[node].multiply(counts[:, None])
    found = Factor.from_matrix(outer.multiply(reading) @ inner)
    rebuild = partial(_share, chain, count, distance, distances)
    return replace(found, composed=count, rebuild=rebuild if count else None)
