import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from mol import (
    AccuracyWarning,
    BlackScholes,
    Call,
    Curve,
    Digital,
    Dividend,
    Heston,
    KnockOut,
    Option,
    Put,
    Quote,
    exact,
    implied_vol,
    price,
)
from studies.reference import EXTENSIONS

CALL, PUT = Option(Call(100), 1), Option(Put(100), 1, "american")
WORTH = exact(BlackScholes(0.2, 0.03), CALL, s=100).value


def undetermined():
    return pytest.warns(AccuracyWarning, match="does not determine the volatility")


@pytest.mark.parametrize("kind", [Call, Put])
@pytest.mark.parametrize(("vol", "maturity"), [(0.01, 1 / 365), (0.3, 1), (2, 5)])
def test_it_inverts_black_scholes(kind, vol, maturity):
    s = 100 * np.exp(np.linspace(-3, 3, 7) * vol * math.sqrt(maturity))
    option = Option(kind(100), maturity)
    value = exact(BlackScholes(vol, -0.01, 0.01), option, s=s).value
    assert_allclose(implied_vol(value, option, s=s, r=-0.01, q=0.01), vol, rtol=1e-9)


def test_far_out_of_the_money():
    s, vol = np.geomspace(1, 100, 50), 0.15
    quote = exact(BlackScholes(vol, 0), CALL, s=s)
    assert quote.value[0] < 1e-200
    assert_allclose(implied_vol(quote, CALL, s=s, r=0), vol, rtol=1e-9)
    option = Option(Call(120), 7 / 365)
    quote = exact(Heston(1.5, 0.04, 0.5, -0.7, 0.02), option, s=100, v=0.04)
    assert implied_vol(quote, option, s=100, r=0.02) == pytest.approx(0.155558, abs=1e-6)


def test_curves_and_proportional_dividends():
    terms = {
        "r": Curve([0.5, 2], [0.01, 0.06]),
        "q": math.sin,
        "dividends": [Dividend(0.7, 0, 0.1)],
    }
    options = [Option(Put(90), T) for T in (0.3, 1, 0.7)]
    values = [exact(BlackScholes(0.3, **terms), one, s=100).value for one in options]
    assert_allclose(implied_vol(values, options, s=100, **terms), 0.3, rtol=1e-10)


def test_at_and_beyond_the_bounds():
    assert implied_vol(20, CALL, s=120, r=0) == implied_vol(0, CALL, s=80, r=0) == 0
    for value in (19.9, 120, [25, -1]):
        with pytest.raises(ValueError, match=r"price .* no-arbitrage bounds \[20, 120\)"):
            implied_vol(value, CALL, s=120, r=0)
    for option in (Option(Digital(100), 1), Option(Call(100), 1, barrier=KnockOut(80))):
        with pytest.raises(ValueError, match="option must be a European call or put"):
            implied_vol(5, option, s=100, r=0)
    with pytest.raises(ValueError, match="maturity must be positive"):
        implied_vol(5, Option(Call(100), 0), s=100, r=0)
    with pytest.raises(ValueError, match="must broadcast"):
        implied_vol([5, 6], [CALL] * 3, s=100, r=0)
    with pytest.raises(ValueError, match="invalid must be one of"):
        implied_vol(5, CALL, s=100, r=0, invalid="skip")


def test_a_price_that_does_not_determine_the_volatility_warns():
    for quote in (Quote(3e-7, 1e-5), Quote(-1e-6, 1e-5), Quote(0.0, 0.0)):
        with undetermined():
            implied_vol(quote, CALL, s=50, r=0.02)
    with undetermined():
        implied_vol(exact(BlackScholes(0.1, 0.03), CALL, s=300).value, CALL, s=300, r=0.03)
    assert implied_vol(Quote(WORTH, 1e-4), CALL, s=100, r=0.03) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "values",
    [
        [WORTH, 1.0],
        [WORTH, math.nan],
        [WORTH, math.inf],
        [WORTH, None],
        [WORTH, np.ma.masked],
        np.ma.array([WORTH, WORTH], mask=[False, True]),
        pd.Series([WORTH, None], dtype="Float64", index=[7, 3]),
        pd.Series([WORTH, pd.NA]),
    ],
)
def test_bad_rows_are_masked_or_refused(values):
    for options in (CALL, pd.Series([CALL, CALL], index=[7, 3]), np.array([CALL, CALL])):
        vols = implied_vol(values, options, s=100, r=0.03, invalid="mask")
        assert vols.tolist() == [pytest.approx(0.2), None]
    with pytest.raises((ValueError, TypeError), match="price"):
        implied_vol(values, CALL, s=100, r=0.03)


def test_any_column_may_have_gaps_and_any_sequence_holds_options():
    options = (Option(Call(100), T) for T in (1, 1, 1, 0))
    rows = {"s": [100, math.nan, 100, 100], "r": [0.03, 0.03, None, 0.03], "invalid": "mask"}
    assert implied_vol(WORTH, options, **rows).mask.tolist() == [False, True, True, True]
    assert implied_vol(-1, CALL, s=100, r=0, invalid="mask") is np.ma.masked
    vols = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
    table = [[exact(BlackScholes(vol, 0.03), CALL, s=100).value for vol in row] for row in vols]
    assert implied_vol(table, [[CALL] * 3] * 2, s=100, r=0.03) == pytest.approx(vols)
    assert implied_vol(WORTH, [[CALL] * 3] * 2, s=100, r=0.03).shape == (2, 3)
    assert implied_vol([], [], s=100, r=0).shape == (0,)
    with pytest.raises(TypeError, match="price must be"):
        implied_vol(["1", "2"], CALL, s=100, r=0, invalid="mask")


def andersen_lake(option, s, vol, r, q):
    today, days = ql.Date(2, 1, 2030), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(s)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (q, r)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)),
    )
    kind = ql.Option.Call if isinstance(option.payoff, Call) else ql.Option.Put
    exercise = ql.AmericanExercise(today, today + round(360 * option.maturity))
    contract = ql.VanillaOption(ql.PlainVanillaPayoff(kind, option.payoff.strike), exercise)
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    contract.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
    return contract.NPV()


@pytest.mark.parametrize(
    ("payoff", "T", "s", "vol", "r", "q"),
    [
        (Put(100), 1, 100, 0.25, 0.05, 0),
        (Put(100), 1, 83, 0.2, 0.05, 0),  # beside the exercise boundary
        (Put(100), 1, 81, 0.2, 0.05, 0),  # with a time value of 0.0003
        (Put(100), 0.1, 125, 0.3, 0.05, 0),
        (Put(100), 5, 30, 1.5, 0.1, 0),
        (Call(1.2), 2, 1.25, 0.08, 0.01, 0.06),
        (Call(100), 1, 110, 0.2, 0.05, 0),  # never exercised early
    ],
)
def test_american_options_against_quantlib(payoff, T, s, vol, r, q):
    option = Option(payoff, T, "american")
    found = implied_vol(andersen_lake(option, s, vol, r, q), option, s=s, r=r, q=q)
    assert found == pytest.approx(vol, abs=1e-4)


def test_american_prices_at_and_beyond_the_bounds():
    with undetermined():
        assert not implied_vol([30, 30.00001], PUT, s=70, r=0.05).any()
    with undetermined():
        implied_vol(1e-9, PUT, s=300, r=0.05)
    for value in (29.9, 100):
        with pytest.raises(ValueError, match=r"no-arbitrage bounds \[30, 100\)"):
            implied_vol(value, PUT, s=70, r=0.05)
    vols = implied_vol([29.9, 31, 99.9], PUT, s=70, r=0.05, invalid="mask")
    assert vols.mask.tolist() == [True, False, True]
    assert price(BlackScholes(vols[1], 0.05), PUT, s=70).value == pytest.approx(31, abs=3e-4)


def test_cash_dividends_against_published_prices():
    case = EXTENSIONS["cash_dividend"]
    calls = [Option(Call(point["K"]), 1) for point in case["points"]]
    vols = implied_vol(case["values"], calls, s=100, r=0.06, dividends=[Dividend(0.5, cash=7)])
    assert_allclose(vols, 0.3, atol=1e-4)
    call, paid = Option(Call(2850), 30 / 365, "american"), [Dividend(29 / 365, cash=42)]
    assert implied_vol(129.8035, call, s=2950, r=0, dividends=paid) == pytest.approx(0.21, abs=1e-4)


def test_the_floor_is_the_best_exercise_without_noise():
    # The put waits for the dividend, and the call does not.
    market = {"s": 100, "r": Curve([0.25, 1], [0.02, 0.06]), "dividends": [Dividend(0.5, cash=20)]}
    bond = math.exp(-0.02)
    for payoff, floor in ((Put(110), 130 * bond - 100), (Call(90), 100 - 90 * bond)):
        option = Option(payoff, 1, "american")
        with pytest.raises(ValueError, match=rf"bounds \[{floor:.10g}, "):
            implied_vol(floor - 1e-6, option, **market)
        model = BlackScholes(0.3, market["r"], dividends=market["dividends"])
        found = implied_vol(price(model, option, s=100), option, **market)
        assert found == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "exercise", "cash"),
    [
        (Put, "american", 0),
        (Call, "american", 2),
        (Put, "european", 2),
        (Put, [0.25, 0.5, 0.75], 1),
    ],
)
def test_a_steep_smile_is_searched_in_layers_and_found_as_each_alone_was_priced(
    kind, exercise, cash
):
    market = {"r": 0.04, "q": 0.01, "dividends": [Dividend(0.4, cash)] * bool(cash)}
    strikes = [60, 75, 85, 90, 95, 100, 100, 105, 110, 125, 160]
    vols = [0.9, 0.5, 0.33, 0.28, 0.24, 0.2, 0.3, 0.18, 0.19, 0.4, 0.8]
    spots = np.linspace(97, 103, len(strikes))
    options = [Option(kind(strike), 0.75, exercise) for strike in strikes]
    prices = [
        price(BlackScholes(vol, **market), option, tol=1e-5, s=s).value
        for vol, option, s in zip(vols, options, spots, strict=True)
    ]
    assert_allclose(implied_vol(prices, options, s=spots, **market), vols, atol=2e-5)
