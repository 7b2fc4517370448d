"""Inputs on which a pricer is easily wrong without noticing, or stuck."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import mol
from mol import BlackScholes, Call, Diffusion, Option, Put

POSITIVE = {"s": (0, math.inf)}
HESTON = mol.Heston(1.5, 0.04, 0.3, -0.9, 0.025)


def perpetual_put(vol, r, strike, s):
    power = 2 * r / vol**2
    boundary = strike * power / (1 + power)
    return (strike - boundary) * (boundary / s) ** power


@pytest.mark.parametrize(
    ("model", "payoff", "T", "s", "value"),
    [
        (BlackScholes(0.02, 0.1), Put(100), 10, 100, 0.073502),
        (BlackScholes(0.012, 0.1), Put(105), 5, 105, 0.0278018),
        (BlackScholes(0.25, 0.1, q=10), Call(100), 1, 100, 0.11594),
        (BlackScholes(0.00237, 0.225), Put(100), 21, 100, perpetual_put(0.00237, 0.225, 100, 100)),
        (BlackScholes(0.05, 0.15), Put(100), 30, 100, perpetual_put(0.05, 0.15, 100, 100)),
        (BlackScholes(0.2, 0.05), Put(100), 1e3, 100, perpetual_put(0.2, 0.05, 100, 100)),
        (BlackScholes(0.2, 0.1), 15 * mol.Digital(100), 0.5, 95, 11.65526),
    ],
)
def test_a_thin_layer_beside_an_exercise_boundary(model, payoff, T, s, value):
    quote = mol.price(model, Option(payoff, T, "american"), s=s)
    assert quote.value == pytest.approx(value, abs=1e-4)


def test_the_greeks_in_a_thin_layer():
    quote = mol.price(BlackScholes(0.012, 0.1), Option(Put(105), 5, "american"), s=105)
    assert (quote.delta, quote.gamma) == pytest.approx((-0.3677, 4.868), rel=5e-3)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (mol.Heston(2, 0.0004, 0.001, 0, 0.1), {"s": 100, "v": 0.0004}),
        (mol.RegimeSwitching([0.02, 0.02], [[-1, 1], [1, -1]], 0.1), {"s": 100, "regime": 0}),
        (
            Diffusion({"x": (-math.inf, math.inf)}, 0.0998, 0.0004, 0.1, log_spot=True),
            {"x": math.log(100)},
        ),
    ],
)
def test_a_thin_layer_in_other_models(model, state):
    quote = mol.price(model, Option(Put(100), 10, "american"), tol=1e-3, **state)
    assert quote.value == pytest.approx(0.073502, abs=1e-3)


def test_a_thin_layer_beside_a_barrier():
    model, s = BlackScholes(0.004, 0.3), 100 + np.array([0.001, 0.003, 0.01])
    option = Option(mol.Cash(1), 2, barrier=mol.KnockOut(100))
    assert_allclose(
        mol.price(model, option, s=s).value, mol.exact(model, option, s=s).value, atol=1e-4
    )


def burst(start, end, **more):
    def covariance(s, t):
        return ((1.5 if start <= 365 * t < end else 0.25) * s) ** 2

    return Diffusion(POSITIVE, lambda s: 0.03 * s, covariance, 0.03, **more)


@pytest.mark.parametrize(
    ("start", "days", "T", "declared"),
    [(45, 1, 5, False), (7000.3, 1, 30, False), (45, 0.01, 5, True), (0, 1, 2, False)],
)
def test_a_short_burst_of_volatility(start, days, T, declared):
    end, call = start + days, Option(Call(100), T)
    model = burst(start, end, **({"breaks": [start / 365, end / 365]} if declared else {}))
    vol = math.sqrt(0.25**2 + (1.5**2 - 0.25**2) * days / 365 / T)
    value = mol.exact(BlackScholes(vol, 0.03), call, s=100).value
    assert mol.price(model, call, s=100).value == pytest.approx(value, abs=1e-4)
    assert mol.solve(model, call, steps=400)(s=100) == pytest.approx(value, abs=3e-3)


@pytest.mark.parametrize(
    ("extra", "total"),
    [
        (lambda t: math.exp(-((365 * (t - 1.234)) ** 2)), math.sqrt(math.pi) / 365),
        (lambda t: 0.05 * math.sin(12 * math.pi * t) ** 2, 0.125),
    ],
    ids=["a bump of a day", "a monthly wave"],
)
def test_a_variance_that_moves_faster_than_the_steps(extra, total):
    model = Diffusion(POSITIVE, lambda s: 0.03 * s, lambda s, t: (0.04 + extra(t)) * s**2, 0.03)
    call = Option(Call(100), 5)
    value = mol.exact(BlackScholes(math.sqrt(0.04 + total / 5), 0.03), call, s=100).value
    assert mol.price(model, call, s=100).value == pytest.approx(value, abs=1e-4)


def test_a_burst_that_happens_only_away_from_the_spot():
    def vol(s, t):
        return 0.2 + (45 <= 365 * t < 46) * np.maximum(np.log(s / 110), 0) ** 2 * 20

    def covariance(s, t):
        return (vol(np.minimum(s, 200) + 1e-9, t) * s) ** 2

    found, declared = (
        mol.price(Diffusion(POSITIVE, 0, covariance, **more), Option(Call(120), 2), s=100).value
        for more in ({}, {"breaks": [45 / 365, 46 / 365]})
    )
    assert found == pytest.approx(declared, abs=2e-4)


def test_a_spot_that_is_no_martingale_warns():
    model = Diffusion(POSITIVE, 0, lambda s: 0.75**2 * s**2.9, 0.15)
    with pytest.warns(mol.AccuracyWarning, match="martingale"):
        mol.price(model, Option(Call(2.3), 1), s=2.1)
    # A put is bounded, so it has one value, and parity gives the solution that the call has.
    assert mol.price(model, Option(Put(2.3), 1), s=2.1).value == pytest.approx(
        0.691935 + 0.2 * math.exp(-0.15), abs=1e-4
    )


@pytest.mark.parametrize("pricer", ["price", "solve"])
def test_a_logarithm_that_is_not_declared_warns(pricer):
    model, call = Diffusion({"x": (-math.inf, math.inf)}, 0.03, 0.04, 0.05), Option(Call(100), 1)
    with pytest.warns(mol.AccuracyWarning, match="log_spot"):
        if pricer == "price":
            mol.price(model, call, x=math.log(100))
        else:
            mol.solve(model, call, grid=mol.Grid(x=np.linspace(3, 6, 50)))


def test_greeks_beside_the_exercise_boundary():
    model, put = BlackScholes(0.2, 0.05), Option(Put(100), 1, "american")
    assert mol.price(model, put, s=81.5).theta == pytest.approx(-0.1054, abs=2e-3)
    inside = mol.price(model, put, s=80.75)
    assert (inside.value, inside.delta, inside.gamma, inside.theta) == pytest.approx(
        (19.25, -1, 0, 0), abs=1e-8
    )


def test_coefficients_that_are_infinite_where_the_spot_is_absorbed():
    cev = Diffusion(POSITIVE, 0, lambda s: 0.75**2 / s, 0.15)
    assert mol.price(cev, Option(Call(2.3), 1), s=2.1).value == pytest.approx(0.101438, abs=1e-4)
    awkward, plain = (
        mol.price(Diffusion(POSITIVE, 0, covariance), Option(Put(4), 2), s=3).value
        for covariance in (lambda s: (2.5 * s**-0.5 * s) ** 2, lambda s: 6.25 * s)
    )
    assert awkward == pytest.approx(plain, abs=1e-9)


def test_an_error_about_a_coefficient_says_at_which_state():
    model = Diffusion(POSITIVE, 0, lambda s: np.where(s > 150, np.nan, s * s))
    with pytest.raises(ValueError, match=r"covariance .* at s = [1-4]\d\d"):
        mol.solve(model, Option(Put(100), 1), grid=mol.Grid(s=np.linspace(0, 400, 41)))


def test_a_negative_strike_under_a_normal_model():
    model, d = Diffusion({"s": (-math.inf, math.inf)}, 0, 400), 0.5
    value = 20 * (d * ndtr(d) + math.exp(-(d**2) / 2) / math.sqrt(2 * math.pi))
    assert mol.price(model, Option(Call(-10), 1), s=0).value == pytest.approx(value, abs=1e-4)


def test_dates_of_today():
    model, s = BlackScholes(0.2, 0.08), np.array([70, 85, 100])
    later = Option(Put(100), 1, [0.5])
    quote = mol.price(model, replace(later, exercise=[0, 0.5]), s=s)
    assert_allclose(quote.value, np.maximum(mol.price(model, later, s=s).value, 100 - s), atol=2e-4)
    assert quote.delta[0] == pytest.approx(-1)
    watched = Option(Put(100), 1, barrier=mol.KnockOut(80, rebate=2, dates=[0]))
    plain = mol.exact(model, Option(Put(100), 1), s=s).value
    assert_allclose(mol.price(model, watched, s=s).value, [2, *plain[1:]], atol=1e-4)


@pytest.mark.parametrize(("vol", "T"), [(50, 1), (5, 30)])
@pytest.mark.parametrize("payoff", [Call(100), Put(100)])
def test_extreme_spreads(vol, T, payoff):
    model, option = BlackScholes(vol, 0.05), Option(payoff, T)
    value = mol.exact(model, option, s=100).value
    assert mol.price(model, option, s=100).value == pytest.approx(value, abs=1e-4)


def test_a_maturity_of_ages():
    model = BlackScholes(0.2, 0.05)
    values = mol.price(
        model, [Option(payoff, 1e5) for payoff in (Call(100), Put(100))], s=100
    ).value
    assert_allclose(values, [100, 0], atol=1e-4)


@pytest.mark.parametrize("s", [1e300, 1e-300])
def test_a_spot_beyond_the_range_of_doubles_is_named(s):
    with pytest.raises(ValueError, match=r"^s, strikes.*unit of money"):
        mol.price(HESTON, Option(Call(100), 1), s=s, v=0.04)


def test_a_budget_that_cannot_be_kept_is_refused():
    option = Option(Call(100), 1, barrier=mol.KnockOut(upper=130, dates=np.arange(1, 5001) / 5000))
    with pytest.raises(ValueError, match="budget must be at least"):
        mol.price(HESTON, option, budget=1e6, s=100, v=0.04)


def test_many_states_share_the_largest_error():
    s, call = np.linspace(60, 160, 5000), Option(Call(100), 1)
    quote, truth = mol.price(HESTON, call, s=s, v=0.04), mol.exact(HESTON, call, s=s[::50], v=0.04)
    assert quote.error.shape == quote.errors["gamma"].shape == s.shape
    assert np.all(abs(quote.value[::50] - truth.value) <= quote.error[::50])
    assert np.all(abs(quote.gamma[::50] - truth.gamma) <= quote.errors["gamma"][::50])
    assert quote.errors["gamma"].max() < 0.01 * truth.gamma.max()
    assert quote.error.max() <= 1e-4


def test_rtol_scales_the_target_with_the_value():
    model = BlackScholes(0.2, 0.05)
    unit = mol.price(model, Option(Put(1), 1, "american"), tol=1e-8, s=1).value
    quote = mol.price(model, Option(Put(60000), 1, "american"), rtol=1e-6, s=60000)
    assert 1e-4 < quote.error <= 1e-6 * quote.value
    assert quote.value == pytest.approx(60000 * unit, rel=1e-6)
    with pytest.raises(ValueError, match="rtol"):
        mol.price(model, Option(Put(1), 1), rtol=-1, s=1)


def test_sensitivities_to_a_list_of_names():
    call, state = Option(Call(100), 1), {"s": 100, "v": 0.04}
    found = mol.sensitivity(HESTON, call, ["r", "kappa", "s"], **state)
    assert found["s"] == pytest.approx(mol.exact(HESTON, call, **state).delta, rel=1e-4)
    for name in "r", "kappa":
        up, down = (mol.exact(HESTON.shifted(name, h), call, **state).value for h in (1e-5, -1e-5))
        assert found[name] == pytest.approx((up - down) / 2e-5, rel=1e-3)


def test_jumps_that_are_too_many_or_too_wide_are_refused():
    call = Option(Call(100), 1)
    with pytest.raises(ValueError, match="budget must be at least"):
        mol.price(BlackScholes(0.2, 0, jumps=mol.MertonJumps(1e9, 0, 0.1)), call, s=100)
    grid = mol.Grid(s=np.linspace(0, 400, 100_000))
    with pytest.raises(ValueError, match="max_nodes"):
        mol.solve(BlackScholes(0.2, 0, jumps=mol.MertonJumps(1, 0, 0.1)), call, grid=grid)


@pytest.mark.parametrize(
    ("vol", "rho", "q", "s2", "T"),
    [
        ((0.373, 0.159), -0.366, (0.0496, 0.0364), 106, 2.95),
        ((0.185, 0.249), -0.00422, (0.00792, 0.0389), 100, 0.146),
    ],
)
def test_an_american_exchange_is_a_call_in_units_of_the_second_asset(vol, rho, q, s2, T):
    exchange = mol.Payoff(lambda s1, s2: np.maximum(s1 - s2, 0), states=("s1", "s2"))
    option, basket = mol.Option(exchange, T, "american"), mol.Basket(vol, rho, 0.07, q)
    ratio = mol.BlackScholes(np.sqrt(np.dot(vol, vol) - 2 * rho * np.prod(vol)), q[1], q[0])
    call = mol.price(ratio, mol.Option(mol.Call(s2), T, "american"), tol=3e-6, s=100)
    assert abs(mol.price(basket, option, s1=100, s2=s2).value - call.value) <= 1e-4
