"""Forwards and discount factors, from the prices of European calls and puts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.market import read_column
from mol._models.curve import Curve
from mol._models.units import TIME, suspect
from operators import checks
from operators.arrays import Array
from operators.pickles import public
from timesteppers.errors import doubt

_OUTLIER = 6.0  # median misses from the line, which is four deviations of normal noise
_EXACT = 1e-9  # of a strike: a miss that is only rounding
_LOWEST, _NOISE = -0.05, 0.03  # the least rate that is believed, and a discount's own leeway
_VAGUE = 0.01  # the standard error of a discount factor that is worth a warning


@public
@dataclass(frozen=True, eq=False)
class Forwards:
    """What `parity` found: the `forwards` and `discounts` at the `times`.

    `r` and `q` are the Curves that give those, for any model. By row, `forward` is that of its
    maturity, and `used` says whether the row had both prices and agreed with the others.
    """

    times: Array
    forwards: Array
    discounts: Array
    r: Curve
    q: Curve
    forward: Array
    used: Array


def parity(
    maturity: ArrayLike, strike: ArrayLike, call: ArrayLike, put: ArrayLike, *, s: float
) -> Forwards:
    """Fit call − put = discount · (forward − strike) at each maturity of a European chain.

    A row is left out if a price is missing or not positive, or if it lies far from the line of the
    others. A maturity with fewer than two strikes left, or with a rate that no market has,
    takes its values from its neighbours.

    Parameters
    ----------
    maturity : array_like
        Of each row, in years.
    strike, call, put : array_like
        Of each row, in money. Prices may be masked or NaN.
    s : float
        Today's spot, from which the forwards' dividend yield follows.

    Returns
    -------
    Forwards

    Examples
    --------
    >>> found = parity(1.0, [90, 100, 110], [14.0, 8.5, 4.0], [2.6, 6.6, 11.6], s=100)
    >>> found.forwards.round(2), found.discounts.round(2)
    (array([102.]), array([0.95]))
    """
    given = {"maturity": maturity, "strike": strike, "call": call, "put": put}
    s = checks.positive("s", s)
    checks.aligned(**given)
    columns = {name: read_column(name, values) for name, values in given.items()}
    shape = max((x.shape for x in columns.values()), key=np.prod)
    T, K, C, P = (checks.broadcast(name, x, shape).ravel() for name, x in columns.items())
    suspect("maturity", T, TIME)
    used, found = (T > 0) & (K > 0) & (C > 0) & (P > 0), []
    odd: list[str] = []
    order = np.flatnonzero(used)[np.lexsort((K[used], T[used]))]
    for rows in np.split(order, np.flatnonzero(np.diff(T[order])) + 1):
        used[rows] = False
        if np.unique(K[rows]).size > 1:
            kept, share, discount, error = _line(K[rows], C[rows] - P[rows])
            t = T[rows[0]]
            believed = math.exp(-_NOISE - t) < discount < math.exp(_NOISE - _LOWEST * t)
            if not (share > 0 and believed):
                odd.append(
                    f"at maturity {t:g}, call - put gives a discount factor of {discount:.3g}"
                )
                continue
            if error > _VAGUE:
                doubt(f"the discount at maturity {t:g} is uncertain by {error:.2g}")
            used[rows[kept]] = True
            found.append((t, share, discount))
    if odd and not found:
        raise ValueError(f"{odd[0]}: are call and put exchanged, or not in the unit of strike?")
    if odd:
        doubt(f"{odd[0]}, so that maturity is left out, and {len(odd) - 1} more")
    if not found:
        raise ValueError("call and put must both be positive at two strikes of one maturity")
    times, shares, discounts = np.transpose(found)
    r, q = Curve.from_discounts(times, discounts), Curve.from_discounts(times, shares / s)
    known = np.where(T > 0, T, 0.0)
    forward = np.where(T >= 0, s * np.exp(r.integral(known) - q.integral(known)), np.nan)
    return Forwards(
        times, shares / discounts, discounts, r, q, forward.reshape(shape), used.reshape(shape)
    )


def _line(K: Array, y: Array) -> tuple[Array, float, float, float]:
    """Which points are kept; y = share − discount · K through those; and the error of its slope."""
    # Medians find the line in spite of bad rows. The strikes are in order, so these pairs are wide.
    half = (K.size + 1) // 2
    run, rise = K[half:] - K[:-half], y[half:] - y[:-half]
    slope = np.median(rise[run > 0] / run[run > 0]) if run.any() else np.polyfit(K, y, 1)[0]
    miss = abs(y - slope * K - np.median(y - slope * K))
    kept = miss <= _OUTLIER * np.median(miss) + _EXACT * K
    kept |= np.unique(K[kept]).size < 2 or K.size < 4
    K, y = K[kept], y[kept]
    slope, share = np.polyfit(K, y, 1)
    scatter = np.linalg.norm(y - slope * K - share) / np.sqrt(max(K.size - 2, 1))
    return kept, float(share), -float(slope), float(scatter / np.linalg.norm(K - K.mean()))
