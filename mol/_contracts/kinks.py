"""Find where a payoff given as a bare function jumps or bends."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from operators.arrays import Array

_MOST = 32
_CROWD = 8  # samples within which kinks hide one another, so that the place is searched again


@np.errstate(all="ignore")
def find_kinks(function: Callable[[Array], ArrayLike]) -> tuple[float, ...]:
    """The strongest kinks between 1e-6 and 1e9 that lie at least 0.2% apart."""

    def bends(s: Array) -> tuple[Array, Array]:
        """The changes of slope, and the size below which they are rounding noise."""
        f = np.asarray(function(s.ravel()), float).reshape(s.shape)
        noise = 1e-12 * abs(f[..., 1:-1]) / np.diff(s)[..., 1:]
        return np.nan_to_num(abs(np.diff(np.diff(f) / np.diff(s))), posinf=0), noise

    def peaks(s: Array, reach: int) -> Array:
        """The strongest of the bends that stand out from those `reach` samples away."""
        bend, noise = bends(s)
        around = sliding_window_view(np.pad(bend, reach, mode="edge"), 2 * reach + 1)
        found = np.flatnonzero(bend > 4 * np.maximum(around[:, 0], around[:, -1]) + noise)
        found = found[around[found].argmax(axis=1) == reach]
        return found[np.argsort(-bend[found])[:_MOST]]

    try:
        s = np.geomspace(1e-6, 1e9, 20_000)
        places = np.union1d(peaks(s, 3), peaks(s, _CROWD)) + 1
    except (TypeError, ValueError, ArithmeticError):  # a constant, or too narrow a domain
        return ()
    brackets = []
    for i in places.tolist():
        near = np.linspace(s[max(i - _CROWD, 0)], s[min(i + _CROWD, s.size - 1)], 20 * _CROWD)
        brackets += [near[[j, j + 2]] for j in peaks(near, 3)]
    if not brackets:
        return ()
    (low, high), rows = np.transpose(brackets), np.arange(len(brackets))
    for _ in range(7):
        zoom = np.linspace(low, high, 31, axis=1)
        best = bends(zoom)[0].argmax(axis=1)
        low, high = zoom[rows, best], zoom[rows, best + 2]
    return tuple(sorted({float(f"{x:.10g}") for x in (low + high) / 2}))
