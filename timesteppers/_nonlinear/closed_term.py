"""A nonlinear term on a linear system's boundary conditions and split."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from operators.arrays import Array
from timesteppers._nonlinear.iterations import NOT_FINITE, Tangent
from timesteppers._nonlinear.pointwise import ONLY_REAL, NonlinearTerm
from timesteppers._systems.matrices import Linked, Perturbed, derivative_axes
from timesteppers._systems.parts import Affine, Steady, summed
from timesteppers._systems.system import LinearSystem
from timesteppers._systems.terms import affine
from timesteppers.errors import SolverError


class ClosedTerm:
    """`along[j]` lists the j-th implicit part's derivatives, and `mixed` the rest."""

    def __init__(self, term: NonlinearTerm, system: LinearSystem) -> None:
        self._term, self.shape = term, term.derivatives[0].grid.shape
        self._closed: list[Any] = [affine(D, system.boundary) for D in term.derivatives]
        free = system.boundary.free if system.boundary else None
        self._fixed = np.flatnonzero(np.broadcast_to(free is not None and free == 0, self.shape))
        self.grid = term.derivatives[0].grid
        self.axes = tuple(sorted(system.spatial_axes() | derivative_axes(term.derivatives)))
        self.every = tuple(range(len(self._closed)))
        # Part j runs along axis j, and the first also takes u itself.
        self.along = [
            tuple(k for k, D in enumerate(term.derivatives) if (D.axes or [0]) == [j])
            for j in range(len(system.implicit))
        ]
        self.mixed = tuple(k for k in self.every if not any(k in own for own in self.along))

    def derivatives(
        self, t: float, u: Array, own: Sequence[int], held: Array | None = None
    ) -> Array:
        """The derivatives in `own` from u, and the others from `held`."""
        d = np.empty((len(self.every), *self.shape)) if held is None else held.copy()
        for k in own:
            D, source = self._closed[k]
            values = D.apply(np.reshape(u, self.shape), source and source(t))
            if values.dtype.kind == "c":
                raise TypeError(ONLY_REAL.format("u and the boundary data"))
            d[k] = values
        return d

    def evaluate(self, t: float, d: Array) -> Tangent:
        value, slopes = self._term.evaluate(t, d)
        if self._fixed.size:
            value.reshape(-1)[self._fixed] = slopes.reshape(len(d), -1)[:, self._fixed] = 0.0
        return Tangent(d, value, slopes, self.axes)

    def check_finite(self, tangent: Tangent) -> None:
        """Blame the term, if its value is not finite where its arguments are."""
        if not np.isfinite(tangent.value.sum()) and np.isfinite(tangent.d.sum()):
            node = np.unravel_index(np.isfinite(tangent.value).argmin(), self.shape)
            axes = zip(self.grid.axes.items(), node, strict=True)
            where = ", ".join(f"{name} = {x[i]:.6g}" for (name, x), i in axes)
            raise SolverError(NOT_FINITE.format(where))

    def add_tangent(
        self, linear: Affine, tangent: Tangent, own: Sequence[int], offset: Array | None
    ) -> Affine:
        """u ↦ linear(u) + Σ slopes[k] · (the k-th derivative of u) + offset, over k in `own`."""
        extra = [(tangent.slopes[k], self._closed[k].A) for k in own]
        sources = [(tangent.slopes[k], self._closed[k].b) for k in own]
        sources += [(None, linear.b), (None, None if offset is None else Steady(offset))]
        A: Any = linear.A
        if own and isinstance(A, Linked):  # they all read the same links
            plain = [(slope, D.A if isinstance(D, Linked) else D) for slope, D in extra]
            A = Linked(Perturbed(A.A, plain), A.links)  # type: ignore[arg-type]
        elif own:
            A = Perturbed(A, extra)
        return Affine(A, summed([s for s in sources if s[1]]))
