"""Nodal values for a function whose kinks and jumps have to be found, and differ from line to line.

Diffusion keeps only the integrals of f against smooth functions. Nodal values get those right
where f is smooth, and elsewhere they miss what lies between the nodes, f − I f, with I their own
interpolant. So in each cell that the nodes do not resolve, that remainder is integrated, and shared
among the nodes by the weights of I. It vanishes where f is smooth, so a false alarm is harmless.

All is done in the node index, the coordinate in which the nodes are equally spaced.
"""

from collections.abc import Callable, Sequence

import numpy as np

from operators.arrays import Array
from operators.jit import compiled, inlined

# A panel is a part of a cell. Its row holds the cell, the line, and the fractions of the cell at
# which it starts and ends.
_PARTS = 8  # into which a panel is sampled, and split if it is rough
_BOOLE = np.array([7, 32, 12, 32, 14, 32, 12, 32, 7]) / 180
_INSIDE = 1e-7  # of a panel: its ends are sampled this far in, on its own side of a jump
_DEEPEST = 7  # splits, which place a jump to within 1e-7 of a cell
_CROWD = 10_000  # panels beyond one for each node: a function with more is rough everywhere
# A sixth difference, or a panel's fourth times its width, moves a node by about 1/100 of itself.
# Below this many times the function's range over n⁴, that is well within the stencils' own error.
_NEGLIGIBLE = 5000.0


class Resolver:
    """For lines along the nodes x, on which `kinks` are known to be rough.

    The nodes that are not live[node, line] are walls.
    """

    def __init__(self, x: Array, order: int, live: Array, kinks: Sequence[float]) -> None:
        self._order, self._live = order, np.array(live, order="C")
        self._padded = np.concatenate([[2 * x[0] - x[1]], x, [2 * x[-1] - x[-2]]])
        self._known = np.searchsorted(x, kinks) - 1
        cuts = _indices(self._padded, np.array([k for k in kinks if x[0] < k < x[-1]], float))
        # The weights of second order jump in the middle of a cell.
        ends = np.union1d(np.arange(0, x.size - 0.9, 0.5 if order == 2 else 1.0), cuts)
        wide = np.diff(ends) > _INSIDE
        self._cells = cells = ends[:-1][wide].astype(int)
        self._panels = np.stack([cells, cells, ends[:-1][wide] - cells, ends[1:][wide] - cells], 1)
        self._middle = slice(x.size // 4, x.size - x.size // 4)  # far out, values have any size
        widths = np.diff(x)  # the stencils' error, too, grows with the fourth power of these
        self._least = (
            _NEGLIGIBLE * (np.maximum(widths / widths[self._middle].mean(), 1) / x.size) ** 4
        )

    def __call__(self, values: Array, function: Callable[[Array, Array], Array]) -> Array:
        """values[node, line], corrected for what `function(places, lines)` does between the nodes.

        At a wall they must be the limit from the live side.
        """
        values, live = np.array(values, order="C"), self._live
        middle = values[self._middle]
        least = self._least * ((middle.max(axis=0) - middle.min(axis=0)).sum() / values.shape[1])
        first, lines = np.nonzero(_rough_cells(values, live, self._known, least)[self._cells])
        panels, out = self._panels[first], values.copy()
        panels[:, 1] = lines
        for depth in range(_DEEPEST + 1):
            if not len(panels):
                break
            samples = function(_places(self._padded, panels), panels[:, 1:2].astype(np.int64))
            if depth == _DEEPEST or len(panels) > values.size + _CROWD:
                least = least + np.inf
            panels = _settle(
                values, live, self._order, panels, np.array(samples, order="C"), least, out
            )
        return out


def positive_part(g: Array, order: int) -> Array:
    """The same for max(g, 0), where g[node, line] is smooth, by Euler and Maclaurin's formula.

    If g vanishes at the fraction f of a cell, the nodes miss B₂(f)/2 (gφ)′ − B₃(f)/6 (gφ)″ of its
    integral against a smooth φ, with Bernoulli's polynomials, and g turned so that it rises.
    """
    out, positive = np.maximum(g, 0), g > 0
    i, line = np.nonzero(positive[:-1] != positive[1:])
    before, left, right, after = g[np.clip(i + np.arange(-1, 3)[:, None], 0, len(g) - 1), line]
    rise, bend = right - left, 0.0
    f = -left / rise
    if order > 2:  # of two second differences the smaller, as the other may reach across a kink
        one, other = before - 2 * left + right, left - 2 * right + after
        bend = np.where(abs(one) < abs(other), one, other).clip(-abs(rise), abs(rise))
        f += bend * f * (1 - f) / 2 / (rise + bend * (f - 0.5))
    slope, B2, B3 = abs(rise + bend * (f - 0.5)), f * f - f + 1 / 6, f * (f - 0.5) * (f - 1)
    mass, dipole = slope * B2 / 2 - np.sign(rise) * bend * B3 / 6, (order > 2) * slope * B3 / 3
    out[i, line] += (1 - f) * mass + dipole
    out[i + 1, line] += f * mass - dipole
    return out


@inlined
def _cubic(f: float) -> tuple[float, float, float, float]:
    """The weights of the four nodes around a cell, at its fraction f."""
    a, b, c = f + 1, f - 1, f - 2
    return -f * b * c / 6, a * b * c / 2, -a * f * c / 2, a * f * b / 6


@inlined
def _place(padded: Array, cell: int, f: float) -> float:
    w = _cubic(f)
    x = padded[cell + 1]
    return (
        x
        + w[0] * (padded[cell] - x)
        + w[2] * (padded[cell + 2] - x)
        + w[3] * (padded[cell + 3] - x)
    )


@compiled
def _indices(padded: Array, places: Array) -> Array:
    """The inverse of `_place`, by bisection."""
    found = np.empty(places.size)
    for k in range(places.size):
        low, high = 0.0, padded.size - 3.0
        for _ in range(60):
            i = (low + high) / 2
            cell = min(int(i), padded.size - 4)
            low, high = (i, high) if _place(padded, cell, i - cell) < places[k] else (low, i)
        found[k] = high
    return found


@compiled
def _rough_cells(values: Array, live: Array, known: Array, least: Array) -> Array:
    """By cell and line, whether the sixth difference beside it exceeds the fourth, and `least`.

    That is so for a wave of under six nodes. The `known` cells count as rough in any case.
    """
    n, Q = values.shape
    found, d = np.zeros((n - 1, Q), np.bool_), np.zeros((4, n))
    for q in range(Q):
        for i in range(n):
            d[0, i] = values[i, q]
        for k in range(1, 4):
            for i in range(k, n - k):
                d[k, i] = d[k - 1, i - 1] - 2 * d[k - 1, i] + d[k - 1, i + 1]
        run = 0  # of live nodes up to i + 2, not counting an edge
        for i in range(-1, n - 3):
            run = run + 1 if live[i + 2, q] else 0
            noise = least[i] + 1e-12 * abs(d[0, i])
            if run >= 5 and abs(d[3, i]) > max(
                abs(d[2, i - 1]), abs(d[2, i]), abs(d[2, i + 1]), noise
            ):
                # The last difference before a wall or an edge speaks for all the cells up to it.
                first = i - 3 if run == 5 else i - 1
                last = i + 2 if i == n - 4 or not live[i + 3, q] else i
                for cell in range(first, last + 1):
                    found[cell, q] = True
        for i in known:
            for cell in range(max(i - 1, 0), min(i + 2, n - 1)):
                found[cell, q] |= live[cell, q] or live[cell + 1, q]
    return found


@inlined
def _fraction(start: float, end: float, k: int) -> float:
    return start + (end - start) * min(max(k / _PARTS, _INSIDE), 1 - _INSIDE)


@compiled
def _places(padded: Array, panels: Array) -> Array:
    places = np.empty((len(panels), _PARTS + 1))
    for p in range(len(panels)):
        for k in range(_PARTS + 1):
            f = _fraction(panels[p, 2], panels[p, 3], k)
            places[p, k] = _place(padded, int(panels[p, 0]), f)
    return places


@inlined
def _limited(u: Array, i: int) -> tuple[float, float]:
    """The slope and the second difference in cell i, less what a kink or a jump adds to them."""
    last = u.size - 1
    a, b, c = u[i] - u[max(i - 1, 0)], u[i + 1] - u[i], u[min(i + 2, last)] - u[i + 1]
    least, most = np.inf, -np.inf
    for j in range(max(i - 1, 1), min(i + 3, last)):
        bend = u[j - 1] - 2 * u[j] + u[j + 1]
        least, most = min(least, bend), max(most, bend)
    return max(min(a, b), min(max(a, b), c)), max(least, 0.0) + min(most, 0.0)


@compiled
def _settle(
    values: Array, live: Array, order: int, panels: Array, samples: Array, least: Array, out: Array
) -> Array:
    """Add the remainder on each smooth panel to `out`, and return the parts of the others."""
    n, parts, count = len(values), np.empty((len(panels) * _PARTS, 4)), 0
    for p in range(len(panels)):
        i, q, start, end, y = (
            int(panels[p, 0]),
            int(panels[p, 1]),
            panels[p, 2],
            panels[p, 3],
            samples[p],
        )
        rough = 0.0
        for k in range(_PARTS - 3):
            rough = max(rough, abs(y[k] - 4 * y[k + 1] + 6 * y[k + 2] - 4 * y[k + 3] + y[k + 4]))
        blur = 100 * _INSIDE * abs(y[_PARTS] - y[0]) + 1e-13 * abs(y[0])  # of the samples
        if rough > least[i] / (end - start) + blur:
            for k in range(_PARTS):
                row, width = parts[count], (end - start) / _PARTS
                row[0], row[1] = i, q
                row[2], row[3] = start + k * width, start + (k + 1) * width
                count += 1
            continue
        # Beyond a wall or an edge stands the mirror image of the node before it: f goes on in a
        # straight line, and the smooth functions, which vanish there, change sign.
        opens, closes = i > 0 and live[i, q], i + 2 < n and live[i + 1, q]
        left, right = values[i, q], values[i + 1, q]
        before = values[i - 1, q] if opens else 2 * left - right
        after = values[i + 2, q] if closes else 2 * right - left
        slope, bend = _limited(values[:, q], i)
        for k in range(_PARTS + 1):
            f, weight = _fraction(start, end, k), (end - start) * _BOOLE[k]
            if order == 2:  # cell averages, which leave no overshoot at a jump
                side = int(start + end > 1)
                smooth = values[i + side, q] + slope * (f - side) + bend * f * (f - 1) / 2
                out[i + side, q] += weight * (y[k] - smooth)
                continue
            w = _cubic(f)
            rest = weight * (y[k] - w[0] * before - w[1] * left - w[2] * right - w[3] * after)
            out[i, q] += rest * w[1]
            out[i + 1, q] += rest * w[2]
            out[i - 1 if opens else i + 1, q] += rest * (w[0] if opens else -w[0])
            out[i + 2 if closes else i, q] += rest * (w[3] if closes else -w[3])
    return parts[:count]
