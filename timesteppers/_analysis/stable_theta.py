"""The smallest θ at which a family of schemes is unconditionally stable."""

from collections.abc import Callable

import numpy as np

from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_memory
from timesteppers._analysis.amplification import amplification, undamped
from timesteppers._schemes.protocol import Scheme

_MODES = 60_000  # that are drawn at random
# A factor may exceed 1 by its rounding. With memory it is a root, and a double root has only half
# the digits.
_ROUNDING, _OF_A_ROOT = 1e-9, 1e-6


@may_underflow
def min_stable_theta(
    family: Callable[[float], Scheme],
    dims: int = 2,
    convection: bool = False,
    *,
    correlation: float = 1.0,
    bounds: tuple[float, float] = (0.0, 1.0),
) -> float:
    """The least θ at which a family of schemes lets no Fourier mode grow, whatever the step.

    The modes are those of central differences for any constant diffusion. This is a search, not a
    proof. If it finds no stable θ it raises ValueError.

    Parameters
    ----------
    family : callable
        From θ to a scheme, as Douglas is.
    dims : int, optional
        The number of dimensions.
    convection : bool, optional
        Whether there may be any constant convection too.
    correlation : float, optional
        From 0 to 1. It scales the mixed terms: in 2-D it is the largest |ρ|.
    bounds : (float, float), optional
        The lowest and the highest θ to try.

    Returns
    -------
    float
    """
    if not callable(family):
        raise TypeError(f"family must make a scheme from theta, as Douglas does, got {family!r}")
    checks.instance("convection", convection, bool, "True or False")
    if (ends := checks.increasing("bounds", bounds, 2)).size != 2:
        raise ValueError(f"bounds must be (lowest, highest), got {bounds!r}")
    correlation = checks.real("correlation", correlation, 0, 1)
    search = _Search(checks.integer("dims", dims, 1), convection, correlation)
    # Stability may be lost again at a larger θ, so scan upward before bisecting.
    low = float(ends[0])
    for high in np.linspace(ends[0], ends[1], 101).tolist():
        if search.stable(family(high)):
            break
        low = high
    else:
        z = ", ".join(f"{zj:.3g}" for zj in search.modes(search.worst[-1:])[:, 0])
        raise ValueError(
            f"no theta within bounds = {bounds} is stable in {dims}-D"
            f"{' with convection' * convection}: at theta = {low:g} the mode z = ({z}) grows"
        )
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (low, middle) if search.stable(family(middle)) else (middle, high)
    return high


class _Search:
    """Looks for a growing mode: first near those that grew at the last θ, and then everywhere.

    A mode is a point of the cube [−1, 1]^(2 dims + 1): diffusions, convections, and correlation.
    """

    def __init__(self, dims: int, convection: bool, correlation: float) -> None:
        self.dims, self.convection, self.correlation = dims, convection, correlation
        check_memory("dims", _MODES * dims, "eigenvalues", 100)  # with the cube and copies
        self.random = np.random.default_rng(0)
        # Points beyond the cube are clipped to its faces, where most bounds are attained.
        x = self.random.uniform(-1.2, 1.2, (_MODES, 2 * dims + 1))
        # Half have every |zj| near 1, where small islands of growth lie.
        x[::2, :dims] = x[::2, :dims] / 6 - 0.2
        x[::2, dims:-1] = x[::2, dims:-1] / 8 + 0.3 * np.sign(x[::2, dims:-1])
        # A third have equal diffusions and a perfect correlation: the strongest mixed terms.
        x[::3, :dims], x[::3, -1] = x[::3, :1], np.sign(x[::3, -1])
        self.everywhere, self.worst = x, x[:20]

    def modes(self, points: Array) -> Array:
        """The rows z0, z1, …, zk."""
        x, k = np.clip(points.T, -1, 1), self.dims
        a = np.where(x[:k] > -1, 10 ** (5 * x[:k] + 1), 0)
        b = 1e-3 * np.sinh(20 * x[k:-1]) * self.convection
        # −(z0 + Re Σ zj) is the variance of a sum of terms whose deviations are √aj.
        most = np.sqrt(a).sum(axis=0)
        least = np.maximum(2 * np.sqrt(a).max(axis=0) - most, 0)
        variance = least**2 + (most**2 - least**2) * (1 + x[-1]) / 2
        return np.vstack([self.correlation * (a.sum(axis=0) - variance), -a + 1j * b])

    def stable(self, scheme: Scheme) -> bool:
        most = 1 + (_OF_A_ROOT if hasattr(undamped(scheme), "start") else _ROUNDING)
        scales = np.geomspace(1e-3, 0.3, 100)[:, None, None]
        near = self.worst + scales * self.random.normal(size=(100, *self.worst.shape))
        if abs(amplification(scheme, *self.modes(self.worst[-1:]))) > most:
            return False
        for points in np.vstack([self.worst, *near]), self.everywhere:
            growth = abs(amplification(scheme, *self.modes(points)))
            if growing := int(np.count_nonzero(growth > most)):
                self.worst = points[np.argsort(growth)[-min(growing, 20) :]]
                return False
        return True
