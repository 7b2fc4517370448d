"""`price` across many orders of magnitude: within the bounds of no arbitrage, or a clear error."""

import math
import traceback
from pathlib import Path

import numpy as np
import pytest

import mol

BUDGET = 2e5
ROOT = Path(mol.__file__).parents[1]


def draw(seed):
    """A model, an option, a state and a tolerance. Each number is extreme one time in three."""
    rng = np.random.default_rng(seed)

    def size(usual, down, up):
        exponent = rng.uniform(-down, up) if rng.random() < 1 / 3 else rng.uniform(-0.3, 0.3)
        return float(f"{usual * 10**exponent:.3g}")

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    s, T = size(100, 14, 12), size(1, 10, 4)
    market = {
        "r": pick(1, 1, 1, -1, 0) * size(0.04, 8, 3),
        "q": pick(1, 0, 0, -1) * size(0.02, 8, 3),
    }
    if rng.random() < 0.15:
        market["jumps"] = mol.MertonJumps(size(1, 8, 4), -size(0.1, 6, 2), size(0.1, 6, 1.5))
    if rng.random() < 0.15:
        market["dividends"] = [mol.Dividend(size(T / 3, 8, 1), cash=size(s / 50, 8, 4))]
    kind, state = pick("black_scholes", "black_scholes", "heston", "regimes"), {"s": s}
    if kind == "heston":
        variance = size(2, 8, 5), size(0.04, 10, 4), size(0.4, 8, 3), pick(-1, -0.7, 0, 0.5, 1)
        model, state["v"] = mol.Heston(*variance, **market), size(0.04, 12, 4)
    elif kind == "regimes":
        up, down = size(1, 8, 8), size(1, 8, 8)
        vols, state["regime"] = [size(0.1, 8, 3), size(0.3, 8, 3)], 0
        model = mol.RegimeSwitching(vols, [[-up, up], [down, -down]], **market)
    else:
        model = mol.BlackScholes(size(0.2, 8, 3), **market)
    payoff = pick(mol.Call, mol.Put, mol.Digital)(size(s, 8, 8))
    dates, away = [T / 4, T / 2, T], 1 + size(0.2, 10, 6)
    barrier = None
    if rng.random() < 0.35:
        levels = pick((s / away, None), (None, s * away), (s / away, s * away))
        barrier = pick(mol.KnockOut, mol.KnockIn)(*levels, dates=pick(None, None, dates))
    option = mol.Option(payoff, T, pick("european", "european", "american", dates), barrier)
    return model, option, state, size(1e-5 * s, 8, 3)


def bounds(model, option, s):
    """What holds in any model with these rates. Both may overflow to infinity."""
    T, payoff, (K,) = option.maturity, option.payoff, option.payoff.kinks
    with np.errstate(over="ignore", invalid="ignore"):
        bond, share = np.exp(-np.mean(model.r) * T), s * np.exp(-model.q * T)
        forward = np.nan_to_num(share - K * bond, nan=0, posinf=0, neginf=0)
        if option.early_exercise:
            bond, share = max(bond, 1), max(share, s)
        high = {mol.Call: share, mol.Put: K * bond, mol.Digital: bond}[type(payoff)]
    low = {mol.Call: 0 if model.dividends else forward, mol.Put: -forward}.get(type(payoff), 0)
    if option.barrier:
        low = 0
    if option.exercise == "american" and not isinstance(option.barrier, mol.KnockIn):
        low = max(low, float(payoff(s)))
    return max(low, 0), high


def is_ours(error):
    """Whether the library raised it on purpose, and briefly."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    folder = Path(frame.filename).parts[len(ROOT.parts)]
    deliberate = folder in ("mol", "timesteppers", "operators") and "raise " in frame.line
    return deliberate and len(str(error)) < 500


@pytest.mark.filterwarnings("ignore::mol.AccuracyWarning")
@pytest.mark.parametrize("seed", range(200))
def test_a_price_is_within_its_bounds_or_refused(seed):
    model, option, state, tol = draw(seed)
    try:
        quote = mol.price(model, option, tol=tol, budget=BUDGET, **state)
    except (ValueError, mol.SolverError) as error:
        assert is_ours(error), error
        return
    low, high = bounds(model, option, state["s"])
    assert math.isfinite(quote.error)
    assert low * (1 - 1e-9) - tol <= quote.value <= high * (1 + 1e-9) + tol
