"""Find where a payoff given as a bare function jumps or bends."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from operators.arrays import Array

_MOST = 32
_CROWD = 8  # samples within which kinks hide one another, so that the place is searched again
_SPOTS = np.geomspace(1e-6, 1e9, 20_000)
_ROUNDING = 1e-12, 1e-14  # of a value, and of the legs that may cancel in it
_SAME = 1e-7  # the relative distance of two finds of one kink


@np.errstate(all="ignore")
def find_kinks(function: Callable[[Array], ArrayLike]) -> tuple[float, ...]:
    """The strongest kinks between 1e-6 and 1e9 that lie at least 0.2% apart."""

    def bends(s: Array) -> tuple[Array, Array]:
        """The changes of slope, and the sizes of the values there."""
        f = np.asarray(function(s.ravel()), float).reshape(s.shape)
        return np.nan_to_num(abs(np.diff(np.diff(f) / np.diff(s))), posinf=0), abs(f[..., 1:-1])

    def peaks(s: Array, bend: Array, size: Array, reach: int, legs: Array) -> Array:
        """The strongest of the bends that stand out from those `reach` samples away."""
        noise = (_ROUNDING[0] * size + _ROUNDING[1] * (legs[0] * s[1:-1] + legs[1])) / np.diff(s)[
            1:
        ]
        around = sliding_window_view(np.pad(bend, reach, mode="edge"), 2 * reach + 1)
        found = np.flatnonzero(bend > 4 * np.maximum(around[:, 0], around[:, -1]) + noise)
        found = found[around[found].argmax(axis=1) == reach]
        return found[np.argsort(-bend[found])[:_MOST]]

    try:
        bend, size = bends(_SPOTS)
    except (TypeError, ValueError, ArithmeticError):  # a constant, or too narrow a domain
        return ()
    # A kink comes from a leg such as b (s − k), whose rounding stays where the legs have cancelled.
    first = peaks(_SPOTS, bend, size, 3, np.zeros(2))
    legs = np.array([bend[first].sum(), bend[first] @ _SPOTS[first + 1]])
    brackets = []
    for i in np.union1d(*(peaks(_SPOTS, bend, size, k, legs) for k in (3, _CROWD))) + 1:
        ends = _SPOTS[max(i - _CROWD, 0)], _SPOTS[min(i + _CROWD, _SPOTS.size - 1)]
        near = np.linspace(*ends, 20 * _CROWD)
        brackets += [near[[j, j + 2]] for j in peaks(near, *bends(near), 3, legs)]
    if not brackets:
        return ()
    (low, high), rows = np.transpose(brackets), np.arange(len(brackets))
    for _ in range(7):
        zoom = np.linspace(low, high, 31, axis=1)
        best = bends(zoom)[0].argmax(axis=1)
        low, high = zoom[rows, best], zoom[rows, best + 2]
    found = np.sort((low + high) / 2)
    return tuple(float(f"{x:.10g}") for x in found[np.diff(found, prepend=0) > _SAME * found])
