"""How fast a sequence grows, if it obeys a linear recurrence."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from operators.arrays import Array

MEMORY = 8  # the longest recurrence that is looked for
_EXACT = 1e-11  # of its terms: what a recurrence may miss by, if it has only one term to prove it
_WIPED_OUT = 1e-3  # a rate so low that cancellation may have left too few digits for any fit


def quick_root(u: Array) -> Array:
    """As `dominant_root`, for the columns of u, from only 2p + 1 terms of a recurrence of length p.

    It is NaN where no recurrence fits to rounding.
    """
    g, left = np.full(u.shape[1], np.nan, complex), np.arange(u.shape[1])
    for p in range(1, len(u) // 2 + 1):
        weights = _weights(u[: 2 * p], p)
        fits = np.ones(left.size, bool)
        for n in range(2 * p, len(u)):
            terms = weights * u[n - p : n]
            fits &= abs(terms.sum(axis=0) - u[n]) < _EXACT * abs(terms).sum(axis=0)
        g[left[fits]] = _largest_root(weights[:, fits])
        left, u = left[~fits], u[:, ~fits]
    return g


def _weights(u: Array, p: int) -> Array:
    """Those with u[n + p] = Σ weights[k] u[n + k], for n < p."""
    if p == 1:
        return u[1:] / u[0]
    if p == 2:
        a, b, c, d = u
        return np.array([c * c - b * d, a * d - b * c]) / (a * c - b * b)
    hankel = sliding_window_view(u[:-1].T, p, axis=1).copy()
    hankel[~(abs(np.linalg.det(hankel)) > 0)] = np.nan
    return np.linalg.solve(hankel, u[p:].T[..., None])[..., 0].T


def _largest_root(weights: Array) -> Array:
    p, count = weights.shape
    if p == 1:
        return weights[0]
    if p == 2:
        half = weights[1] / 2
        root = np.sqrt(half * half + weights[0])
        return half + np.where((root * half.conj()).real < 0, -root, root)
    companion = np.tile(np.eye(p, k=1, dtype=complex), (count, 1, 1))
    companion[:, -1] = weights.T
    roots = np.linalg.eigvals(companion)
    return roots[np.arange(count), abs(roots).argmax(axis=1)]


def dominant_root(u: Array) -> tuple[Array, Array]:
    """The largest root of the shortest linear recurrence that each row of u obeys (Prony).

    A ratio of late terms would not do: it never settles where two roots have equal modulus.
    The second result lists the rows that obey none.
    """
    n = np.arange(u.shape[1])
    floor = 1e-280 / np.minimum(abs(u[:, :1]), 1)
    u = u / u[:, :1]
    last = np.where((abs(u) > floor) & (abs(u) < 1e280), n, 0).max(axis=1)
    rate = abs(u[np.arange(len(u)), last]) ** (1 / np.maximum(last, 1))
    trend, in_range = rate[:, None] ** n, n <= last[:, None]
    # A term that has underflowed counts as zero only if that puts it far below the trend.
    usable = in_range | ((abs(u) <= floor) & (floor < 1e-16 * trend))
    level = np.where(in_range, u / trend, 0)
    g, left = u[:, 1].copy(), np.flatnonzero(last > 0)
    for p in range(1, MEMORY + 1):
        rows = sliding_window_view(level[left], p + 1, axis=1) * usable[left, p:, None]
        past, present = rows[..., :p], rows[..., p:]
        weights = _least_squares(past, present)
        fits = abs(past @ weights - present).max(axis=(1, 2)) <= 1e-8 * abs(rows).max(axis=(1, 2))
        g[left[fits]] = rate[left[fits]] * _largest_root(weights[fits, :, 0].T)
        if not (left := left[~fits]).size:
            break
    g[left] = np.where(rate[left] < _WIPED_OUT, rate[left], np.nan)
    return g, left[np.isnan(g[left])]


def _least_squares(A: Array, b: Array) -> Array:
    """For a stack of problems. Forming the pseudo-inverse would spoil the residuals."""
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    inverse = np.where(s > 1e-14 * s[:, :1], 1 / s, 0)
    return Vh.conj().mT @ (inverse[..., None] * (U.conj().mT @ b))
