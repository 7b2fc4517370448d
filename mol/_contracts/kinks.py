"""Find where a payoff given as a bare function jumps or bends."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from operators.arrays import Array

_MOST = 32  # kinks that one search returns
_CROWD = 8  # samples within which kinks hide one another, so that the place is searched again
_SPOTS = np.geomspace(1e-6, 1e9, 20_000)  # 0.17% apart
_SAME = 1e-7  # the relative distance of two finds of one kink
# Rounding: of a value; of a value far from the kinks, at most; and of legs that cancel in it.
_OF_A_VALUE, _FAR_AWAY, _OF_LEGS = 1e-12, 1e-6, 1e-14
# Samples over which noise is measured, a factor of 2; the share of them that kinks leave alone; and
# by how much the noise can exceed what that share shows.
_BLOCK, _CALM, _PEAKS = 400, 0.6, 2.5


@np.errstate(all="ignore")
def find_kinks(function: Callable[[Array], ArrayLike]) -> tuple[float, ...]:
    """The strongest kinks between 1e-6 and 1e9 that lie at least 0.2% apart."""

    def values(s: Array) -> Array:
        return np.asarray(function(s.ravel()), float).reshape(s.shape)

    try:
        f = values(_SPOTS)
    except (TypeError, ValueError, ArithmeticError):  # a constant, or too narrow a domain
        return ()
    bends, scatter = _bends(_SPOTS, f), _scatter(f)
    noise = scatter + _OF_A_VALUE * abs(f)
    if not (first := _alone_or_crowded(bends, noise)).size:
        return ()
    noise += _rounding(f, _SPOTS[first], bends[first - 1])
    brackets = []
    for i in _alone_or_crowded(bends, noise):
        ends = _SPOTS[max(i - _CROWD, 0)], _SPOTS[min(i + _CROWD, _SPOTS.size - 1)]
        near = np.linspace(*ends, 20 * _CROWD)
        closer = _peaks(near, _bends(near, values(near)), np.interp(near, _SPOTS, noise), 3)
        brackets += [near[[j - 1, j + 1]] for j in closer]
        if not closer.size and scatter[i] > _FAR_AWAY * _SPOTS[i] * bends[i - 1]:
            brackets.append(_SPOTS[[i - 1, i + 1]])  # a closer look saw only noise
    if not brackets:
        return ()
    (low, high), rows = np.transpose(brackets), np.arange(len(brackets))
    for _ in range(7):
        zoom = np.linspace(low, high, 31, axis=1)
        best = _bends(zoom, values(zoom)).argmax(axis=1)
        low, high = zoom[rows, best], zoom[rows, best + 2]
    kinks = np.sort((low + high) / 2)
    return tuple(float(f"{x:.10g}") for x in kinks[np.diff(kinks, prepend=0) > _SAME * kinks])


def _bends(s: Array, f: Array) -> Array:
    """The changes of slope, at all but the ends."""
    return np.nan_to_num(abs(np.diff(np.diff(f) / np.diff(s))), posinf=0)


def _peaks(s: Array, bends: Array, noise: Array, reach: int) -> Array:
    """Where in s the strongest bends are, of those that stand out from the `noise` in the values
    and from the bends `reach` samples away."""
    around = sliding_window_view(np.pad(bends, reach, mode="edge"), 2 * reach + 1)
    least = 4 * np.maximum(around[:, 0], around[:, -1]) + noise[1:-1] / np.diff(s)[1:]
    found = np.flatnonzero(bends > least)
    found = found[around[found].argmax(axis=1) == reach]
    return found[np.argsort(-bends[found])[:_MOST]] + 1


def _alone_or_crowded(bends: Array, noise: Array) -> Array:
    """The peaks that stand out from their nearest samples, or as a crowd from farther ones."""
    return np.union1d(*(_peaks(_SPOTS, bends, noise, reach) for reach in (3, _CROWD)))


def _scatter(f: Array) -> Array:
    """The most that dense noise adds to a second difference of f, as from single precision.

    Unlike kinks it is everywhere. Fourth differences show it, and hardly any smooth curve.
    """
    wiggles = np.nan_to_num(abs(np.diff(f, 4, prepend=f[:2], append=f[-2:])), posinf=0)
    level = np.sort(wiggles.reshape(-1, _BLOCK))[:, round(_CALM * _BLOCK)]
    return _PEAKS * sliding_window_view(np.pad(level, 1, mode="edge"), 3).max(axis=1).repeat(_BLOCK)


def _rounding(f: Array, kinks: Array, bends: Array) -> Array:
    """A kink comes from a leg such as b (s − k), whose rounding stays where the legs cancel.

    Far from the main kink, legs such as s² or 1/s outgrow that.
    """
    main = (bends * np.sqrt(kinks)).argmax()  # noise is steep near 0, and large far out
    above = (_SPOTS / kinks[main]) ** 2
    legs = bends.sum() * _SPOTS + bends @ kinks + bends[main] * kinks[main] * above
    return _OF_LEGS * legs + np.minimum(_OF_A_VALUE / above, _FAR_AWAY) * abs(f)
