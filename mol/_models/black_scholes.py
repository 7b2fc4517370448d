"""Lognormal spots: with one volatility, or with one for each regime."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mol._models.base import Coefficients, Model, Point, State, Switching
from operators import checks


@dataclass(frozen=True)
class BlackScholes(Model):
    """ds = (r − q) s dt + vol s dW. State: `s`."""

    vol: float
    r: float
    q: float = 0.0

    def __post_init__(self) -> None:
        checks.store(
            self,
            vol=checks.real("vol", self.vol, low=0),
            r=checks.real("r", self.r),
            q=checks.real("q", self.q),
        )

    @property
    def coordinates(self) -> tuple[State, ...]:
        return (State("s"),)

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s = x["s"]
        return Coefficients([(self.r - self.q) * s], [[(self.vol * s) ** 2]], self.r)


@dataclass(frozen=True)
class RegimeSwitching(Model):
    """Black-Scholes whose `vol` and `r` follow a Markov chain. States: `s`, `regime` (from 0).

    generator[i][j] is the rate of switching from regime i to j, and each row sums to zero.
    `r` is one rate or one per regime. All three are stored as tuples, by regime.
    """

    vol: Any
    generator: Any
    r: Any
    q: float = 0.0

    def __post_init__(self) -> None:
        vol = checks.reals("vol", self.vol, low=0)
        generator = checks.reals("generator", self.generator)
        r = checks.reals("r", self.r)
        n = vol.size
        if vol.ndim != 1 or n == 0:
            raise ValueError(f"vol must list one volatility per regime, got {self.vol!r}")
        if generator.shape != (n, n):
            raise ValueError(f"generator must be {n}x{n} to match vol, got {generator.shape}")
        if r.shape not in ((), (n,)):
            raise ValueError(f"r must be one rate, or {n} to match vol, got shape {r.shape}")
        rates = generator - np.diag(np.diag(generator))
        if rates.min() < 0:
            raise ValueError("generator must have no negative entry off its diagonal")
        # Wide enough for float32 input; the diagonal is then made exact.
        if np.any(abs(generator.sum(axis=1)) > 1e-6 * rates.sum(axis=1)):
            raise ValueError(f"generator's rows must sum to 0, got {generator.sum(axis=1)}")
        checks.store(
            self,
            vol=tuple(vol.tolist()),
            generator=tuple(map(tuple, (rates - np.diag(rates.sum(axis=1))).tolist())),
            r=tuple(np.broadcast_to(r, n).tolist()),
            q=checks.real("q", self.q),
        )

    @property
    def coordinates(self) -> tuple[State, ...]:
        n = len(self.vol)
        return State("s"), State("regime", upper=n - 1, nodes=tuple(range(n)))

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s, regime = x["s"], np.asarray(x["regime"], int)
        vol, r = np.take(self.vol, regime), np.take(self.r, regime)
        return Coefficients([(r - self.q) * s], [[(vol * s) ** 2]], r)

    @property
    def switching(self) -> Switching:
        return Switching(np.array(self.generator))
