"""Europeans whose spot and variance move almost as one. Any warning fails a test."""

from dataclasses import replace

import numpy as np
import pytest

import mol
from mol import Call, Dividend, Heston, Option, Put
from mol._pricing.shear import Sheared

RISING = Heston(1, 0.04, 0.55, 0.995, 0.02, 0.04)
FALLING = Heston(1.63773, 0.0841993, 0.790027, -0.996453, 0.0363664, 0.0289068)
CALL = Option(Call(75), 1)


@pytest.fixture
def sheared(monkeypatch):
    """Each case must reach the other coordinates, or it would test nothing here."""
    reads, read = [], Sheared.read
    monkeypatch.setattr(Sheared, "read", lambda *given: reads.append(1) or read(*given))
    yield
    assert reads


@pytest.mark.parametrize(
    ("model", "option", "v"),
    [
        (RISING, CALL, 0.07),
        (FALLING, Option(Call(106.5638), 1.536602), 0.0760755),
        (replace(RISING, jumps=mol.MertonJumps(0.05, -0.05, 0.05)), CALL, 0.07),
        (replace(RISING, dividends=[Dividend(0.5, proportion=0.01)]), CALL, 0.07),
    ],
    ids=["rising", "falling", "jumps", "a dividend"],
)
@pytest.mark.usefixtures("sheared")
def test_a_price_and_its_greeks_agree_with_the_formula(model, option, v):
    quote, wanted = (f(model, option, s=100, v=v) for f in (mol.price, mol.exact))
    assert quote.value == pytest.approx(wanted.value, abs=1e-4)
    for greek, slack in {"delta": 1e-3, "gamma": 1e-3, "theta": 1e-2, "vega": 2e-2}.items():
        assert getattr(quote, greek) == pytest.approx(getattr(wanted, greek), abs=slack)


@pytest.mark.usefixtures("sheared")
def test_several_options_at_several_states():
    options = [CALL, Option(Call(77), 1), Option(Call(75), 0.9)]
    states = {"s": np.array([[98.0], [102]]), "v": np.array([0.06, 0.07])}
    wanted = mol.exact(RISING, options, **states).value
    assert mol.price(RISING, options, **states).value == pytest.approx(wanted, abs=1e-4)


@pytest.mark.usefixtures("sheared")
def test_a_payoff_that_may_be_negative():
    short = Option(-1 * Put(75), 1)
    wanted = -mol.exact(RISING, Option(Put(75), 1), s=100, v=0.07).value
    assert mol.price(RISING, short, s=100, v=0.07).value == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "option", "v", "tol"),
    [
        (Heston(0.5, 0.04, 1, 0.95, 0.02), Option(Call(130), 5), 0.04, 1e-4),
        (Heston(1, 0.04, 1e-4, -0.99, 0.02), Option(Call(100), 1), 0.1, 1e-7),
    ],
    ids=["a heavy tail", "little noise in v"],
)
def test_the_plain_grid_stays_where_it_is_better(model, option, v, tol):
    wanted = mol.exact(model, option, s=100, v=v).value
    assert mol.price(model, option, tol=tol, s=100, v=v).value == pytest.approx(wanted, abs=tol)
