"""Ordinary inputs that could be misread: noisy payoffs, columns, units, and sizes."""

import math
import warnings
from dataclasses import astuple, replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import mol
from mol import BlackScholes, Call, Curve, Dividend, Heston, Option, Payoff, Put

BS, HESTON, CALL = (
    BlackScholes(0.25, 0.045),
    Heston(1.5, 0.04, 0.3, -0.9, 0.025),
    Option(Call(100), 1),
)
SPOTS = [98, 100, 102]
PUTS = [Option(Put(strike), 1) for strike in SPOTS]


def test_a_random_sum_of_vanillas_has_exactly_its_kinks():
    random = np.random.default_rng(0)
    for _ in range(300):
        scale, notional, count = (
            10 ** random.uniform(-4, 7),
            10 ** random.uniform(-9, 9),
            random.integers(1, 7),
        )
        strikes = scale * np.exp(np.cumsum(random.uniform(0.005, 0.4, count)))
        weights = notional * random.choice([-2, -1, 1, 2, random.uniform(0.1, 3)], count)
        kinds = random.choice(
            [Call, Put, lambda k, scale=scale: scale * mol.Digital(k), mol.Digital][
                : random.integers(1, 5)
            ],
            count,
        )
        if random.random() < 0.5 and count > 1 and weights[:-1].sum():  # as in a butterfly
            weights[-1] = -weights[:-1].sum()
        legs = sum(w * kind(k) for w, kind, k in zip(weights, kinds, strikes, strict=True))
        kinks = strikes[abs(weights) > 1e-9 * notional]
        assert Payoff(legs).kinks == approx(tuple(kinks), rel=1e-5), legs


@pytest.mark.parametrize(
    ("function", "kinks"),
    [
        (
            lambda s: (Call(8100.1) - 2 * Call(10000.2) + Call(11900.3))(s * s),
            np.sqrt([8100.1, 10000.2, 11900.3]),
        ),
        (lambda s: (Call(0.0091) - Call(0.0101))(1 / s), [1 / 0.0101, 1 / 0.0091]),
        (lambda s: np.round(np.maximum(s - 100, 0), 3), [100]),
        (sum(Call(90 + k) for k in range(21)), 90 + np.arange(21)),
    ],
)
def test_the_noise_of_any_function_is_no_kink(function, kinks):
    assert Payoff(function).kinks == approx(tuple(kinks), rel=1e-3)


def test_a_butterfly_of_bare_functions_is_priced_as_one_of_calls():
    legs = Call(90.1) - 2 * Call(100.2) + Call(110.3)
    wanted = mol.exact(HESTON, Option(legs, 1), s=100, v=0.04).value
    assert mol.solve(HESTON, Option(Payoff(legs), 1))(s=100, v=0.04) == approx(wanted, abs=2e-3)


def test_and_so_is_a_spread_of_exchanges():
    spread = Payoff(
        lambda a, b: np.maximum(b - 0.9 * a, 0) - np.maximum(b - 1.1 * a, 0), states=("s1", "s2")
    )
    wanted = mol.exact(BlackScholes(0.07**0.5, 0), Option(Call(90) - Call(110), 1), s=100).value
    found = mol.solve(mol.Basket([0.2, 0.3], 0.5, 0.05), Option(spread, 1))
    assert found(s1=100, s2=100) == approx(wanted, abs=5e-3)


@pytest.mark.parametrize(
    ("model", "maturity", "name"),
    [(Heston(1, 0.04, 1, -0.75, 0.03), 1, "v"), (Heston(0.5, 0.04, 1, -0.9, 0.03), 5, "s")],
)
def test_a_marginal_that_rings_warns(model, maturity, name):
    density = mol.density(model, maturity, s=100, v=0.04)
    with pytest.warns(mol.AccuracyWarning, match=f"marginal of {name} zigzags"):
        density.marginal(name)


@pytest.mark.parametrize("pricer", [mol.price, mol.exact])
@pytest.mark.parametrize("s", [SPOTS, SPOTS[:2], [SPOTS, SPOTS], 100])
def test_what_a_pricer_returns_has_its_volatility(pricer, s):
    quote = pricer(BS, PUTS, s=s)
    for prices in quote, quote.value:
        vols = mol.implied_vol(prices, PUTS, s=s, r=0.045)
        assert vols.shape == (3, *np.shape(s))
        assert vols == approx(0.25, abs=1e-5)


@pytest.mark.parametrize("v", [[0.04], [0.04, 0.05], [0.04, 0.05, 0.06]])
def test_a_quote_leads_with_its_options_whichever_state_varies(v):
    vols = mol.implied_vol(mol.exact(HESTON, PUTS, s=100, v=v), PUTS, s=100, r=0.025)
    for put, row in zip(PUTS, vols, strict=True):
        assert row == approx(
            mol.implied_vol(mol.exact(HESTON, put, s=100, v=v), put, s=100, r=0.025)
        )


def test_three_prices_with_three_spots_are_three_rows():
    prices = np.diag(mol.exact(BS, PUTS, s=SPOTS).value)
    assert mol.implied_vol(prices, PUTS, s=SPOTS, r=0.045) == approx([0.25] * 3)
    with pytest.raises(ValueError, match="r could go with the options or the spots"):
        mol.implied_vol(mol.exact(BS, PUTS, s=SPOTS), PUTS, s=SPOTS, r=[0.04, 0.045, 0.05])


@pytest.mark.parametrize("s", [100, [100]])
def test_calibrate_takes_what_the_others_return(s):
    quote = mol.exact(BS, PUTS, s=s)
    for given in {"prices": quote}, {"vols": mol.implied_vol(quote, PUTS, s=s, r=0.045)}:
        fit = mol.calibrate(BS.replace(vol=0.2), PUTS, parameters={"vol": (None, 1)}, s=s, **given)
        assert fit.parameters["vol"] == approx(0.25)


def test_a_volatility_of_zero_is_left_out():
    puts = [Option(Put(strike), 0.25) for strike in (60, 95, 100)]
    vols = mol.implied_vol([0, 1.9, 4], puts, s=100, r=0)
    fit = mol.calibrate(BlackScholes(0.3, 0), puts, parameters="vol", vols=vols, s=100)
    assert (fit.left_out, fit.parameters["vol"]) == (1, approx(vols[1:].mean()))


@pytest.mark.parametrize("model", [HESTON, BS.replace(dividends=[Dividend(0.3, proportion=0.1)])])
def test_exact_prices_a_list_as_it_does_each_member(model):
    payoffs = [
        Call(80),
        Call(130),
        Put(90),
        Put(0),
        mol.Digital(95),
        mol.Digital(99),
        Call(90) - Put(110),
    ]
    options = [[Option(payoff, T) for payoff in payoffs] for T in (0, 0.1, 2)]
    x = {"s": [85.0, 100]} | ({"v": 0.05} if model is HESTON else {})
    whole = mol.exact(model, options, **x)
    for i, j in np.ndindex(3, 7):
        one = mol.exact(model, options[i][j], **x)
        for name in "value", "delta", "gamma", "theta":
            assert getattr(whole, name)[i, j] == approx(getattr(one, name), abs=1e-10)


def test_rows_whose_labels_disagree_are_refused():
    options, shuffled = pd.Series(PUTS, list("abc")), pd.Series([7.0, 6, 8], list("bac"))
    for call in (
        lambda: mol.implied_vol(shuffled, options, s=100, r=0),
        lambda: mol.calibrate(BS, options, parameters="vol", prices=shuffled, s=100),
        lambda: mol.calibrate(
            BS, options, parameters="vol", prices=[6, 7, 8], weights=shuffled, s=100
        ),
        lambda: mol.price(HESTON, CALL, s=pd.Series(SPOTS, list("abc")), v=shuffled / 100),
        lambda: mol.implied_vol(shuffled.to_frame().T, options.to_frame().T, s=100, r=0),
        lambda: mol.implied_vol(xr.DataArray(shuffled), options, s=100, r=0),
        lambda: mol.Basket(shuffled.sort_index() / 30, 0, 0, q=shuffled / 100),
        lambda: Curve(pd.Series([1, 2, 3], list("abc")), shuffled),
        lambda: mol.parity(1, pd.Series(SPOTS, list("abc")), shuffled, [1, 2, 3], s=100),
    ):
        with pytest.raises(ValueError, match=r"\w and \w+ have different row labels"):
            call()
    assert mol.implied_vol(shuffled.reindex(options.index), options, s=100, r=0) == approx(
        mol.implied_vol([6, 7, 8], PUTS, s=100, r=0)
    )
    for pricer in mol.price, mol.exact:
        with pytest.raises(TypeError, match="option must be in an order"):
            pricer(BS, set(PUTS), s=100)


@pytest.mark.parametrize("box", [float, Decimal])
def test_a_column_of_objects_is_read(box):
    plain = [5.5, 6.5, 7.25]
    column = pd.Series(list(map(box, plain)), dtype=object)
    for invalid in "raise", "mask":
        vols = (mol.implied_vol(x, PUTS, s=100, r=0, invalid=invalid) for x in (column, plain))
        assert np.array_equal(*vols)
    assert np.array_equal(mol.exact(BS, CALL, s=column).value, mol.exact(BS, CALL, s=plain).value)
    assert Curve(column, plain) == Curve(plain, plain)
    with pytest.raises(TypeError, match="s must be"):
        mol.price(BS, CALL, s=pd.Series([100, "101"], dtype=object))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: mol.price(BlackScholes(25, 0.04), Option(Put(1), 0.001), s=1),
            "vol = 25 .* per cent",
        ),
        (lambda: mol.sensitivity(BlackScholes(0.2, 4.5), CALL, "r", s=1), "r = 4.5 .* 0.045"),
        (lambda: HESTON.replace(sigma=30), "sigma = 30"),
        (lambda: replace(BS, q=2), "q = 2"),
        (lambda: mol.Basket([20, 30], 0, 0), "vol = 20"),
        (lambda: Option(Call(100), 365), "maturity = 365 .* days"),
        (lambda: Option(Put(100), 365, [91, 182]), "maturity = 365"),
        (lambda: Dividend(90, 2), "time = 90 .* days"),
        (lambda: mol.KnockOut(80, window=(0, 90)), "window = 90 .* days"),
        (lambda: mol.products.asian(Call(100), [91, 182]), "dates = 182"),
        (lambda: Curve([91, 182], [0.01, 0.02]), "times = 182 .* days"),
        (lambda: BlackScholes(0.2, Curve([1, 2], [4.5, 5])), "r = 5"),
        (lambda: BlackScholes(0.2, Curve.from_zero_rates([1, 2], [4.5, 5])), "rates = 5"),
        (lambda: Curve.from_discounts([1, 2], [99, 98]), "factors = 99 .* per cent"),
        (lambda: Curve.from_implied_vols([1, 2], [20, 21]), "vols = 21"),
        (lambda: mol.calibrate(BS, PUTS, parameters="vol", vols=[26, 25, 24], s=100), "vols = 26"),
        (lambda: mol.implied_vol(0.1, PUTS[0], s=100, r=4.5), "r = 4.5"),
        (lambda: mol.Costs(91, 0.001), "interval = 91"),
        (lambda: mol.implied_vol(0.1, PUTS[0], s=100, r=Curve([1], [4.5])), "r = 4.5"),
        (lambda: BlackScholes(0.2, -1.5), "r = -1.5"),
        (lambda: mol.exact_strip(BS, [100], 365, s=100), "maturity = 365"),
    ],
)
def test_another_unit_gets_one_warning_at_the_users_line(call, message):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mol.AccuracyWarning)
        with pytest.warns(mol.UnitWarning, match=message) as caught:
            call()
    assert [one.filename for one in caught if one.category is mol.UnitWarning] == [__file__]
    assert not issubclass(mol.UnitWarning, mol.AccuracyWarning)


def test_replace_keeps_the_fields_that_unpacking_leaves_out():
    quote = mol.price(BS, CALL, s=100)
    assert replace(quote, value=1.0).errors == quote.errors != None  # noqa: E711
    assert len(astuple(replace(quote, value=1.0))) == 6


def test_text_stays_text(tmp_path):
    table = mol.sweep(lambda label: 1.5e-7, {"label": ["a;=1+1", "1e+5"]})
    assert table.to_csv().splitlines()[1] == '"a;=1+1",1.5e-07'
    assert r"1e+5 & $1.5 \times 10^{-7}$" in table.to_latex()
    mol.convergence(HESTON, CALL, levels=2, shape=(9, 7), s=100, v=0.04).to_csv(tmp_path / "a.csv")
    assert "\n9x7," in (tmp_path / "a.csv").read_text("cp1252")
    mol.sweep(lambda label: 0, {"label": ["θ"]}).to_csv(tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_bytes().startswith("\ufefflabel,".encode())


def test_a_curve_is_integrated_at_all_its_own_times():
    t = np.arange(1, 50 * 365 + 1) / 365
    assert Curve(t, 0.001 * (t - 0.5 / 365)).integral(t) == approx(0.0005 * t**2)


def test_dividends_of_one_date_act_as_one():
    many = [Dividend(0.5, 1e-3, 1e-5)] * 5000
    one = Dividend(0.5, 100 * (1 - (1 - 1e-5) ** 5000), 1 - (1 - 1e-5) ** 5000)
    found, wanted = (mol.price(BS.replace(dividends=d), CALL, s=100) for d in (many, [one]))
    assert found.value == approx(wanted.value, abs=1e-8)


def test_a_fit_to_more_strikes_than_one_slice_holds():
    strikes = np.linspace(60, 160, 4500)
    prices, calls = (
        mol.exact_strip(HESTON, strikes, 1, s=100, v=0.05),
        [Option(Call(k), 1) for k in strikes],
    )
    fit = mol.calibrate(HESTON, calls, parameters="v", prices=prices, s=100, v=0.04)
    assert fit.state["v"] == approx(0.05)


TIMES, LINE = np.linspace(0.001, 1, 200), np.linspace(80, 120, 200)
WAVY = Curve(TIMES, 0.03 + 0.01 * np.sin(TIMES))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: mol.price(BS.replace(r=WAVY), CALL, s=100), "Curve's times"),
        (lambda: mol.exact(HESTON.replace(kappa=WAVY), CALL, s=100, v=0.04), "Curve's times"),
        (lambda: mol.solve(BS, Option(Put(100), 1, TIMES)), "dates"),
        (
            lambda: mol.solve(BS.replace(dividends=[Dividend(t, 0.01) for t in TIMES]), CALL),
            "dividends",
        ),
        (lambda: mol.solve(BS, Option(Payoff(np.sin, LINE), 1)), "kinks"),
        (lambda: mol.solve(HESTON, CALL, keep=TIMES[:9]), "keep"),
        (lambda: mol.density(HESTON, 1, keep=TIMES[:9], s=100, v=0.04), "keep"),
        (lambda: mol.price(BS, [CALL] * 200, s=LINE), "option with s"),
        (lambda: mol.exact(BS, [CALL] * 200, s=LINE), "option with s"),
        (lambda: mol.sensitivity(BS, [CALL] * 200, "s", s=LINE), "option with s"),
        (lambda: mol.implied_vol(9, [CALL] * 200, s=LINE[:, None], r=0), "option with price and s"),
        (lambda: mol.exact(HESTON, CALL, s=LINE[:, None], v=TIMES), "s with v"),
        (lambda: mol.calibrate(BS, [CALL] * 200, parameters="vol", prices=LINE, s=100), "options"),
        (lambda: mol.exact_strip(BS, np.ones(1000), 1, s=100), "strikes"),
        (lambda: mol.Jumps(1, np.ones_like, np.linspace(0, 1, 100)), "support"),
        (lambda: mol.sweep(math.hypot, {"x": LINE, "y": LINE}), "cases"),
        (lambda: mol.sinh_nodes(0, 1, 10**5, 0.5, 0.1), "n"),
        (lambda: mol.Grid(x=LINE, y=LINE).d("x").tocsr(), "the grid"),
        (lambda: mol.spectrum(mol.System.from_matrices(np.eye(300), [])), "dense"),
        (lambda: mol.amplification(mol.Douglas(), LINE, LINE[:, None]), "z0"),
        (lambda: mol.min_stable_theta(mol.Douglas), "dims"),
    ],
)
def test_one_guard_names_the_argument_and_the_limit(call, name, monkeypatch):
    monkeypatch.setattr(mol.limits, "max_bytes", 1e6)
    with pytest.raises(ValueError, match=rf"{name}\b.* asks for too much: .* mol.limits.max_bytes"):
        call()


@pytest.mark.parametrize("std", [9, 40])
def test_jumps_that_no_grid_holds_are_refused(std):
    model = BS.replace(jumps=mol.MertonJumps(1, 0, std))
    for call in lambda: mol.price(model, CALL, s=100), lambda: mol.solve(model, CALL):
        with pytest.raises(ValueError, match="jumps are too large"):
            call()


def chain(noise):
    T, K = (x.ravel() for x in np.meshgrid([0.1, 0.5, 2], np.linspace(80, 120, 21)))
    model = BlackScholes(0.3, Curve([0.3, 1], [0.01, 0.04]), 0.02)
    call, put = (
        mol.exact(model, [Option(kind(k), t) for k, t in zip(K, T, strict=True)], s=100).value
        for kind in (Call, Put)
    )
    return model, T, K, call + noise * np.random.default_rng(0).uniform(-1, 1, T.size), put


@pytest.mark.parametrize("noise", [0, 0.005])
def test_parity_finds_the_curves_in_spite_of_bad_rows(noise):
    model, T, K, call, put = chain(noise)
    call[[3, 7]], put[[20, 31]] = [np.nan, 90], [0, put[31] + 1]
    T[40] = 0.7  # a maturity with one strike
    found, close = mol.parity(T, K, call, put, s=100), 1e-12 + noise / 20
    assert np.flatnonzero(~found.used).tolist() == [3, 7, 20, 31, 40]
    assert found.times.tolist() == [0.1, 0.5, 2]
    assert found.discounts == approx(np.exp(-model.r.integral(found.times)), abs=close)
    assert found.q.integral(found.times) == approx(0.02 * found.times, abs=close)
    assert found.forward == approx(100 * np.exp(model.r.integral(T) - 0.02 * T), rel=close)


def test_parity_refuses_or_doubts_what_is_no_chain():
    _, T, K, call, put = chain(0)
    with pytest.raises(ValueError, match="exchanged"):
        mol.parity(T, K, put, call, s=100)
    with pytest.raises(ValueError, match="unit of strike"):
        mol.parity(T, K, 100 * call, 100 * put, s=100)
    with pytest.warns(mol.AccuracyWarning, match="maturity 0.5, .* left out"):
        assert mol.parity(T, K, call, put * np.where(T == 0.5, 3, 1), s=100).times.size == 2
    with pytest.raises(ValueError, match="two strikes"):
        mol.parity(T, 100, call, put, s=100)
    with pytest.warns(mol.AccuracyWarning, match="discount at maturity"):
        mol.parity(T, K, call + 2 * np.random.default_rng(0).uniform(size=T.size), put, s=100)
