"""Between a model's prices and the implied volatilities in which a market quotes them."""

import math
from collections.abc import Sequence

import numpy as np

from mol._contracts.options import Option
from mol._contracts.payoffs import Call, Cash, Put
from mol._exact.exact import exact
from mol._exact.implied import Black
from mol._exact.vanillas import needs_pde, vanilla_terms
from mol._models.base import Model, Point
from mol._models.black_scholes import BlackScholes
from mol._models.heston import Heston
from mol._pricing.implied import bonds_and_shares
from mol._pricing.price import price
from mol._pricing.sensitivity import sensitivity
from mol._pricing.vol_search import CLOSE, COARSE
from operators.arrays import Array

_FORWARD_TOL = 1e-7  # of the spot, for a bond and a forward: every volatility is read with them
_LEAST_VEGA = 0.1  # of a European's
_LEAST = 1e-10  # of the spot: the time value below which a formula's volatility is noisy


class Smiles:
    """Quoted `vols`, which are read with the rates and dividends of `model` at the state `x`.

    `noise` is the error of each of the prices that they will be compared with.
    """

    def __init__(
        self, model: Model, options: Sequence[Option], vols: Array, x: Point, noise: Array
    ) -> None:
        s = float(model.spot(x[model.coordinates[0].name]))
        sign, strike, tau = vanilla_terms(np.array(options, object))
        for name, values in (("vols", vols), ("s", s), ("strike", strike), ("maturity", tau)):
            if np.min(values) <= 0:
                raise ValueError(f"{name} must be positive in a smile, got {np.min(values):g}")
        markets = {T: _market(model, x, s, T) for T in set(tau.tolist())}
        bond, share = np.ones((2, tau.size))
        for T, market in markets.items():
            bond[tau == T], share[tau == T] = bonds_and_shares(market, np.array([T]))
        self.black = Black(sign, s * share, strike * bond, tau)
        self.least = np.maximum(noise, _LEAST * s)
        self.vols = self.black.vol(np.maximum(self.black.time_value(vols)[0], self.least))
        # To invert a PDE at every trial would cost too much, so its price is taken as linear.
        self.lines: dict[int, tuple[float, float]] = {}
        for i, option in enumerate(options):
            if needs_pde(market := markets[option.maturity], option):
                quoted, tol = market.replace(vol=vols[i]), self.least[i]
                vega = sensitivity(quoted, option, "vol", tol=CLOSE * tol, s=s)
                # A price at the exercise value has no vega, and must not swamp the others.
                vega = max(vega, self.black.time_value(vols)[1][i] * _LEAST_VEGA, COARSE * tol)
                self.lines[i] = price(quoted, option, tol=tol, s=s).value, vega

    def residuals(self, prices: Array) -> Array:
        gaps = self.black.vol(np.maximum(prices - self.black.floor, self.least)) - self.vols
        for i, (quoted, vega) in self.lines.items():
            gaps[i] = (prices[i] - quoted) / vega
        return gaps


def _market(model: Model, x: Point, s: float, T: float) -> BlackScholes:
    """Black-Scholes with the model's dividends, and with its bond and forward at `T`."""
    if isinstance(model, BlackScholes | Heston):
        return BlackScholes(0, model.r, model.q, dividends=model.dividends)
    bare = model.replace(dividends=())
    claims = [Option(p, T) for p in (Cash(s), Call(s) - Put(s))]
    try:
        cash, swap = (exact(bare, claim, **x).value for claim in claims)
    except ValueError:
        cash, swap = (price(bare, claim, tol=_FORWARD_TOL * s, **x).value for claim in claims)
    r, q = -math.log(cash / s) / T, -math.log((swap + cash) / s) / T
    return BlackScholes(0, r, q, dividends=model.dividends)
