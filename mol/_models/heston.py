"""Heston's stochastic variance, with a constant or a Cox-Ingersoll-Ross interest rate."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mol._models.base import Coefficients, Model, Point, State
from mol._models.dividends import Dividend
from mol._models.jumps import JumpLaw
from mol._models.parameters import (
    CORRELATION,
    NON_NEGATIVE,
    REAL,
    VOLATILITY,
    Parameter,
    at,
)
from operators import checks
from operators.arrays import Field

# kappa and theta come first and may be left out, so what follows them needs a default too.
_UNSET: Any = None


_VARIANCE = {
    "kappa": NON_NEGATIVE,
    "theta": NON_NEGATIVE,
    "sigma": NON_NEGATIVE,
    "rho": CORRELATION,
}


def _check_parameters(model: "Heston | HestonCIR") -> None:
    checks.instance("traded_variance", model.traded_variance, bool, "True or False")
    for name in ("kappa", "theta"):
        if getattr(model, name) is _UNSET and model.traded_variance:
            checks.store(model, **{name: 0.0})
    model._check(*(n for n in model.ranges if n != "leverage" or getattr(model, n) is not None))


def _variance_state(theta: float) -> State:
    return State("v", usual=(0.0, theta or 0.04, max(1.0, 2 * theta)))


@dataclass(frozen=True, repr=False)
class Heston(Model):
    """ds = (r − q) s dt + √v s dW,  dv = (κ(θ − v) − λv) dt + σ √v dB,  dW dB = ρ dt.

    States: `s`, `v`. A parameter that is a function takes `t`, in years from today.

    Parameters
    ----------
    kappa : float, Curve or callable
        The speed at which the variance reverts, per year.
    theta : float, Curve or callable
        The variance to which it reverts, per year: 0.04 is a volatility of 20%.
    sigma : float, Curve or callable
        The volatility of the variance, per year. The Feller condition need not hold.
    rho : float, Curve or callable
        The correlation of spot and variance.
    r : float, Curve or callable
        The interest rate, per year, continuously compounded.
    q : float, Curve or callable, optional
        The dividend yield, per year.
    lam : float, Curve or callable, optional
        λ, the price of variance risk, per year. It must be 0 with `traded_variance`.
    traded_variance : bool, optional
        If True, the drift of v is r v. `kappa` and `theta` are then not used, and may be left out.
    dividends : sequence of Dividend, optional
        Paid on known dates, as well as `q`.
    jumps : MertonJumps, KouJumps or Jumps, optional
        Of the spot. The drift is compensated, so the forward is unchanged.
    leverage : float, Curve or callable, optional
        Makes the spot's volatility leverage · √v. A function asks by name for `t`, or `s`, or both.

    Examples
    --------
    >>> model = Heston(kappa=3, theta=0.04, sigma=0.1, rho=-0.1, r=0.05)
    >>> print(f"{exact(model, Option(Call(100), 1), s=100, v=0.04).value:.2f}")
    10.44
    """

    kappa: Parameter = _UNSET
    theta: Parameter = _UNSET
    sigma: Parameter = _UNSET
    rho: Parameter = _UNSET
    r: Parameter = _UNSET
    q: Parameter = 0.0
    lam: Parameter = 0.0
    traded_variance: bool = False
    _: KW_ONLY
    dividends: Sequence[Dividend] = ()
    jumps: JumpLaw | None = None
    leverage: Parameter = None
    ranges: ClassVar = _VARIANCE | {"r": REAL, "q": REAL, "lam": REAL, "leverage": VOLATILITY}

    def __post_init__(self) -> None:
        _check_parameters(self)
        if self.traded_variance and self.lam:
            raise ValueError("lam must be 0 with traded_variance, which fixes the drift of v")

    def variance_drift_at(self, t: float) -> tuple[float, float]:
        """The two terms of the drift of v, which is inflow − reversion · v.

        Parameters
        ----------
        t : float
            In years from today.

        Returns
        -------
        inflow, reversion : float
            Per year.
        """
        if self.traded_variance:
            return 0.0, -at(self.r, t)
        kappa, theta, lam = at((self.kappa, self.theta, self.lam), t)
        return kappa * theta, kappa + lam

    @property
    def variance_drift(self) -> tuple[float, float]:
        return self.variance_drift_at(0.0)

    @property
    def coordinates(self) -> tuple[State, ...]:
        return State("s"), _variance_state(at(self.theta, 0.0))

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s, v = x["s"], x["v"]
        sigma, rho, r, q = at((self.sigma, self.rho, self.r, self.q), t)
        inflow, reversion = self.variance_drift_at(t)
        levered = s if self.leverage is None else at(self.leverage, t, s) * s
        sv = rho * sigma * v * levered
        return Coefficients(
            drift=[(r - q) * s, inflow - reversion * v],
            covariance=[[v * levered**2, sv], [sv, sigma**2 * v]],
            discount=r,
        )


@dataclass(frozen=True, repr=False)
class HestonCIR(Model):
    """Heston with the short rate dr = a(b − r) dt + η √r dZ. States: `s`, `v`, `r`.

    A parameter that is a function takes `t`, in years from today.

    Parameters
    ----------
    kappa : float, Curve or callable
        The speed at which the variance reverts, per year.
    theta : float, Curve or callable
        The variance to which it reverts, per year: 0.04 is a volatility of 20%.
    sigma : float, Curve or callable
        The volatility of the variance, per year. The Feller condition need not hold.
    rho : float, Curve or callable
        The correlation of spot and variance.
    a : float, Curve or callable
        The speed at which the rate reverts, per year.
    b : float, Curve or callable
        The rate to which it reverts, per year.
    eta : float, Curve or callable
        The volatility of the rate, per year.
    q : float, Curve or callable, optional
        The dividend yield, per year.
    rho_sr, rho_vr : float, Curve or callable, optional
        The correlations of spot and rate, and of variance and rate. With `rho` they must form a
        positive semi-definite matrix.
    traded_variance : bool, optional
        If True, the drift of v is r v. `kappa` and `theta` are then not used, and may be left out.
    dividends : sequence of Dividend, optional
        Paid on known dates, as well as `q`.
    jumps : MertonJumps, KouJumps or Jumps, optional
        Of the spot. The drift is compensated, so the forward is unchanged.
    """

    kappa: Parameter = _UNSET
    theta: Parameter = _UNSET
    sigma: Parameter = _UNSET
    rho: Parameter = _UNSET
    a: Parameter = _UNSET
    b: Parameter = _UNSET
    eta: Parameter = _UNSET
    q: Parameter = 0.0
    rho_sr: Parameter = 0.0
    rho_vr: Parameter = 0.0
    traded_variance: bool = False
    _: KW_ONLY
    dividends: Sequence[Dividend] = ()
    jumps: JumpLaw | None = None
    ranges: ClassVar = (
        _VARIANCE
        | dict.fromkeys(("a", "b", "eta"), NON_NEGATIVE)
        | {"q": REAL, "rho_sr": CORRELATION, "rho_vr": CORRELATION}
    )

    def __post_init__(self) -> None:
        _check_parameters(self)
        self._correlations(0.0)

    def _correlations(self, t: float) -> tuple[float, float, float]:
        sv, sr, vr = at((self.rho, self.rho_sr, self.rho_vr), t)
        if 1 + 2 * sv * sr * vr - sv**2 - sr**2 - vr**2 < -1e-12:
            raise ValueError(
                "rho, rho_sr and rho_vr must form a positive semi-definite correlation matrix, "
                f"got {sv:g}, {sr:g} and {vr:g}"
            )
        return sv, sr, vr

    @property
    def coordinates(self) -> tuple[State, ...]:
        b = at(self.b, 0.0)
        rate = State("r", usual=(0.0, b or 0.03, max(0.25, 2 * b)))
        return State("s"), _variance_state(at(self.theta, 0.0)), rate

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s, v, r = x["s"], x["v"], x["r"]
        given = self.kappa, self.theta, self.sigma, self.a, self.b, self.eta, self.q
        kappa, theta, sigma, a, b, eta, q = at(given, t)
        rho, rho_sr, rho_vr = self._correlations(t)
        sv = rho * sigma * v * s
        sr = rho_sr * eta * np.sqrt(v * r) * s if rho_sr else 0.0
        vr = rho_vr * sigma * eta * np.sqrt(v * r)
        v_drift = r * v if self.traded_variance else kappa * (theta - v)
        return Coefficients(
            drift=[(r - q) * s, v_drift, a * (b - r)],
            covariance=[[v * s**2, sv, sr], [sv, sigma**2 * v, vr], [sr, vr, eta**2 * r]],
            discount=r,
        )

    def instruments(self, x: Point, term: float) -> dict[str, tuple[int, Field]]:
        return super().instruments(x, term) | {"bond": (2, 1 / self.duration(term))}

    def duration(self, maturity: float) -> float:
        """B in the bond price exp(A − B r). `a`, `b` and `eta` must be numbers.

        Parameters
        ----------
        maturity : float
            The years that the bond has left.

        Returns
        -------
        float
            In years.
        """
        maturity = checks.real("maturity", maturity, low=0)
        if any(map(callable, (self.a, self.b, self.eta))):
            raise ValueError("a, b and eta must be numbers for the bond to have a formula")
        gamma = math.sqrt(self.a**2 + 2 * self.eta**2)
        annuity = -math.expm1(-gamma * maturity) / gamma if gamma else maturity
        return annuity / (1 - (gamma - self.a) * annuity / 2)

    def bond(self, maturity: float, r: ArrayLike) -> Field:
        """The price exp(A − B r) of a bond that pays 1. `a`, `b` and `eta` must be numbers.

        Parameters
        ----------
        maturity : float
            The years that the bond has left.
        r : array_like
            The short rate, per year. It cannot be negative.

        Returns
        -------
        float or ndarray
        """
        B = self.duration(maturity)
        # A = −ab ∫B dτ, arranged so that nothing cancels as η → 0.
        A = 0.0
        if self.a:
            total = self.a + math.sqrt(self.a**2 + 2 * self.eta**2)
            z = self.eta**2 * B / total
            A = -2 * self.a * self.b / total * (maturity - B * (math.log1p(z) / z if z else 1.0))
        return np.exp(A - B * checks.reals("r", r, low=0))
