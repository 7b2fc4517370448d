"""Heston-CIR, regime switching, the chain and the user's own diffusion."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import mol
from studies.reference import REFERENCE

CALL = mol.Option(mol.Call(100), 1)
CIR = mol.HestonCIR(**REFERENCE["heston_cir"]["params"])
HESTON = mol.Heston(2, 0.05, 0.3, -0.7, 0.04)
POSITIVE, REAL = (0, np.inf), (-np.inf, np.inf)
SPOTS = np.array([90, 100, 110])


def exact(model, option=CALL, **state):
    return mol.exact(model, option, **{"s": SPOTS} | state).value


def test_heston_cir():
    quote = mol.price(CIR, CALL, s=SPOTS, v=0.04, r=0.04)
    assert_allclose(quote.value, REFERENCE["heston_cir"]["values"], atol=1e-4, rtol=0)


def test_the_pde_reproduces_the_bond():
    quote = mol.price(CIR, mol.Option(mol.Cash(1), 1), tol=1e-6, s=100, v=0.04, r=0.04)
    assert quote.value == pytest.approx(REFERENCE["heston_cir"]["bond"], abs=1e-6)
    assert CIR.bond(1, 0.04) == pytest.approx(REFERENCE["heston_cir"]["bond"], abs=1e-10)


@pytest.mark.parametrize("traded", [False, True])
def test_a_constant_rate_gives_heston(traded):
    model = replace(CIR, b=0.04, eta=0, traded_variance=traded)
    grid = mol.make_grid(model, CALL, (100, 50, 6), 4, s=SPOTS, v=0.04, r=0.04)
    value = mol.solve(model, CALL, grid=grid)(s=SPOTS, v=0.04, r=0.04)
    assert_allclose(value, exact(replace(HESTON, traded_variance=traded), v=0.04), atol=1e-3)


@pytest.mark.parametrize(
    "scheme", [None, mol.Douglas(), mol.CraigSneyd(), mol.HundsdorferVerwer()], ids=repr
)
def test_default_parameters_are_stable_with_three_strong_correlations(scheme):
    model = replace(CIR, rho=0.95, rho_sr=0.95, rho_vr=0.95)
    option = mol.Option(mol.Put(100), 20)
    grid = mol.make_grid(model, option, (30, 16, 12))
    assert abs(mol.solve(model, option, grid=grid, scheme=scheme, steps=40).values).max() < 110


@pytest.mark.parametrize("speed", [0, 1, 2e4])
def test_regime_switching(speed):
    case = REFERENCE["regime_switching"]
    generator = speed * np.array(case["params"]["generator"])
    model = mol.RegimeSwitching(**case["params"] | {"generator": generator})
    truth = case["values"] if speed == 1 else exact(model, s=100, regime=[0, 1])
    value = mol.price(model, CALL, tol=1e-6, s=100, regime=[0, 1]).value
    assert_allclose(value, truth, atol=1e-6, rtol=0)


@pytest.mark.parametrize("n", [1, 3, 10])
@pytest.mark.parametrize("scheme", [None, mol.Rannacher(mol.HundsdorferVerwer())], ids=repr)
def test_equal_regimes_give_black_scholes_and_unequal_ones_their_formula(n, scheme):
    rates = np.random.default_rng(n).random((n, n))
    generator, state = rates - np.diag(rates.sum(axis=1)), {"s": SPOTS, "regime": n - 1}
    equal = mol.RegimeSwitching([0.2] * n, generator, 0.03)
    unequal = mol.RegimeSwitching(np.linspace(0.1, 0.4, n), generator, np.linspace(0, 0.1, n))
    for model, truth in (
        (equal, exact(mol.BlackScholes(0.2, 0.03))),
        (unequal, exact(unequal, **state)),
    ):
        grid = mol.make_grid(model, CALL, 80, 4, s=SPOTS)
        assert_allclose(mol.solve(model, CALL, grid=grid, scheme=scheme)(**state), truth, atol=1e-3)


def test_the_chain_converges_to_heston():
    heston, errors = mol.Heston(3, 0.09, 0.3, -0.5, 0.05), []
    for k in 1, 2:
        chain = mol.HestonChain(heston, 0.1 / k, (k, 12 * k))
        grid = mol.make_grid(chain, CALL, 70, 4, s=SPOTS, v=0.09)
        value = mol.solve(chain, CALL, grid=grid, steps=50)(s=SPOTS, v=[[0.09], [0.1]])
        errors.append(abs(value - exact(heston, v=[[0.09], [0.1]])).max())
    assert errors[1] < min(errors[0] / 3, 0.01)


@pytest.mark.parametrize(
    ("sigma", "regimes", "message"), [(0.9, (1, 12), "converge"), (0.3, (4, 5), "narrow")]
)
def test_a_doubtful_chain_warns(sigma, regimes, message):
    chain = mol.HestonChain(replace(HESTON, sigma=sigma), 0.1, regimes)
    with pytest.warns(mol.AccuracyWarning) as caught:
        mol.solve(chain, CALL, grid=mol.make_grid(chain, CALL, 20), steps=5)
    assert any(message in str(warning.message) for warning in caught)


def test_heston_in_log_spot_with_its_greeks():
    model = mol.Diffusion(
        {"x": REAL, "v": POSITIVE},
        lambda v, r: [r - v / 2, 2 * (0.05 - v)],
        lambda v: [[v, -0.21 * v], [-0.21 * v, 0.09 * v]],
        lambda r: r,
        log_spot=True,
        parameters={"r": 0.04},
    )
    state, truth = {"x": np.log(SPOTS), "v": 0.04}, mol.exact(HESTON, CALL, s=SPOTS, v=0.04)
    quote = mol.price(model, CALL, **state)
    assert_allclose(quote.value, truth.value, atol=1e-4, rtol=0)
    for greek in "delta", "gamma", "vega", "theta":
        assert_allclose(getattr(quote, greek), getattr(truth, greek), rtol=1e-3)
    rho = SPOTS * truth.delta - truth.value  # times the maturity
    assert_allclose(mol.sensitivity(model, CALL, "r", **state), rho, rtol=1e-3)


def test_time_runs_from_today_in_the_coefficients():
    model = mol.Diffusion(
        {"s": POSITIVE}, lambda s, t: 0.1 * t * s, lambda s, t: 0.08 * t * s**2, lambda t: 0.1 * t
    )
    assert_allclose(
        mol.price(model, CALL, s=SPOTS).value, exact(mol.BlackScholes(0.2, 0.05)), atol=1e-4
    )
    later = exact(mol.BlackScholes(0.06**0.5, 0.075), mol.Option(CALL.payoff, 0.5))
    assert_allclose(mol.solve(model, CALL, keep=[0.5]).kept[0.5](s=SPOTS), later, atol=2e-3)


@pytest.mark.parametrize(("start", "end"), [(0.37, 1), (0.5, 0.52), (0.1, 0.11)])
def test_a_volatility_that_jumps_in_time_is_priced_or_doubted(start, end, recwarn):
    def variance(s, t):
        return s**2 * (0.25 if start < t <= end else 0.04)

    quote = mol.price(
        mol.Diffusion({"s": POSITIVE}, 0, variance), CALL, tol=1e-2, budget=3e6, s=100
    )
    truth = exact(mol.BlackScholes(np.sqrt(0.04 + 0.21 * (end - start)), 0), s=100)
    assert abs(quote.value - truth) <= (3 * quote.error if recwarn else 1e-2)


def test_a_normal_spot_that_may_be_negative():
    s, model = np.array([-30, -1, 0, 20]), mol.Diffusion({"s": REAL}, 0, 400)
    truth = s * ndtr(s / 20) + 20 * np.exp(-(s**2) / 800) / np.sqrt(2 * np.pi)
    assert_allclose(mol.price(model, mol.Option(mol.Call(0), 1), s=s).value, truth, atol=1e-4)


def test_three_correlated_gaussian_states():
    """The log spot gains the integrals of two Brownian motions, and so stays normal."""
    a = [[0.04, 0.004, -0.002], [0.004, 0.0025, 0.0005], [-0.002, 0.0005, 0.0016]]
    model = mol.Diffusion(dict.fromkeys("xyz", REAL), lambda y, z: [y + z, 0, 0], a, log_spot=True)
    variance = 0.04 + (0.004 - 0.002) + (0.0025 + 0.001 + 0.0016) / 3
    truth = exact(mol.BlackScholes(variance**0.5, 0, -0.03 - variance / 2))
    quote = mol.price(model, CALL, tol=1e-3, x=np.log(SPOTS), y=0.01, z=0.02)
    assert_allclose(quote.value, truth, atol=1e-3)


@pytest.mark.parametrize(
    ("option", "costs"),
    [
        (CALL, mol.Costs(1 / 52, spot=0.005)),
        (CALL, mol.Costs(1 / 52, spot=0.005, side="writer")),
        (replace(CALL, barrier=mol.KnockOut(80, 130, rebate=2)), None),
        (replace(CALL, barrier=mol.KnockIn(90, rebate=2)), None),
    ],
)
def test_a_log_spot_takes_costs_and_barriers(option, costs):
    model = mol.Diffusion({"x": REAL}, 0.03, 0.04, 0.05, log_spot=True)
    quote = mol.price(model, option, tol=1e-3, costs=costs, x=np.log(SPOTS))
    assert_allclose(quote.value, exact(mol.BlackScholes(0.2, 0.05), option, costs=costs), atol=1e-3)


def test_a_diffusion_checks_what_is_replaced():
    model = mol.Diffusion(
        {"s": POSITIVE}, 0, lambda s, vol: (vol * s) ** 2, parameters={"vol": 0.2}
    )
    for name, value in {"jumps": 3, "dividends": [1], "breaks": [-1], "vol": 0.3}.items():
        with pytest.raises((TypeError, ValueError), match=name):
            model.replace(**{name: value})
    other = model.replace(drift=lambda s: 0.05 * s, discount=0.05)
    assert_allclose(
        mol.price(other, CALL, s=SPOTS).value, exact(mol.BlackScholes(0.2, 0.05)), atol=1e-4
    )


def test_a_local_volatility_that_takes_no_arrays_is_named():
    with pytest.raises(ValueError, match="vol failed on an array of spots"):
        mol.price(mol.BlackScholes(lambda s: 0.2 if s > 100 else 0.3, 0), CALL, s=100)
