"""Transaction costs, against Leland's formula, reference values and refinement."""

import re
import warnings
from contextlib import nullcontext
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import ncx2

import mol
from studies.reference import REFERENCE

CASE = REFERENCE["heston_costs"]
HESTON, COSTS = mol.Heston(**CASE["params"]), mol.Costs(**CASE["costs"])
STATE = {"s": CASE["s"], "v": CASE["v"]}
FLY = mol.Call(90) - 2 * mol.Call(100) + mol.Call(110)
PUT = mol.Option(mol.Put(100), CASE["T"])
BS = mol.BlackScholes(0.2, 0.05, 0.01)
ROUGH, DAILY = mol.Heston(1.5, 0.04, 0.3, -0.7, 0.025), mol.Costs(1 / 252, spot=0.005)


def leland(number, vol=0.2, **terms):
    return mol.Costs(1 / 52, spot=number * vol / 2 * np.sqrt(np.pi / 104), **terms)


def solve(model, option, shape, steps, costs, state=STATE, **settings):
    grid = mol.make_grid(model, option, shape, **state)
    return mol.solve(model, option, grid=grid, steps=steps, costs=costs, **settings)


@pytest.mark.parametrize(
    ("side", "number", "sign", "factor"),
    [("holder", 0.5, 1, 0.5), ("writer", 0.5, 1, 1.5), ("writer", 2, 1, 3), ("holder", 2, -1, 3)],
)
def test_lelands_formula(side, number, sign, factor):
    option = mol.Option(sign * PUT.payoff, 1)
    truth = mol.exact(replace(BS, vol=0.2 * factor**0.5), option, s=CASE["s"]).value
    quote = mol.price(BS, option, tol=1e-5, costs=leland(number, side=side), s=CASE["s"])
    assert_allclose(quote.value, truth, atol=1e-5, rtol=0)


def test_regimes_each_get_lelands_volatility():
    vol = np.array([0.2, 0.4])
    model, state = mol.RegimeSwitching(vol, [[-1, 1], [2, -2]], 0.03), {"s": 100, "regime": [0, 1]}
    truth = mol.exact(replace(model, vol=np.sqrt(vol**2 - 0.1 * vol)), PUT, **state).value
    assert_allclose(
        mol.price(model, PUT, tol=1e-3, costs=leland(0.5), **state).value, truth, 0, 1e-3
    )


@pytest.mark.parametrize(("side", "number"), [("holder", 0.5), ("writer", 0.5), ("writer", 2.5)])
def test_an_american_put_gets_lelands_volatility(side, number):
    costs, factor = leland(number, side=side), 1 + (number if side == "writer" else -number)
    option = replace(PUT, exercise="american")
    truth = mol.solve(replace(BS, vol=0.2 * factor**0.5), option)(s=CASE["s"])
    assert_allclose(mol.solve(BS, option, costs=costs)(s=CASE["s"]), truth, atol=1e-3)


def test_the_uncertain_volatility_butterfly():
    model = mol.BlackScholes(0.0425**0.5, 0.1)
    costs = leland(8 / 17, model.vol)
    quote = mol.price(model, mol.Option(FLY, 0.25), tol=2e-4, costs=costs, s=100)
    assert quote.value == pytest.approx(2.29769, abs=2e-4)


@pytest.mark.parametrize("side", ["holder", "writer"])
@pytest.mark.parametrize(
    ("name", "payoff"), [("put_100", PUT.payoff), ("butterfly_90_100_110", FLY)]
)
def test_heston_reference_values(side, name, payoff):
    option, costs = mol.Option(payoff, CASE["T"]), replace(COSTS, side=side)
    quote = mol.price(HESTON, option, tol=1e-3, costs=costs, **STATE)
    assert_allclose(quote.value, CASE[name][side], atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "option",
    [
        PUT,
        mol.Option(FLY, 0.5),
        mol.Option(mol.Digital(100), 0.5),
        replace(PUT, barrier=mol.KnockOut(80)),
        replace(PUT, exercise=[0.2]),
    ],
)
def test_bid_and_ask_bracket_the_linear_price(option):
    bid, linear, free, ask = (
        solve(HESTON, option, (41, 17), 20, costs, grading=2)(**STATE)
        for costs in (COSTS, None, mol.Costs(1), replace(COSTS, side="writer"))
    )
    assert_allclose(free, linear, rtol=1e-14)
    assert np.all((bid < linear) & (linear < ask))


@pytest.mark.parametrize("scheme", [mol.ModifiedCraigSneyd(), mol.CrankNicolson()], ids=repr)
def test_picard_newton_and_amg_agree(scheme):
    newton, *others = (
        solve(HESTON, PUT, (41, 17), 16, COSTS, scheme=mol.Rannacher(scheme), **settings)
        for settings in (
            {"iteration": mol.Newton()},
            {"iteration": mol.Picard()},
            {"iteration": mol.Newton(), "solver": mol.AMG()},
        )
    )
    assert newton.iterations.mean() <= 5
    for other in others:
        assert_allclose(other(**STATE), newton(**STATE), atol=1e-5)


@pytest.mark.parametrize(
    "ladder",
    [[((41, 17), n) for n in (16, 32, 64)], [((5 * n + 1, 2 * n + 1), 24) for n in (8, 16, 32)]],
    ids=["time", "space"],
)
def test_second_order(ladder):
    a, b, c = (solve(HESTON, PUT, *level, COSTS)(**STATE) for level in ladder)
    assert np.log2(abs(a - b).max() / abs(b - c).max()) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("side", "payoff", "limit", "warns"),
    [
        ("holder", PUT.payoff, 3.874, True),
        ("writer", FLY, 4.003, True),
        ("writer", PUT.payoff, 8.483, False),
    ],
)
def test_ill_posed_cases_converge_by_default(side, payoff, limit, warns):
    option, costs, state = mol.Option(payoff, 1), replace(DAILY, side=side), {"s": 100, "v": 0.04}
    with pytest.warns(mol.AccuracyWarning, match="Leland") if warns else nullcontext():
        a, b, c = (
            solve(ROUGH, option, (5 * n + 1, 2 * n + 1), 2 * n, costs, state)(**state)
            for n in (8, 16, 32)
        )
    assert abs(c - b) < abs(b - a) / 2
    assert c == pytest.approx(limit, abs=0.01)


def test_the_raw_equation_warns_and_then_diverges():
    with pytest.warns(mol.AccuracyWarning, match="ill posed"), pytest.raises(mol.SolverError):
        solve(ROUGH, mol.Option(PUT.payoff, 1), (161, 65), 64, replace(DAILY, limit=False))


def test_the_leland_number():
    grid = mol.Grid(s=[50, 100, 150], v=[0.01, 0.09, 1])
    c, root = 0.002 * np.sqrt(104 / np.pi), np.sqrt(grid["v"])
    expected = 2 * c * (1 / root + root / 0.3) / np.sqrt(0.75) + 0 * grid["s"]
    assert_allclose(mol.leland_number(HESTON, PUT, grid, COSTS), expected)


@pytest.mark.filterwarnings("ignore:costs were scaled down")
def test_heston_cir_converges_with_all_three_costs():
    model = mol.HestonCIR(3, 0.09, 0.3, -0.5, a=0.5, b=0.05, eta=0.1)
    costs, state = replace(COSTS, bond=0.002), STATE | {"r": 0.04}
    a, b, c = (
        solve(model, PUT, (4 * n + 1, 2 * n + 1, n + 1), 2 * n, costs, state)(**state)
        for n in (4, 8, 16)
    )
    assert abs(c - b).max() < abs(b - a).max() / 3


def test_heston_cir_with_a_frozen_rate_gives_heston():
    model = mol.HestonCIR(3, 0.09, 0.3, -0.5, a=0.5, b=0.03, eta=1e-4)
    heston = solve(HESTON, PUT, (41, 17), 20, COSTS)
    grid = mol.Grid(**heston.grid.axes, r=np.linspace(0.02, 0.04, 5))
    value = mol.solve(model, PUT, grid=grid, steps=20, costs=COSTS)(**STATE, r=0.03)
    assert_allclose(value, heston(**STATE), atol=1e-3)


def test_a_solve_does_not_wait_for_the_compiler_of_jax(caplog):
    with jax.log_compiles():
        solve(HESTON, PUT, (23, 11), 6, COSTS, keep=[0.1])
    assert sum(record.getMessage().startswith("Compiling") for record in caplog.records) == 0
    assert not jax.config.jax_enable_x64


def test_a_holder_whose_costs_cancel_the_diffusion():
    model, option = mol.BlackScholes(0.2, 0.05), mol.Option(mol.Call(100), 1)
    with pytest.warns(mol.AccuracyWarning):
        quote = mol.price(
            model, option, tol=1e-3, costs=replace(DAILY, spot=0.02), budget=3e7, s=100
        )
    assert quote.value == pytest.approx(-100 * np.expm1(-0.05), abs=max(1e-3, 3 * quote.error))


class Rosenbrock:
    """The linearly implicit trapezoidal rule, which needs the system's Jacobian."""

    unsplit = True

    def step(self, system, t, u, dt):
        matrix = sparse.eye_array(u.size) - dt / 2 * system.jacobian(t, u)
        return u + spsolve(matrix.tocsc(), dt * system(t + dt / 2, u).ravel()).reshape(u.shape)


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("costs", [None, leland(0.5)])
def test_a_scheme_may_use_the_jacobian(costs, exercise):
    option, state = mol.Option(mol.Put(100), 1, exercise), {"s": 100}
    users, default = (
        solve(BS, option, (200,), 100, costs, state, scheme=scheme)(**state)
        for scheme in (mol.Rannacher(Rosenbrock()), None)
    )
    assert users == pytest.approx(default, abs=1e-3)


@pytest.mark.parametrize("shape", [(24, 12), (120, 40)])
@pytest.mark.parametrize("costs", [mol.Costs(1 / 4, spot=0.002), mol.Costs(1 / 52, 0.002), DAILY])
@pytest.mark.parametrize("sigma", [0.04, 0.5, 1.2])
def test_the_warning_states_the_share_that_is_waived(sigma, costs, shape):
    model, T = mol.Heston(kappa=2, theta=0.06, sigma=sigma, rho=-0.6, r=0.03), PUT.maturity
    # Below v* the limit waives 1 − √(v/v*), and v has a non-central chi-square law.
    v_star = 8 * costs.spot**2 / (np.pi * costs.interval * (1 - model.rho**2))
    z = (np.arange(200) + 0.5) / 200
    decay = np.exp(-model.kappa * T * z[:, None])
    unit = sigma**2 * (1 - decay) / (4 * model.kappa)
    freedom = 4 * model.kappa * model.theta / sigma**2
    share = ncx2.cdf(v_star * z**2 / unit, freedom, model.theta * decay / unit).mean()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve(model, PUT, shape, 10, costs, {})
    stated = re.findall(r"by ([\d.]+)%", " ".join(str(w.message) for w in caught))
    assert sum(map(float, stated)) / 100 == pytest.approx(share, rel=0.2, abs=2e-3)
    assert bool(stated) == (share > 1e-3)
