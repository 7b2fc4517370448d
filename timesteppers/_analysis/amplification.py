"""A scheme's amplification factor, from running it on u′ = (z0 + z1 + … + zk) u with dt = 1."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from operators.arrays import Array
from operators.limits import check_memory
from timesteppers._analysis.recurrence import MEMORY, dominant_root, quick_root
from timesteppers._schemes.protocol import Scheme, runs, start
from timesteppers._schemes.wrappers import Rannacher
from timesteppers._systems.system import System
from timesteppers.errors import SolverError

_START_UP = 32  # steps, after which a scheme with memory is taken to repeat itself
_SHORT = (2, 3, 4)  # lengths of memory for which a few steps will do
_FEW = 32  # modes that are quicker to take one by one than to keep halving
_BATCH = 8192  # modes at a time, to stay in the cache
_MATRIX_BATCH = 100  # likewise, for a scheme that asks for the Jacobian: it may make that dense


def amplification(scheme: Scheme, z0: ArrayLike, *z: ArrayLike) -> Any:
    """The factor by which a step multiplies a mode on which dt Fj has the eigenvalue zj.

    Parameters
    ----------
    scheme : Scheme
        For one with `start`, and for Richardson, the factor is the growth per step over a long run.
    z0 : array_like of complex
        That of the explicit part.
    *z : array_like of complex
        z1 … zk, one for each implicit part. All the eigenvalues broadcast.

    Returns
    -------
    complex or ndarray
        It is infinite at a pole.

    Examples
    --------
    >>> print(f"{amplification(CrankNicolson(), 0, -6).real:.2f}")
    -0.50
    """
    parts = [_read(f"z{j}", value) for j, value in enumerate((z0, *z))]
    try:
        parts = list(np.broadcast_arrays(*parts))
    except ValueError:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise ValueError(f"z0, z1, … must broadcast to one shape, got {shapes}") from None
    check_memory("z0 with z1, …", parts[0].size * len(parts), "eigenvalues", 64)  # with copies
    flat = np.reshape(parts, (len(parts), -1))
    g = np.zeros(flat.shape[1], complex)
    with np.errstate(all="ignore"):
        for _, plain, k in runs(scheme):  # the run that grows fastest comes to dominate
            new = _independent(undamped(plain), flat / k) ** k if g.size else g
            new[~np.isfinite(new)] = np.inf
            g = np.where(abs(new) > abs(g), new, g)
    return g.reshape(parts[0].shape)[()]


def undamped(scheme: Scheme) -> Scheme:
    """What is left of a scheme in a long run, which forgets the steps that Rannacher damps."""
    while isinstance(scheme, Rannacher):
        scheme = scheme.scheme
    return scheme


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
    as_matrix: bool = False  # whether it was asked for its Jacobian
    _inverses: dict[complex, Array] = field(default_factory=dict)

    def __call__(self, t: float, u: Array) -> Array:
        return self.z * u + self.source if self.source else self.z * u

    def solve(self, t: float, c: float, b: Array) -> Array:
        if c not in self._inverses:
            self._inverses[c] = 1 / (1 - c * self.z)
        return (b + c * self.source if self.source else b) * self._inverses[c]

    def jacobian(self, t: float = 0.0, u: Array | None = None) -> sparse.csr_array:
        rows, self.as_matrix = np.arange(self.z.size + 1), True
        return sparse.csr_array((self.z.copy(), rows[:-1], rows), shape=(self.z.size,) * 2)

    def dt(self, t: float, u: Array) -> Array:
        return np.zeros_like(self.z)


class Modes(System):
    """Uncoupled modes, one for each column of z. Every part has the same `source`."""

    def __init__(self, z: Array, source: complex = 0.0) -> None:
        parts = [_Diagonal(zj, source) for zj in z]
        stiff = _Diagonal(z[1:].sum(axis=0), (len(z) - 1) * source)
        self._whole = _Diagonal(z[0] + stiff.z, len(z) * source)
        self.explicit, self.implicit, self.stiff = parts[0], parts[1:], stiff
        self.z, self._every = z, [*parts, stiff, self._whole]

    def __call__(self, t: float, u: Array) -> Array:
        return self._whole(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._whole.solve(t, c, b)

    def jacobian(self, t: float = 0.0, u: Array | None = None) -> sparse.csr_array:
        return self._whole.jacobian()

    def dt(self, t: float, u: Array) -> Array:
        return self._whole.dt(t, u)

    @property
    def as_matrix(self) -> bool:
        return any(part.as_matrix for part in self._every)


def _independent(scheme: Scheme, z: Array) -> Array:
    """Each mode's factor as if it were alone.

    A scheme may adapt to its whole system, as by counting stages from the spectral radius, or
    iterate until all its modes together meet a tolerance. So modes go together only if the least,
    the middling and the greatest of them come out as they do alone.
    """
    ours = type(scheme).__module__.startswith("timesteppers.")
    memory = hasattr(scheme, "start")
    if z.shape[1] == 1:
        return _factor(scheme, Modes(z))
    if ours and not memory:  # they do not adapt
        return _in_batches(partial(_factor, scheme), z, _BATCH)
    sizes, chosen = abs(np.vstack([z.sum(axis=0), z])), {0}
    for size in sizes:
        if (moving := np.flatnonzero(size)).size:
            ranks = [0, moving.size // 4, moving.size // 2, moving.size - 1]
            chosen.update(moving[np.argpartition(size[moving], ranks)[ranks]].tolist())
    probes = sorted(chosen)

    def agree(a: Array, b: Array) -> bool:  # in modulus, as a recurrence may have two largest roots
        tol = 1e-6 if memory else 1e-12
        return np.allclose(abs(a), abs(b), tol, tol / 100, equal_nan=True)

    with suppress(SolverError):  # which a mode alone will raise again, if the fault is its own
        together = _factor(scheme, system := Modes(z[:, probes]))
        factor: Callable[[Modes], Array] = partial(_factor, scheme)
        for p in _SHORT if memory else ():
            if agree(_quickly(scheme, p, system), together):
                factor = partial(_quickly, scheme, p)
                break
        if ours or agree(_in_batches(factor, z[:, probes], 1), together):
            g = _in_batches(factor, z, _MATRIX_BATCH if system.as_matrix else _BATCH)
            if agree(g[probes], together):
                return g
    g = np.empty(z.shape[1], complex)
    for group in np.array_split(sizes[0].argsort(), 2 if g.size > _FEW else g.size):
        g[group] = _independent(scheme, z[:, group])
    return g


def _in_batches(factor: Callable[[Modes], Array], z: Array, size: int) -> Array:
    return np.concatenate([factor(Modes(z[:, i : i + size])) for i in range(0, z.shape[1], size)])


def _factor(scheme: Scheme, system: Modes) -> Array:
    """The factor of each mode: from one step, or with memory from the recurrence of many."""
    if not hasattr(scheme, "start"):
        g = start(scheme).step(system, 0.0, one := np.ones(system.z.shape[1], complex), 1.0)
        if np.shape(g) != one.shape:
            raise TypeError("the scheme's step must return an array shaped like u")
        return np.asarray(g, complex)
    g, unfit = dominant_root(_kicked(scheme, system, _START_UP, 2 * MEMORY + 3).T)
    if unfit.size:
        raise SolverError(
            f"the scheme has no amplification factor: after {_START_UP} steps it must be linear in "
            f"u, and remember no more than {MEMORY} steps"
        )
    return g


def _quickly(scheme: Scheme, p: int, system: Modes) -> Array:
    """`_factor`, if the scheme is a recurrence of length p as soon as it has that many values."""
    g = quick_root(_kicked(scheme, system, p - 1, 2 * p + 1))
    if (unfit := np.isnan(g)).any():
        g[unfit] = _factor(scheme, Modes(system.z[:, unfit]))
    return g


def _kicked(scheme: Scheme, system: Modes, start_up: int, count: int) -> Array:
    """A run's first `count` values after its start-up.

    A stepper's memory cannot be rescaled, so its start-up is spent on zeros, which cannot overflow.
    Then it is kicked: through F too, in case it trusts its own record of u.
    """
    stepper, one = start(scheme), np.ones(system.z.shape[1], complex)
    for n in range(start_up):
        stepper.step(system, float(n), 0 * one, 1.0)
    u = [stepper.step(Modes(system.z, np.exp(1j)), float(start_up), one, 1.0)]
    for n in range(start_up + 1, start_up + count):
        u.append(stepper.step(system, float(n), u[-1].copy(), 1.0))
    return np.array(u)
