"""Lognormal spots: with one volatility, or with one for each regime."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mol._models.base import Coefficients, Model, Point, State, Switching
from mol._models.dividends import Dividend
from mol._models.jumps import JumpLaw
from mol._models.parameters import (
    NON_NEGATIVE,
    REAL,
    VOLATILITY,
    Parameter,
    at,
    read_each,
)
from operators import checks


@dataclass(frozen=True, repr=False)
class BlackScholes(Model):
    """ds = (r − q) s dt + vol s dW. State: `s`.

    Each parameter is a number, a Curve or a function of t. A function for `vol` asks by name for
    `t`, or `s`, or both.
    """

    vol: Parameter
    r: Parameter
    q: Parameter = 0.0
    _: KW_ONLY
    dividends: Sequence[Dividend] = ()
    jumps: JumpLaw | None = None
    ranges: ClassVar = {"vol": VOLATILITY, "r": REAL, "q": REAL}

    def __post_init__(self) -> None:
        self._check(*self.ranges)

    @property
    def coordinates(self) -> tuple[State, ...]:
        return (State("s"),)

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s = x["s"]
        vol, r, q = at((self.vol, self.r, self.q), t, s)
        return Coefficients([(r - q) * s], [[(vol * s) ** 2]], r)


@dataclass(frozen=True, repr=False)
class RegimeSwitching(Model):
    """Black-Scholes whose `vol` and `r` follow a Markov chain. States: `s`, `regime` (from 0).

    generator[i][j] is the rate of switching from regime i to j, and each row sums to zero.
    `r` is one rate or one per regime. All three are stored as tuples, by regime.
    """

    vol: Any
    generator: Any
    r: Any
    q: Parameter = 0.0
    _: KW_ONLY
    dividends: Sequence[Dividend] = ()
    jumps: JumpLaw | None = None
    ranges: ClassVar = {"vol": NON_NEGATIVE, "r": REAL, "q": REAL}

    def __post_init__(self) -> None:
        generator = checks.reals("generator", self.generator)
        if np.ndim(self.vol) != 1 or not (n := len(self.vol)):
            raise ValueError(
                f"vol must list one volatility per regime, got {checks.brief(self.vol)}"
            )
        if generator.shape != (n, n):
            raise ValueError(f"generator must be {n}x{n} to match vol, got {generator.shape}")
        rates = generator - np.diag(np.diag(generator))
        if rates.min() < 0:
            raise ValueError("generator must have no negative entry off its diagonal")
        # Wide enough for float32 input; the diagonal is then made exact.
        if np.any(abs(generator.sum(axis=1)) > 1e-6 * rates.sum(axis=1)):
            raise ValueError(f"generator's rows must sum to 0, got {generator.sum(axis=1)}")
        checks.store(
            self,
            vol=read_each("vol", self.vol, NON_NEGATIVE, n, "regime"),
            generator=tuple(map(tuple, (rates - np.diag(rates.sum(axis=1))).tolist())),
            r=read_each("r", self.r, REAL, n, "regime"),
        )
        self._check("q")

    @property
    def coordinates(self) -> tuple[State, ...]:
        n = len(self.vol)
        return State("s"), State("regime", upper=n - 1, nodes=tuple(range(n)))

    def coefficients(self, x: Point, t: float) -> Coefficients:
        s, regime = x["s"], np.asarray(x["regime"], int)
        vol, r = np.take(at(self.vol, t), regime), np.take(at(self.r, t), regime)
        return Coefficients([(r - at(self.q, t)) * s], [[(vol * s) ** 2]], r)

    @cached_property
    def switching(self) -> Switching:
        return Switching(np.array(self.generator))
