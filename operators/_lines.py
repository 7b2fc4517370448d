"""Banded matrices along one axis of a grid, in the form that the kernels read."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from operators._factor import Factor
from operators._kernels import elimination, layers, windows
from operators.arrays import Array, Map, complexified
from operators.lanes import LANES, aligned

_HIGHEST_RANK = 2  # of separated bands: the kernels have a loop for each rank


@lru_cache(maxsize=256)
def _folding(
    own: tuple[int, ...], shape: tuple[int, ...], axis: int
) -> tuple[tuple[int, ...], tuple[int, int, int]]:
    """For `_fold`: the shape to which a coefficient is broadcast, and that as (p, i, q)."""
    before, after = own[:axis], own[axis + 1 :]
    constant = next((a for a, n in enumerate(before) if n > 1), axis)
    before = (*before[:constant], *shape[constant:axis])
    after = shape[axis + 1 :] if math.prod(after) > 1 else after
    return (*before, own[axis], *after), (math.prod(before), own[axis], math.prod(after))


def _fold(scale: Array, shape: tuple[int, ...], axis: int) -> Array:
    """A coefficient as scale[p, i, q], without the leading axes along which it is constant."""
    full, folded = _folding(scale.shape, shape, axis)
    return (scale if full == scale.shape else np.broadcast_to(scale, full).copy()).reshape(folded)


def separate(coefficient: Array, axis: int) -> tuple[Array, Array] | None:
    """A coefficient as one that varies up to `axis` times one that varies after it, if it is."""
    before, after = coefficient.shape[: axis + 1], coefficient.shape[axis + 1 :]
    f, g, separable = windows.separate(coefficient.reshape(math.prod(before), -1))
    if not separable:
        return None
    return f.reshape(before + (1,) * len(after)), g.reshape((1,) * len(before) + after)


class Lines:
    """A sum of terms coefficient · factor along one axis, in a window of W entries a row."""

    def __init__(
        self, shape: tuple[int, ...], axis: int, terms: Sequence[tuple[Array, Factor]]
    ) -> None:
        self.axis, self._given = axis, (shape, terms)
        self._terms = [(f.columns, f.weights, _fold(scale, shape, axis)) for scale, f in terms]
        self._P, self._Q = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        self._repeat, self.n = max([len(term[2]) for term in self._terms]), shape[axis]
        self.W = min(3, self.n)
        for (_, factor), term in zip(terms, self._terms, strict=True):
            if factor.window > self.W:  # its widest rows may be scaled to nothing
                self.W = max(self.W, windows.narrowest_window(*term))
        self._by_width: dict[int, Array] = {}

    @cached_property
    def stored(self) -> tuple[windows.Form, Array]:
        """(repeat, n, Q, rank) and the flat data, which are the bands unless there is a rank."""
        rank, data = self._separated() or (0, self._bands(self.W).ravel())
        return (self._repeat, self.n, self._Q, rank), data

    def _separated(self) -> tuple[int, Array] | None:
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
        return rank, np.concatenate([weights[:rank].ravel(), profiles[:rank].ravel()])

    def _bands(self, W: int) -> Array:
        if W not in self._by_width:
            bands = np.zeros((self._repeat, W, self.n, self._Q))
            for term in self._terms:
                windows.add_term(bands, *term)
            self._by_width[W] = bands
        return self._by_width[W]

    @cached_property
    def _one_layer(self) -> "Lines | None":
        """These lines without the trailing axes along which nothing varies, if those are long."""
        (shape, terms), axis = self._given, self.axis
        if self._Q < LANES:
            return None
        varies = [a for scale, _ in terms for a, n in enumerate(scale.shape) if n > 1]
        end = max([axis, *varies]) + 1
        if math.prod(shape[end:]) < LANES:
            return None
        return Lines(shape[:end], axis, [(c.reshape(c.shape[:end]), D) for c, D in terms])

    @cached_property
    def tridiagonal(self) -> Array:
        return windows.tridiagonal(self._bands(self.W), self._P)

    def elimination(self, transposed: bool = False) -> "Elimination":
        """The kernels that suit these lines, for I − cA or for its transpose."""
        if not transposed and self._one_layer:
            one, window = self._one_layer, (0,) * self._one_layer.W
            solve = partial(layers.solve, window, self.n, one._Q, self._Q // one._Q)
            bands = one._bands(one.W)
            return Elimination(bands.size, partial(layers.factorize, bands, window), solve)
        (repeat, n, Q, rank), data = self.stored
        if Q == 1 and 1 < repeat < self._P:  # here a bundle would straddle two repeats
            repeat, data = self._P, np.tile(data, self._P // repeat)
        return self._elimination(data, (repeat, n, Q, rank), self.W, transposed)

    def elimination_with(self, plus: Sequence[tuple[Array, "Lines"]]) -> "Elimination":
        """Likewise for A + Σ scale · lines, where each scale broadcasts to the grid."""
        W = max([self.W, *[lines.W for _, lines in plus]])
        bands = np.empty((self._P, W, self.n, self._Q))
        base, (shape, _) = self._bands(W), self._given
        for scale, lines in plus:
            if scale.shape != shape or scale.dtype != float:  # the kernel trusts both
                scale = scale + np.zeros(shape)
            windows.add_scaled(base, scale.ravel(), lines._bands(W), bands)
            base = bands
        return self._elimination(bands.ravel(), (self._P, self.n, self._Q, 0), W, False)

    def _elimination(
        self, data: Array, form: windows.Form, W: int, transposed: bool
    ) -> "Elimination":
        window = (0,) * W
        if self._P == self._Q == 1 and not transposed:
            factorize = partial(layers.factorize, data.reshape(1, W, self.n, 1), window)
            return Elimination(data.size, factorize, partial(layers.solve_line, window))
        return Elimination(
            elimination.room(form, W),
            partial(elimination.factorize, data, form, window),
            partial(elimination.solve, window, self.n, self._Q, transposed or None),
        )


class Elimination(NamedTuple):
    """`factorize(c, lu)` fills an array of `size`, and says whether it could do without pivoting.
    `solve(lu, b, out)` reads that array. Each is a kernel, with its first arguments."""

    size: int
    factorize: "partial[bool]"
    solve: "partial[None]"

    def inverse(self, c: float) -> Map | None:
        lu = aligned(self.size)
        return partial(_solve, partial(self.solve, lu)) if self.factorize(c, lu) else None


def _solve(kernel: Callable[[Array, Array], None], b: Array) -> Array:
    """The kernel's solution for a flat b, which holds doubles or else complex numbers."""
    if b.itemsize != 8:
        return complexified(partial(_solve, kernel))(b)
    out = np.empty(b.size)
    kernel(b, out)
    return out
