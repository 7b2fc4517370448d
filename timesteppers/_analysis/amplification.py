"""A scheme's amplification factor, from running it on u′ = (z0 + z1 + … + zk) u with dt = 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import sparse

from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme, runs, start
from timesteppers._schemes.wrappers import Rannacher
from timesteppers._systems.system import System
from timesteppers.errors import SolverError

_START_UP = 32  # steps, after which a scheme with memory is taken to repeat itself
_MEMORY = 8  # the longest recurrence that is looked for
_FEW = 32  # modes that are quicker to take one by one than to keep halving
_BATCH = 8192  # modes at a time, to stay in the cache


def amplification(scheme: Scheme, z0: ArrayLike, *z: ArrayLike) -> Any:
    """The complex factor by which a step multiplies a mode on which dt Fj has the eigenvalue zj.

    z0 belongs to the explicit part, and the arguments broadcast. For a scheme with `start`, and
    for Richardson, this is the growth per step over a long run. It is infinite at a pole.
    """
    parts = [_read(f"z{j}", value) for j, value in enumerate((z0, *z))]
    try:
        modes = np.stack(np.broadcast_arrays(*parts))
    except ValueError:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise ValueError(f"z0, z1, … must broadcast to one shape, got {shapes}") from None
    flat = modes.reshape(len(parts), -1)
    g = np.zeros(flat.shape[1], complex)
    with np.errstate(all="ignore"):
        for _, plain, k in runs(scheme):  # the run that grows fastest comes to dominate
            while isinstance(plain, Rannacher):  # a long run forgets the steps that it damps
                plain = plain.scheme
            for i in range(0, g.size, _BATCH):
                batch = slice(i, i + _BATCH)
                new = _independent(plain, flat[:, batch] / k) ** k
                new[~np.isfinite(new)] = np.inf
                g[batch] = np.where(abs(new) > abs(g[batch]), new, g[batch])
    return g.reshape(modes.shape[1:])[()]


def _read(name: str, value: ArrayLike) -> Array:
    z = np.asarray(value)
    if z.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be a complex number or an array of them, got {value!r}")
    if not np.all(abs(z.astype(complex)) <= 1e100):
        raise ValueError(f"{name} must be finite, with a modulus of at most 1e100")
    return z.astype(complex)


@dataclass
class _Diagonal:
    """F(t, u) = z u + source."""

    z: Array
    source: complex

    def __call__(self, t: float, u: Array) -> Array:
        return self.z * u + self.source

    def solve(self, t: float, c: float, b: Array) -> Array:
        return (b + c * self.source) / (1 - c * self.z)

    def jacobian(self, t: float = 0.0, u: Array | None = None) -> sparse.csr_array:
        rows = np.arange(self.z.size + 1)
        return sparse.csr_array((self.z.copy(), rows[:-1], rows), shape=(self.z.size,) * 2)

    def dt(self, t: float, u: Array) -> Array:
        return np.zeros_like(self.z)


class Modes(System):
    """Uncoupled modes, one for each column of z. Every part has the same `source`."""

    def __init__(self, z: Array, source: complex = 0.0) -> None:
        self.explicit = _Diagonal(z[0], source)
        self.implicit = [_Diagonal(zj, source) for zj in z[1:]]
        self._whole = _Diagonal(z.sum(axis=0), len(z) * source)

    def __call__(self, t: float, u: Array) -> Array:
        return self._whole(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._whole.solve(t, c, b)

    def jacobian(self, t: float = 0.0, u: Array | None = None) -> sparse.csr_array:
        return self._whole.jacobian()

    def dt(self, t: float, u: Array) -> Array:
        return self._whole.dt(t, u)


def _independent(scheme: Scheme, z: Array) -> Array:
    """Each mode's factor as if it were alone.

    A scheme may adapt to its whole system, as by counting stages from the spectral radius. So modes
    go together only if the least, the middling and the greatest of them come out as they do alone.
    """
    if z.shape[1] == 1 or type(scheme).__module__ == "timesteppers":  # ours do not adapt
        return _factor(scheme, z)
    sizes, chosen = abs(np.vstack([z.sum(axis=0), z])), {0}
    for size in sizes:
        distinct, first = np.unique(size, return_index=True)
        if (first := first[distinct > 0]).size:
            chosen.update(first[[0, first.size // 4, first.size // 2, -1]].tolist())
    probes = sorted(chosen)
    alone = np.concatenate([_factor(scheme, z[:, [i]]) for i in probes])

    def agrees(g: Array) -> bool:  # in modulus, as a recurrence may have two largest roots
        tol = 1e-6 if hasattr(scheme, "start") else 1e-12
        return np.allclose(abs(g), abs(alone), tol, tol / 100, equal_nan=True)

    if agrees(_factor(scheme, z[:, probes])) and agrees((g := _factor(scheme, z))[probes]):
        return g
    g = np.empty(z.shape[1], complex)
    for group in np.array_split(sizes[0].argsort(), 2 if g.size > _FEW else g.size):
        g[group] = _independent(scheme, z[:, group])
    return g


def _factor(scheme: Scheme, z: Array) -> Array:
    stepper, system, one = start(scheme), Modes(z), np.ones(z.shape[1], complex)
    if not hasattr(scheme, "start"):
        g = stepper.step(system, 0.0, one, 1.0)
        if np.shape(g) != one.shape:
            raise TypeError("the scheme's step must return an array shaped like u")
        return np.asarray(g, complex)
    # A stepper's memory cannot be rescaled, so its start-up is spent on zeros, which cannot
    # overflow. Then it is kicked: through F too, in case it trusts its own record of u.
    for n in range(_START_UP):
        stepper.step(system, float(n), 0 * one, 1.0)
    u = [stepper.step(Modes(z, np.exp(1j)), float(_START_UP), one, 1.0)]
    for n in range(_START_UP + 1, _START_UP + 2 * _MEMORY + 3):
        u.append(stepper.step(system, float(n), u[-1].copy(), 1.0))
    return _dominant_root(np.transpose(u))


def _dominant_root(u: Array) -> Array:
    """The largest root of the shortest linear recurrence that each row of u obeys (Prony).

    A ratio of late terms would not do: it never settles where two roots have equal modulus.
    """
    n, floor = np.arange(u.shape[1]), 1e-280 / np.minimum(abs(u[:, :1]), 1)
    u = u / u[:, :1]
    last = np.where((abs(u) > floor) & (abs(u) < 1e280), n, 0).max(axis=1)
    rate = abs(u[np.arange(len(u)), last]) ** (1 / np.maximum(last, 1))
    trend, in_range = rate[:, None] ** n, n <= last[:, None]
    # A term that has underflowed counts as zero only if that puts it far below the trend.
    usable = in_range | ((abs(u) <= floor) & (floor < 1e-16 * trend))
    level = np.where(in_range, u / trend, 0)
    g, left = u[:, 1].copy(), np.flatnonzero(last > 0)
    for p in range(1, _MEMORY + 1):
        rows = sliding_window_view(level[left], p + 1, axis=1) * usable[left, p:, None]
        past, present = rows[..., :p], rows[..., p:]
        weights = _least_squares(past, present)
        fits = abs(past @ weights - present).max(axis=(1, 2)) <= 1e-8 * abs(rows).max(axis=(1, 2))
        companion = np.tile(np.eye(p, k=1, dtype=complex), (fits.sum(), 1, 1))
        companion[:, -1] = weights[fits, :, 0]
        roots = np.linalg.eigvals(companion)
        g[left[fits]] = rate[left[fits]] * roots[np.arange(len(roots)), abs(roots).argmax(axis=1)]
        if not (left := left[~fits]).size:
            return g
    raise SolverError(
        f"the scheme has no amplification factor: after {_START_UP} steps it must be linear in u, "
        f"and remember no more than {_MEMORY} steps"
    )


def _least_squares(A: Array, b: Array) -> Array:
    """For a stack of problems. Forming the pseudo-inverse would spoil the residuals."""
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    inverse = np.where(s > 1e-14 * s[:, :1], 1 / s, 0)
    return Vh.conj().mT @ (inverse[..., None] * (U.conj().mT @ b))
