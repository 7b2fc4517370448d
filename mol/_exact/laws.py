"""Each model's discounted moments M(z) = E[e^{−∫r} (s_T/s)^z], for complex z, before dividends.

M(iu) is the characteristic function, M(0) the bond, and s M(1) the share without its dividends.
A point is given as z = base + w, so that z − 1 keeps its digits where moments explode just above 1.
∂/∂τ moves today back and leaves the dates where they are, so it takes today's coefficients.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mol._exact.accrual import EPS, accrue, spans
from mol._exact.expm import expm
from mol._exact.riccati import Equation, explosion_time, riccati
from mol._models.base import Model, Point
from mol._models.black_scholes import BlackScholes, RegimeSwitching
from mol._models.heston import Heston, HestonCIR
from mol._models.jumps import KouJumps, MertonJumps
from mol._models.parameters import Parameter, at
from operators.arrays import Array
from operators.limits import limits

_ENTRIES = 2**16  # of the matrices that are exponentiated at once
_NODES_PER_CUBE = 20  # n regimes take about as long as a grid of this many times n³ nodes


class Moments(NamedTuple):
    """M, ∂M/∂τ and ∂M/∂v are exp(exponent) times the other fields, by state and by z."""

    exponent: Array
    value: Array | float
    by_tau: Array
    by_v: Array | float


class Law(ABC):
    """The factors of M that all models share: a certain rate `r`, the yield `q`, and the jumps."""

    def __init__(self, model: Model, tau: float, r: Parameter, q: Parameter) -> None:
        self.tau = tau
        self.r = accrue(r, tau)
        self.q = accrue(q, tau)
        self.jumps = model.jumps
        self.stiffness = (self.r.error + self.q.error) / EPS  # the rounding errors that M loses
        if self.jumps:
            if not isinstance(self.jumps, MertonJumps | KouJumps):
                raise ValueError("jumps have a formula only by Merton's or Kou's law: use price")
            self.mean_jump = self.jumps.moment(1.0) - 1
            self.stiffness += self.jumps.intensity * tau * (2 + self.mean_jump)

    def moments(self, base: float, w: Array, x: Point) -> Moments:
        z, z1 = base + w, base - 1 + w
        exponent, value, by_tau, by_v = self._diffusion(z, z1, x)
        total, today = self.r.total * z1 - self.q.total * z, self.r.today * z1 - self.q.today * z
        if self.jumps:
            rate = self.jumps.intensity * (self.jumps.moment(z) - 1 - self.mean_jump * z)
            total, today = total + self.tau * rate, today + rate
        return Moments(exponent + total, value, by_tau + today * value, by_v)

    def log_size(self, base: float, w: Array, x: Point) -> Array:
        """A bound on log |M|, here and farther from the real axis."""
        exponent, value, *_ = self.moments(base, w, x)
        return exponent.real + np.log(np.abs(value)) + self.revival(base + w)

    def revival(self, z: Array) -> Array | float:
        """How far log |M| can rise again as the phase of the jumps turns."""
        if not self.jumps:
            return 0.0
        moment = self.jumps.moment(z)
        return self.jumps.intensity * self.tau * (abs(moment) - moment.real)

    def finite(self, base: float, w: Array) -> Array:
        """Which of the real moments are finite."""
        if self.jumps and isinstance(self.jumps, KouJumps):
            return (-self.jumps.eta_down - base < w) & (w < self.jumps.eta_up - base)
        return np.full(w.shape, True)

    def random(self, x: Point) -> Array:
        """The states from which the spot at maturity is uncertain."""
        still = isinstance(self.jumps, MertonJumps) and self.jumps.mean == self.jumps.std == 0
        return self._diffuses(x) | (bool(self.jumps) and not still)

    @abstractmethod
    def _diffusion(self, z: Array, z1: Array, x: Point) -> Moments:
        """The rest of M, given z and z − 1."""

    @abstractmethod
    def _diffuses(self, x: Point) -> Array: ...


class NormalLaw(Law):
    """Black-Scholes, where only the total variance counts."""

    def __init__(self, model: BlackScholes, tau: float) -> None:
        super().__init__(model, tau, model.r, model.q)
        self.variance = accrue(model.vol, tau, power=2)
        self.stiffness += self.variance.error / EPS / (self.variance.total or 1)

    def _diffusion(self, z: Array, z1: Array, x: Point) -> Moments:
        c = np.broadcast_to(z * z1 / 2, (x["s"].size, z.size))
        return Moments(self.variance.total * c, 1.0, self.variance.today * c, 0.0)

    def _diffuses(self, x: Point) -> Array:
        return np.full(x["s"].shape, self.variance.total > 0)


class AffineLaw(Law):
    """Heston's variance, with a certain rate or an independent Cox-Ingersoll-Ross one.

    Each square-root state y gives the factor exp(∫ inflow · B dτ + B y). B starts from 0 at the
    maturity, and follows a Riccati equation through each span of constant parameters.
    """

    def __init__(self, model: Heston | HestonCIR, tau: float) -> None:
        m, self.model = model, model
        variance = [m.kappa, m.theta, m.sigma, m.rho]
        if isinstance(m, Heston):
            super().__init__(m, tau, m.r, m.q)
            self.leverage = 1.0 if m.leverage is None else m.leverage
            drift = m.r if m.traded_variance else m.lam
            self.spans = {"v": spans([*variance, drift, self.leverage], tau)}
        elif m.rho_sr or m.rho_vr or m.traded_variance:
            raise ValueError(
                "model has an exact formula only if the rate is independent of spot and variance, "
                "with rho_sr = rho_vr = 0 and no traded_variance: use price"
            )
        else:
            super().__init__(m, tau, 0.0, m.q)
            self.leverage = 1.0
            self.spans = {"v": spans(variance, tau), "r": spans([m.a, m.b, m.eta], tau)}

    def _drift(self, state: str, t: float) -> tuple[float, float]:
        """Its inflow and reversion."""
        m = self.model
        if isinstance(m, Heston):
            return m.variance_drift_at(t)
        speed, level = at((m.kappa, m.theta) if state == "v" else (m.a, m.b), t)
        return speed * level, speed

    def _equation(self, state: str, t: float, z: Array, z1: Array) -> Equation:
        m, (_, kappa) = self.model, self._drift(state, t)
        if isinstance(m, HestonCIR) and state == "r":
            eta = at(m.eta, t)
            return Equation(eta, kappa + 0 * z, z1, kappa**2 - 2 * eta**2 * z1)
        sigma, rho, leverage = at((m.sigma, m.rho, self.leverage), t)
        noise = sigma * leverage
        beta = kappa - rho * noise * z
        d2 = kappa * (2 * beta - kappa) + noise**2 * z * (1 - (1 - rho) * (1 + rho) * z)
        d2 = np.where(abs(z) < 2, beta**2 - noise**2 * z * z1, d2)
        return Equation(sigma, beta, leverage**2 / 2 * z * z1, d2)

    def _diffusion(self, z: Array, z1: Array, x: Point) -> Moments:
        exponent, by_tau, slopes = 0 * z, 0 * z, {}
        for state, stretches in self.spans.items():
            B = 0 * z
            for t, dt in reversed(stretches):
                inflow, _ = self._drift(state, t)
                integral, gain, rate = riccati(*self._equation(state, t, z, z1).after(B), dt)
                exponent, B = exponent + inflow * (integral + B * dt), B + gain
            y, slopes[state] = x[state][:, None], B
            exponent, by_tau = exponent + y * B, by_tau + inflow * B + y * rate
        return Moments(exponent, 1.0, by_tau, slopes["v"])

    def finite(self, base: float, w: Array) -> Array:
        finite = super().finite(base, w)
        for state, stretches in self.spans.items():
            B = 0 * w
            for t, dt in reversed(stretches):
                sigma, beta, c, d2 = self._equation(state, t, base + w, base - 1 + w).after(B)
                finite &= explosion_time(sigma, beta, c, d2) > dt
                B = B + riccati(sigma, beta + 0j, c + 0j, d2 + 0j, dt)[1].real
        return finite

    def _diffuses(self, x: Point) -> Array:
        moves = np.full(x["s"].shape, False)
        for state, stretches in self.spans.items():
            positive = x[state] > 0
            noise = self.leverage if state == "v" else getattr(self.model, "eta", 0.0)
            for t, _ in stretches:
                positive |= self._drift(state, t)[0] > 0
                moves |= positive & (at(noise, t) > 0)
        return moves


class SwitchingLaw(Law):
    """A row sum of the product, over the spans, of expm(Δt (Q + diag((½vol² z + r)(z − 1))))."""

    def __init__(self, model: RegimeSwitching, tau: float) -> None:
        n, shared = len(model.r), all(r == model.r[0] for r in model.r)
        if _NODES_PER_CUBE * n**3 > limits.max_nodes:
            raise ValueError(
                f"generator has {n} regimes, and the formula's work grows with their cube: "
                "use price, or raise mol.limits.max_nodes"
            )
        super().__init__(model, tau, model.r[0] if shared else 0.0, model.q)
        rates = (0.0,) * n if shared else model.r
        self.generator = model.switching.generator
        self.spans = [
            (dt, np.square(at(model.vol, t)), np.array(at(rates, t)))
            for t, dt in spans([*model.vol, *rates], tau)
        ]
        self.stiffness += tau * float(abs(self.generator).max())  # from fast switching

    def _diffusion(self, z: Array, z1: Array, x: Point) -> Moments:
        blocks = min(math.ceil(z.size * self.generator.size / _ENTRIES), z.size)
        flows = map(self._flow, *(np.array_split(a[:, None], blocks) for a in (z, z1)))
        exponent, value, by_tau = (np.concatenate(parts).T for parts in zip(*flows, strict=True))
        regime = x["regime"].astype(int)
        return Moments(exponent, value[regime], by_tau[regime], 0.0)

    def _flow(self, z: Array, z1: Array) -> tuple[Array, Array, Array]:
        """The exponent, M and ∂M/∂τ, by z and by regime."""
        eye = np.eye(len(self.generator))
        exponent, value = 0 * z, np.ones((z.size, len(eye)))
        for dt, variance, r in reversed(self.spans):
            growth = (variance * z / 2 + r) * z1
            # Taking out the fastest growth keeps the matrix exponential from overflowing.
            top = np.take_along_axis(growth, growth.real.argmax(axis=1)[:, None], axis=1)
            flow = expm(dt * (self.generator + (growth - top)[:, None] * eye))
            unmoved = ((growth == top) & (value == 1)).all(axis=1)
            flow[unmoved] = eye  # switching changes nothing there
            slope = (value - value[:, :1]) @ self.generator.T + growth * value
            value, by_tau = ((flow * y[:, None]).sum(axis=2) for y in (value, slope))
            exponent = exponent + dt * top
        return exponent, value, by_tau

    def _diffuses(self, x: Point) -> Array:
        noisy = np.any([variance > 0 for _, variance, _ in self.spans], axis=0)
        matters = noisy.any() or any(np.ptp(r) for *_, r in self.spans)
        return (noisy | ((np.diag(self.generator) < 0) & matters))[x["regime"].astype(int)]


def read_law(model: Model, tau: float) -> Law:
    if isinstance(model, BlackScholes):
        return NormalLaw(model, tau)
    if isinstance(model, Heston | HestonCIR):
        return AffineLaw(model, tau)
    if isinstance(model, RegimeSwitching):
        return SwitchingLaw(model, tau)
    raise ValueError(f"model has no exact formula, being a {type(model).__name__}: use price")


def bond_and_share(law: Law, x: Point) -> tuple[Array, Array]:
    """The rows (M, ∂M/∂τ, ∂M/∂v) at z = 0 and at z = 1, with a column for each state."""
    exponent, *factors = law.moments(0, np.array([0j, 1]), x)
    rows = np.array(np.broadcast_arrays(*(np.exp(exponent) * f for f in factors))).real
    return rows[..., 0], rows[..., 1]


def select(x: Point, which: Array | slice) -> Point:
    """Some of the states."""
    return {name: values[which] for name, values in x.items()}
