"""Heston's stochastic variance, with a constant or a Cox-Ingersoll-Ross interest rate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._models.base import Coefficients, Model, Point, State
from operators import checks
from operators.arrays import Field

# kappa and theta come first and may be left out, so what follows them needs a default too.
_UNSET: Any = None


def _check_variance(model: "Heston | HestonCIR") -> None:
    checks.instance("traded_variance", model.traded_variance, bool, "True or False")
    for name in ("kappa", "theta"):
        value = getattr(model, name)
        unused = value is _UNSET and model.traded_variance
        checks.store(model, **{name: 0.0 if unused else checks.real(name, value, low=0)})
    checks.store(
        model,
        sigma=checks.real("sigma", model.sigma, low=0),
        rho=checks.real("rho", model.rho, -1, 1),
        q=checks.real("q", model.q),
    )


def _variance_state(theta: float) -> State:
    return State("v", usual=(0.0, theta or 0.04, max(1.0, 2 * theta)))


@dataclass(frozen=True)
class Heston(Model):
    """ds = (r − q) s dt + √v s dW,  dv = (κ(θ − v) − λv) dt + σ √v dB,  dW dB = ρ dt.

    States: `s`, `v`. With `traded_variance` the drift of v is r v, and `kappa` and `theta` are
    not used.
    """

    kappa: float = _UNSET
    theta: float = _UNSET
    sigma: float = _UNSET
    rho: float = _UNSET
    r: float = _UNSET
    q: float = 0.0
    lam: float = 0.0
    traded_variance: bool = False

    def __post_init__(self) -> None:
        _check_variance(self)
        checks.store(self, r=checks.real("r", self.r), lam=checks.real("lam", self.lam))
        if self.traded_variance and self.lam:
            raise ValueError("lam must be 0 with traded_variance, which fixes the drift of v")

    @property
    def variance_drift(self) -> tuple[float, float]:
        """(inflow, reversion): the drift of v is inflow − reversion · v."""
        if self.traded_variance:
            return 0.0, -self.r
        return self.kappa * self.theta, self.kappa + self.lam

    @property
    def coordinates(self) -> tuple[State, ...]:
        return State("s"), _variance_state(self.theta)

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s, v = x["s"], x["v"]
        inflow, reversion = self.variance_drift
        sv = self.rho * self.sigma * v * s
        return Coefficients(
            drift=[(self.r - self.q) * s, inflow - reversion * v],
            covariance=[[v * s**2, sv], [sv, self.sigma**2 * v]],
            discount=self.r,
        )


@dataclass(frozen=True)
class HestonCIR(Model):
    """Heston with the short rate dr = a(b − r) dt + η √r dZ. States: `s`, `v`, `r`.

    `rho` correlates spot and variance, `rho_sr` spot and rate, and `rho_vr` variance and rate.
    """

    kappa: float = _UNSET
    theta: float = _UNSET
    sigma: float = _UNSET
    rho: float = _UNSET
    a: float = _UNSET
    b: float = _UNSET
    eta: float = _UNSET
    q: float = 0.0
    rho_sr: float = 0.0
    rho_vr: float = 0.0
    traded_variance: bool = False

    def __post_init__(self) -> None:
        _check_variance(self)
        for name in ("a", "b", "eta"):
            checks.store(self, **{name: checks.real(name, getattr(self, name), low=0)})
        for name in ("rho_sr", "rho_vr"):
            checks.store(self, **{name: checks.real(name, getattr(self, name), -1, 1)})
        sv, sr, vr = self.rho, self.rho_sr, self.rho_vr
        if 1 + 2 * sv * sr * vr - sv**2 - sr**2 - vr**2 < -1e-12:
            raise ValueError(
                "rho, rho_sr and rho_vr must form a positive semi-definite correlation matrix, "
                f"got {sv:g}, {sr:g} and {vr:g}"
            )

    @property
    def coordinates(self) -> tuple[State, ...]:
        rate = State("r", usual=(0.0, self.b or 0.03, max(0.25, 2 * self.b)))
        return State("s"), _variance_state(self.theta), rate

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s, v, r = x["s"], x["v"], x["r"]
        sv = self.rho * self.sigma * v * s
        sr = self.rho_sr * self.eta * np.sqrt(v * r) * s if self.rho_sr else 0.0
        vr = self.rho_vr * self.sigma * self.eta * np.sqrt(v * r)
        v_drift = r * v if self.traded_variance else self.kappa * (self.theta - v)
        return Coefficients(
            drift=[(r - self.q) * s, v_drift, self.a * (self.b - r)],
            covariance=[[v * s**2, sv, sr], [sv, self.sigma**2 * v, vr], [sr, vr, self.eta**2 * r]],
            discount=r,
        )

    def instruments(self, x: Point, term: float) -> dict[str, tuple[int, Field]]:
        return super().instruments(x, term) | {"bond": (2, 1 / self.duration(term))}

    def duration(self, maturity: float) -> float:
        """B in the bond price exp(A − B r)."""
        maturity = checks.real("maturity", maturity, low=0)
        gamma = math.sqrt(self.a**2 + 2 * self.eta**2)
        annuity = -math.expm1(-gamma * maturity) / gamma if gamma else maturity
        return annuity / (1 - (gamma - self.a) * annuity / 2)

    def bond(self, maturity: float, r: ArrayLike) -> Field:
        """The price exp(A − B r) of a bond that pays 1 at `maturity`, at the short rate `r`."""
        B = self.duration(maturity)
        # A = −ab ∫B dτ, arranged so that nothing cancels as η → 0.
        A = 0.0
        if self.a:
            total = self.a + math.sqrt(self.a**2 + 2 * self.eta**2)
            z = self.eta**2 * B / total
            A = -2 * self.a * self.b / total * (maturity - B * (math.log1p(z) / z if z else 1.0))
        return np.exp(A - B * checks.reals("r", r, low=0))
