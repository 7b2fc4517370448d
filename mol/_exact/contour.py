"""Fourier inversion: (1/2πi) ∫ M(z) e^{−kz} kernel(z) dz, upwards across the real axis.

The singularities of M are all real, so the vertical line may be bent into the hyperbola

    z(y) = base + offset + width · (i sinh y + tilt · (cosh y − 1)).

Leaning the right way turns an oscillating tail into a decaying one, however long it is. In y the
integrand then dies doubly exponentially, and the midpoint rule converges exponentially.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mol._exact.accrual import EPS
from mol._exact.laws import Law, select
from mol._models.base import Point
from operators.arrays import Array

Kernel = Callable[[Array, Array], Array]  # of z and z − 1

NOISE = 1e-12  # no result above this, relative to the contract's size, is discarded as rounding
_NEGLIGIBLE = -45.0  # the logarithm of a term's relative size
_TILTS = (0.0, math.tan(math.pi / 8), -math.tan(math.pi / 8))  # a Gaussian grows beyond π/4
_FARTHEST = 1e15  # from the real axis, where a contour ends at the latest
_OFFSETS = 2 ** np.arange(-1, 20, 0.25)  # where saddle points are looked for
_VANISHED = -150.0  # the logarithm of a value that is not worth a second integral
CLEARANCE = 0.05  # a saddle's contour is this fraction of its offset wide
_MOST_NODES = 2**14  # of a sum, beyond which the integral is said not to converge
_BLOCK = 2**15  # states times nodes, held at once


class Contour(NamedTuple):
    """`width` is at most the distance from base + offset to the nearest singularity of M."""

    base: float
    offset: float
    width: float
    tilt: float = 0.0

    def at(self, y: Array) -> tuple[Array, Array]:
        """z − base, and dz/dy."""
        w = self.offset + self.width * (1j * np.sinh(y) + 2 * self.tilt * np.sinh(y / 2) ** 2)
        return w, self.width * (1j * np.cosh(y) + self.tilt * np.sinh(y))


def damping(law: Law, base: int, k: Array, x: Point) -> float:
    """How far outside [0, 1] a contour can cross, beside `base`, at a moment of moderate size."""
    side = 2 * base - 1
    trials = 0.5 ** np.arange(1, 900)
    for alpha in trials[law.finite(base, 2 * side * trials)][::2]:
        size = _log_size(law, base, np.array([0j, side * alpha]), k, x)
        if np.all(abs(size[:, 1] - size[:, 0]) < 1):
            return float(alpha)
    raise ValueError(f"the moments explode too close to {base} for this method: use 'lewis'")


def saddles(law: Law, base: int, k: Array, x: Point) -> Array:
    """For each state, the offset from `base`, away from [0, 1], at which the integrand is least.

    The integral is then about as large as its terms, and keeps its digits however small it is.
    It is 0 where no contour has room, or where the value is too small to be of use.
    """
    offsets = (2 * base - 1) * _OFFSETS
    offsets = np.append(0, offsets[law.finite(base, offsets * (1 + 2 * CLEARANCE))])
    size = np.nan_to_num(_log_size(law, base, offsets + 0j, k, x), nan=np.inf, neginf=np.inf)
    return np.where(size.min(axis=1) > _VANISHED, offsets[size.argmin(axis=1)], 0)


def integrate(law: Law, contour: Contour, kernel: Kernel, k: Array, x: Point) -> Array:
    """The integral and its error, each as the rows (u, s u_s, s² u_ss, u_τ, u_v) by state."""
    y = np.arange(0, math.log(2 * _FARTHEST / contour.width), 0.5)
    tilted = [contour._replace(tilt=tilt) for tilt in _TILTS]
    w = np.concatenate([path.at(y)[0] for path in tilted])
    size = _log_size(law, contour.base, w, k, x).reshape(k.size, len(tilted), y.size)
    size = np.nan_to_num(size - size[..., :1], nan=1e300, posinf=1e300)

    # Each state takes the tilt that ends soonest without first swelling, which would cost digits.
    alive = np.logical_and.accumulate(size > _NEGLIGIBLE, axis=2)
    length: Array = alive.sum(axis=2)
    swell = np.where(alive, size, 0).max(axis=2)
    best: Array = np.argmin(length + 2 * swell, axis=1)
    result = np.empty((2, 5, k.size))
    for choice, reach in set(zip(best, length[np.arange(k.size), best], strict=True)):
        group = (best == choice) & (length[:, choice] == reach)
        result[..., group] = _refine(
            law, tilted[choice], kernel, 0.5 * reach, k[group], select(x, group)
        )
    return result


def _log_size(law: Law, base: float, w: Array, k: Array, x: Point) -> Array:
    """log |M(z) e^{−kw}|."""
    return law.log_size(base, w, x) - k[:, None] * w.real


def _refine(law: Law, contour: Contour, kernel: Kernel, reach: float, k: Array, x: Point) -> Array:
    """Halve the step on 0 < y < reach until two sums agree to rounding."""
    nodes, changes = math.ceil(12 * reach), []
    total, _, _ = _midpoint(law, contour, kernel, reach, nodes, k, x)
    while True:
        nodes, coarse = 2 * nodes, total
        total, noise, tail = _midpoint(law, contour, kernel, reach, nodes, k, x)
        changes.append(abs(total - coarse))
        if np.all(changes[-1] <= 30 * noise):
            return np.array([total, changes[-1] + noise + tail])
        if nodes > _MOST_NODES:  # unresolved sums scatter, and two may agree by chance
            return np.array([total, 3 * np.max(changes[-3:], axis=0) + noise + tail])


def _midpoint(
    law: Law, contour: Contour, kernel: Kernel, reach: float, nodes: int, k: Array, x: Point
) -> tuple[Array, Array, Array]:
    """The sum, its rounding error and the size of the tail. The lower half mirrors the upper."""
    h = reach / nodes
    total, noise, tail = np.zeros((3, 5, k.size))
    for y in np.array_split((np.arange(nodes) + 0.5) * h, min(1 + nodes * k.size // _BLOCK, nodes)):
        w, dw = contour.at(y)
        z, z1 = contour.base + w, contour.base - 1 + w
        exponent, value, by_tau, by_v = law.moments(contour.base, w, x)
        phase = k[:, None] * z
        weight = np.exp(exponent - phase) * (kernel(z, z1) * dw * h / np.pi)
        lost = EPS * abs(weight) * (8 + law.stiffness + abs(exponent) + abs(phase))
        for row, factor in enumerate([value, value * z, value * (z * z1), by_tau, by_v]):
            terms = weight * factor
            total[row] += terms.imag.sum(axis=1)
            noise[row] += (lost * abs(factor)).sum(axis=1)
            tail[row] = abs(terms[:, -1]) / h
    return total, noise, tail
