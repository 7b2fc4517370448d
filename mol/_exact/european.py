"""European payoffs: their value at the forward, plus a time value for each strike."""

import math

import numpy as np

from mol._exact import laws, routes
from mol._exact.contour import EPS
from mol._exact.pieces import Pieces
from mol._models.base import Model, Point
from mol._models.black_scholes import BlackScholes
from operators.arrays import Array

_STATES_AT_ONCE = 512


def european(
    model: Model, pieces: Pieces, tau: float, x: Point, method: str
) -> tuple[Array, Array]:
    """The rows (u, u_s, u_ss, u_τ, u_v) at the flat states `x`, and the error in u."""
    law, x = laws.read_law(model, x, tau)
    s, (bond, share) = x["s"], laws.bond_and_share(law, x)
    slope, level = pieces.line(s * share[0] / bond[0])
    rows = np.zeros((5, s.size))
    rows[[0, 3, 4]] = slope * s * share + level * bond
    rows[1] = slope * share[0]
    error = (4 + law.stiffness) * EPS * (abs(slope) * s * share[0] + abs(level) * bond[0])

    live = np.flatnonzero(law.random(x) & (s > 0) & (tau > 0))
    for claim in map(routes.Claim, pieces.strikes, pieces.bends, pieces.jumps):
        if claim.strike == 0 or claim.bend == claim.jump == 0:
            continue
        for start in range(0, live.size, _STATES_AT_ONCE):
            i = live[start : start + _STATES_AT_ONCE]
            if isinstance(model, BlackScholes):
                extra, lost = _black_scholes(model, claim, tau, s[i], share[0, i] / bond[0, i])
            else:
                some = laws.select(x, i)
                extra, lost = routes.time_value(law, method, claim, some, bond[:, i], share[:, i])
            extra[1:3] /= s[i]
            extra[2] /= s[i]
            rows[:, i] += extra
            error[i] += lost
    return rows, error


def _black_scholes(
    model: BlackScholes, claim: routes.Claim, tau: float, s: Array, growth: Array
) -> tuple[Array, Array]:
    """The closed form of `routes.time_value`."""
    from scipy.special import ndtr

    forward, spread = s * growth, model.vol * math.sqrt(tau)
    side = np.where(forward > claim.strike, -1, 1)  # the side that is out of the money
    d1 = np.log(forward / claim.strike) / spread + spread / 2
    d2 = d1 - spread
    shares, cash = claim.bend * forward * ndtr(side * d1), claim.cash * ndtr(side * d2)
    density = np.exp(-(d2**2) / 2) / (spread * math.sqrt(2 * math.pi))
    u = side * (shares + cash)
    su_s = side * shares + claim.jump * density
    ssu_ss = np.where(density, (claim.bend * claim.strike - claim.jump * d1 / spread) * density, 0)
    u_tau = model.vol**2 / 2 * ssu_ss + (model.r - model.q) * su_s - model.r * u
    discount = math.exp(-model.r * tau)
    error = 8 * EPS * (abs(shares) + abs(cash) + abs(claim.jump) * density)
    return discount * np.array([u, su_s, ssu_ss, u_tau, 0 * u]), discount * error
