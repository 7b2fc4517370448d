"""Lists of options: each member against a formula, or against its price alone."""

import numpy as np
import pytest

import mol
from mol import Call, Digital, Dividend, Option, Put

CURVE = mol.Curve([0.3, 0.6, 1], [0.01, 0.06, 0.03])
PLAIN = mol.BlackScholes(0.2, 0.03, 0.01)
HESTON = mol.Heston(2, 0.04, 0.5, -0.7, 0.03, 0.01)
STATE = {"s": 100, "v": 0.04}
EUROPEANS = [
    Option(Call(90), 0.1),
    Option(Put(100), 0.25),
    Option(Call(100) - Call(110), 0.3),
    Option(Put(120), 0.1 + 0.2),  # on a curve's break, but for rounding
    Option(Digital(105), 0.5),
    Option(mol.Cash(1), 0.7),
    Option(Call(110), 1),
    Option(Call(100) + Put(100), 2),
]
GREEKS = "delta", "gamma", "theta", "vega"


def assert_honest(quote, alone, tol):
    """Each field is within its estimated error, and that of its reference."""
    assert quote.error.max() <= tol
    for i, one in enumerate(alone):
        assert np.all(abs(quote.value[i] - one.value) <= quote.error[i] + one.error + 1e-9)
        for name in (name for name in GREEKS if getattr(one, name) is not None):
            allowed = quote.errors[name][i] + (one.errors or {}).get(name, 0) + 1e-9
            assert np.all(abs(getattr(quote, name)[i] - getattr(one, name)) <= allowed), (i, name)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (PLAIN, {"s": [[80, 100], [112, 130]]}),
        (mol.BlackScholes(mol.Curve([0.25, 1], [0.1, 0.3]), CURVE), {"s": 100}),
        (PLAIN.replace(r=CURVE, dividends=[Dividend(0.1 + 0.2, proportion=0.03)]), {"s": 100}),
        (PLAIN.replace(jumps=mol.MertonJumps(1, -0.1, 0.2)), {"s": 100}),
        (HESTON.replace(r=CURVE), STATE),
    ],
)
def test_mixed_europeans_match_the_formulas(model, state):
    quote = mol.price(model, iter(EUROPEANS), tol=1e-3, **state)
    assert quote.value.shape == (len(EUROPEANS), *np.shape(state["s"]))
    assert_honest(quote, [mol.exact(model, one, **state) for one in EUROPEANS], 1e-3)


@pytest.mark.parametrize("r", [0.03, CURVE], ids=["backward", "forward"])
def test_a_heston_chain_from_two_weeks_to_two_years(r):
    model = HESTON.replace(r=r)
    calls = [Option(Call(k), d / 365) for k in (76, 100, 125) for d in (13, 41, 165, 345, 524, 703)]
    quote = mol.price(model, calls, **STATE)
    assert_honest(quote, [mol.exact(model, one, **STATE) for one in calls], 1e-4)


def test_a_log_spot_has_its_greeks_by_the_spot():
    model = mol.Diffusion({"x": (-np.inf, np.inf)}, 0.0, 0.04, 0.03, log_spot=True)
    quote = mol.price(model, EUROPEANS, x=np.log(100))
    assert_honest(quote, [mol.exact(PLAIN, one, s=100) for one in EUROPEANS], 1e-4)


@pytest.mark.parametrize("dividends", [(), [Dividend(0.25, cash=2)]])
def test_mixed_styles_match_their_prices_alone(dividends):
    model, out = PLAIN.replace(dividends=dividends), mol.KnockOut(85, rebate=1)
    options = [
        Option(Put(100), 1, "american"),
        Option(Put(90), 0.5, "american"),
        Option(Put(110), 0, "american"),
        Option(Call(100), 1, barrier=out),
        Option(Call(100), 0.5, barrier=out),
        Option(Put(100), 1, [0.5]),
        Option(Put(110), 1, [0.5]),
        *EUROPEANS,
    ]
    quote = mol.price(model, options, tol=1e-3, s=100)
    assert_honest(quote, [mol.price(model, one, s=100) for one in options], 1e-3)


def test_costs_match_lelands_formula():
    calls = [Option(Call(strike), T) for strike in (90, 110) for T in (0.2, 1)]
    costs = mol.Costs(0.02, 0.005)
    quote = mol.price(PLAIN, calls, costs=costs, tol=1e-3, s=100)
    wanted = [mol.exact(PLAIN, one, costs=costs, s=100).value for one in calls]
    assert quote.value == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("count", [3, 8], ids=["backward", "forward"])
def test_sensitivities_of_a_list(count):
    model, options = PLAIN.replace(r=CURVE), EUROPEANS[:count]
    found = mol.sensitivity(model, options, ["s", "r", "vol"], s=100)
    deltas = [mol.exact(model, one, s=100).delta for one in options]
    assert found["s"] == pytest.approx(deltas, abs=1e-5)
    for name in "r", "vol":
        up, down = (
            np.array([mol.exact(model.shifted(name, h), one, s=100).value for one in options])
            for h in (1e-4, -1e-4)
        )
        assert found[name] == pytest.approx((up - down) / 2e-4, abs=1e-3)


@pytest.mark.parametrize("options", [[], [EUROPEANS[0], Call(100)]])
def test_a_bad_list_is_named(options):
    with pytest.raises((TypeError, ValueError), match=r"^option "):
        mol.price(PLAIN, options, s=100)
