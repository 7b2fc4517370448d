"""Heston with its variance replaced by a Markov chain."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NoReturn, Self

import numpy as np

from mol._models.base import Coefficients, Model, Point, State, Switching
from mol._models.dividends import Dividend
from mol._models.heston import Heston
from mol._models.jumps import JumpLaw
from mol._models.parameters import (
    Adjustable,
    Parameter,
    at,
)
from operators import checks
from operators.arrays import Array
from operators.host import load
from operators.limits import limits

_LEAK = 0.01  # the chance of leaving the range of regimes above which it is too narrow


@dataclass(frozen=True, repr=False)
class HestonChain(Model):
    """Heston with its variance replaced by a Markov chain. States: `s`, `v`.

    The noise of x = log s − (ρ/σ) v is independent of v's, so x diffuses within a regime and keeps
    its value across a switch. In terms of the spot, which keeps strikes and barriers on grid lines,
    a switch multiplies s by exp((ρ/σ) Δv).

    Parameters
    ----------
    heston : Heston
        It needs sigma > 0, |rho| < 1 and no leverage. Only `q` may vary in time, and `r` unless
        the variance is traded.
    dw : float
        The step between regimes in w = 2√v, per √year.
    regimes : (int, int)
        The lowest and the highest n, where w = n · dw. The lowest is at least 1.
    dividends : sequence of Dividend, optional
        By default, those of `heston`.
    jumps : MertonJumps, KouJumps or Jumps, optional
        By default, those of `heston`.
    """

    heston: Heston
    dw: float
    regimes: tuple[int, int]
    _: KW_ONLY
    dividends: Sequence[Dividend] = ()
    jumps: JumpLaw | None = None

    def __post_init__(self) -> None:
        checks.instance("heston", self.heston, Heston, "a Heston model")
        h = self.heston
        fixed = ["kappa", "theta", "sigma", "rho", "lam", *["r"] * h.traded_variance]
        if name := next((name for name in fixed if callable(getattr(h, name))), None):
            raise ValueError(f"{name} must be a number: a chain's rates cannot vary in time")
        if h.leverage is not None:
            raise ValueError("leverage must be None: the chain's change of variables has none")
        jumps = h.jumps if self.jumps is None else self.jumps
        checks.store(self, dividends=self.dividends or h.dividends, jumps=jumps)
        self._check()
        checks.store(self, heston=h.replace(dividends=(), jumps=None))
        if self.heston.sigma == 0:
            raise ValueError("sigma must be positive: the change of variables divides by it")
        if abs(self.heston.rho) == 1:
            raise ValueError("rho must be in (-1, 1): at ±1 the spot has no noise of its own")
        if np.shape(self.regimes) != (2,):
            raise ValueError(
                f"regimes must be a pair (low, high), got {checks.brief(self.regimes)}"
            )
        low = checks.integer("regimes[0]", self.regimes[0], low=1)
        high = checks.integer("regimes[1]", self.regimes[1], low=low + 1)
        checks.store(self, dw=checks.positive("dw", self.dw), regimes=(low, high))
        if (high - low + 1) ** 2 > limits.max_nodes:
            raise ValueError(
                "regimes is too long a range: the square of its length must be within "
                f"mol.limits.max_nodes, {limits.max_nodes:,}"
            )

    @property
    def variances(self) -> Array:
        """v in each regime."""
        return (np.arange(self.regimes[0], self.regimes[1] + 1) * self.dw / 2) ** 2

    @property
    def coordinates(self) -> tuple[State, ...]:
        v = self.variances
        # The slack admits an end regime's variance as the user would type it.
        return State("s"), State("v", v[0] * (1 - 1e-12), v[-1] * (1 + 1e-12), nodes=tuple(v))

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s, v, h = x["s"], x["v"], self.heston
        inflow, reversion = h.variance_drift
        r, q = at((h.r, h.q), t)
        growth = r - q - h.rho / h.sigma * (inflow - reversion * v) - h.rho**2 * v / 2
        return Coefficients([growth * s], [[(1 - h.rho**2) * v * s**2]], r)

    @property
    def rates(self) -> tuple[Array, Array]:
        """The rates of moving (down, up) by one regime, which match the drift φ of w."""
        inflow, reversion = self.heston.variance_drift
        sigma, w = self.heston.sigma, 2 * np.sqrt(self.variances)
        diffusion = sigma**2 / (2 * self.dw**2)
        drift = ((2 * inflow - sigma**2 / 2) / w - reversion * w / 2) / self.dw
        central = abs(drift) / 2 <= diffusion
        down = np.where(central, diffusion - drift / 2, np.maximum(-drift, 0))
        up = np.where(central, diffusion + drift / 2, np.maximum(drift, 0))
        down[0], up[0] = 0, max(diffusion + drift[0], 0)
        down[-1], up[-1] = max(diffusion - drift[-1], 0), 0
        return down, up

    @cached_property
    def switching(self) -> Switching:
        down, up = self.rates
        generator = np.diag(down[1:], -1) - np.diag(down + up) + np.diag(up[:-1], 1)
        return Switching(generator, self.heston.rho / self.heston.sigma * self.variances)

    def instruments(self, x: Point, term: float) -> NoReturn:
        raise ValueError("costs need a covariance, which a chain lacks: use Heston, or tree")

    def doubts(self, maturity: float, x: Point) -> list[str]:
        found = []
        if 4 * self.heston.variance_drift[0] < self.heston.sigma**2:
            found.append(
                "4·kappa·theta < sigma², so the chain does not converge to Heston as dw shrinks"
            )
        leak = self._leak(maturity, np.unique(x.get("v", self.heston.theta))) if maturity else 0
        if leak > _LEAK:
            low, high = self.variances[[0, -1]]
            found.append(
                f"regimes is too narrow a range: Heston's variance lies outside [{low:.3g}, "
                f"{high:.3g}] with probability {leak:.2g}"
            )
        return found

    def _leak(self, maturity: float, v: Array) -> float:
        """The largest chance that the true variance, a noncentral χ², is out of range."""
        chndtr, exprel = load("scipy.special").chndtr, load("scipy.special").exprel
        inflow, reversion = self.heston.variance_drift
        t = maturity * np.array([[0.1], [0.3], [1.0]])
        scale = self.heston.sigma**2 / 4 * t * exprel(-reversion * t)
        freedom = max(4 * inflow / self.heston.sigma**2, 1e-9)
        below, within = (
            chndtr(edge / scale, freedom, v * np.exp(-reversion * t) / scale)
            for edge in self.variances[[0, -1]]
        )
        leak = float(np.max(below + 1 - within))
        return 0.0 if math.isnan(leak) else leak  # NaN: too narrow a law for chndtr, so no leak

    @cached_property
    def _functions(self) -> list[Parameter]:
        return self.heston._functions

    @property
    def adjustable(self) -> dict[str, Adjustable]:
        return super().adjustable | self.heston.adjustable

    def shifted(self, name: str, by: float) -> Self:
        if name not in self.heston.ranges:
            return super().shifted(name, by)
        return self.replace(heston=self.heston.shifted(name, by))
