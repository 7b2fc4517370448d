"""Each model's discounted moments M(z) = E[e^{−∫r} (s_T/s)^z], for complex z.

M(iu) is the characteristic function, M(0) the bond, and s M(1) the share without its dividends.
A point is given as z = base + w, so that z − 1 keeps its digits where moments explode just above 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mol._exact.expm import expm
from mol._exact.riccati import explosion_time, riccati
from mol._models.base import Model, Point
from mol._models.black_scholes import BlackScholes, RegimeSwitching
from mol._models.heston import Heston, HestonCIR
from operators.arrays import Array


class Moments(NamedTuple):
    """M, ∂M/∂τ and ∂M/∂v are exp(exponent) times the other fields, by state and by z."""

    exponent: Array
    value: Array | float
    by_tau: Array
    by_v: Array | float


@dataclass(frozen=True)
class AffineLaw:
    """Heston's variance, with a constant rate or an independent Cox-Ingersoll-Ross one."""

    model: Heston | HestonCIR
    tau: float
    stiffness = 0.0

    @property
    def _drift(self) -> tuple[float, float]:
        m = self.model
        return m.variance_drift if isinstance(m, Heston) else (m.kappa * m.theta, m.kappa)

    def _factors(self, base: float, w: Array) -> list[tuple[str, float, tuple]]:
        """Each square-root state, its inflow, and the (σ, β, c, d²) of its Riccati equation."""
        m, (inflow, kappa) = self.model, self._drift
        z, z1 = base + w, base - 1 + w
        beta = kappa - m.rho * m.sigma * z
        d2 = kappa * (2 * beta - kappa) + m.sigma**2 * z * (1 - (1 - m.rho) * (1 + m.rho) * z)
        d2 = np.where(abs(z) < 2, beta**2 - m.sigma**2 * z * z1, d2)
        factors = [("v", inflow, (m.sigma, beta, z * z1 / 2, d2))]
        if isinstance(m, HestonCIR):
            factors.append(("r", m.a * m.b, (m.eta, m.a + 0 * z, z1, m.a**2 - 2 * m.eta**2 * z1)))
        return factors

    def moments(self, base: float, w: Array, x: Point) -> Moments:
        m = self.model
        by_tau = (m.r if isinstance(m, Heston) else 0) * (base - 1 + w) - m.q * (base + w)
        exponent, slopes = by_tau * self.tau, {}
        for name, inflow, (sigma, beta, c, d2) in self._factors(base, w):
            integral, slopes[name], rate = riccati(sigma, beta, c, d2, self.tau)
            exponent = exponent + inflow * integral + x[name][:, None] * slopes[name]
            by_tau = by_tau + inflow * slopes[name] + x[name][:, None] * rate
        return Moments(exponent, 1.0, by_tau, slopes["v"])

    def finite(self, base: float, w: Array) -> Array:
        """Which of the real moments are finite."""
        times = [explosion_time(*equation) for *_, equation in self._factors(base, w)]
        return np.min(times, axis=0) > self.tau

    def random(self, x: Point) -> Array:
        """The states from which the spot at maturity is uncertain."""
        m, moves = self.model, x["v"] + self._drift[0] > 0
        return moves | (m.eta * (x["r"] + m.a * m.b) > 0) if isinstance(m, HestonCIR) else moves


@dataclass(frozen=True)
class SwitchingLaw:
    """M is a row sum of expm(τ (Q + diag(½vol² z(z − 1) + (r − q) z − r)))."""

    model: RegimeSwitching
    tau: float

    @property
    def stiffness(self) -> float:
        """How many rounding errors the matrix exponential loses to fast switching."""
        return self.tau * float(np.abs(self.model.generator).max())

    def moments(self, base: float, w: Array, x: Point) -> Moments:
        m, z, z1 = self.model, (base + w)[:, None], (base - 1 + w)[:, None]
        growth = np.square(m.vol) * z * z1 / 2 + np.array(m.r) * z1 - m.q * z
        # Taking out the fastest growth keeps the matrix exponential from overflowing.
        top = np.take_along_axis(growth, growth.real.argmax(axis=1)[:, None], axis=1)
        matrices = np.array(m.generator) + (growth - top)[:, None] * np.eye(len(m.vol))
        flow = expm(self.tau * matrices)
        flow[(growth == top).all(axis=1)] = np.eye(len(m.vol))  # switching changes nothing there
        regime = x["regime"].astype(int)
        value, by_tau = flow.sum(axis=2).T, (flow * growth[:, None]).sum(axis=2).T
        return Moments(self.tau * top.T, value[regime], by_tau[regime], 0.0)

    def finite(self, base: float, w: Array) -> Array:
        return np.full(w.shape, True)

    def random(self, x: Point) -> Array:
        m = self.model
        leaves = (np.diag(m.generator) < 0) & (any(m.vol) or len(set(m.r)) > 1)
        return (leaves | (np.array(m.vol) > 0))[x["regime"].astype(int)]


Law = AffineLaw | SwitchingLaw


def read_law(model: Model, x: Point, tau: float) -> tuple[Law, Point]:
    """The law of `model`, and the states `x` in that law's terms."""
    if isinstance(model, BlackScholes):  # a variance that never moves
        still = Heston(0, 0, 0, 0, model.r, model.q)
        return AffineLaw(still, tau), {**x, "v": np.full(x["s"].shape, model.vol**2)}
    if isinstance(model, RegimeSwitching):
        return SwitchingLaw(model, tau), x
    if not isinstance(model, Heston | HestonCIR):
        raise ValueError(f"model has no exact formula, being a {type(model).__name__}: use price")
    if isinstance(model, HestonCIR) and (model.rho_sr or model.rho_vr or model.traded_variance):
        raise ValueError(
            "model has an exact formula only if the rate is independent of spot and variance, "
            "with rho_sr = rho_vr = 0 and no traded_variance: use price"
        )
    return AffineLaw(model, tau), x


def bond_and_share(law: Law, x: Point) -> tuple[Array, Array]:
    """The rows (M, ∂M/∂τ, ∂M/∂v) at z = 0 and at z = 1, with a column for each state."""
    exponent, *factors = law.moments(0, np.array([0j, 1]), x)
    rows = np.array(np.broadcast_arrays(*(np.exp(exponent) * f for f in factors))).real
    return rows[..., 0], rows[..., 1]


def select(x: Point, which: Array | slice) -> Point:
    """Some of the states."""
    return {name: values[which] for name, values in x.items()}
