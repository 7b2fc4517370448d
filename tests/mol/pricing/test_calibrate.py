import math
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mol
from mol import (
    AccuracyWarning,
    BlackScholes,
    Call,
    Curve,
    Digital,
    Heston,
    KouJumps,
    MertonJumps,
    Option,
    Put,
    calibrate,
    exact,
    implied_vol,
    price,
)
from mol._exact.surface import Surface
from studies import dax

HESTON, START = Heston(2, 0.05, 0.5, -0.6, 0.03), Heston(1, 0.08, 0.3, -0.3, 0.03)
FIVE = ["kappa", "theta", "sigma", "rho", "v"]
CALLS = [Option(Call(k), T) for T in (0.25, 1, 2) for k in (80, 90, 100, 110, 120)]
PRICES = np.array([exact(HESTON, one, s=100, v=0.04).value for one in CALLS])
TRUTH = [2, 0.05, 0.5, -0.6, 0.04]


def fitted(fit):
    return list(fit.parameters.values())


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (HESTON.replace(jumps=MertonJumps(20, -0.2, 0.01)), {"v": 0.04}),
        (HESTON.replace(rho=-1, dividends=[mol.Dividend(0.3, proportion=0.1)]), {"v": 1e-3}),
        (BlackScholes(0, 0.03), {}),
        (mol.RegimeSwitching([0.1, 0.4], [[-1, 1], [2, -2]], [0, 0.05]), {"regime": 1}),
    ],
)
def test_a_surface_has_the_values_of_exact(model, state):
    payoffs = Call(70), Put(101), Digital(130), Call(0) + 3 * Digital(0), Put(90) - Call(90) + 1
    options = [Option(payoff, T) for T in (0, 0.02, 3) for payoff in payoffs]
    x = {"s": 100.0, **state}
    wanted = [exact(model, one, **x).value for one in options]
    assert_allclose(Surface(model, options, x)(model, x), wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize("start", [*dax.STARTS, (1, 0.04, 0, 0, 0)])
def test_the_dax_surface_under_heston(start):
    fit = dax.fit_heston(start)
    assert dax.squared_error(fit) == pytest.approx(177.2, abs=0.1)
    assert_allclose(fitted(fit), [15.663, 0.07459, 3.3619, -0.5115, 0.19566], rtol=1e-3)


def test_the_dax_surface_under_bates():
    assert dax.squared_error(dax.fit_bates()) <= 39


def test_prices_and_vols_recover_the_parameters():
    for quotes in ({"prices": PRICES}, {"vols": implied_vol(PRICES, CALLS, s=100, r=0.03)}):
        fit = calibrate(START, CALLS, **quotes, parameters=FIVE, s=100, v=0.09)
        assert_allclose(fitted(fit), TRUTH, rtol=1e-6)
        assert exact(fit.model, CALLS[3], **fit.state).value == pytest.approx(PRICES[3])


def test_jumps_curves_and_barriers():
    truth = BlackScholes(Curve([0.5, 2], [0.3, 0.2]), 0.03, jumps=KouJumps(1, 0.3, 4, 5))
    start = BlackScholes(Curve([0.5, 2], [0.2, 0.1]), 0.03, jumps=KouJumps(0, 0.3, 9, 5))
    quotes = [exact(truth, one, s=100).value for one in CALLS]
    fit = calibrate(start, CALLS, prices=quotes, parameters=["vol", "intensity", "eta_up"], s=100)
    assert_allclose([*fit.model.vol.values, *fitted(fit)[1:]], [0.3, 0.2, 1, 4], rtol=1e-6)
    barrier = Option(Call(100), 1, barrier=mol.KnockIn(90))
    quote = exact(BlackScholes(0.3, 0.03), barrier, s=100)
    fit = calibrate(BlackScholes(0.2, 0.03), barrier, prices=quote, parameters="vol", s=100)
    assert fit.model.vol == pytest.approx(0.3)
    assert math.isnan(fit.errors["vol"])


def test_weights_and_errors_are_those_of_a_weighted_mean():
    rng = np.random.default_rng(0)
    vols, weights = rng.normal(0.25, 0.01, 15), rng.uniform(0, 3, 15)
    fit = calibrate(
        BlackScholes(0.1, 0), CALLS, vols=vols, weights=weights, parameters="vol", s=100
    )
    mean = np.average(vols, weights=weights)
    assert_allclose(fit.residuals, mean - vols, atol=1e-7)
    error = math.sqrt(np.average((vols - mean) ** 2, weights=weights) / 14)
    assert fit.errors["vol"] == pytest.approx(error, rel=1e-3)


def test_missing_quotes_are_left_out_and_the_fit_pickles_and_draws():
    table = pd.DataFrame({"option": CALLS, "price": PRICES, "weight": 1.0}, index=range(15, 0, -1))
    table.loc[15, "price"], table.loc[14, ["price", "weight"]] = None, [50, None]
    for quotes in (table.price, np.ma.array(PRICES, mask=np.arange(15) == 0)):
        given = {"prices": quotes, "weights": table.weight, "parameters": FIVE}
        fit = pickle.loads(pickle.dumps(calibrate(START, table.option, **given, s=100, v=0.09)))
        assert (fit.left_out, np.flatnonzero(fit.residuals.mask).tolist()) == (2, [0, 1])
        assert_allclose(fitted(fit), TRUTH, rtol=1e-5)
    assert "13 prices, 2 left out" in str(fit)
    dots, line, *_ = fit.plot(Figure().subplots()).lines
    assert_allclose([dots.get_ydata(), line.get_ydata()], [PRICES[2:5]] * 2, rtol=1e-6)


def test_limits_hold():
    fit = calibrate(HESTON, CALLS, prices=PRICES, parameters={"rho": (-0.5, 0)}, s=100, v=0.04)
    assert fit.model.rho == pytest.approx(-0.5)
    steep = [exact(HESTON.replace(rho=-1, sigma=0.6), one, s=100, v=0.04).value for one in CALLS]
    fit = calibrate(HESTON, CALLS, prices=steep, parameters="rho", s=100, v=0.04)
    assert -1 <= fit.model.rho < -0.999


def test_it_warns_if_it_stops_short_or_cannot_tell():
    with pytest.warns(AccuracyWarning, match="stopped short"):
        fit = calibrate(START, CALLS, prices=PRICES, parameters="v", max_trials=2, s=100, v=0.5)
    assert not fit.converged
    with pytest.warns(AccuracyWarning, match="kappa, theta, lam not identified"):
        calibrate(START, CALLS, prices=PRICES, parameters=[*FIVE, "lam"], s=100, v=0.04)
    idle = HESTON.replace(jumps=MertonJumps(0, 0.1, 0.1))
    with pytest.warns(AccuracyWarning, match="^mean not identified"):
        calibrate(idle, CALLS, prices=PRICES, parameters=["v", "mean"], s=100, v=0.09)
    with pytest.warns(AccuracyWarning, match="not identified"):
        calibrate(START, CALLS[:2], prices=PRICES[:2], parameters=FIVE, s=100, v=0.04)


def test_a_diffusion_is_fitted_to_vols_through_the_pde():
    model = mol.Diffusion(
        {"s": (0, math.inf)},
        lambda s: 0.02 * s,
        lambda s, variance: variance * s**2,  # it refuses the negative ones that a fit may try
        0.03,
        parameters={"variance": 0.5},
    )
    fit = calibrate(model, CALLS[5:10], vols=[0.2] * 5, parameters="variance", s=100)
    assert fit.model.parameters["variance"] == pytest.approx(0.04, rel=1e-4)


def test_american_vols_with_a_european_among_them():
    options = [Option(Put(110), 1, "american"), Option(Put(90), 1, "american"), CALLS[0]]
    vols = [0.25, 0.26, 0.24]
    fit = calibrate(BlackScholes(0.4, 0.06), options, vols=vols, parameters="vol", s=100)
    assert_allclose(fit.residuals, [0, -0.01, 0.01], atol=2e-4)


def test_heston_is_recovered_from_american_prices():
    puts = [Option(Put(k), T, "american") for T in (0.25, 1.5) for k in (85, 100, 110)]
    quotes = [price(HESTON, put, tol=1e-3, s=100, v=0.04).value for put in puts]
    fit = calibrate(START, puts, prices=quotes, parameters=FIVE, tol=1e-3, s=100, v=0.06)
    assert_allclose(fitted(fit), TRUTH, rtol=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vols": PRICES}, "exactly one of prices and vols"),
        ({"prices": None}, "exactly one of prices and vols"),
        ({"prices": PRICES[1:]}, "prices must have the shape of options"),
        ({"prices": PRICES * math.nan}, "prices must hold a quote"),
        ({"prices": None, "vols": -PRICES}, "vols must be positive"),
        ({"weights": -1}, "weights must be"),
        ({"weights": [1, 2]}, "weights must broadcast"),
        ({"parameters": ["kapa"]}, "parameters must be one of .*'kappa'"),
        ({"parameters": []}, "parameters must name"),
        ({"parameters": ["v", "v"]}, "each once"),
        ({"parameters": {"rho": (2, 3)}}, r"parameters\['rho'\]"),
        ({"s": [90, 100]}, "single numbers"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(ValueError, match=message):
        calibrate(
            START, CALLS, **{"prices": PRICES, "parameters": FIVE, "s": 100, "v": 0.04} | given
        )
