"""Seeded random contracts with memory, under Black-Scholes, whose values have formulas."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

import mol
from studies.honesty.references import Case

SPOT = 100.0


def _european(model: Any, payoff: mol.Payoff, T: float, s: float = SPOT, **terms: Any) -> float:
    return float(mol.exact(model, mol.Option(payoff, T, **terms), s=s).value)


def _asian(model: Any, dates: Any, strike: float, random: Generator) -> tuple[mol.Contract, float]:
    """A geometric mean is lognormal."""
    payoff = (mol.Call, mol.Put)[random.integers(2)](strike)
    variance = model.vol**2 * np.minimum.outer(dates, dates).mean()
    forward = SPOT * math.exp((model.r - model.q - model.vol**2 / 2) * dates.mean() + variance / 2)
    value = _european(mol.BlackScholes(math.sqrt(variance), 0), payoff, 1, forward)
    return mol.products.asian(payoff, dates, geometric=True), math.exp(-model.r * dates[-1]) * value


def _forward_start(
    model: Any, dates: Any, strike: float, random: Generator
) -> tuple[mol.Contract, float]:
    reset, T = dates[random.integers(dates.size - 1)], dates[-1]
    value = math.exp(-model.q * reset) * _european(model, mol.Call(strike), T - reset)
    return mol.products.forward_start("call", reset, T, moneyness=strike / SPOT), value


def _lookback(model: Any, dates: Any, *_: Any) -> tuple[mol.Contract, float]:
    """Spitzer's identity gives the mean of the highest spot from those of max(s / s0, 1)."""
    spread, growth = model.vol * np.sqrt(dates), (model.r - model.q) * dates
    d = growth / spread - spread / 2
    gains, highest = ndtr(-d) + np.exp(growth) * ndtr(d + spread), [1.0]
    for n in range(1, dates.size + 1):
        highest.append(float(gains[:n] @ highest[::-1]) / n)
    value = SPOT * math.exp(-model.r * dates[-1]) * (highest[-1] - math.exp(growth[-1]))
    return mol.products.lookback("put", dates), value


def _paid_if_hit(strike: float, s: Any, hit: Any) -> Any:
    return hit * np.maximum(strike - s, 0)


def _knock_in(
    model: Any, dates: Any, strike: float, random: Generator
) -> tuple[mol.Contract, float]:
    level, T = round(random.uniform(60, 95), 1), dates[-1]
    events = [mol.Touch(lower=level, then={"hit": 1})]
    contract = mol.Contract(
        partial(_paid_if_hit, strike), T, events=events, memory={"hit": range(2)}
    )
    return contract, _european(model, mol.Put(strike), T, barrier=mol.KnockIn(level))


def _swing(model: Any, dates: Any, strike: float, _: Generator) -> tuple[mol.Contract, float]:
    """With as many rights as dates, it is a strip of puts."""

    def choose(s: Any, used: Any, hold: Any) -> Any:
        taken = strike - s + hold(used=np.minimum(used + 1, dates.size))
        return np.where(used < dates.size, np.maximum(hold(), taken), hold())

    memory = {"used": range(dates.size + 1)}
    contract = mol.Contract(0, dates[-1], events=[mol.On(dates, choose)], memory=memory)
    return contract, sum(_european(model, mol.Put(strike), t) for t in dates)


KINDS = {
    "continuous_memory": (_asian, _forward_start, _lookback),
    "whole_memory": (_knock_in, _swing),
}


def cases(kind: str, seed: int, count: int) -> Iterator[Case]:
    random = np.random.default_rng([seed, *kind.encode()])
    for index in range(count):
        vol, r, q = np.round(random.uniform([0.1, 0, 0], [0.5, 0.08, 0.04]), 3)
        model, strike = mol.BlackScholes(vol, r, q), round(random.uniform(70, 130), 1)
        dates = np.arange(1, random.integers(3, 14)) / (4, 12, 52)[random.integers(3)]
        contract, value = KINDS[kind][index % len(KINDS[kind])](model, dates, strike, random)
        yield Case(model, contract, {"s": SPOT}, value, 1e-10)
