"""An operator as banded passes over the data: a sum of products of `Lines`."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from operators._factor import WIDEST, Factor
from operators._kernels import products, windows
from operators._lines import Lines, separate
from operators.arrays import Array

Product = list[Lines]  # in the order in which they are applied, from the first axis to the last

_MOST_PASSES = 12  # beyond which one CSR product is quicker
_BLOCK = 2400  # nodes, so that a few blocks fit in the nearest caches
NOTHING = np.empty(0)  # a base of zeros

_TEMPORARIES, _LARGEST_BLOCK = 32, 4_000_000  # arrays that a step holds; and doubles, in 32 MB


def banded(
    shape: tuple[int, ...],
    terms: Iterable[tuple[Array, dict[int, Factor]]],
    home: int,
) -> list[Product] | None:
    """The terms as products, or None if they are too wide or too many.

    Terms along one axis share a pass, and multiples of the identity join those along `home`.
    """
    along: dict[int, list[tuple[Array, Factor]]] = {}
    found = []
    for c, factors in terms:
        for factor in factors.values():
            if factor.wide:
                return None
        if len(factors) > 1:
            found.append(_mixed(shape, c, factors))
        else:
            axis = next(iter(factors), home)
            along.setdefault(axis, []).append(
                (c, factors.get(axis) or Factor.identity(shape[axis]))
            )
        if found and sum(map(len, found)) + len(along) > _MOST_PASSES:
            return None
    found += [[Lines(shape, *item)] for item in along.items()]
    for product in found:  # the kernel takes one width at a time
        W = max([lines.W for lines in product])
        for lines in product:
            if min(lines.n, WIDEST) < W:
                return None
            lines.W = W
    return found


def _mixed(shape: tuple[int, ...], c: Array, factors: dict[int, Factor]) -> Product:
    """The coefficient multiplies last, but what does not vary along the later axes may go first."""
    axes, one = sorted(factors), np.ones((1,) * len(shape))
    early, late = separate(c, axes[0]) or (one, c)
    scales = [early, *[one] * (len(axes) - 2), late]
    return [Lines(shape, a, [(scale, factors[a])]) for a, scale in zip(axes, scales, strict=True)]


def _block(shape: tuple[int, ...]) -> int:
    """The nodes in a block: whole rows of the first axis, or all of a single line."""
    row = math.prod(shape[1:])
    return row * (min(-(-_BLOCK // row), shape[0]) if row > 1 else shape[0])


class Passes:
    """Products, packed into one call of the kernel for each width."""

    def __init__(self, shape: tuple[int, ...], sum_of: Sequence[Product]) -> None:
        # Once it has freed a large block, glibc keeps twice as much freed memory for reuse. Without
        # that, each stage would pay a page fault for every 512 nodes. No page of it is touched.
        np.empty(min(_TEMPORARIES * math.prod(shape), _LARGEST_BLOCK))
        block = _block(shape)
        self.calls: list[partial[None]] = []
        for W in sorted({product[0].W for product in sum_of}):
            forms: list[tuple[int, ...]] = []
            data: list[Array] = []
            for product in (product for product in sum_of if product[0].W == W):
                for lines in product:
                    form, own = lines.stored
                    forms.append((*form, sum(map(len, data)), lines is product[-1]))
                    data.append(own)
            packed = np.concatenate(data) if len(data) > 1 else data[0]
            self.calls.append(partial(products.apply, np.array(forms), packed, (0,) * W, block))

    def apply(self, u: Array, base: Array | None) -> Array:
        """base + A u, for flat arrays of doubles."""
        total = NOTHING if base is None else base
        for call in self.calls:
            call(u, total, total := np.empty(u.size))
        return total


class TransposedPass:
    """The transpose of `lines`: its bands mirrored, and the corners that then leave the windows."""

    def __init__(self, shape: tuple[int, ...], lines: Lines) -> None:
        (repeat, n, Q, rank), data = lines.stored
        bands, profiles = np.split(data, [data.size - rank * Q])
        bands, self._where, corners = windows.mirror(bands.reshape(rank or repeat, lines.W, n, -1))
        if rank:
            corners = (corners * profiles.reshape(rank, 1, Q)).sum(axis=0, keepdims=True)
        self._corners, self._n = corners, n
        forms = np.array([(repeat, n, Q, rank, 0, 1)])
        packed = np.append(bands, profiles)
        self._call = partial(products.apply, forms, packed, (0,) * lines.W, _block(shape))

    def apply(self, u: Array, base: Array | None) -> Array:
        out = np.empty(u.size)
        self._call(u, NOTHING if base is None else base, out)
        if len(self._where):
            products.add_corners(self._where, self._corners, self._n, u, out)
        return out
