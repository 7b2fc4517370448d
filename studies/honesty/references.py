"""The true value of each random contract, found without `price`, and the error of that value."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import ndtr

import mol
from studies.honesty.contracts import Contract, contracts
from studies.honesty.convolution import convolution
from studies.honesty.ladder import WANTED, ladder

Estimate = tuple[float, float]  # a value and its error


class Case(NamedTuple):
    model: Any
    option: mol.Option | mol.Contract
    state: dict[str, Any]
    value: float
    error: float


def _formula(model: Any, option: mol.Option, state: dict[str, Any]) -> Estimate:
    quote = mol.exact(model, option, **state)
    return quote.value, quote.error


def fixed_point(model: Any, option: mol.Option, s: float, nodes: int = 48) -> float:
    """QuantLib's QdFpAmericanEngine. Time is scaled to make the maturity exactly 360 days."""
    today, days, T = ql.Date(2, 1, 2030), ql.Actual360(), option.maturity
    ql.Settings.instance().evaluationDate = today
    q, r = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x * T, days)) for x in (model.q, model.r)
    )
    vol = ql.BlackConstantVol(today, ql.NullCalendar(), model.vol * math.sqrt(T), days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(s)), q, r, ql.BlackVolTermStructureHandle(vol)
    )
    kind = ql.Option.Call if isinstance(option.payoff, mol.Call) else ql.Option.Put
    contract = ql.VanillaOption(
        ql.PlainVanillaPayoff(kind, option.payoff.kinks[0]), ql.AmericanExercise(today, today + 360)
    )
    scheme = ql.QdFpLegendreTanhSinhScheme(2 * nodes, nodes // 2, nodes, 1e-10)
    # The engine's other equation, FP_A, diverges where the carry is strong.
    contract.setPricingEngine(ql.QdFpAmericanEngine(process, scheme, ql.QdFpAmericanEngine.FP_B))
    return contract.NPV()


def _perpetual_bounds(model: Any, option: mol.Option, s: float) -> tuple[float, float]:
    """Exercising on the perpetual option's boundary gives less, and never expiring gives more."""
    sign = 1 if isinstance(option.payoff, mol.Call) else -1
    european = mol.exact(model, replace(option, exercise="european"), s=s).value
    if (model.q if sign > 0 else model.r) <= 0:
        return european, european
    if min(model.r, model.q) < 0:
        return european, math.inf
    mu = (model.r - model.q) / model.vol**2 - 0.5
    power = -mu + sign * math.sqrt(mu**2 + 2 * model.r / model.vol**2)
    boundary = option.payoff.kinks[0] * power / (power - 1)
    if sign * (s - boundary) >= 0:
        return float(option.payoff(s)), float(option.payoff(s))
    paid = float(option.payoff(boundary))
    stop = mol.KnockOut(None, boundary, paid) if sign > 0 else mol.KnockOut(boundary, None, paid)
    stopped = mol.exact(model, mol.Option(option.payoff, option.maturity, barrier=stop), s=s).value
    return max(stopped, european), paid * (s / boundary) ** power


def _american(model: Any, option: mol.Option, s: float) -> Estimate:
    low, high = _perpetual_bounds(model, option, s)
    if high - low < 1e-7:
        return low, abs(high - low)
    coarse, fine = (fixed_point(model, option, s, nodes) for nodes in (32, 64))
    value = min(max(fine, low), high)
    return value, min(abs(fine - coarse) + abs(fine - value), high - low)


def _two_assets(model: Any, option: mol.Option, s1: float, s2: float) -> Estimate:
    (vol1, vol2), (q1, q2), rho, T = model.vol, model.q, model.correlation[0][1], option.maturity
    if option.early_exercise:  # an exchange is a call on s1, in units of s2
        ratio = mol.BlackScholes(math.sqrt(vol1**2 - 2 * rho * vol1 * vol2 + vol2**2), q2, q1)
        return reference(Contract(ratio, replace(option, payoff=mol.Call(s2)), {"s": s1}))
    pays: Any = option.payoff.function
    spread1, spread2 = vol1 * math.sqrt(T), vol2 * math.sqrt(T)
    spread = spread1 * math.sqrt(1 - rho**2)

    def given_second(z: float) -> float:
        """Given s2, the payoff is a line and some calls on a lognormal s1."""
        second = s2 * math.exp((model.r - q2) * T + spread2 * z - spread2**2 / 2)
        forward = s1 * math.exp((model.r - q1) * T + rho * spread1 * z - (rho * spread1) ** 2 / 2)
        K = pays.strike
        bends = np.unique([bend for bend in (second, K, K + second, K - second) if bend > 0])
        knots = np.array([0, *bends, 2 * bends[-1]])
        amounts = pays(knots, second)
        slopes = np.diff(amounts) / np.diff(knots)
        d = np.log(forward / bends) / spread + spread / 2
        calls = forward * ndtr(d) - bends * ndtr(d - spread)
        return (amounts[0] + slopes[0] * forward + np.diff(slopes) @ calls) * math.exp(-z * z / 2)

    value, error = quad(
        given_second, -10, 10, epsabs=1e-8, epsrel=0, limit=200, points=range(-4, 5)
    )
    return value * math.exp(-model.r * T) / math.sqrt(2 * math.pi), error


def reference(contract: Contract) -> Estimate:
    """The value of a contract by the best independent method that there is for it."""
    model, option, state = contract
    barrier = option.barrier
    if isinstance(model, mol.Basket):
        return _two_assets(model, option, **state)
    if isinstance(barrier, mol.KnockIn) and not option.early_exercise:
        out = mol.KnockOut(barrier.lower, barrier.upper, dates=barrier.dates, window=barrier.window)
        whole = replace(option, barrier=None)
        rest = replace(option, payoff=option.payoff - barrier.rebate, barrier=out)
        (a, error_a), (b, error_b) = (reference(Contract(model, o, state)) for o in (whole, rest))
        return a - b, error_a + error_b
    if isinstance(model, mol.Heston):
        if barrier or option.early_exercise:
            return ladder(model, option, **state)
        return _formula(model, option, state)
    curves = any(isinstance(p, mol.Curve) for p in (model.vol, model.r, model.q))
    later = option.dates or option.exercise_from or (barrier and (barrier.dates or barrier.window))
    if curves or later or model.dividends or model.jumps or (barrier and option.early_exercise):
        value, error = convolution(model, option, **state)
        return convolution(model, option, **state, levels=8) if error > WANTED else (value, error)
    if option.early_exercise:
        return _american(model, option, **state)
    return _formula(model, option, state)


def cases(kind: str, seed: int, count: int, folder: Path) -> Iterator[Case]:
    """The contracts with their references, which are kept in `folder` as they are found."""
    path = Path(folder) / f"references_{kind}_{seed}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    known = {key: estimate for key, *estimate in map(json.loads, lines)}
    for contract in contracts(kind, seed, count):
        key = _fingerprint(contract)
        if key not in known:
            known[key] = [float(x) for x in reference(contract)]
            with path.open("a") as file:
                print(json.dumps([key, *known[key]]), file=file)
        yield Case(*contract, *known[key])


def _fingerprint(contract: Contract) -> str:
    """Of the contract's numbers, so that a changed generator does not meet old references."""
    model, option, state = contract
    numbers = re.findall(r"-?\d+\.\d+", repr((model, option.payoff, option.maturity, state)))
    levels = option.barrier and option.barrier.levels
    return hashlib.sha256(repr((numbers, levels)).encode()).hexdigest()[:16]
