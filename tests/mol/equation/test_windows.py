"""Barriers and exercise over part of an option's life, and knock-ins that may be exercised."""

import math

import numpy as np
import pytest

import mol
from mol import BlackScholes, Call, Cash, KnockIn, KnockOut, Option, Put
from studies.reference import EXTENSIONS

VOL, R, Q = 0.25, 0.05, 0.01
MODEL = BlackScholes(VOL, R, Q)
DRIFT = R - Q - VOL**2 / 2
NODES, WEIGHTS = np.polynomial.legendre.leggauss(300)


def carried(f, t, low=5.0, high=2000.0, level=None):
    """The value of f(spot at t) within (low, high), on the paths that do not touch `level`."""
    half = math.log(high / low) / 2
    y = math.log(low) + half * (1 + NODES)
    paid = math.exp(-R * t) * half * WEIGHTS * f(np.exp(y))

    def worth(s):
        x, variance = np.log(s)[..., None], VOL**2 * t
        density = np.exp(-((y - x - DRIFT * t) ** 2) / (2 * variance))
        if level:  # a Brownian bridge's chance to miss it
            density *= -np.expm1(-2 * (x - math.log(level)) * (y - math.log(level)) / variance)
        return density @ paid / math.sqrt(2 * math.pi * variance)

    return worth


def formula(payoff, T):
    return lambda s: mol.exact(MODEL, Option(payoff, T), s=s).value


def value(option, model=MODEL, s=100):
    return mol.price(model, option, s=s).value


def near(wanted):
    return pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("window", [(0, 0.4), (0.3, 0.7), (0.6, 1)])
@pytest.mark.parametrize(
    ("payoff", "side"), [(Call(100), {"lower": 90}), (Put(105), {"upper": 112})]
)
def test_windows_against_quadrature(payoff, side, window):
    (start, end), (level,) = window, side.values()
    alive = (level, 2000) if "lower" in side else (5, level)
    if end < 1:
        wanted = carried(formula(payoff, 1 - end), end - start, *alive, level)
    else:
        paying = (payoff.strike, 2000) if "lower" in side else (5, payoff.strike)
        wanted = carried(payoff, end - start, *paying, level)
    wanted = (carried(wanted, start, *alive) if start else wanted)(100)
    assert value(Option(payoff, 1, barrier=KnockOut(**side, window=window))) == near(wanted)
    knock_in = Option(payoff, 1, barrier=KnockIn(**side, window=window))
    assert value(knock_in) == near(formula(payoff, 1)(100) - wanted)


def test_a_payoff_that_pays_only_beyond_the_barrier():
    payoff, vanilla = Call(120), formula(Call(120), 1)(100)
    wanted = carried(formula(payoff, 0.5), 0.5, 5, 110, 110)(100)
    assert value(Option(payoff, 1, barrier=KnockOut(upper=110, window=(0, 0.5)))) == near(wanted)
    assert value(Option(payoff, 1, [1.0 - 1e-6], KnockIn(upper=110))) == near(vanilla)
    american = Option(Put(80), 1, "american")
    assert value(Option(Put(80), 1, "american", KnockIn(lower=90))) == near(value(american))


def test_a_spot_beyond_the_barrier_lives_until_the_window_opens():
    wanted = carried(carried(Call(100), 0.5, 100, 2000, 90), 0.5, 90)(80)
    assert value(Option(Call(100), 1, barrier=KnockOut(90, window=(0.5, 1))), s=80) == near(wanted)
    assert value(Option(Call(100), 1, barrier=KnockOut(90, rebate=2, window=(0, 0.5))), s=80) == 2


def test_each_side_pays_its_own_rebate():
    # After 10 years no path is left, so this is the perpetual claim: a sum of two powers.
    powers = np.roots([VOL**2 / 2, DRIFT, -R])
    weights = np.linalg.solve(np.array([[0.8], [1.25]]) ** powers, [2, 5])
    spots = np.array([85, 100, 120])
    option = Option(Cash(0), 10, barrier=KnockOut(80, 125, rebate=(2, 5)))
    assert value(option, s=spots) == near((spots[:, None] / 100) ** powers @ weights)
    assert value(option, s=[70, 130]).tolist() == [2, 5]


def test_each_side_pays_its_own_rebate_on_a_date():
    option = Option(Call(100), 1, barrier=KnockOut(80, 125, rebate=(2, 5), dates=[0.5]))
    rebates = 2 * carried(np.ones_like, 0.5, high=80)(100) + 5 * carried(np.ones_like, 0.5, 125)(
        100
    )
    assert value(option) == near(rebates + carried(formula(Call(100), 0.5), 0.5, 80, 125)(100))


def test_published_dated_barriers():
    case = EXTENSIONS["dated_barriers"]
    model = BlackScholes(case["params"]["sigma"], case["params"]["r"])
    for point, wanted in zip(case["points"], case["values"], strict=True):
        barrier = KnockOut(point["B"], dates=np.linspace(0, 0.2, point["dates"] + 1)[1:])
        assert value(Option(Call(100), 0.2, barrier=barrier), model) == near(wanted)


def test_exercise_from_a_later_date_is_the_mean_of_an_american_price():
    later = carried(lambda s: value(Option(Put(100), 0.5, "american"), s=s), 0.5, 30, 300)
    assert value(Option(Put(100), 1, "american", exercise_from=0.5)) == near(later(100))
    assert value(Option(Put(100), 1, "american", exercise_from=0.5), s=50) < 49


def test_exercise_from_the_maturity_is_european():
    option = Option(Put(100), 1, "american", exercise_from=1)
    assert value(option) == near(formula(Put(100), 1)(100))


@pytest.mark.parametrize("row", EXTENSIONS["american_knock_in"]["rows"])
def test_published_american_knock_ins(row):
    (sign, level, strike, wanted), p = row, EXTENSIONS["american_knock_in"]["params"]
    barrier = KnockIn(**{"lower" if level < p["s"] else "upper": level}, rebate=p["rebate"])
    option = Option((Call if sign > 0 else Put)(strike), p["T"], "american", barrier)
    assert value(option, BlackScholes(p["vol"], p["r"], p["q"]), p["s"]) == near(wanted)


def test_a_knock_in_that_is_hit_is_the_american_option():
    plain = value(Option(Put(100), 1, "american"), s=88)
    assert value(Option(Put(100), 1, "american", KnockIn(90)), s=88) == near(plain)
