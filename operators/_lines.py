"""Banded matrices along one axis of a grid, in the form that the kernels read."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np

from operators._factor import Factor
from operators._kernels import elimination, products, windows
from operators._kernels.lanes import LANES
from operators.checks import Array

Folded = tuple[Array, Array, Array]  # a factor's columns and weights, and its scale[p, i, q]

_HIGHEST_RANK = 3
_WIDEST = 7  # each width is compiled separately, and sparse LU is as good for wider bands

# Once it has freed a block this large, glibc stops handing the memory of temporary arrays back to
# the system, which would cost a page fault for every 512 nodes of every stage. No page is touched.
np.empty(4_000_000)


def _fold(scale: Array, shape: tuple[int, ...], axis: int) -> Array:
    """A coefficient as scale[p, i, q], without the leading axes along which it is constant."""
    before, after = scale.shape[:axis], scale.shape[axis + 1 :]
    constant = next((a for a, n in enumerate(before) if n > 1), axis)
    before = (*before[:constant], *shape[constant:axis])
    after = shape[axis + 1 :] if math.prod(after) > 1 else after
    full = (*before, scale.shape[axis], *after)
    scale = scale if full == scale.shape else np.broadcast_to(scale, full).copy()
    return scale.reshape(math.prod(before), scale.shape[axis], math.prod(after))


def _separated(terms: list[Folded], W: int, Q: int) -> tuple[Array, Array] | None:
    """The terms as a few matrices along the axis, each times a profile across the lines.

    That spares `apply` the reading of bands as large as the grid. None if it cannot be done.
    """
    if Q < LANES or any(len(scale) > 1 for *_, scale in terms):
        return None
    n = len(terms[0][0])
    weights, profiles = np.zeros((_HIGHEST_RANK, 1, W, n, 1)), np.empty((0, Q))
    for columns, entries, scale in terms:
        f, g, separable = windows.separate(scale[0])
        if not separable:
            return None
        known = np.flatnonzero((abs(profiles - g) <= 1e-14 * abs(g)).all(axis=1))
        r = known[0] if known.size else len(profiles)
        if r == _HIGHEST_RANK:
            return None
        if not known.size:
            profiles = np.concatenate([profiles, np.ones((1, Q)) * g])
        windows.add_term(weights[r], columns, entries, f.reshape(1, -1, 1))
    return weights[: len(profiles), 0], profiles


class Lines:
    """A sum of terms coefficient · factor along one axis.

    On flat arrays of doubles, apply(u, base, out) writes base + A u into out.
    """

    def __init__(self, terms: list[Folded], P: int, W: int, Q: int) -> None:
        self._terms, self._P, self._Q, self._window = terms, P, Q, (0,) * W
        separated = _separated(terms, W, Q)
        if separated is None:
            self.apply = partial(products.apply, self._bands, self._window, Q)
        else:
            rank = (0,) * len(separated[1])
            self.apply = partial(products.apply_separable, *separated, self._window, rank)

    @classmethod
    def assemble(
        cls, shape: tuple[int, ...], axis: int, terms: Sequence[tuple[Array, Factor]]
    ) -> Self | None:
        """The sum, or None if it has no narrow band structure."""
        folded = [(f.columns, f.weights, _fold(scale, shape, axis)) for scale, f in terms]
        W = max(min(3, shape[axis]), *(windows.narrowest_window(*term) for term in folded))
        P, Q = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        return cls(folded, P, W, Q) if W <= _WIDEST else None

    @cached_property
    def _bands(self) -> Array:
        repeat, n = max(len(scale) for *_, scale in self._terms), len(self._terms[0][0])
        bands = np.zeros((repeat, len(self._window), n, self._Q))
        for term in self._terms:
            windows.add_term(bands, *term)
        return bands

    def factorize(self, c: float) -> Callable[[Array], Array] | None:
        """The inverse of I − cA, or None if the elimination needs pivoting."""
        bands, window, Q = self._bands, self._window, self._Q
        if Q == 1 and 1 < len(bands) < self._P:  # here a bundle would straddle two repeats
            bands = np.tile(bands, (self._P // len(bands), 1, 1, 1))
        n, (lu, safe) = bands.shape[2], elimination.factorize(bands, window, c)

        def solve(b: Array) -> Array:
            if b.itemsize != 8:
                return solve(b.real.copy()) + 1j * solve(b.imag.copy())
            out = np.empty(b.size)
            elimination.solve(lu, window, n, Q, b, out)
            return out

        return solve if safe else None
