"""Linear operators on a grid, as sums of Kronecker products."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache, reduce
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from operators import _composition, _ring, checks
from operators._factor import Factor, along_axes
from operators._lines import Lines
from operators._passes import Passes, Product, banded
from operators._stencils import is_central_slope
from operators.arrays import Array
from operators.limits import check_memory

if TYPE_CHECKING:
    from operators._grid import Grid

_BYTES_PER_ENTRY = 24  # a value, its row and its column


class Term(NamedTuple):
    """coefficient · (D1 ⊗ D2 ⊗ …). `factors` maps an axis to its D; the rest are identities."""

    coefficient: Array
    factors: dict[int, Factor]

    @property
    def wide(self) -> bool:
        return any(factor.wide for factor in self.factors.values())

    def apply(self, u: Array, transposed: bool = False) -> Array:
        """For a wide term, and a u of the grid's shape."""
        if transposed:
            return along_axes(self.factors, self.coefficient * u, transposed)
        product = along_axes(self.factors, u)
        return np.multiply(self.coefficient, product, out=product)


@lru_cache(maxsize=256)
def _broadcasts(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    pairs = zip(own[::-1], shape[::-1], strict=False)
    return len(own) <= len(shape) and all(k in (1, n) for k, n in pairs)


def _nonzero(c: Array) -> bool:
    return bool(c.item(2 * c.size // 3) or c.any())  # one entry mostly settles it


class Operator:
    """A sum of terms coefficient · (D1 ⊗ D2 ⊗ …), made by `Grid.d` and combined as on paper.

    A number or an array that is added stands for multiplication by it. The CSR matrix, the split
    by axis and the bands that the compiled kernels read all come from these terms.

    Parameters
    ----------
    grid : Grid
    terms : iterable of Term, optional
        Such as some of another operator's `terms`. With none, the operator is zero.
    """

    __array_ufunc__ = None  # so that array * operator comes here

    def __init__(self, grid: "Grid", terms: Iterable[Term] = ()) -> None:
        self.grid = grid
        self.terms = tuple(terms)
        self._pieces: Sequence[Operator] = ()

    @staticmethod
    def join(pieces: Sequence["Operator"]) -> "Operator":
        """The inverse of `split`: a sum that shares the bands of its pieces.

        Parameters
        ----------
        pieces : sequence of Operator
            At least one, all on one grid.

        Returns
        -------
        Operator
        """
        used = [piece for piece in pieces if piece.terms]
        if len(used) == 1:
            return used[0]
        whole = sum(pieces[1:], Operator(pieces[0].grid, pieces[0].terms))
        if len(whole.axes) > 1:  # along one axis, a solve needs all the terms in the same bands
            whole._pieces = used
        return whole

    def __repr__(self) -> str:
        return f"<Operator of {len(self.terms)} terms on {self.grid!r}>"

    def _coefficient(self, value: ArrayLike) -> Array:
        """Finite doubles with the grid's number of axes. They may be the caller's own."""
        shape = self.grid.shape
        if type(value) is float and math.isfinite(value):
            return np.array(value, ndmin=len(shape))
        array = checks.finite("a coefficient", value)
        if not _broadcasts(array.shape, shape):
            raise ValueError(f"a coefficient must broadcast to {shape}, got shape {array.shape}")
        return array.reshape((1,) * (len(shape) - array.ndim) + array.shape)

    def __add__(self, other: "Operator | ArrayLike") -> "Operator":
        if not isinstance(other, Operator):
            return self._shifted(self._coefficient(other).copy())
        if other.grid is not self.grid and other.grid != self.grid:
            raise ValueError("operators must share one grid to be added")
        return Operator(self.grid, self.terms + other.terms)

    __radd__ = __add__

    def _shifted(self, c: Array) -> "Operator":
        return Operator(self.grid, (*self.terms, Term(c, {})) if _nonzero(c) else self.terms)

    def __rmul__(self, coefficient: ArrayLike) -> "Operator":
        scale = self._coefficient(coefficient)
        terms = self.terms if _nonzero(scale) else ()
        return Operator(self.grid, [Term(scale * c, factors) for c, factors in terms])

    def __mul__(self, number: float) -> "Operator":
        if isinstance(number, Operator) or np.ndim(number):
            raise TypeError(
                "write a coefficient to the left of an operator, and use @ for a product"
            )
        return self.__rmul__(number)

    def __truediv__(self, divisor: ArrayLike) -> "Operator":
        with np.errstate(divide="ignore"):
            return self.__rmul__(1 / self._coefficient(divisor))

    def __neg__(self) -> "Operator":
        return self * -1.0

    def __sub__(self, other: "Operator | ArrayLike") -> "Operator":
        if isinstance(other, Operator):
            return self + -other
        return self._shifted(-self._coefficient(other))

    def __rsub__(self, other: ArrayLike) -> "Operator":
        return -self + other

    @overload
    def __matmul__(self, u: "Operator") -> "Operator": ...

    @overload
    def __matmul__(self, u: ArrayLike) -> Array: ...

    def __matmul__(self, u: "Operator | ArrayLike") -> "Operator | Array":
        """The operator applied to `u`, which has the grid's shape or is flat; or to an Operator.

        That is the product of their matrices, but for a flux: in d("x") @ (a * d("x") - b), the
        bracket is taken between the nodes. The stencil is then compact, and conserves mass.
        """
        if not isinstance(u, Operator):
            return self.apply(u)
        if u.grid != self.grid:
            raise ValueError("operators must share one grid to be multiplied")
        terms = []
        for c, factors in self.terms:
            inner = u
            for axis, D in factors.items():
                inner = inner._then(D, axis)
            terms += [Term(c * k, own) for k, own in inner.terms]
        return Operator(self.grid, terms)

    def _then(self, D: Factor, axis: int) -> "Operator":
        """This operator, followed by D along the axis."""
        grid, terms = self.grid, []
        sloped = [axis in own and is_central_slope(own[axis]) for _, own in self.terms]
        for (c, own), slope in zip(self.terms, sloped, strict=True):
            if is_central_slope(D) and any(sloped) and (slope or axis not in own):
                x = grid.axes[grid.names[axis]]
                terms += _composition.divergence(x, grid.order, axis, c, own)
            else:
                terms += _composition.product(D, axis, c, own)
        return Operator(grid, map(Term._make, terms))

    def apply(self, u: ArrayLike, plus: Array | None = None) -> Array:
        """plus + self @ u, in one pass.

        Parameters
        ----------
        u : array_like
            Values on the grid, in its shape or flat.
        plus : ndarray, optional
            Likewise.

        Returns
        -------
        ndarray
            Shaped like u.
        """
        u, passes = np.asarray(u), self._passes
        flat = self.grid.flatten(u)
        total = None if plus is None else self.grid.flatten(plus)
        if passes and flat.itemsize == 8 and (total is None or total.itemsize == 8):
            return passes.apply(flat, total).reshape(u.shape)
        if self._apart is None:
            return (self._csr @ flat + (0 if total is None else total)).reshape(u.shape)
        narrow, wide = self._apart
        total = narrow.apply(flat.reshape(self.grid.shape), total)
        for term in wide.terms:
            total += term.apply(flat.reshape(self.grid.shape))
        return total.reshape(u.shape)

    def flatten(self, u: Array) -> Array:
        """Values on the grid as a flat array, as by `Grid.flatten`.

        Parameters
        ----------
        u : ndarray
            In the grid's shape, or flat.

        Returns
        -------
        ndarray
        """
        return self.grid.flatten(u)

    def line_solver(
        self, c: float, plus: Sequence[tuple[Array, "Operator"]] = ()
    ) -> Callable[[Array], Array] | None:
        """The inverse of I − cA, if A is banded along one axis.

        Parameters
        ----------
        c : float
            The shift, such as θ dt.
        plus : sequence of (ndarray, Operator), optional
            A is this operator, plus scale · D for each pair (scale, D). A scale has the grid's
            shape.

        Returns
        -------
        callable or None
            It solves on flat arrays. None if A is not banded so, or a pivot nearly vanishes.
        """
        axes = {*self.axes, *(axis for _, D in plus for axis in D.axes)}
        if len(axes) > 1:
            return None
        lines, extra = self._lines, [(scale, D._lines) for scale, D in plus]
        if plus and not (lines and all(own and own.axis == lines.axis for _, own in extra)):
            return sum((scale * D for scale, D in plus), self).line_solver(c)
        if self._corners and self._apart:
            band, corner = self._apart
            reads = np.unique(np.concatenate([D.columns[D.weights != 0] for D in self._corners]))
            on_band, where = band.line_solver(c), (reads, self.grid.shape, self.axes[0])
            return on_band and _ring.corrected(on_band, lambda u: c * corner.apply(u), *where)
        if not lines:
            return None
        solve = (lines.elimination_with(extra) if plus else lines.elimination()).inverse(c)  # type: ignore[arg-type]
        flatten = self.grid.flatten  # the kernels trust the size, type and layout of b
        return None if solve is None else lambda b: solve(flatten(np.asarray(b)))

    def tocsr(self) -> sparse.csr_array:
        """The matrix that acts on u.ravel()."""
        return self._csr.copy()

    @cached_property
    def axes(self) -> list[int]:
        """The axes along which the operator couples nodes."""
        return sorted({axis for term in self.terms for axis in term.factors})

    def split(self) -> tuple["Operator", list["Operator"]]:
        """The mixed terms, and one part for each axis. Multiples of u are shared equally."""
        n = self.grid.ndim
        shared = [Term(c / n, {}) for c, factors in self.terms if not factors]
        parts = [[term for term in self.terms if list(term.factors) == [a]] for a in range(n)]
        mixed = [term for term in self.terms if len(term.factors) > 1]
        return Operator(self.grid, mixed), [Operator(self.grid, part + shared) for part in parts]

    @cached_property
    def _csr(self) -> sparse.csr_array:
        shape = self.grid.shape
        per_row = sum(math.prod(D.weights.shape[1] for D in own.values()) for _, own in self.terms)
        check_memory("the grid", per_row * self.grid.size, "entries of a matrix", _BYTES_PER_ENTRY)
        pieces = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for c, factors in self.terms:
            matrices = [(factors.get(a) or Factor.identity(n)).tocsr() for a, n in enumerate(shape)]
            product = reduce(lambda a, b: sparse.kron(a, b, format="coo"), matrices).tocoo()
            scale = np.broadcast_to(c, shape).flat[product.row]
            pieces.append((product.data * scale, product.row, product.col))
        data, *where = map(np.concatenate, zip(*pieces, strict=True))
        matrix = sparse.csr_array((data, tuple(where)), shape=(self.grid.size,) * 2)
        matrix.sum_duplicates()  # scipy 1.13.0 would leave them
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _apart(self) -> "tuple[Operator, Operator] | None":
        """The narrow terms and the wide ones, if there are any of those."""
        wide = [term for term in self.terms if term.wide]
        if not wide:
            return None
        if self._pieces:
            narrow = self.join([p._apart[0] if p._apart else p for p in self._pieces])
        else:
            narrow = Operator(self.grid, [term for term in self.terms if not term.wide])
        return narrow, Operator(self.grid, wide)

    @cached_property
    def _corners(self) -> list[Factor]:
        """The wide factors, if all of them only join the ends of an axis."""
        wide = [D for _, factors in self.terms for D in factors.values() if D.wide]
        return wide if all(D.corner for D in wide) else []

    @cached_property
    def _products(self) -> list[Product] | None:
        if self._pieces:
            known = [piece._products for piece in self._pieces]
            return None if None in known else [p for products in known for p in products or ()]
        terms = self.terms or [Term(np.zeros((1,) * self.grid.ndim), {})]
        return banded(self.grid.shape, terms, self.axes[0] if self.axes else 0)

    @cached_property
    def _lines(self) -> Lines | None:
        """If it is banded along one axis."""
        products = self._products if len(self.axes) < 2 else None
        return products[0][0] if products and len(products) == 1 else None

    @cached_property
    def _passes(self) -> Passes | None:
        return Passes(self.grid.shape, self._products) if self._products else None
