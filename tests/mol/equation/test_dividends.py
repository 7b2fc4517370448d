"""Dividends, against published values and against quadrature of Black and Scholes's formula."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import mol
from mol import BlackScholes, Call, Cash, Dividend, KnockIn, KnockOut, Option, Put
from studies.reference import EXTENSIONS

VOL, R = 0.3, 0.05
NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)


def paying(*dividends):
    return BlackScholes(VOL, R, dividends=dividends)


def call(s, strike, T):
    d = (np.log(np.maximum(s, 1e-300) / strike) + (R + VOL**2 / 2) * T) / (VOL * math.sqrt(T))
    return s * ndtr(d) - strike * math.exp(-R * T) * ndtr(d - VOL * math.sqrt(T))


def put(s, strike, T):
    return call(s, strike, T) - s + strike * math.exp(-R * T)


def expected(f, t, kinks=(), s=100):
    """The discounted mean of f(spot at t)."""
    mean, std = math.log(s) + (R - VOL**2 / 2) * t, VOL * math.sqrt(t)
    ends = np.unique([*np.linspace(-10, 10, 41), *((np.log(kinks) - mean) / std)])
    half = np.diff(ends)[:, None] / 2
    z = ends[:-1, None] + half * (1 + NODES)
    weights = half * WEIGHTS * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return math.exp(-R * t) * np.sum(weights * f(np.exp(mean + std * z)))


def value(model, option, s=100):
    return mol.price(model, option, s=s).value


def near(wanted):
    return pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "cash_dividend",
        "seven_dividends",
        "proportional_dividend_european",
        "proportional_dividend_american",
    ],
)
def test_published_values(name):
    case = EXTENSIONS[name]
    terms = case["contract"]
    dividends = [
        Dividend(d["t"], d.get("cash", 0), d.get("proportional", 0)) for d in terms["dividends"]
    ]
    model = BlackScholes(case["params"]["sigma"], case["params"]["r"], dividends=dividends)
    found = [
        value(model, Option(Call(p.get("K", terms["K"])), terms["T"], terms["style"]), p["s"])
        for p in case["points"]
    ]
    assert found == pytest.approx(case["values"], abs=max(1e-4, 0.1 ** case["trusted_decimals"]))


def test_american_calls_on_a_cash_dividend():
    model = BlackScholes(0.21, 0, dividends=[Dividend(29 / 365, 42)])
    assert value(model, Option(Call(2850), 30 / 365, "american"), 2950) == near(129.8035)
    for _, _, K, s, q, r, T, vol, dividends, wanted in EXTENSIONS["american_call_cash_dividend"][
        "rows"
    ]:
        model = BlackScholes(vol, r, q, dividends=[Dividend(*d) for d in dividends])
        assert value(model, Option(Call(K), T, "american"), s) == near(wanted)


def test_the_proportion_is_taken_before_the_cash():
    wanted = expected(lambda s: call(0.9 * s - 5, 90, 0.6), 0.4)
    assert value(paying(Dividend(0.4, 5, 0.1)), Option(Call(90), 1)) == near(wanted)


def test_heston_pays_them_too():
    plain = mol.Heston(1.5, 0.04, 0.3, -0.7, R)
    model, option = plain.replace(dividends=(Dividend(0.4, proportion=0.1),)), Option(Put(95), 1)
    wanted = mol.exact(plain, option, s=90, v=0.04).value
    assert mol.price(model, option, s=100, v=0.04).value == near(wanted)


@pytest.mark.parametrize("time", [0, 1.001])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_one_today_or_after_the_maturity_is_ignored(time, exercise):
    option = Option(Put(100), 1, exercise)
    assert value(paying(Dividend(time, 5)), option) == value(paying(), option)


def test_one_at_the_maturity_counts_unless_the_holder_exercises_first():
    model = paying(Dividend(1, 5))
    assert value(model, Option(Call(100), 1)) == near(call(100, 105, 1))
    assert value(model, Option(Call(100), 1, "american")) == near(call(100, 100, 1))
    assert value(model, Option(Put(100), 1)) == near(put(100, 105, 1) - put(100, 5, 1))


@pytest.mark.parametrize("cash", [90, 1000])
def test_one_larger_than_the_spot_leaves_nothing(cash):
    wanted = expected(lambda s: put(np.maximum(s - cash, 0), 50, 0.5), 0.5, [cash])
    assert value(paying(Dividend(0.5, cash)), Option(Put(50), 1)) == near(wanted)


@pytest.mark.parametrize(("payoff", "formula"), [(Call(100), call), (Put(100), put)])
def test_one_date_has_exercise_the_dividend_the_barrier_and_exercise_again(payoff, formula):
    def on_the_date(s):
        left = s - 8
        alive = np.maximum(formula(left, 100, 0.5), payoff(left))
        return np.maximum(payoff(s), np.where((left <= 65) | (left >= 130), 1.0, alive))

    option = Option(payoff, 1, [0.5], KnockOut(65, 130, rebate=1, dates=[0.5]))
    assert value(paying(Dividend(0.5, 8)), option) == near(expected(on_the_date, 0.5, [73, 138]))


def down_and_out(s, T, strike=100, level=90):
    image = (level / s) ** (2 * R / VOL**2 - 1) * call(level**2 / s, strike, T)
    return np.where(s > level, call(s, strike, T) - image, 0.0)


def barrier_value(cash):
    """Paths that stay above 90 until the dividend, by the method of images."""

    def later(s):
        return down_and_out(np.maximum(s - cash, 90), 0.5)

    image = 0.9 ** (2 * R / VOL**2 - 1) * expected(later, 0.5, [90 + cash], s=81)
    return expected(later, 0.5, [90 + cash]) - image


def test_a_dividend_can_drop_the_spot_through_a_barrier():
    model, out = paying(Dividend(0.5, 7)), barrier_value(7)
    assert value(model, Option(Call(100), 1, barrier=KnockOut(90))) == near(out)
    vanilla = expected(lambda s: call(s - 7, 100, 0.5), 0.5)
    assert value(model, Option(Call(100), 1, barrier=KnockIn(90))) == near(vanilla - out)


@pytest.mark.parametrize("order", [2, 4])
def test_the_order_in_space_survives_a_dividend_and_a_barrier(order):
    model, option = paying(Dividend(0.5, 7)), Option(Call(100), 1, barrier=KnockOut(90))
    scheme, sizes = mol.Richardson(mol.Rannacher(mol.TRBDF2())), np.array([40, 60, 80, 120, 160])
    grids = (mol.make_grid(model, option, n, order, s=100) for n in sizes)
    found = [mol.solve(model, option, grid=g, scheme=scheme, steps=400)(s=100) for g in grids]
    slope = -np.polyfit(np.log(sizes), np.log(abs(np.array(found) - barrier_value(7))), 1)[0]
    assert slope > order - 0.3


def test_cash_is_worth_its_discount_whatever_is_paid_out():
    assert value(paying(Dividend(0.3, 60), Dividend(0.6, 60)), Option(Cash(1), 1)) == near(
        math.exp(-R)
    )
