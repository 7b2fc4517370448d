"""The leverage that reprices a local volatility. studies/leverage.py has the harder smiles."""

import pickle

import numpy as np
import pytest

import mol

HESTON = mol.Heston(2, 0.04, 0.6, -0.7, 0.03, 0.01)
STATE = {"s": 100, "v": 0.04}


def test_without_noise_in_the_variance_it_is_a_ratio_of_volatilities():
    fitted = mol.fit_leverage(mol.Heston(2, 0.09, 0, 0, 0.03), lambda s: 2 / s**0.5, 1, **STATE)
    for t in 0, 0.3, 1:
        s = 100 * np.exp(0.4 * t**0.5 * np.array([-1, 0, 1]))  # as far as the spot gets
        variance = 0.09 - 0.05 * np.exp(-2 * t)
        assert fitted.leverage(s, t) == pytest.approx(2 / np.sqrt(s * variance), rel=1e-3)


def test_with_curves_dividends_and_jumps_it_reprices_and_pickles():
    def vol(s, t):  # a local function, which no pickle could hold
        return (0.2 - 0.1 * np.tanh(2 * np.log(s / 100))) * (1 + 0.3 * (t > 0.35))

    market = {
        "r": mol.Curve([0.3, 1], [0.01, 0.05]),
        "dividends": [mol.Dividend(0.2, cash=2)],
        "jumps": mol.MertonJumps(0.3, -0.1, 0.1),
    }
    fitted = mol.fit_leverage(HESTON.replace(q=0, **market), vol, 0.5, **STATE)
    copy = pickle.loads(pickle.dumps(fitted))
    assert copy == fitted
    assert not copy.hides_breaks
    assert copy.known_breaks == pytest.approx([0.2, 0.3, 0.35])
    calls = [mol.Option(mol.Call(strike), T) for strike in (85, 100, 115) for T in (0.25, 0.5)]
    wanted = mol.price(mol.BlackScholes(vol, **market), calls, tol=1e-3, s=100).value
    assert mol.price(copy, calls, tol=3e-3, **STATE).value == pytest.approx(wanted, abs=5e-3)
    assert copy.leverage([0, 1e9], 7) == pytest.approx(copy.leverage([1e-3, 1e6], 0.5))


def test_the_fitted_model_is_smooth_enough_to_price_on_a_small_budget():
    fitted, call = mol.fit_leverage(HESTON, 0.2, 1, **STATE), mol.Option(mol.Call(100), 1)
    quote = mol.price(fitted, call, budget=5e7, **STATE)
    exact = mol.exact(mol.BlackScholes(0.2, 0.03, 0.01), call, s=100)
    assert quote.error < 1e-4
    assert quote.value == pytest.approx(exact.value, abs=1e-3)


def test_it_warns_if_the_variance_dies_out(monkeypatch):
    monkeypatch.setattr("mol._solving.fit_leverage._LEVELS", 1)  # finer fits are only slower
    found = []
    for sigma in 0.6, 0.6 + 3e-12:  # rounding must not decide the run
        with pytest.warns(mol.AccuracyWarning, match="does not reprice"):
            fitted = mol.fit_leverage(HESTON.replace(theta=0, sigma=sigma), 0.2, 2, **STATE)
        found.append(fitted.leverage([80, 100, 120], 2))
    assert found[0] == pytest.approx(found[1], rel=1e-3)
    assert found[0].max() < 1e3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("heston", mol.BlackScholes(0.2, 0.03)),
        ("local_vol", -0.1),
        ("local_vol", lambda x: x),
        ("maturity", 0),
        ("tol", 0),
        ("v", 0),
        ("s", [90, 100]),
    ],
)
def test_bad_input_is_named(name, value):
    given = {"heston": HESTON, "local_vol": 0.2, "maturity": 1, **STATE, name: value}
    with pytest.raises((TypeError, ValueError), match=f"^{name} "):
        mol.fit_leverage(**given)
