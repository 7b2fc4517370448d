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

    A parameter that is a function takes `t`, in years from today.

    Parameters
    ----------
    vol : float, Curve or callable
        The volatility, per √year: 0.2 is 20%. A function asks by name for `t`, or `s`, or both.
    r : float, Curve or callable
        The interest rate, per year, continuously compounded.
    q : float, Curve or callable, optional
        The dividend yield, per year.
    dividends : sequence of Dividend, optional
        Paid on known dates, as well as `q`.
    jumps : MertonJumps, KouJumps or Jumps, optional
        Of the spot. The drift is compensated, so the forward is unchanged.

    Examples
    --------
    >>> model = BlackScholes(vol=0.2, r=0.05)
    >>> print(f"{exact(model, Option(Call(100), 1), s=100).value:.2f}")
    10.45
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

    `vol`, `generator` and `r` are stored as tuples, by regime.
    A parameter that is a function takes `t`, in years from today.

    Parameters
    ----------
    vol : sequence of float, Curve or callable
        The volatility in each regime, per √year.
    generator : array_like
        `generator[i][j]` is the rate of switching from regime i to j, per year. Each row sums to 0.
    r : float, Curve or callable, or a sequence of them
        The interest rate, per year: one for all regimes, or one for each.
    q : float, Curve or callable, optional
        The dividend yield, per year.
    dividends : sequence of Dividend, optional
        Paid on known dates, as well as `q`.
    jumps : MertonJumps, KouJumps or Jumps, optional
        Of the spot. The drift is compensated, so the forward is unchanged.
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
