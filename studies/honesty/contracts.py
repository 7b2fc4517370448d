"""Seeded random contracts of each kind. The spot is 100, unless the kind says otherwise."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import mol

SPOT = 100.0


class Contract(NamedTuple):
    model: Any
    option: mol.Option
    state: dict[str, Any]


@dataclass(frozen=True)
class TwoAssets:
    """A call or put on the "spread", "sum", "max" or "min" of two assets, as in "max call"."""

    name: str
    strike: float = 0.0

    def __call__(self, s1: Any, s2: Any) -> Any:
        underlying = {
            "spread": s1 - s2,
            "sum": s1 + s2,
            "max": np.maximum(s1, s2),
            "min": np.minimum(s1, s2),
        }[self.name.split()[0]]
        return np.maximum((underlying - self.strike) * (1 if "call" in self.name else -1), 0)


def _between(random: Generator, low: float, high: float) -> float:
    """Uniform, to three digits, so that a contract can be typed again."""
    return float(f"{random.uniform(low, high):.3g}")


def _scale(random: Generator, low: float, high: float) -> float:
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def _pick(random: Generator, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def _rates(random: Generator) -> dict[str, Any]:
    return {"r": _between(random, -0.005, 0.08), "q": _pick(random, 0, _between(random, 0, 0.05))}


def _heston(random: Generator, violates_feller: bool) -> tuple[mol.Heston, dict[str, float]]:
    while True:
        kappa, theta = _scale(random, 0.5, 5), _scale(random, 0.02, 0.12)
        sigma = _between(random, 0.15, 1.0)
        if (2 * kappa * theta < sigma**2) == violates_feller:
            break
    model = mol.Heston(kappa, theta, sigma, _between(random, -0.9, 0.1), **_rates(random))
    return model, {"s": SPOT, "v": _scale(random, 0.015, 0.12)}


def _market(random: Generator, index: int) -> tuple[Any, dict[str, float], float]:
    """A model, its state and its volatility. Every other is Heston, and half of those hit v = 0."""
    if index % 2:
        model, state = _heston(random, index % 4 == 3)
        return model, state, math.sqrt((model.theta + state["v"]) / 2)
    vol = _scale(random, 0.1, 0.6)
    return mol.BlackScholes(vol, **_rates(random)), {"s": SPOT}, vol


def _vanilla(random: Generator, spread: float, puts: float = 0.5) -> mol.Payoff:
    strike = round(SPOT * math.exp(random.uniform(-1, 1) * min(spread, 0.25)), 1)
    return (mol.Put if random.random() < puts else mol.Call)(strike)


def _dates(random: Generator, *per_year: int, most: int) -> tuple[float, ...]:
    """Equally spaced, and ending at a maturity from some weeks to some years."""
    frequency = _pick(random, *per_year)
    count = min(max(round(_scale(random, 0.08, 4) * frequency), 2), most)
    return tuple((np.arange(1, count + 1) / frequency).tolist())


def _barrier(random: Generator, vol: float, maturity: float, **terms: Any) -> mol.Option:
    spread = vol * math.sqrt(maturity)
    lower, upper = (round(SPOT * math.exp(i * random.uniform(0.3, 2) * spread), 1) for i in (-1, 1))
    levels = _pick(
        random, (lower, None), (lower, None), (None, upper), (None, upper), (lower, upper)
    )
    kind = _pick(random, mol.KnockOut, mol.KnockOut, mol.KnockOut, mol.KnockIn)
    barrier = kind(*levels, rebate=_pick(random, 0, 0, _between(random, 0.5, 5)), **terms)
    payoff = mol.Cash(10) if random.random() < 0.15 else _vanilla(random, spread / 2)
    return mol.Option(payoff, maturity, barrier=barrier)


def _option(random: Generator, style: str, vol: float, longest: float = 4.0) -> mol.Option:
    if style == "bermudan":
        dates = _dates(random, 4, 12, 12, 52, most=60)
        return mol.Option(_vanilla(random, vol * dates[-1] ** 0.5, 0.75), dates[-1], dates)
    if style == "dated_barrier":
        dates = _dates(random, 12, 52, 252, most=252)
        return _barrier(random, vol, dates[-1], dates=dates)
    T = _scale(random, 0.05, longest)
    if style == "barrier":
        return _barrier(random, vol, T)
    return mol.Option(
        _vanilla(random, vol * T**0.5, 0.75 if style == "american" else 0.5), T, style
    )


def _ordinary(style: str) -> Callable[[Generator, int], Contract]:
    def draw(random: Generator, index: int) -> Contract:
        model, state, vol = _market(random, index)
        option = _option(random, style, vol)
        if option.early_exercise and isinstance(option.payoff, mol.Call):
            model = model.replace(q=_between(random, 0.02, 0.08))  # or nobody would exercise
        return Contract(model, option, state)

    return draw


def european(random: Generator, index: int) -> Contract:
    """Heston far beyond what markets show. Every other model violates Feller's condition."""

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    while True:
        kappa, theta = log_uniform(0.2, 6), log_uniform(0.01, 0.25)
        sigma = random.uniform(0.05, 1.5)
        if (2 * kappa * theta < sigma**2) == bool(index % 2):
            break
    rho = random.choice([-1.0, 1.0]) if random.random() < 0.05 else random.uniform(-1, 1)
    r, q = random.uniform(-0.01, 0.08), random.uniform(0, 0.04)
    v, T = log_uniform(0.01, 0.25), log_uniform(1 / 365, 15)
    deviation = math.sqrt(theta * T - (v - theta) * math.expm1(-kappa * T) / kappa)
    strike = SPOT * math.exp((r - q) * T + random.uniform(-3, 3) * deviation)
    option = mol.Option((mol.Call, mol.Put, mol.Digital)[index % 3](strike), T)
    return Contract(mol.Heston(kappa, theta, sigma, rho, r, q), option, {"s": SPOT, "v": v})


def _strong_carry(random: Generator, rising: bool) -> tuple[mol.BlackScholes, float, float]:
    """A model, a maturity, and the width in log s of the layer that the carry makes."""
    vol, high = _scale(random, 0.002, 0.1), _scale(random, 0.03, 0.4)
    low = _pick(random, 0, _between(random, 0, high / 2))
    model = mol.BlackScholes(vol, *((high, low) if rising else (low, high)))
    return model, _scale(random, 0.1, 30), vol**2 / (2 * (high - low))


def _beside(random: Generator, layer: float) -> float:
    """A distance in log s: within the layer, a few layers, or up to some percent."""
    return _pick(random, layer * _scale(random, 0.1, 5), _scale(random, 1e-3, 0.05))


def thin_american(random: Generator, index: int) -> Contract:
    """Mostly the carry leads out of the money, which squeezes the time value into the layer."""
    put = index % 2 == 0
    model, T, layer = _strong_carry(random, rising=put == (random.random() < 0.75))
    away = _pick(random, 0, 1, 1, -1) * _beside(random, layer) * (1 if put else -1)
    option = mol.Option((mol.Put if put else mol.Call)(100), T, "american")
    return Contract(model, option, {"s": round(100 * math.exp(away), 6)})


def thin_barrier(random: Generator, index: int) -> Contract:
    """Mostly the carry leads away from the barrier. Otherwise it may get there near maturity."""
    side = 1 if index % 2 else -1
    model, T, layer = _strong_carry(random, rising=(side < 0) == (random.random() < 0.7))
    level = round(100 * math.exp(side * random.uniform(0.01, 0.3)), 1)
    kind = _pick(random, mol.KnockOut, mol.KnockOut, mol.KnockOut, mol.KnockIn)
    barrier = kind(**{"upper" if side > 0 else "lower": level}, rebate=_pick(random, 0, 0, 3))
    near = level * math.exp(-side * _beside(random, layer))
    s = _pick(random, near, near, 100, 100 * math.exp(-side * _beside(random, layer)))
    payoff = _pick(random, mol.Call(100), mol.Put(100), mol.Cash(10))
    return Contract(model, mol.Option(payoff, T, barrier=barrier), {"s": round(s, 6)})


_STYLES = ("european", "american", "bermudan", "barrier", "dated_barrier")


def _curve(random: Generator, maturity: float, low: float, high: float) -> mol.Curve:
    count = random.integers(2, 9)
    times = np.unique([_between(random, 0.02 * maturity, 1.2 * maturity) for _ in range(count)])
    return mol.Curve(times, [_between(random, low, high) for _ in times])


def _dividends(random: Generator, maturity: float, cash: bool) -> list[mol.Dividend]:
    gap = _pick(random, 0.25, 0.5, 1.0)
    first = _between(random, 0.05 * min(gap, maturity), min(gap, maturity))
    size = {"cash": _between(random, 1, 5) * gap} if cash else {}
    if not cash or random.random() < 0.2:
        size["proportion"] = _between(random, 0.01, 0.05) * gap
    return [mol.Dividend(round(t, 6), **size) for t in np.arange(first, maturity + gap, gap)]


def market(random: Generator, index: int) -> Contract:
    """Curves and dividends: every style under Black-Scholes, and Europeans under Heston."""
    if index % 6 == 5:
        heston, state = _heston(random, index % 12 == 5)
        option = _option(random, "european", 0.25)
        T = option.maturity
        ranges = {"theta": (0.02, 0.12), "sigma": (0.2, 0.9), "rho": (-0.9, 0), "r": (0, 0.08)}
        curves = {name: _curve(random, T, *ends) for name, ends in ranges.items()}
        return Contract(
            heston.replace(**curves, dividends=_dividends(random, T, False)), option, state
        )
    vol = _scale(random, 0.12, 0.4)
    option = _option(random, _STYLES[index % 6], vol, longest=3)
    T = option.maturity
    model = mol.BlackScholes(
        _pick(random, vol, _curve(random, T, 0.7 * vol, 1.3 * vol)),
        _curve(random, T, 0, 0.08),
        _pick(random, 0, 0, _curve(random, T, 0, 0.03)),
        dividends=_dividends(random, T, random.random() < 0.75) if random.random() < 0.8 else (),
    )
    return Contract(model, option, {"s": SPOT})


def strikes(random: Generator, index: int) -> Contract:
    """American puts as a chain lists them, from 70 to 130. Many lie beside the boundary."""
    model, state, _ = _market(random, index)
    option = mol.Option(mol.Put(_between(random, 70, 130)), _scale(random, 0.08, 2), "american")
    return Contract(model.replace(r=_between(random, 0.02, 0.07), q=0), option, state)


def dividends(random: Generator, index: int) -> Contract:
    """Listed options from 70 to 130, on a share that pays one to eight quarterly dividends."""
    first, count, cash = _between(random, 0.01, 0.25), index % 8 + 1, _between(random, 0.2, 1.5)
    paid = [mol.Dividend(first + k / 4, cash) for k in range(count)]
    model = mol.BlackScholes(
        _scale(random, 0.12, 0.5), _between(random, 0.005, 0.07), dividends=paid
    )
    payoff = _pick(random, mol.Put, mol.Put, mol.Call)(_between(random, 70, 130))
    T = round(paid[-1].time + random.uniform(0.01, 0.24), 3)
    return Contract(model, mol.Option(payoff, T, "american"), {"s": SPOT})


def jumps(random: Generator, index: int) -> Contract:
    """Every style under Merton and Kou, and Europeans under Bates. Frequent jumps are smaller."""
    intensity = _scale(random, 0.1, 10)
    size = _scale(random, 0.02, min(0.4, 0.4 / math.sqrt(intensity)))
    law: Any = _pick(
        random,
        mol.MertonJumps(intensity, _between(random, -1.5 * size, 0.5 * size), size),
        mol.KouJumps(
            intensity,
            _between(random, 0.1, 0.6),
            _between(random, 1.5 / size, 3 / size),
            _between(random, 1 / size, 2 / size),
        ),
    )
    if index % 7 >= 5:
        heston, state = _heston(random, index % 7 == 5)
        return Contract(heston.replace(jumps=law), _option(random, "european", 0.3), state)
    vol = _scale(random, 0.1, 0.4)
    option = _option(random, _STYLES[index % 7], math.sqrt(vol**2 + intensity * size**2), longest=3)
    return Contract(mol.BlackScholes(vol, **_rates(random), jumps=law), option, {"s": SPOT})


def two_assets(random: Generator, index: int) -> Contract:
    """Europeans on the spread, sum, best and worst, and exchanges with early exercise."""
    vol, q = ([_between(random, *ends) for _ in "12"] for ends in ((0.12, 0.5), (0, 0.07)))
    model = mol.Basket(vol, _between(random, -0.8, 0.9), _between(random, 0, 0.08), q)
    T, s2 = _scale(random, 0.1, 3), _between(random, 88, 112)
    name = ("spread", "sum", "max", "min", "spread")[index % 5]
    centre = {"spread": SPOT - s2, "sum": SPOT + s2}.get(name, SPOT)
    strike = round(centre + random.uniform(-10, 10), 1)
    pays = TwoAssets(f"{name} {_pick(random, 'call', 'put')}", strike)
    exercise: Any = "european"
    if index % 5 == 4:
        pays = TwoAssets("spread call")
        exercise = "american" if index % 10 == 4 else (T * np.arange(1, 7) / 6).tolist()
    option = mol.Option(mol.Payoff(pays, states=("s1", "s2")), T, exercise)
    return Contract(model, option, {"s1": SPOT, "s2": s2})


KINDS: dict[str, Callable[[Generator, int], Contract]] = {
    "european": european,
    **{style: _ordinary(style) for style in _STYLES[1:]},
    **{draw.__name__: draw for draw in (market, strikes, dividends, jumps, two_assets)},
    **{draw.__name__: draw for draw in (thin_american, thin_barrier)},
}


def contracts(kind: str, seed: int, count: int) -> Iterator[Contract]:
    """The first `count` contracts of this kind. Each kind has a stream of its own."""
    random = np.random.default_rng(seed if kind == "european" else [seed, *kind.encode()])
    return (KINDS[kind](random, index) for index in range(count))
