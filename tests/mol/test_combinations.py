"""Every feature with every other: the price is right, or the pair is refused by name.

Each model is set up to move its spot as Black-Scholes does, so that one reference serves them all:
a convolution between dates, which shares no code with the library. Each Contract is set up to be
worth as much as an Option that the convolution knows, or as its opposite.
"""

import math
import re
import zlib
from itertools import combinations

import jax.numpy as jnp
import numpy as np
import pytest

import mol
from studies.honesty.convolution import convolution

TOL = 3e-3  # each feature moves the price by far more
MODELS = ("heston", "heston_cir", "regimes", "diffusion", "basket")
MARKETS = ("curves", "local_vol", "leverage", "dividends", "jumps")
TERMS = ("window", "rebates", "exercise_from", "american_knock_in", "states", "costs")
ROUTES = ("list", "density", "constraint", "adaptive", "make")
CONTRACTS = ("touch", "rule", "floor", "ceiling", "whole_memory", "continuous_memory")
OWN = ("term", "scheme")
DATES = [0.32, 0.44]  # of the rules
FUNDING = 0.05  # the rate that the term charges

REFUSED = {
    ("basket", "dividends"): "dividends",
    ("basket", "jumps"): "jumps",
    ("basket", "costs"): "costs",
    ("regimes", "local_vol"): "vol",
    ("rebates", "american_knock_in"): "rebate",
    ("american_knock_in", "costs"): "costs",
    ("american_knock_in", "adaptive"): "Adaptive",
    ("jumps", "costs"): "costs",
    ("costs", "touch"): "costs",
    ("chain", "costs"): "costs",
    ("chain", "leverage"): "leverage",
}


def can_be_stated(a, b):
    """Whether there are arguments by which to ask for both."""
    pair = {a, b}
    if pair <= set(MODELS) or (pair <= set(ROUTES) and pair != {"constraint", "adaptive"}):
        return False
    if "density" in pair:
        return not pair & {"exercise_from", "american_knock_in", "costs", "term", *CONTRACTS}
    if "leverage" in pair:
        return not pair & {"heston_cir", "regimes", "diffusion", "basket"}
    return pair != {"heston_cir", "local_vol"}


def draw_market(on, rng):
    """The Black-Scholes model, whose volatility may depend on t."""
    vol, r, q = rng.uniform([0.2, 0.04, 0], [0.3, 0.07, 0.02])
    market = {"vol": vol, "r": r, "q": q}
    if on & {"local_vol", "leverage"}:
        market["vol"] = lambda t: vol * (0.8 + 0.7 * t)
    if "curves" in on:
        market["q"] = mol.Curve([0.2, 0.45, 1], [0.06, 0, 0.03])
        if "heston_cir" not in on:
            market["r"] = mol.Curve([0.3, 1], [0.02, 0.09])
    if "dividends" in on:
        market["dividends"] = [mol.Dividend(0.15, cash=2), mol.Dividend(0.4, 1, proportion=0.02)]
    if "jumps" in on:
        laws = mol.MertonJumps(0.8, -0.1, 0.12), mol.KouJumps(1.5, 0.3, 15, 10)
        market["jumps"] = laws[rng.integers(2)]
    return market


def dress(on, market):
    """The model that `on` names, moving as `market` says, and its state."""
    vol, r, q = (market[name] for name in ("vol", "r", "q"))
    extras = {name: market[name] for name in ("dividends", "jumps") if name in market}
    local = (lambda s, t: vol(t) + 0 * s) if callable(vol) else vol

    def at(parameter, t):
        return parameter(t) if callable(parameter) else parameter

    if "basket" in on:
        return mol.Basket([local, 0.2], 0.5, r, [q, 0.01], **extras), {"s1": 100, "s2": 90}
    if "regimes" in on:
        model = mol.RegimeSwitching([local, local], [[-1, 1], [2, -2]], r, q, **extras)
        return model, {"s": 100, "regime": 1}
    if "diffusion" in on:
        model = mol.Diffusion(
            {"s": (0, math.inf)},
            lambda s, t: [(at(r, t) - at(q, t)) * s],
            lambda s, t: [[(at(vol, t) * s) ** 2]],
            lambda t: at(r, t),
            **extras,
        )
        return model, {"s": 100}
    if "heston_cir" in on:
        model = mol.HestonCIR(2, vol**2, 0, -0.5, 0.5, r, 0, q, **extras)
        return model, {"s": 100, "v": vol**2, "r": r}
    if callable(vol) and on & {"heston", "leverage"}:
        model = mol.Heston(2, 0.25, 0, -0.5, r, q, leverage=lambda s, t: 2 * local(s, t), **extras)
        return model, {"s": 100, "v": 0.25}
    if "heston" in on:
        return mol.Heston(2, vol**2, 0, -0.5, r, q, **extras), {"s": 100, "v": vol**2}
    return mol.BlackScholes(local, r, q, **extras), {"s": 100}


def draw_option(on, rng, strike):
    lower, upper = rng.uniform([80, 118], [88, 125])
    barrier, terms = None, {"window": (0.1, 0.35)} if "window" in on else {}
    if "rebates" in on:
        terms |= {"upper": upper, "rebate": (1, 4)}
    if "american_knock_in" in on or ("touch" in on and "rebates" not in on):
        barrier = mol.KnockIn(lower, **{"rebate": 1} | terms)
    elif terms:
        barrier = mol.KnockOut(lower, **terms)
    american = on & {"exercise_from", "american_knock_in", "constraint", "floor", "ceiling"}
    start = 0.3 if "exercise_from" in on else 0
    style = "american" if american else DATES if "rule" in on else "european"
    return mol.Option(mol.Put(strike), 0.5, style, barrier, exercise_from=start)


def of_all_states(option, state):
    """The same put, if the other states stay where they are or do not matter."""
    put, (spot, *others) = option.payoff, state
    still = [name for name in others if name in ("v", "r")]

    def pays(**x):
        return put(x[spot]) * math.prod(x[name] / state[name] for name in still)

    payoff = mol.Payoff(
        lambda *x, **named: pays(**dict(zip(state, x, strict=False)), **named), states=tuple(state)
    )
    return mol.Option(
        payoff, option.maturity, option.exercise, option.barrier, exercise_from=option.exercise_from
    )


def as_contract(on, option, state):
    """The option as a user would write it. With a ceiling it is that of the other side."""
    put, barrier, spot = option.payoff, option.barrier, next(iter(state))
    sign, waits = -1 if "ceiling" in on else 1, isinstance(barrier, mol.KnockIn)
    events, memory = [], {"hit": range(2)} if waits else {}
    for k, side in enumerate(("lower", "upper") if barrier else ()):
        if level := getattr(barrier, side):
            rebate = sign * np.broadcast_to(barrier.rebate, 2)[k]
            outcome = {"then": {"hit": 1}} if waits else {"pays": lambda t, x=rebate: x + 0 * t}
            events.append(mol.Touch(**{side: level}, window=barrier.window, **outcome))

    def paid(x, otherwise):
        amount = put.at(x[spot], x)
        return np.where(x["hit"], amount, otherwise) if waits else amount

    def payoff(**x):
        """The memories leave it as it is only if their rules have acted on both dates."""
        return sign * paid(x, barrier and barrier.rebate) * x.get("n", 2) * x.get("total", 0.5)

    def right(t, **x):
        return sign * np.where(t >= option.exercise_from, paid(x, -np.inf), -np.inf)

    def exercise(hold, **x):
        return sign * np.maximum(sign * hold(), paid(x, -np.inf))

    if "rule" in on:
        events.append(mol.On(DATES, exercise))
    if "whole_memory" in on:
        memory["n"] = range(3)
        events.append(mol.On(DATES, lambda n, hold: hold(n=np.minimum(n + 1, 2))))
    if "continuous_memory" in on:
        memory["total"] = mol.Between(0, 1)
        events.append(mol.On(DATES, lambda total, hold: hold(total=total / 2 + 1 / 3)))
    rights = {"floor" if sign > 0 else "ceiling": right} if option.exercise == "american" else {}
    return mol.Contract(payoff, option.maturity, events=events, memory=memory, **rights)


class UsersScheme:
    """Hundsdorfer and Verwer's, which declares no order."""

    pure = True

    def step(self, system, t, u, dt):
        c, F = 0.8 * dt, system(t, u)
        y = u + dt * F
        for part in system.implicit:
            y = part.solve(t + dt, c, y - c * part(t, u))
        z = u + dt / 2 * (F + system(t + dt, y))
        for part in system.implicit:
            z = part.solve(t + dt, c, z - c * part(t + dt, y))
        return z


def funding(u):
    return -FUNDING * jnp.maximum(u, 0)


def lending(u):
    return -FUNDING * jnp.minimum(u, 0)


def draw_costs(on, market, option):
    """Costs, and the market without costs that gives the same price."""
    if "costs" not in on:
        return {}, market
    if option.barrier or "jumps" in on:  # there is no formula but in the limit
        return {"costs": mol.Costs(1 / 52, spot=1e-8)}, market
    side = "holder" if "ceiling" in on else "writer"
    costs, vol = mol.Costs(1 / 52, spot=0.002, side=side), market["vol"]

    def leland(t):
        plain = vol(t) if callable(vol) else vol
        return math.sqrt(plain**2 + 2 * costs.intensity("spot") * plain)

    return {"costs": costs}, market | {"vol": leland}


def compute(on, rng, model, options, state, costs):
    """The prices of `options`, by the route that `on` names."""
    if "term" in on:
        costs = costs | {"terms": [lending if "ceiling" in on else funding]}
    scheme = {"scheme": mol.Rannacher(UsersScheme())} if "scheme" in on else {}
    if "list" in on:
        return mol.price(model, options, tol=TOL, **costs, **scheme, **state).value
    (option,) = options
    if not on & set(ROUTES):
        return mol.price(model, option, tol=TOL, **costs, **scheme, **state).value

    def make(shape):
        return mol.discretize(
            model, option, mol.make_grid(model, option, shape, 4, **state), **costs
        )

    if "make" in on:
        return mol.price(make, tol=TOL, **scheme, **state).value
    shape = (160, 12, 8)[: len(state) - bool(on & {"regimes", "chain"})]
    grid = mol.make_grid(model, option, shape, 4, **state)
    if "chain" not in on:  # a state that stands still needs a node, or its density would ring
        grid = grid.replace(**{n: state[n] * np.arange(5) / 2 for n in ("v", "r") if n in state})
    if "density" in on:
        p = mol.density(
            model, option.maturity, grid=grid, barrier=option.barrier, **scheme, **state
        )
        return p.price(option.payoff)
    how = {"steps": mol.Adaptive(1e-4) if "adaptive" in on else 150}
    if "constraint" in on:
        how["constraint"] = (mol.Penalty(), mol.IkonenToivanen())[rng.integers(2)]
    return mol.solve(model, option, grid=grid, **how, **costs, **scheme)(**state)


def check(on, rng):
    market = draw_market(on, rng)
    model, state = dress(on, market)
    options = [draw_option(on, rng, rng.uniform(98, 108)) for _ in range(1 + ("list" in on))]
    costs, market = draw_costs(on, market, options[0])
    asked = [of_all_states(option, state) for option in options] if "states" in on else options
    if on & set(CONTRACTS):
        asked = [as_contract(on, option, state) for option in asked]
    found = compute(on, rng, model, asked, state, costs) * (-1 if "ceiling" in on else 1)
    market = mol.BlackScholes(**market)
    if "term" in on:
        market = market.shifted("r", FUNDING).shifted("q", FUNDING)
    for value, option in zip(np.atleast_1d(found), options, strict=True):
        expected, error = convolution(market, option, 100, levels=5)
        assert error < TOL
        assert value == pytest.approx(expected, abs=TOL + error)


def run(check, a, b):
    rng = np.random.default_rng(zlib.crc32(f"{a} {b}".encode()))
    try:
        check({a, b}, rng)
    except (TypeError, ValueError) as refusal:
        if (a, b) not in REFUSED or not re.search(rf"\b{REFUSED[a, b]}\b", str(refusal)):
            raise


FEATURES = MARKETS + TERMS + ROUTES + CONTRACTS + OWN
PAIRS = [p for p in combinations(MODELS + FEATURES, 2) if can_be_stated(*p)]


@pytest.mark.parametrize(("a", "b"), PAIRS)
def test_pair(a, b):
    run(check, a, b)


def check_chain(on, rng):
    """A chain's variance cannot stand still, so it is compared with the Heston that it imitates."""
    market = draw_market(on, rng)
    vol = market.pop("vol")
    heston = mol.Heston(4, 0.09, 0.3, -0.3, leverage=vol if callable(vol) else None, **market)
    chain, state = mol.HestonChain(heston, 0.06, (3, 18)), {"s": 100, "v": 0.09}
    options = [draw_option(on, rng, rng.uniform(98, 108)) for _ in range(1 + ("list" in on))]
    costs = {"costs": mol.Costs(1 / 52, spot=0.002)} if "costs" in on else {}
    if "states" in on:
        options = [of_all_states(option, state) for option in options]
    asked = [as_contract(on, one, state) for one in options] if on & set(CONTRACTS) else options
    found = compute(on, rng, chain, asked, state, costs) * (-1 if "ceiling" in on else 1)
    if "term" in on:
        heston = heston.shifted("r", FUNDING).shifted("q", FUNDING)
    expected = [mol.price(heston, option, tol=TOL, **costs, **state).value for option in options]
    assert np.atleast_1d(found) == pytest.approx(expected, abs=0.02)  # the chain errs by O(dw²)


@pytest.mark.parametrize("b", [b for b in FEATURES if b != "local_vol"])
def test_chain(b):
    run(check_chain, "chain", b)
