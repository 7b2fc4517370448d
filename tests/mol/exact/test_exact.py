import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mol
from mol import (
    BlackScholes,
    Call,
    Cash,
    Costs,
    Digital,
    Heston,
    HestonCIR,
    KnockIn,
    KnockOut,
    Option,
    Put,
    RegimeSwitching,
    exact,
    exact_strip,
    implied_vol,
)
from mol._exact.riccati import riccati
from studies.reference import CASES, REFERENCE, heston_case

METHODS = ["lewis", "heston", "carr-madan", "shaw"]
every_method = pytest.mark.parametrize("method", METHODS)

BS = BlackScholes(0.25, 0.04, 0.01)
HESTON = Heston(1.5, 0.04, 0.6, -0.7, 0.03, 0.01)
CIR = HestonCIR(**REFERENCE["heston_cir"]["params"], q=0.02)
REGIMES = RegimeSwitching([0.15, 0.4], [[-1, 1], [3, -3]], [0.06, -0.01], 0.02)
MODELS = [(BS, {}), (HESTON, {"v": 0.05}), (CIR, {"v": 0.05, "r": 0.03}), (REGIMES, {"regime": 1})]
every_model = pytest.mark.parametrize(("model", "state"), MODELS)
CALL = Option(Call(100), 1)
MIXED = Call(95) - 0.5 * Put(105) + 7 * Digital(110) + Cash(2)


def close(found, wanted, atol):
    assert_allclose(found, wanted, rtol=0, atol=atol)


def greeks(quote):
    return np.array([quote.value, quote.delta, quote.gamma, quote.theta])


def lognormal(payoff, s, vol, r, q, maturity):
    """The discounted payoff, integrated over the normal density."""
    mean, spread = math.log(s) + (r - q - vol**2 / 2) * maturity, vol * math.sqrt(maturity)
    kinks = [(math.log(kink) - mean) / spread for kink in payoff.kinks]

    def paid(z):
        return payoff(math.exp(mean + spread * z)) * math.exp(-z * z / 2 - r * maturity)

    return integrate.quad(paid, -12, 14, points=kinks, epsabs=1e-12)[0] / math.sqrt(2 * math.pi)


# Published and recomputed values


@every_method
@pytest.mark.parametrize(
    "name", ["lewis_T1", "andersen_I", "fang_oosterlee_T1", "fang_oosterlee_T10", "kahl_jaeckel"]
)
def test_published_heston_values(name, method):
    case = REFERENCE[name]
    params, contract = dict(case["params"]), case["contract"]
    state = {"s": contract["S"], "v": params.pop("v0")}
    for point, value in zip(case["points"], case["values"], strict=True):
        option = Option((Put if point.get("type") == "put" else Call)(point["K"]), contract["T"])
        quote = exact(Heston(**params), option, method=method, **state)
        close(quote.value, value, max(0.5 * 10.0 ** -case["decimals_trusted"], quote.error))
        assert quote.error < 1e-11


@every_method
def test_values_from_the_sources(method):
    for model, option, state, value in map(heston_case, CASES):
        close(exact(model, option, method=method, **state).value, value, 1e-10)
    case = REFERENCE["lesson"]  # rho = 1
    for payoff, key in ((Call(100), "exact_call"), (Put(100), "exact_put")):
        state = {"s": case["s"], "v": case["v"]}
        quote = exact(Heston(**case["model"]), Option(payoff, 0.15), method=method, **state)
        close(quote.value, case[key], 1e-10)
    case = REFERENCE["wang_3_1"]  # traded variance
    for point in case["exact_without_costs"]:
        quote = exact(Heston(**case["model"]), CALL, method=method, s=point["s"], v=point["v"])
        close(quote.value, point["value"], 1e-10)


@every_method
def test_heston_cir_and_regime_values(method):
    case = REFERENCE["heston_cir"]
    model, state = HestonCIR(**case["params"]), {key: case[key] for key in "svr"}
    close(exact(model, CALL, method=method, **state).value, case["values"], 1e-10)
    close(exact(model, Option(Cash(1), 1), method=method, **state).value, case["bond"], 1e-10)
    case = REFERENCE["regime_switching"]
    quote = exact(RegimeSwitching(**case["params"]), CALL, method=method, s=100, regime=[0, 1])
    close(quote.value, case["values"], 1e-10)
    assert quote.vega is None


@every_method
@pytest.mark.parametrize(
    ("strike", "maturity", "v", "model", "value"),
    [
        (100, 0.02, 0.04, Heston(1.5, 0.04, 0.3, -0.7, 0.05), 1.1775156238),
        (200, 1 / 365, 0.007, Heston(0.8, 0.007, 0.1, -0.2, 0), 0),
        (120, 2, 0.03, Heston(1.25, 0.01, 0, 0.4, 0), 1.7642357448),
        (120, 2, 0.03, Heston(1.25, 0.01, 1e-12, -1, 0), 1.7642357448),
        (100, 1, 0.005, Heston(1, 0.005, 0.4, -0.75, 0, 0.1), 0.0326841241),
    ],
)
def test_awkward_inputs(strike, maturity, v, model, value, method):
    quote = exact(model, Option(Call(strike), maturity), method=method, s=100, v=v)
    close(quote.value, value, 1e-10)
    assert quote.value >= 0
    if model.q:
        close(quote.gamma, 0.00311, 5e-6)


# Independent formulas


def test_black_scholes_is_the_lognormal_integral():
    for model in (BS, BlackScholes(1.5, -0.02, 0.03)):
        for s in (60, 100, 170):
            wanted = lognormal(MIXED, s, model.vol, model.r, model.q, 2)
            close(exact(model, Option(MIXED, 2), s=s).value, wanted, 1e-10)


@every_method
@pytest.mark.parametrize(("kappa", "maturity"), [(0.1, 0.05), (0.5, 1), (1, 15)])
def test_perfect_correlation_against_the_chi_square_law(kappa, maturity, method):
    # With rho = 1 and sigma = 2 kappa the spot is a function of the final variance alone, and the
    # characteristic function decays only like a power.
    theta, sigma, v = 0.09, 2 * kappa, 0.06
    model = Heston(kappa, theta, sigma, 1, 0)

    def chance(strike, reversion):
        scale = sigma**2 * -math.expm1(-reversion * maturity) / (4 * reversion)
        needed = sigma * math.log(strike / 100) + v + kappa * theta * maturity
        centrality = v * math.exp(-reversion * maturity) / scale
        return stats.ncx2.sf(needed / scale, 4 * kappa * theta / sigma**2, centrality)

    for strike in (40, 90, 100, 130):
        digital = chance(strike, kappa)
        call = 100 * chance(strike, kappa - sigma) - strike * digital
        for payoff, wanted in ((Digital(strike), digital), (Call(strike), call)):
            quote = exact(model, Option(payoff, maturity), method=method, s=100, v=v)
            close(quote.value, wanted, 1e-10)


def test_riccati_solution_against_the_differential_equation():
    rng = np.random.default_rng(1)
    for sigma, tau in ((0, 3), (1e-7, 3), (0.5, 0.01), (1, 4)):
        beta, c = 2 * (rng.normal(size=(2, 60)) + 1j * rng.normal(size=(2, 60)))
        beta[:3], c[0] = [-1, 0, 1e-9], 0

        def slope(t, y, sigma=sigma, beta=beta, c=c):
            return np.append(y[60:], sigma**2 * y[60:] ** 2 / 2 - beta * y[60:] + c)

        start = np.zeros(120, complex)
        y = integrate.solve_ivp(slope, (0, tau), start, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
        with np.errstate(all="ignore"):
            found = riccati(sigma, beta, c, beta**2 - 2 * sigma**2 * c, tau)
        assert_allclose(np.ravel(found), np.append(y, slope(tau, y)[60:]), rtol=1e-8, atol=1e-10)


@every_method
@pytest.mark.parametrize("reversion", [2, 0, -0.7])
def test_a_certain_variance_gives_black_scholes(reversion, method):
    model = Heston(1, 0.05, 0, 0.5, -0.01, 0.02, lam=reversion - 1)
    path = integrate.solve_ivp(
        lambda t, y: [0.05 - reversion * y[0], y[0]], (0, 2), [0, 0], rtol=1e-13, atol=1e-15
    )
    wanted = lognormal(MIXED, 100, math.sqrt(path.y[1, -1] / 2), -0.01, 0.02, 2)
    close(exact(model, Option(MIXED, 2), method=method, s=100, v=0).value, wanted, 1e-9)


@every_method
@pytest.mark.parametrize(("a", "eta"), [(0, 0), (0.8, 0), (0.8, 1e-9)])
def test_a_certain_rate_gives_heston(a, eta, method):
    mean = 0.07 + (0.02 - 0.07) * (-math.expm1(-a) / a if a else 1)
    model, option = HestonCIR(1.5, 0.04, 0.6, -0.7, a, 0.07, eta, 0.01), Option(MIXED, 1)
    wanted = exact(replace(HESTON, r=mean), option, s=100, v=0.04).value
    close(exact(model, option, method=method, s=100, v=0.04, r=0.02).value, wanted, 1e-10)


@pytest.mark.parametrize("a", [0, 0.5])
def test_heston_cir_discounts_with_its_bond(a):
    model, r = replace(CIR, a=a), [0, 0.05]
    close(exact(model, Option(Cash(1), 7), s=100, v=0.04, r=r).value, model.bond(7, r), 1e-14)


@every_method
@pytest.mark.parametrize(("rate", "first_vol"), [(0.7, 0.2), (1e4, 0.2), (0.7, 0)])
def test_one_switch_against_an_integral_over_its_time(rate, first_vol, method):
    model = RegimeSwitching([first_vol, 0.4], [[-rate, rate], [0, 0]], [0.01, 0.06], 0.02)

    def given(t):
        vol = math.sqrt(first_vol**2 * t + 0.16 * (1 - t))
        return exact(BlackScholes(vol, 0.01 * t + 0.06 * (1 - t), 0.02), CALL, s=110).value

    wanted = math.exp(-rate) * given(1)
    wanted += integrate.quad(
        lambda t: rate * math.exp(-rate * t) * given(t), 0, min(1, 40 / rate), epsrel=1e-12
    )[0]
    close(exact(model, CALL, method=method, s=110, regime=0).value, wanted, 1e-9)


def test_equal_regimes_give_black_scholes_however_fast_they_switch():
    generator = 1e4 * np.array([[-1, 0.3, 0.7], [0.2, -0.5, 0.3], [1, 1, -2]])
    s, option = np.geomspace(1, 1000, 30), Option(Call(100), 5)
    quote = exact(RegimeSwitching([0.25] * 3, generator, 0.04, 0.01), option, s=s, regime=2)
    wanted = exact(BS, option, s=s)
    close(greeks(quote), greeks(wanted), 1e-9)
    assert np.all(abs(quote.value - wanted.value) <= quote.error)


def test_an_integral_that_does_not_converge_warns_with_its_error():
    # Without volatility, the paths that never switch are an atom that no contour can damp.
    model = RegimeSwitching([0, 0], [[-1, 1], [0, 0]], [0, 0.2])
    with pytest.warns(mol.AccuracyWarning, match="did not converge"):
        quote = exact(model, Option(Call(110), 1), s=100, regime=0)
    last = 1 - math.log(1.1) / 0.2
    wanted = integrate.quad(lambda t: math.exp(-t) * (100 - 110 * math.exp(0.2 * t - 0.2)), 0, last)
    assert abs(quote.value - wanted[0]) <= quote.error < 0.01


# Properties


def test_the_routes_agree_on_random_contracts():
    rng = np.random.default_rng(2)
    for i in range(90):
        maturity = math.exp(rng.uniform(math.log(1 / 365), math.log(20)))
        kappa, v = rng.uniform(0, [5, 0.4]) * (rng.random(2) > 0.15)
        theta, sigma, r, q, lam = rng.uniform([0.01, 0, -0.03, 0, -0.4], [0.3, 2, 0.1, 0.05, 0.4])
        model = Heston(kappa, theta, sigma, rng.choice([-1, 1, rng.uniform(-1, 1)]), r, q, lam)
        strike = 100 * math.exp(rng.uniform(-3, 3) * math.sqrt((v + theta) / 2 * maturity))
        option = Option((Call, Put, Digital)[i % 3](strike), maturity)
        first, *rest = (exact(model, option, method=m, s=100, v=v) for m in METHODS)
        assert first.error < 1e-9
        for other in rest:
            assert abs(other.value - first.value) <= first.error + other.error
            close(astuple(other)[2:6], astuple(first)[2:6], 1e-8)


def check_greeks(model, option, s, method="lewis", **state):
    def slope(function, h):
        return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)

    def quote(ds=0.0, dt=0.0, **changed):
        later = replace(option, maturity=option.maturity - dt)
        return exact(model, later, method=method, s=s + ds, **state | changed)

    here = quote()
    close(here.delta, slope(lambda h: quote(ds=h).value, 0.02), 1e-8)
    close(here.gamma, slope(lambda h: quote(ds=h).delta, 0.02), 1e-8)
    close(here.theta, slope(lambda h: quote(dt=h).value, 1e-3), 1e-7)
    if "v" in state:
        close(here.vega, slope(lambda h: quote(v=(state["v"] ** 0.5 + h) ** 2).value, 1e-3), 1e-7)


@every_method
@every_model
def test_greeks_are_derivatives_of_the_value(model, state, method):
    check_greeks(model, Option(MIXED, 0.8), np.array([85.0, 120]), method, **state)


@every_method
def test_the_scale_of_the_spot_does_not_matter(method):
    def quote(s):
        option = Option(Put(1.1 * s) + s * Digital(0.9 * s), 1)
        return greeks(exact(HESTON, option, method=method, s=s, v=0.04)) / [s, 1, 1 / s, s]

    close([quote(0.01), quote(1e6)], [quote(100)] * 2, 1e-11)


@every_method
@every_model
def test_extreme_spots_and_zero_strikes(model, state, method):
    def quote(payoff, s):
        return exact(model, Option(payoff, 1), method=method, s=s, **state)

    bond, carry = quote(Cash(1), 1).value, math.exp(-model.q)
    s = np.array([0, 1e-200, 1e-9, 1e12, 1e200])
    call, put, digital = (quote(kind(100), s) for kind in (Call, Put, Digital))
    assert_allclose(call.value, np.maximum(s * carry - 100 * bond, 0), rtol=1e-13, atol=1e-12)
    close(put.value, np.maximum(100 * bond - s * carry, 0), 1e-10)
    close(digital.value, bond * (s > 100), 1e-12)
    close([call.delta, put.delta + carry], [carry * (s > 100)] * 2, 1e-12)
    close([call.gamma, put.gamma, digital.delta], 0, 1e-12)
    s = np.array([0, 50])
    close(greeks(quote(Call(0), s))[:3], [carry * s, [carry] * 2, [0, 0]], 1e-12)
    close(quote(Digital(0), s).value, [0, bond], 1e-14)
    close(greeks(quote(Put(0), s)), 0, 0)


@every_model
def test_at_expiry_the_value_is_the_payoff(model, state):
    s = np.array([0, 95, 100, 110, 130])
    close(exact(model, Option(MIXED, 0), s=s, **state).value, MIXED(s), 1e-13)


def test_without_noise_the_payoff_is_taken_at_the_forward():
    s = np.array([80, 100, 120])
    wanted = math.exp(-0.05) * MIXED(s * math.exp(0.03))
    close(exact(BlackScholes(0, 0.05, 0.02), Option(MIXED, 1), s=s).value, wanted, 1e-13)
    close(exact(Heston(0, 0.1, 1, 0, 0.05, 0.02), Option(MIXED, 1), s=s, v=0).value, wanted, 1e-13)


def test_a_butterfly_is_never_negative():
    option, s = Option(Call(90) - 2 * Call(100) + Call(110), 0.02), np.geomspace(10, 1000, 700)
    assert exact(HESTON, option, s=s, v=0.04).value.min() >= 0


def test_states_broadcast():
    s, v = np.array([[60], [100], [150]]), np.array([0, 0.04, 1.0, 3.0])
    quote = exact(HESTON, CALL, s=s, v=v)
    for i, j in np.ndindex(3, 4):
        one = exact(HESTON, CALL, s=s[i, 0], v=v[j])
        assert isinstance(one.value, float)
        close(greeks(quote)[:, i, j], greeks(one), 1e-11)


# Barriers


def sine_series(model, payoff, maturity, lower, upper, rebate, s):
    """A double knock-out: the perpetual rebate, plus the eigenfunction expansion of the rest."""
    vol, r, q = model.vol, model.r, model.q
    mu, width, x = r - q - vol**2 / 2, math.log(upper / lower), np.log(s / lower)
    roots = np.roots([vol**2 / 2, mu, -r]).astype(complex)
    weights = np.linalg.solve([[1, 1], np.exp(roots * width)], np.broadcast_to(rebate, 2))

    def perpetual(y):
        return (np.exp(np.outer(y, roots)) @ weights).real

    edges = np.log(np.unique(np.clip([lower, *payoff.kinks, upper], lower, upper)) / lower)
    nodes, dy = np.polynomial.legendre.leggauss(200)
    half = np.diff(edges)[:, None] / 2
    y, dy = (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * dy).ravel()
    k = np.arange(1, 80) * np.pi / width
    rest = (payoff(lower * np.exp(y)) - perpetual(y)) * np.exp(mu / vol**2 * y)
    modes = 2 / width * np.sin(np.outer(k, y)) @ (rest * dy)
    modes *= np.exp(-(r + mu**2 / (2 * vol**2) + (vol * k) ** 2 / 2) * maturity)
    return perpetual(x) + np.exp(-mu / vol**2 * x) * (np.sin(np.outer(x, k)) @ modes)


def test_benchop_up_and_out_call():
    case = REFERENCE["benchop_bs_up_out_I"]
    option = replace(CALL, barrier=KnockOut(upper=125))
    close(
        exact(BlackScholes(**case["params"]), option, s=[90, 100, 110]).value, case["values"], 1e-12
    )


@pytest.mark.parametrize("model", [BS, BlackScholes(0.2, -0.03, -0.04), BlackScholes(0.3, 0, 0.1)])
@pytest.mark.parametrize(
    ("lower", "upper"), [(80, None), (None, 125), (80, 125), (97, 108), (99.4, 100.6)]
)
def test_barriers_against_a_sine_series(model, lower, upper):
    s, far = np.array([99.5, 100.3]), (lower or 8, upper or 1200)
    out, into = (Option(MIXED, 1, barrier=kind(lower, upper, 3)) for kind in (KnockOut, KnockIn))
    close(exact(model, out, s=s).value, sine_series(model, MIXED, 1, *far, 3, s), 1e-9)
    wanted = exact(model, Option(MIXED, 1), s=s).value + sine_series(
        model, 3 - MIXED, 1, *far, 0, s
    )
    close(exact(model, into, s=s).value, wanted, 1e-9)
    check_greeks(model, out, s)
    check_greeks(model, into, s)


@pytest.mark.parametrize("rebate", [(3, 0), (-1, 5)])
def test_a_rebate_for_each_side(rebate):
    s, option = np.array([85, 100.3, 120]), Option(MIXED, 1, barrier=KnockOut(80, 125, rebate))
    close(exact(BS, option, s=s).value, sine_series(BS, MIXED, 1, 80, 125, rebate, s), 1e-9)
    close(exact(BS, option, s=[70, 130]).value, rebate, 0)
    close(exact(BlackScholes(0, 0.1), option, s=120).value, rebate[1] * 120 / 125, 1e-14)
    close(exact(BlackScholes(0, 0, 0.1), option, s=82).value, rebate[0], 1e-14)


def test_a_spot_beyond_the_barrier():
    s = [0, 0.01, 0.5]
    for rebate in (0, 2):
        quote = exact(BS, Option(Call(1.9), 1, barrier=KnockOut(0.5, rebate=rebate)), s=s)
        close(greeks(quote).T, [[rebate, 0, 0, 0]] * 3, 0)
    knocked_in = exact(BS, Option(Put(1.9), 1, barrier=KnockIn(0.5, rebate=2)), s=s)
    close(greeks(knocked_in), greeks(exact(BS, Option(Put(1.9), 1), s=s)), 0)
    stuck = exact(BS, Option(Put(2), 1, barrier=KnockOut(upper=3, rebate=1)), s=0)
    close(stuck.value, 2 * math.exp(-BS.r), 1e-15)
    expired = exact(BS, Option(Put(2), 0, barrier=KnockOut(0.5, 3, rebate=7)), s=[0.4, 1, 3])
    close(expired.value, [7, 1, 7], 0)


@pytest.mark.parametrize("vol", [0, 1e-12, 1e-7, 1e-5])
def test_barriers_as_the_volatility_vanishes(vol):
    option = replace(CALL, barrier=KnockOut(50, 120, rebate=5))
    quote = exact(BlackScholes(vol, 0.1), option, s=[100, 115])
    close(quote.value, [100 - 100 * math.exp(-0.1), 5 * 115 / 120], 1e-9)
    close(quote.delta, [1, 5 / 120], 1e-9)


# Costs


@pytest.mark.parametrize("model", [BS, REGIMES])
@pytest.mark.parametrize(
    ("payoff", "side", "rate"),
    [
        (Put(100), "holder", 0.005),
        (Call(100) + Put(90), "writer", 0.04),
        (-Call(100), "holder", 0.005),
        (5 - Put(100), "writer", 0.005),
    ],
)
def test_lelands_formula_solves_the_nonlinear_equation(model, payoff, side, rate):
    s, vol, r = np.array([[80], [100], [130]]), np.array(model.vol), np.array(model.r)
    state = {"regime": [0, 1]} if model is REGIMES else {}
    quote = exact(model, Option(payoff, 1), costs=Costs(1 / 52, rate, side=side), s=s, **state)
    u, delta, gamma, theta = greeks(quote)
    cost = rate * math.sqrt(2 * 52 / math.pi) * vol * s**2 * abs(gamma)
    linear = vol**2 * s**2 * gamma / 2 + (r - model.q) * s * delta - r * u
    linear += u @ np.transpose(model.generator) if state else 0
    close(theta + linear, cost if side == "holder" else -cost, 1e-10)


def test_zero_costs_are_no_costs():
    assert exact(HESTON, CALL, costs=Costs(0.1), s=90, v=0.1) == exact(HESTON, CALL, s=90, v=0.1)


@pytest.mark.parametrize(
    ("model", "option", "extra", "message"),
    [
        (BS, Option(mol.Payoff(np.sqrt) + Call(1), 1), {}, "payoff.*use price"),
        (BS, replace(CALL, exercise="american"), {}, "early exercise.*use price"),
        (BS, replace(CALL, exercise=[0.5]), {}, "early exercise.*use price"),
        (BS, replace(CALL, barrier=KnockOut(80, dates=[0.5])), {}, "barrier.*use price"),
        (HESTON, replace(CALL, barrier=KnockOut(80)), {"v": 0.04}, "barrier.*use price"),
        (mol.HestonChain(HESTON, 0.1, (1, 9)), CALL, {"v": 0.04}, "HestonChain.*use price"),
        (replace(CIR, rho_sr=0.1), CALL, {"v": 0.04, "r": 0}, "independent.*use price"),
        (replace(CIR, rho_vr=0.1), CALL, {"v": 0.04, "r": 0}, "independent.*use price"),
        (replace(CIR, traded_variance=True), CALL, {"v": 0.04, "r": 0}, "independent"),
        (HESTON, CALL, {"v": 0.04, "costs": Costs(1, 0.01)}, "costs.*use price"),
        (BS, Option(Digital(100), 1), {"costs": Costs(1, 0.01)}, "convex or a concave"),
        (BS, Option(Call(90) - Call(100), 1), {"costs": Costs(1, 0.01)}, "convex or a concave"),
        (BS, CALL, {"costs": Costs(1e-3, 0.01)}, "Leland number of 2.02"),
        (BS, Option(-Put(90), 1), {"costs": Costs(1e-3, 0.01, side="writer")}, "Leland"),
        (BS, CALL, {"costs": Costs(1, variance=0.01)}, "spot alone"),
        (BS, replace(CALL, barrier=KnockOut(80)), {"costs": Costs(1, 0.01)}, "barrier"),
        (BS, CALL, {"method": "cos"}, "method must be one of"),
        (HESTON, CALL, {}, "missing state 'v'"),
        (HESTON, CALL, {"v": -0.1}, "v must be"),
    ],
)
def test_refusals(model, option, extra, message):
    with pytest.raises(ValueError, match=message):
        exact(model, option, s=100, **extra)


# Strips and implied volatility


@pytest.mark.parametrize(
    ("model", "state", "maturity"),
    [
        *((model, state, 1) for model, state in MODELS),
        (HESTON, {"v": 0.01}, 1 / 365),
        (HESTON, {"v": 0.04}, 0),
        (Heston(1, 0.16, 2, 0.9, 0), {"v": 0.16}, 15),
        (replace(HESTON, rho=1), {"v": 0.001}, 0.05),
    ],
)
def test_a_strip_matches_single_prices(model, state, maturity):
    strikes = np.array([[130, 0, 99.123, 1e-3], [100, 61.7, 1e4, 101]])
    strip = exact_strip(model, strikes, maturity, s=100, **state)
    assert strip.value.min() >= 0
    assert strip.error.max() < 1e-9
    for i, strike in np.ndenumerate(strikes):
        one = exact(model, Option(Call(strike), maturity), s=100, **state)
        assert abs(strip.value[i] - one.value) <= strip.error[i] + one.error


def test_a_strip_needs_one_state_and_valid_strikes():
    with pytest.raises(ValueError, match="single numbers"):
        exact_strip(BS, [100], 1, s=[90, 100])
    with pytest.raises(ValueError, match="strikes must be"):
        exact_strip(BS, [-1], 1, s=100)


def test_the_sign_of_rho_mirrors_the_smile():
    strikes = 100 * np.exp(np.linspace(-0.3, 0.3, 7))
    calls = [Option(Call(strike), 1) for strike in strikes]

    def smile(model):
        return implied_vol(exact_strip(model, strikes, 1, s=100, v=0.04).value, calls, s=100, r=0)

    # Under the share's measure 1/s is a Heston spot with −rho and the reversion kappa − rho sigma.
    falling = smile(Heston(2, 0.04, 0.4, -0.6, 0))
    assert np.all(np.diff(falling) < 0)
    close(smile(Heston(2, 0.04, 0.4, 0.6, 0, lam=0.24))[::-1], falling, 1e-10)
