"""European payoffs: their value at the forward, plus a time value for each strike."""

import math

import numpy as np

from mol._exact import laws, routes
from mol._exact.accrual import EPS, retained
from mol._exact.pieces import Pieces
from mol._models.base import Model, Point
from operators.arrays import Array
from operators.host import load

_STATES_AT_ONCE = 512  # which bounds the memory of an integral


def european(
    model: Model, pieces: Pieces, tau: float, x: Point, method: str
) -> tuple[Array, Array]:
    """The rows (u, u_s, u_ss, u_τ, u_v) at the flat states `x`, and the error in u."""
    law, kept = laws.read_law(model, tau), retained(model.dividends, tau)
    x = {**x, "s": kept * x["s"]}  # a proportional dividend may as well be paid today
    rows, error = np.zeros((5, x["s"].size)), np.zeros(x["s"].size)
    order = np.argsort(x["s"])  # neighbours share their contours
    for i in np.array_split(order, math.ceil(order.size / _STATES_AT_ONCE)):
        rows[:, i], error[i] = _block(law, pieces, laws.select(x, i), method)
    rows[1:3] *= [[kept], [kept**2]]
    return rows, error


def _block(law: laws.Law, pieces: Pieces, x: Point, method: str) -> tuple[Array, Array]:
    """`european`, for states that are few enough to take at once."""
    s, (bond, share) = x["s"], laws.bond_and_share(law, x)
    forward = s * share[0] / bond[0]
    slope, level = pieces.line(forward)
    rows = np.zeros((5, s.size))
    rows[[0, 3, 4]] = slope * s * share + level * bond
    rows[1] = slope * share[0]
    error = (4 + law.stiffness) * EPS * (abs(slope) * s * share[0] + abs(level) * bond[0])

    i = np.flatnonzero(law.random(x) & (s > 0) & (law.tau > 0))
    for leg in map(routes.Leg, pieces.strikes, pieces.bends, pieces.jumps):
        if not i.size or leg.strike == 0 or leg.bend == leg.jump == 0:
            continue
        if isinstance(law, laws.NormalLaw) and not law.jumps:
            extra, lost = _black_scholes(law, leg, forward[i])
        else:
            some = laws.select(x, i)
            extra, lost = routes.time_value(law, method, leg, some, bond[:, i], share[:, i])
        extra[1:3] /= s[i]
        extra[2] /= s[i]
        rows[:, i] += extra
        error[i] += lost
    return rows, error


def _black_scholes(law: laws.NormalLaw, leg: routes.Leg, forward: Array) -> tuple[Array, Array]:
    """The closed form of `routes.time_value`."""
    ndtr = load("scipy.special").ndtr
    spread, r, q = math.sqrt(law.variance.total), law.r.today, law.q.today
    side = np.where(forward > leg.strike, -1, 1)  # the side that is out of the money
    d1 = np.log(forward / leg.strike) / spread + spread / 2
    d2 = d1 - spread
    shares, cash = leg.bend * forward * ndtr(side * d1), leg.cash * ndtr(side * d2)
    density = np.exp(-(d2**2) / 2) / (spread * math.sqrt(2 * math.pi))
    u = side * (shares + cash)
    su_s = side * shares + leg.jump * density
    ssu_ss = np.where(density, (leg.bend * leg.strike - leg.jump * d1 / spread) * density, 0)
    u_tau = law.variance.today / 2 * ssu_ss + (r - q) * su_s - r * u
    discount = np.exp(-law.r.total)
    error = (8 + law.stiffness) * EPS * (abs(shares) + abs(cash) + abs(leg.jump) * density)
    return discount * np.array([u, su_s, ssu_ss, u_tau, 0 * u]), discount * error
