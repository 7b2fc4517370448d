"""Parameters that vary in time or with the spot."""

import math

import numpy as np
import pytest
from scipy import stats

import mol
from mol import BlackScholes, Call, Curve, Heston, Option, Put
from studies.reference import EXTENSIONS

CALL = Option(Call(100), 1)


def near(wanted):
    return pytest.approx(wanted, abs=1e-4)


def test_published_piecewise_heston():
    ((T, r, q, breaks, *pieces, wanted),) = EXTENSIONS["piecewise_heston"]["rows"]
    model = Heston(*(Curve([*breaks, T], values) for values in pieces), r, q)
    assert mol.price(model, CALL, s=100, v=0.1).value == near(wanted)
    assert mol.exact(model, CALL, s=100, v=0.1).value == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        BlackScholes(
            Curve.from_implied_vols([0.3, 1], [0.35, 0.25]),
            Curve.from_zero_rates([0.5, 1, 2], [0.01, 0.04, 0.1]),
            Curve([0.5, 1], [0.0, 0.04]),
        ),
        BlackScholes(lambda t: 0.25 * np.sqrt(2 * t), lambda t: 0.12 * t * t, lambda t: 0.04 * t),
    ],
)
def test_a_european_sees_only_the_means(model):
    wanted = mol.exact(BlackScholes(0.25, 0.04, 0.02), CALL, s=100).value
    assert mol.price(model, CALL, s=100).value == near(wanted)


def test_t_is_measured_from_today():
    rate = Curve([0.5, 5], [0.02, 0.3])
    for r in (rate, lambda t: rate(t)):
        put = Option(Put(100), 0.5, "american")
        wanted = mol.price(BlackScholes(0.2, 0.02), put, tol=1e-5, s=100).value
        assert mol.price(BlackScholes(0.2, r), put, s=100).value == near(wanted)


@pytest.mark.parametrize("beta", [0.0, 0.5, 0.8])
@pytest.mark.parametrize("strike", [70, 100, 140])
def test_local_volatility_against_the_cev_formula(beta, strike):
    r, T, p = 0.05, 2.0, 1 - beta
    k = r / ((0.3 * 100**p) ** 2 * p * math.expm1(2 * r * p * T))
    x, y = k * 100 ** (2 * p) * math.exp(2 * r * p * T), k * strike ** (2 * p)
    wanted = 100 * stats.ncx2.sf(2 * y, 2 + 1 / p, 2 * x)
    wanted -= strike * math.exp(-r * T) * stats.ncx2.cdf(2 * x, 1 / p, 2 * y)
    model = BlackScholes(lambda s: 0.3 * (s / 100) ** -p, r)
    assert mol.price(model, Option(Call(strike), T), s=100).value == near(wanted)


@pytest.mark.parametrize("leverage", [1.5, lambda s, t: 1.5])
def test_a_constant_leverage_scales_heston(leverage):
    model = Heston(1.5, 0.04, 0.3, -0.7, 0.03, leverage=leverage)
    scaled = Heston(1.5, 0.04 * 1.5**2, 0.3 * 1.5, -0.7, 0.03)
    wanted = mol.exact(scaled, CALL, s=100, v=0.04 * 1.5**2).value
    assert mol.price(model, CALL, s=100, v=0.04).value == near(wanted)


def test_sensitivity_shifts_a_curve_in_parallel():
    vol, r = Curve([0.5, 1], [0.1, 0.3]), Curve([0.25, 1], [0.01, 0.05])
    mean = math.sqrt(0.05)
    d = (0.04 + 0.05 / 2) / mean
    found = mol.sensitivity(BlackScholes(vol, r), CALL, ["r", "vol"], s=100)
    assert found["r"] == pytest.approx(100 * math.exp(-0.04) * stats.norm.cdf(d - mean), rel=1e-4)
    assert found["vol"] == pytest.approx(100 * stats.norm.pdf(d) * 0.2 / mean, rel=1e-4)


def test_a_volatility_that_is_zero_at_weekends():
    days = np.arange(1, 92)
    vol = Curve(days / 365, np.where(days % 7 < 5, 0.3, 0.0))
    option = Option(Call(100), 91 / 365)
    wanted = mol.exact(BlackScholes(0.3 * math.sqrt(5 / 7), 0.03), option, s=100).value
    assert mol.price(BlackScholes(vol, 0.03), option, s=100).value == near(wanted)
