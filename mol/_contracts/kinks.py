"""Find where a payoff given as a bare function jumps or bends."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from operators.arrays import Array

_MOST = 32


def find_kinks(function: Callable[[Array], ArrayLike]) -> tuple[float, ...]:
    """The strongest kinks between 1e-6 and 1e9 that lie at least 1% apart."""

    def bends(s: Array) -> tuple[Array, Array]:
        """The changes of slope, and the size below which they are rounding noise."""
        with np.errstate(all="ignore"):
            f = np.asarray(function(s.ravel()), float).reshape(s.shape)
            noise = 1e-12 * abs(f[..., 1:-1]) / np.diff(s)[..., 1:]
            return np.nan_to_num(abs(np.diff(np.diff(f) / np.diff(s))), posinf=0), noise

    try:
        s = np.geomspace(1e-6, 1e9, 20_000)
        bend, noise = bends(s)
    except (
        TypeError,
        ValueError,
        ArithmeticError,
    ):  # a constant, or a function with a narrower domain
        return ()
    around = sliding_window_view(np.pad(bend, 3, mode="edge"), 7)
    lone = (bend > 4 * np.maximum(around[:, 0], around[:, -1]) + noise) & (around.argmax(1) == 3)
    found = np.flatnonzero(lone)
    found = found[np.argsort(-bend[found])[:_MOST]]
    low, high = s[found], s[found + 2]
    for _ in range(8 if found.size else 0):
        zoom = np.linspace(low, high, 31, axis=1)
        best = bends(zoom)[0].argmax(axis=1)
        low, high = zoom[np.arange(found.size), best], zoom[np.arange(found.size), best + 2]
    return tuple(sorted({float(f"{x:.10g}") for x in (low + high) / 2}))
