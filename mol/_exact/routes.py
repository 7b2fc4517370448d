"""Four routes from the moments to the value of what a payoff adds above one strike.

With k = log(K/s), the claim to bend · (s_T − K) + jump on s_T > K is the integral of M(z) e^{−kz}
times its transform, bend · K/(z(z − 1)) + jump/z, on a line to the right of both poles. A route
that passes a pole on the left owes its residue: the bond for z = 0, and the share for z = 1.
"""

from typing import NamedTuple

import numpy as np

from mol._exact.accrual import EPS
from mol._exact.contour import CLEARANCE, NOISE, Contour, damping, integrate, saddles
from mol._exact.laws import Law, select
from mol._models.base import Point
from operators.arrays import Array
from timesteppers.errors import doubt

_DIGITS = 1e-5  # a time value with a larger relative error is integrated again, through its saddle


class Leg(NamedTuple):
    """Pays bend · (s − strike) + jump if s > strike."""

    strike: float
    bend: float
    jump: float

    @property
    def cash(self) -> float:
        return self.jump - self.bend * self.strike

    def transform(self, z: Array, z1: Array) -> Array:
        return (self.bend * self.strike / z1 + self.jump) / z


# The integral with its error, and how much of the bond's and of the share's residue is owed.
Inversion = tuple[Array, float, float]


def _lewis(law: Law, leg: Leg, k: Array, x: Point) -> Inversion:
    """Between the poles, where every moment is finite: the covered call."""
    # A digital is bounded but e^{−k/2} is not, so far above its strike the line moves left.
    line = 5 / max(10, -k.min()) if leg.jump else 0.5
    return integrate(law, Contour(0, line, line), leg.transform, k, x), 0, 1


def _heston(law: Law, leg: Leg, k: Array, x: Point) -> Inversion:
    """The chances of exercise under the bond's and the share's measure, each through its pole."""
    result = np.zeros((2, 5, k.size))
    for base, weight, kernel in (
        (0, leg.cash, lambda z, z1: 1 / z),
        (1, leg.bend * leg.strike, lambda z, z1: 1 / z1),
    ):
        if weight:
            chance = integrate(law, Contour(base, 0, damping(law, base, k, x)), kernel, k, x)
            result += [weight * chance[0], abs(weight) * chance[1]]
    return result, 0.5, 0.5


def _carr_madan(law: Law, leg: Leg, k: Array, x: Point) -> Inversion:
    """The call itself, damped by e^{αk} so that it has a transform in the log strike."""
    if not leg.bend:  # a digital has no pole at 1 to pass
        alpha = 1 / max(4, -k.min())
        return integrate(law, Contour(0, alpha, alpha), leg.transform, k, x), 0, 0
    alpha = damping(law, 1, k, x)
    return integrate(law, Contour(1, alpha, alpha), leg.transform, k, x), 0, 0


def _shaw(law: Law, leg: Leg, k: Array, x: Point) -> Inversion:
    """The Green's function times the transform in log spot of the bounded payoff: the put."""
    alpha = damping(law, 0, k, x)
    return integrate(law, Contour(0, -alpha, alpha), leg.transform, k, x), 1, 1


ROUTES = {"lewis": _lewis, "heston": _heston, "carr-madan": _carr_madan, "shaw": _shaw}


def time_value(
    law: Law, method: str, leg: Leg, x: Point, bond: Array, share: Array
) -> tuple[Array, Array]:
    """What `leg` is worth beyond its payoff at the forward, and the error in that.

    The rows are (u, s u_s, s² u_ss, u_τ, u_v); `bond` and `share` are as in `bond_and_share`.
    """
    s = x["s"]
    k = np.log(leg.strike) - np.log(s)
    (rows, error), bonds, shares = ROUTES[method](law, leg, k, x)
    exercised = s * share[0] / bond[0] > leg.strike
    residues = np.zeros((2, *rows.shape))
    residues[0, [0, 3, 4]] = (bonds - exercised) * leg.cash * bond
    residues[1, [0, 1, 3, 4]] = (shares - exercised) * leg.bend * s * share[[0, 0, 1, 2]]
    rows = rows + residues.sum(axis=0)
    error = error + (4 + law.stiffness) * EPS * abs(residues).sum(axis=0)

    # Far from the strike the residue cancels the integral. On the other side no residue is owed.
    for base, far in enumerate((exercised, ~exercised)):
        i = np.flatnonzero(far & (error[0] > _DIGITS * abs(rows[0])))
        offsets = saddles(law, base, k[i], select(x, i)) if i.size else np.zeros(0)
        for offset in set(offsets) - {0}:
            j, contour = i[offsets == offset], Contour(base, offset, CLEARANCE * abs(offset))
            found = integrate(law, contour, leg.transform, k[j], select(x, j))
            better = found[1, 0] < error[0, j]
            rows[:, j[better]], error[:, j[better]] = found[..., better]

    scale = abs(leg.bend) * (s * share[0] + leg.strike * bond[0]) + abs(leg.jump) * bond[0]
    if np.any(error[0] > 1e-9 * scale) or np.any(error > 1e-3 * (scale + abs(rows))):
        doubt(
            f"the Fourier integral for strike {leg.strike:g} did not converge: the value may be "
            f"off by {error[0].max():.1g}, and the Greeks by more"
        )
    # Far from the strike only noise is left, which dividing by a small s² would magnify.
    lost = abs(rows) <= np.minimum(error, NOISE * scale)
    return np.where(lost, 0, rows), (error + lost * abs(rows))[0]
