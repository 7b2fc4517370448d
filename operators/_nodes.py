"""Nodes that cluster."""

from collections.abc import Sequence

import numpy as np

from operators import checks
from operators.arrays import Array
from operators.jit import compiled
from operators.limits import check_memory


def _interval(lower: float, upper: float, n: int) -> tuple[float, float, int]:
    lower, upper = checks.real("lower", lower), checks.real("upper", upper)
    if lower >= upper:
        raise ValueError(f"lower must be below upper, got {lower:g} and {upper:g}")
    check_memory("n", n := checks.integer("n", n, 2), "nodes", 64)  # eight arrays of them
    return lower, upper, n


def sinh_nodes(lower: float, upper: float, n: int, center: float, width: float) -> Array:
    """Nodes center + width · sinh(ξ), with ξ equally spaced.

    Parameters
    ----------
    lower, upper : float
        The first and the last node.
    n : int
        The number of nodes, at least 2.
    center : float
        Where they are densest.
    width : float
        The distance from the centre within which the spacing is nearly even.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> sinh_nodes(0, 200, 5, center=100, width=20).round(1).tolist()
    [0.0, 71.4, 100.0, 128.6, 200.0]
    """
    return clustered_nodes(
        lower, upper, n, [checks.real("center", center)], [checks.positive("width", width)]
    )


def clustered_nodes(
    lower: float,
    upper: float,
    n: int,
    centers: Sequence[float],
    widths: Sequence[float],
    through: Sequence[float] = (),
) -> Array:
    """Nodes that are equally spaced in ξ = Σ asinh((x − center) / width).

    Parameters
    ----------
    lower, upper : float
        The first and the last node.
    n : int
        The number of nodes, at least 2.
    centers : sequence of float
        Where they cluster.
    widths : sequence of float
        One for each centre, in the unit of x. A smaller one clusters more tightly.
    through : sequence of float, optional
        The spacing is stretched a little to put a node on each of these, where one is free.

    Returns
    -------
    ndarray
    """
    lower, upper, n = _interval(lower, upper, n)
    c, w = checks.reals("centers", centers), checks.reals("widths", widths)
    if c.ndim != 1 or c.shape != w.shape or not c.size or w.min() <= 0:
        raise ValueError("centers and widths must be lists of one length, and widths positive")
    start, end = _xi(lower, c, w)[0], _xi(upper, c, w)[0]
    pinned = {0: lower, n - 1: upper}
    for point in checks.reals("through", through).tolist():
        if lower < point < upper:
            pinned.setdefault(round((_xi(point, c, w)[0] - start) / (end - start) * (n - 1)), point)
    index = sorted(pinned)
    xi = np.linspace(start, end, n)
    if len(index) > 2:
        # Each shift fades smoothly: a step in the spacing would cost a jump there two orders.
        shifts = np.array([_xi(pinned[i], c, w)[0] for i in index]) - xi[index]
        k, f = np.divmod(np.interp(np.arange(n), index, np.arange(len(index))), 1)
        xi += np.interp(k + f**3 * (10 - 15 * f + 6 * f * f), np.arange(len(index)), shifts)
    x = _invert(lower, upper, xi, c, w)
    x[index] = [pinned[i] for i in index]
    if not np.all(x[1:] > x[:-1]):
        raise ValueError(f"the width {w.min():g} is too small for {n} distinct nodes")
    return x


@compiled
def _xi(x: float, centers: Array, widths: Array) -> tuple[float, float]:
    """ξ and dξ/dx."""
    value = slope = 0.0
    for k in range(centers.size):
        value += np.arcsinh((x - centers[k]) / widths[k])
        slope += 1 / np.hypot(x - centers[k], widths[k])
    return value, slope


@compiled
def _invert(lower: float, upper: float, xi: Array, centers: Array, widths: Array) -> Array:
    """Newton's method from each node to the next, with bisection as a guard."""
    nodes = np.empty(xi.size)
    nodes[0] = nodes[xi.size - 1] = lower
    for i in range(1, xi.size - 1):
        low, high, x = nodes[i - 1], upper, nodes[i - 1]
        for attempt in range(200):
            value, slope = _xi(x, centers, widths)
            miss = value - xi[i]
            low, high = (low, x) if miss > 0 else (x, high)
            x -= miss / slope
            if abs(miss) < 1e-7 * (xi[i] - xi[i - 1]):
                break
            if attempt > 20 or not low < x < high:
                x = (low + high) / 2
        nodes[i] = x
    return nodes
