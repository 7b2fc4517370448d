"""Curves, dividends, jumps and baskets, as data."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from mol import (
    Basket,
    BlackScholes,
    Call,
    Curve,
    Dividend,
    Heston,
    HestonChain,
    Jumps,
    KnockIn,
    KnockOut,
    KouJumps,
    MertonJumps,
    Option,
    RegimeSwitching,
)

TIMES = np.array([0.25, 1, 3])
CURVE = Curve(TIMES, [0.1, 0.3, 0.2])
LAWS = [MertonJumps(1, -0.2, 0.3), KouJumps(2, 0.3, 4, 3), Jumps(1, np.ones_like, (-0.7, 0.3))]


def area(f, a, b, points):
    return integrate.quad(f, a, b, points=points, epsabs=1e-13, limit=200)[0]


def skew(s, t):
    return (1 + t) * (100 / s) ** 0.3


def test_a_curve_holds_each_value_until_its_time():
    times, wanted = [0.0, 0.25, 0.26, 1.0, 2.0, 50.0], [0.1, 0.1, 0.3, 0.3, 0.2, 0.2]
    assert CURVE(times).tolist() == [CURVE(t) for t in times] == wanted
    assert_allclose(CURVE.integral([0, 0.5, 4]), [0, 0.025 + 0.075, 0.025 + 0.225 + 0.6])
    assert Curve([1, 2, 3], [5, 5, 6]).breaks == (2,)


def test_curves_reproduce_what_they_are_made_from():
    rates, vols = np.array([0.02, -0.01, 0.04]), np.array([0.4, 0.25, 0.3])
    discounts = np.exp(-rates * TIMES)
    for curve in (Curve.from_zero_rates(TIMES, rates), Curve.from_discounts(TIMES, discounts)):
        assert_allclose([math.exp(-area(curve, 0, T, TIMES)) for T in TIMES], discounts)
    with_today = Curve.from_discounts([0, *TIMES], [1, *discounts])
    assert with_today == Curve.from_discounts(TIMES, discounts)
    curve = Curve.from_implied_vols(TIMES, vols)
    assert_allclose([area(lambda t: curve(t) ** 2, 0, T, TIMES) / T for T in TIMES], vols**2)
    assert Curve.from_implied_vols([1, 2], [0.3, 0.3 / math.sqrt(2)])(1.5) < 1e-8


@pytest.mark.parametrize("law", LAWS)
def test_a_laws_moments_are_those_of_its_density(law):
    low, high = law.panels[[0, -1]]
    for z in (0, 1, 0.5):
        wanted = area(lambda y, z=z: math.exp(z * y) * law.pdf(np.array(y)), low, high, [0])
        assert law.moment(z) == pytest.approx(wanted, abs=1e-10)


def test_a_dividend_leaves_no_less_than_nothing():
    assert Dividend(1, cash=5, proportion=0.1).after(np.array([0, 5, 100])).tolist() == [0, 0, 85]


@pytest.mark.parametrize(
    "thing",
    [
        CURVE,
        Dividend(0.5, 1, 0.1),
        *LAWS,
        Basket([0.2, CURVE], 0.5, CURVE, [0, 0.01]),
        BlackScholes(skew, math.sin, dividends=[Dividend(1, 2)], jumps=LAWS[0]).shifted("r", 0.1),
        Heston(CURVE, 0.04, 0.3, -0.5, CURVE, leverage=skew),
        HestonChain(Heston(1, 0.04, 0.3, -0.5, CURVE, jumps=LAWS[1]), 0.1, (1, 9)),
        RegimeSwitching([0.2, CURVE], [[-1, 1], [1, -1]], CURVE),
        Option(Call(100), 1, "american", KnockOut(80, 120, (1, 2), window=(0, 0.5))),
        Option(Call(100), 1, "american", exercise_from=0.5),
    ],
)
def test_they_pickle_by_public_names(thing):
    data = pickle.dumps(thing)
    assert pickle.loads(data) == thing
    assert b"mol._" not in data


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Curve([1, 0.5], [0, 0]), "times must be strictly increasing"),
        (lambda: Curve([0, 1], [0, 0]), "times must be positive"),
        (lambda: Curve([1, 2], [0]), "values must have one entry for each"),
        (lambda: Curve.from_zero_rates([1], [0, 0]), "rates must have one entry for each"),
        (lambda: Curve.from_discounts([1], [0]), "factors must be positive"),
        (lambda: Curve.from_discounts([0, 1], [0.9, 0.8]), "times must be positive"),
        (lambda: Curve.from_implied_vols([1, 2], [0.3, 0.2]), "vols .* total variance"),
        (lambda: BlackScholes(Curve([1, 2], [0.2, -0.1]), 0), "vol must be"),
        (lambda: BlackScholes(lambda spot: spot, 0), "vol asks for 'spot'"),
        (lambda: Dividend(1, cash=-1), "cash must be"),
        (lambda: Dividend(1, proportion=-0.1), "proportion must be"),
        (lambda: Dividend(-1, cash=1), "time must be"),
        (lambda: KnockOut(80, window=(0.5, 0.5)), "window must be"),
        (lambda: KnockIn(80, dates=[1], window=(0, 0.5)), "window must hold"),
        (lambda: Option(Call(100), 1, barrier=KnockOut(80, window=(1, 2))), "window must start"),
        (lambda: KnockIn(80, 120, rebate=(1, 2)), "rebate must be"),
        (lambda: Option(Call(100), 1, "american", exercise_from=2), "exercise_from must be"),
        (lambda: MertonJumps(-1, 0, 0.1), "intensity must be"),
        (lambda: MertonJumps(1, 0, -0.1), "std must be"),
        (lambda: KouJumps(1, 0.5, 1, 2), "eta_up must exceed 1"),
        (lambda: KouJumps(1, 1.5, 2, 2), "p_up must be"),
        (lambda: Jumps(1, np.ones_like, (0, 2)), "density must integrate to 1"),
        (lambda: Basket([0.2] * 3, -0.6, 0), "correlation must be positive semi-definite"),
        (lambda: Basket([0.2] * 2, [[1, 0.5], [0.4, 1]], 0), "correlation must be symmetric"),
        (lambda: Basket([0.2] * 2, 0, 0, [0] * 3), "q must be one value, or 2"),
        (lambda: Basket([0.2] * 2, 0, 0, jumps=LAWS[0]), "jumps cannot"),
        (lambda: Basket([0.2] * 2, 0, 0, dividends=[Dividend(1, 1)]), "dividends cannot"),
    ],
)
def test_refusals_name_the_argument(make, message):
    with pytest.raises(ValueError, match=message):
        make()
