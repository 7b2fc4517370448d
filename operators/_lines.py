"""Banded matrices along one axis of a grid, in the form that the kernels read."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from operators._factor import Factor
from operators._kernels import elimination, windows
from operators._kernels.lanes import LANES
from operators.arrays import Array, complexified

_HIGHEST_RANK = 2


def _fold(scale: Array, shape: tuple[int, ...], axis: int) -> Array:
    """A coefficient as scale[p, i, q], without the leading axes along which it is constant."""
    before, after = scale.shape[:axis], scale.shape[axis + 1 :]
    constant = next((a for a, n in enumerate(before) if n > 1), axis)
    before = (*before[:constant], *shape[constant:axis])
    after = shape[axis + 1 :] if math.prod(after) > 1 else after
    full = (*before, scale.shape[axis], *after)
    scale = scale if full == scale.shape else np.broadcast_to(scale, full).copy()
    return scale.reshape(math.prod(before), scale.shape[axis], math.prod(after))


def separate(coefficient: Array, axis: int) -> tuple[Array, Array] | None:
    """A coefficient as one that varies up to `axis` times one that varies after it, if it is."""
    before, after = coefficient.shape[: axis + 1], coefficient.shape[axis + 1 :]
    f, g, separable = windows.separate(coefficient.reshape(math.prod(before), -1))
    if not separable:
        return None
    return f.reshape(before + (1,) * len(after)), g.reshape((1,) * len(before) + after)


class Lines:
    """A sum of terms coefficient · factor along one axis, in a window of W entries a row.

    They may be added to a `base`, whose bands are then reused.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        axis: int,
        terms: Sequence[tuple[Array, Factor]],
        base: "Lines | None" = None,
    ) -> None:
        new = [(f.columns, f.weights, _fold(scale, shape, axis)) for scale, f in terms]
        self._base = base
        self._terms: list[tuple[Array, Array, Array]] = (base._terms if base else []) + new
        self._P, self._Q = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        self._repeat, self.n = max(len(scale) for *_, scale in self._terms), shape[axis]
        least = base.W if base else min(3, self.n)
        self.W: int = max(least, *(windows.narrowest_window(*term) for term in new))

    @cached_property
    def stored(self) -> tuple[tuple[int, int, int, int], list[Array]]:
        """(repeat, n, Q, rank) and the data of a pass of `products.apply`."""
        separated = self._separated()
        rank, data = (len(separated[1]), separated) if separated else (0, [self._bands])
        return (self._repeat, self.n, self._Q, rank), [array.ravel() for array in data]

    def _separated(self) -> list[Array] | None:
        """The terms as a few matrices along the axis, each times a profile across the lines.

        That spares a pass the reading of bands as large as the grid. None if it cannot be done.
        """
        if self._Q < LANES or self._repeat > 1:
            return None
        weights = np.zeros((_HIGHEST_RANK, 1, self.W, self.n, 1))
        profiles, rank = np.empty((_HIGHEST_RANK, self._Q)), 0
        for columns, entries, scale in self._terms:
            f, g, separable = windows.separate(scale[0])
            r = windows.find(profiles[:rank], g)
            if not separable or r == _HIGHEST_RANK:
                return None
            profiles[r], rank = g, max(rank, r + 1)
            windows.add_term(weights[r], columns, entries, f.reshape(1, -1, 1))
        return [weights[:rank], profiles[:rank]]

    @cached_property
    def _bands(self) -> Array:
        bands = np.zeros((self._repeat, self.W, self.n, self._Q))
        base, done = self._base, 0
        if base and base.W == self.W:
            bands.reshape(-1, *base._bands.shape)[:], done = base._bands, len(base._terms)
        for term in self._terms[done:]:
            windows.add_term(bands, *term)
        return bands

    def factorize(self, c: float, transposed: bool = False) -> Callable[[Array], Array] | None:
        """The inverse of I − cA or of its transpose, or None if the elimination needs pivoting."""
        bands, window, n, Q = self._bands, (0,) * self.W, self.n, self._Q
        if Q == 1 and 1 < len(bands) < self._P:  # here a bundle would straddle two repeats
            bands = np.tile(bands, (self._P // len(bands), 1, 1, 1))
        lu, safe = elimination.factorize(bands, window, c)

        def solve(b: Array) -> Array:
            out = np.empty(b.size)
            elimination.solve(lu, window, n, Q, transposed or None, b, out)
            return out

        return complexified(solve) if safe else None
