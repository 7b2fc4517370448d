"""`price` and `sensitivity` against exact values."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mol
from studies.reference import CASES, heston_case

HESTON, CALL, STATE, EXACT = heston_case("case_2")
BS = mol.BlackScholes(0.2, 0.05, 0.02)


@pytest.mark.parametrize("case", CASES)
def test_value_and_greeks(case):
    model, option, state, exact = heston_case(case)
    quote, truth = mol.price(model, option, **state), mol.exact(model, option, **state)
    assert abs(quote.value - exact) <= quote.error <= 1e-4
    for greek in "delta", "gamma", "vega", "theta":
        assert getattr(quote, greek) == pytest.approx(getattr(truth, greek), rel=1e-3)


@pytest.mark.parametrize("name", ["kappa", "theta", "sigma", "rho", "r", "q", "lam", "s", "v"])
def test_sensitivity(name):
    def exact(h):
        if name in STATE:
            return mol.exact(HESTON, CALL, **STATE | {name: STATE[name] + h}).value
        return mol.exact(replace(HESTON, **{name: getattr(HESTON, name) + h}), CALL, **STATE).value

    expected = (exact(1e-5) - exact(-1e-5)) / 2e-5
    found = mol.sensitivity(HESTON, CALL, name, tol=1e-5, **STATE)
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e2, 1e4, 1e-6])
def test_sensitivity_to_a_small_parameter(unit):
    """The variance rate is `a` in the given unit."""
    model = mol.Diffusion(
        {"s": (0, np.inf)}, 0, lambda s, a: unit * a * s**2, parameters={"a": 0.04 / unit}
    )
    vega = 100 * np.exp(-0.005) / np.sqrt(2 * np.pi)
    assert mol.sensitivity(model, CALL, "a", s=100) == pytest.approx(unit * vega / 0.4, rel=1e-3)


@pytest.mark.filterwarnings("ignore::mol.AccuracyWarning")
@pytest.mark.parametrize("seed", range(16))
def test_the_error_is_honest_on_random_contracts(seed):
    rng = np.random.default_rng(seed)
    kappa, theta, v, sigma, rho = rng.uniform([0.2, 0.01, 0.01, 0.05, -1], [5, 0.2, 0.2, 1.5, 1])
    model = mol.Heston(kappa, theta, sigma, rho, *rng.uniform([-0.01, 0], [0.08, 0.05]))
    T = np.exp(rng.uniform(np.log(1 / 365), np.log(15)))
    strike = 100 * np.exp(rng.uniform(-3, 3) * np.sqrt((v + theta) / 2 * T))
    option = mol.Option([mol.Call, mol.Put, mol.Digital][seed % 3](strike), T)
    quote = mol.price(model, option, tol=1e-3, s=100, v=v)
    error = abs(quote.value - mol.exact(model, option, s=100, v=v).value)
    assert error <= (1e-3 if quote.error <= 1e-3 else 3 * quote.error)


@pytest.mark.parametrize(
    ("strike", "T", "v", "model", "value"),
    [
        (100, 0.02, 0.04, mol.Heston(1.5, 0.04, 0.3, -0.7, 0.05), 1.1775156238),
        (200, 1 / 365, 0.007, mol.Heston(0.8, 0.007, 0.1, -0.2, 0), 0),
        (200, 10, 0.16, mol.Heston(1, 0.16, 2, -0.8, 0), 4.9521147209),
        (120, 2, 0.03, mol.Heston(1.25, 0.01, 0, 0.5, 0), 1.7642357448),
        (100, 1, 0.005, mol.Heston(1, 0.005, 0.4, -0.75, 0, 0.1), 0.0326841241),
        (90, 0, 0.04, HESTON, 10),
    ],
)
def test_awkward_contracts(strike, T, v, model, value):
    quote = mol.price(model, mol.Option(mol.Call(strike), T), s=100, v=v)
    assert quote.value == pytest.approx(value, abs=1e-4)
    assert quote.value >= 0


def test_gamma_is_smooth_where_drift_dominates():
    model, s = mol.Heston(1, 0.005, 0.4, -0.75, 0, 0.1), np.linspace(96, 102, 25)
    gamma = mol.price(model, CALL, s=s, v=0.005).gamma
    assert gamma[16] == pytest.approx(0.00311, abs=2e-5)
    assert np.diff(gamma).min() > 0


@pytest.mark.parametrize(
    ("model", "payoff", "T", "state"),
    [
        *[
            (replace(HESTON, rho=rho), mol.Call(strike), 1, STATE)
            for rho in (-0.7, 0.7)
            for strike in (75, 130)
        ],
        (mol.BlackScholes(0.01, 0.2), mol.Call(270), 5, {"s": 100}),
        (mol.BlackScholes(0.01, 0, 0.2), mol.Put(37), 5, {"s": 100}),
        (mol.BlackScholes(0, 0.05), mol.Call(100), 1, {"s": 100}),
        (mol.BlackScholes(2, -0.02), mol.Call(100), 10, {"s": 100}),
        (BS, mol.Put(100), 1, {"s": [0, 1, 100, 1e4]}),
        (BS, mol.Call(0), 1, {"s": 100}),
        (BS, mol.Digital(100), 1e-6, {"s": [99.99, 100]}),
        (BS, mol.Call(99.9) - 2 * mol.Call(100) + mol.Call(100.1), 1, {"s": 100}),
        (replace(HESTON, lam=-2, r=-0.01), mol.Put(100), 1, STATE),
        (mol.Heston(sigma=0.4, rho=0.8, r=0.05, traded_variance=True), mol.Call(100), 1, STATE),
        (HESTON, mol.Call(100), 1, {"s": [[80], [100], [125]], "v": [0, 0.04, 0.5]}),
    ],
)
def test_price_matches_exact(model, payoff, T, state):
    option = mol.Option(payoff, T)
    quote, truth = mol.price(model, option, **state), mol.exact(model, option, **state).value
    assert_allclose(quote.value, truth, atol=1e-4, rtol=0)
    assert (
        np.shape(quote.value) == np.shape(quote.error) == np.shape(quote.delta) == np.shape(truth)
    )


@pytest.mark.parametrize(
    ("function", "equivalent"),
    [
        (lambda s: abs(s - 103), mol.Call(103) + mol.Put(103)),
        (lambda s: (s > 100) & (s < 100.5), mol.Digital(100) - mol.Digital(100.5)),
        (lambda s: np.clip(s - 100, 0, 0.5), mol.Call(100) - mol.Call(100.5)),
        (lambda s: 7, mol.Cash(7)),
    ],
)
def test_payoffs_with_undeclared_kinks(function, equivalent):
    truth = mol.exact(BS, mol.Option(equivalent, 1), s=100).value
    quote = mol.price(BS, mol.Option(mol.Payoff(function), 1), s=100)
    assert quote.value == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("power", [0.5, 2, 4])
def test_power_payoffs(power):
    quote = mol.price(BS, mol.Option(mol.Payoff(lambda s: (s / 100) ** power), 5), s=100)
    growth = 0.03 * power + 0.02 * power * (power - 1) - 0.05
    assert quote.value == pytest.approx(np.exp(5 * growth), abs=1e-4)


@pytest.mark.parametrize("spot", [0.01, 1e6])
def test_the_scale_of_the_spot_does_not_matter(spot):
    quote = mol.price(HESTON, mol.Option(mol.Call(spot), 1), tol=1e-6 * spot, s=spot, v=0.04)
    assert quote.value == pytest.approx(EXACT * spot / 100, rel=0, abs=1e-6 * spot)


@pytest.mark.parametrize("budget", [1, 1e6])
def test_a_spent_budget_warns_with_an_honest_error(budget):
    with pytest.warns(mol.AccuracyWarning, match="budget") as caught:
        quote = mol.price(HESTON, CALL, tol=1e-9, budget=budget, **STATE)
    assert abs(quote.value - EXACT) <= quote.error < 0.1
    assert caught[0].filename == __file__


@pytest.mark.parametrize("vol", [0.2, 0.8])
def test_a_log_contract(vol):
    quote = mol.price(mol.BlackScholes(vol, 0), mol.Option(mol.Payoff(np.log), 5), tol=1e-3, s=100)
    assert quote.value == pytest.approx(np.log(100) - 2.5 * vol**2, abs=1e-3)
