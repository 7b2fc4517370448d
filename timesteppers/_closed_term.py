"""A nonlinear term on a linear system's boundary conditions and split."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from operators.checks import Array
from timesteppers._iterations import Tangent
from timesteppers._parts import Affine, Matrix, Steady, summed
from timesteppers._pointwise import NonlinearTerm
from timesteppers._system import LinearSystem, affine


class ClosedTerm:
    """`along[j]` lists the j-th implicit part's derivatives, and `mixed` the rest."""

    def __init__(self, term: NonlinearTerm, system: LinearSystem) -> None:
        self._term, self.shape = term, term.derivatives[0].grid.shape
        self._closed: list[Any] = [affine(D, system.boundary) for D in term.derivatives]
        self._free = system.boundary.free if system.boundary else None
        self.every = tuple(range(len(self._closed)))
        # Part j runs along axis j, and the first also takes u itself.
        self.along = [
            tuple(k for k, D in enumerate(term.derivatives) if (D.axes or [0]) == [j])
            for j in range(len(system.implicit))
        ]
        self.mixed = tuple(k for k in self.every if not any(k in own for own in self.along))

    @cached_property
    def _matrices(self) -> list[sparse.csr_array]:
        return [D.tocsr() for D, _ in self._closed]

    def derivatives(
        self, t: float, u: Array, own: Sequence[int], held: Array | None = None
    ) -> Array:
        """The derivatives in `own` from u, and the others from `held`."""
        d = np.empty((len(self.every), *self.shape)) if held is None else held.copy()
        for k in own:
            D, source = self._closed[k]
            d[k] = D.apply(np.reshape(u, self.shape), source and source(t))
        return d

    def evaluate(self, t: float, d: Array) -> Tangent:
        value, slopes = self._term.evaluate(t, d)
        if self._free is not None:
            value, slopes = value * self._free, slopes * self._free
        return Tangent(d, value, slopes)

    def add_tangent(
        self, linear: Affine, tangent: Tangent, own: Sequence[int], offset: Array | None
    ) -> Affine:
        """u ↦ linear(u) + Σ slopes[k] · (the k-th derivative of u) + offset, over k in `own`."""
        A: Any = linear.A
        sources = [(tangent.slopes[k], self._closed[k].b) for k in own if self._closed[k].b]
        if isinstance(A, Matrix) or (len(A.axes) > 1 and own == self.every):
            # This is bound for a sparse solver, and the Kronecker products are already formed.
            scaled = (self._matrices[k].multiply(tangent.slopes[k].reshape(-1, 1)) for k in own)
            A = Matrix(sparse.csr_array(sum(scaled, A.tocsr())))
        else:
            A = sum((tangent.slopes[k] * self._closed[k].A for k in own), A)

        extra = [(None, b) for b in (linear.b, None if offset is None else Steady(offset)) if b]
        return Affine(A, summed(sources + extra))
