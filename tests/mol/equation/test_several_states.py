"""Payoffs of several assets, and of states other than the spot."""

import math

import numpy as np
import pytest
from scipy import stats

import mol
from mol import Basket, BlackScholes, Call, Option, Payoff
from studies.reference import EXTENSIONS

BOTH = ("s1", "s2")
EXCHANGE = Payoff(lambda s1, s2: np.maximum(s1 - s2, 0), states=BOTH)
PAIR = Basket([0.3, 0.2], 0.4, 0.05, [0.08, 0.02])
RATIO = BlackScholes(math.sqrt(0.09 + 0.04 - 2 * 0.4 * 0.06), 0.02, 0.08)  # s1, in units of s2


def near(wanted):
    return pytest.approx(wanted, abs=1e-4)


def test_published_exchange_options():
    case = EXTENSIONS["exchange"]
    state = {name: [point[name] for point in case["points"]] for name in BOTH}
    quote = mol.price(Basket([0.15, 0.15], 0.5, 0.03), Option(EXCHANGE, 1), **state)
    assert quote.value == near(case["values"])


@pytest.mark.parametrize(("strike", "wanted"), EXTENSIONS["spread"]["rows"])
def test_published_spreads(strike, wanted):
    payoff = Payoff(lambda s1, s2: np.maximum(s1 - s2 - strike, 0), states=BOTH)
    model = Basket([0.2, 0.1], 0.5, 0.1, 0.05)
    assert mol.price(model, Option(payoff, 1), s1=100, s2=96).value == near(wanted)


@pytest.mark.parametrize("row", EXTENSIONS["min_max"]["rows"])
def test_published_calls_on_the_better_and_the_worse(row):
    best, _, strike, s1, s2, q1, q2, r, T, vol1, vol2, rho, wanted = row
    pick = np.maximum if best else np.minimum
    option = Option(Payoff(lambda s1, s2: np.maximum(pick(s1, s2) - strike, 0), states=BOTH), T)
    model = Basket([vol1, vol2], rho, r, [q1, q2])
    assert mol.price(model, option, s1=s1, s2=s2).value == near(wanted)


@pytest.mark.parametrize("exercise", [[0.25, 0.5], "american"])
def test_an_early_exchange_is_a_call_on_the_ratio(exercise):
    wanted = mol.price(RATIO, Option(Call(95), 0.75, exercise), tol=1e-5, s=100).value
    assert mol.price(PAIR, Option(EXCHANGE, 0.75, exercise), s1=100, s2=95).value == near(wanted)


def test_an_american_exchange_whose_splitting_error_decays_slowly():
    ratio = BlackScholes(0.07**0.5, r=0.02, q=0.05)
    wanted = mol.price(ratio, Option(Call(96), 1, "american"), tol=1e-5, s=100).value
    pair = Basket([0.2, 0.3], 0.5, r=0.04, q=[0.05, 0.02])
    found = mol.price(pair, Option(EXCHANGE, 1, "american"), s1=100, s2=96)
    assert abs(found.value - wanted) < found.error < 1e-4


def test_delta_is_by_the_first_asset_and_sensitivity_gives_the_other():
    option, wanted = Option(EXCHANGE, 1), mol.exact(RATIO, Option(Call(95), 1), s=100)
    assert mol.price(PAIR, option, s1=100, s2=95).delta == near(wanted.delta)
    by_s2 = mol.sensitivity(PAIR, option, "s2", s1=100, s2=95)
    assert by_s2 == near((wanted.value - 100 * wanted.delta) / 95)


def test_a_barrier_watches_the_first_asset():
    option = Option(Call(100), 1, barrier=mol.KnockOut(85))
    wanted = mol.exact(BlackScholes(0.3, 0.05, 0.08), option, s=100).value
    assert mol.price(PAIR, option, s1=100, s2=50).value == near(wanted)


def test_three_assets_against_their_geometric_mean():
    vol = np.array([0.2, 0.3, 0.25])
    rho = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
    variance = vol @ rho @ vol / 9
    mean = BlackScholes(math.sqrt(variance), 0.03, (np.mean(vol**2) - variance) / 2)
    payoff = Payoff(lambda *s: np.maximum(np.cbrt(math.prod(s)) - 1, 0), states=(*BOTH, "s3"))
    model, option, state = Basket(vol, rho, 0.03), Option(payoff, 1), {"s1": 1, "s2": 1, "s3": 1}
    grid = mol.make_grid(model, option, (32, 33, 34), 4, **state)
    found = mol.solve(model, option, grid=grid, steps=30)(**state)
    assert found == near(mol.exact(mean, Option(Call(1), 1), s=1).value)


@pytest.mark.parametrize("order", [2, 4])
def test_a_kink_across_the_grid_lines_keeps_the_second_order(order):
    option, sizes = Option(EXCHANGE, 1), np.array([30, 42, 60, 85, 120])
    state = {"s1": np.linspace(85, 115, 7), "s2": 95}
    wanted = mol.exact(RATIO, Option(Call(95), 1), s=state["s1"]).value
    scheme = mol.Richardson(mol.Rannacher(mol.ModifiedCraigSneyd()))
    grids = (mol.make_grid(PAIR, option, (n, n + 3), order, **state) for n in sizes)
    found = [mol.solve(PAIR, option, grid=g, scheme=scheme, steps=60)(**state) for g in grids]
    slope = -np.polyfit(np.log(sizes), np.log(abs(found - wanted).max(axis=1)), 1)[0]
    assert round(slope, 1) >= 2


def cir_call(speed, level, noise, start, strike, T):
    """E max(x − strike, 0) for a square-root process, whose law is non-central chi-squared."""
    scale = noise**2 * -math.expm1(-speed * T) / (4 * speed)
    law = stats.ncx2(
        4 * speed * level / noise**2, start * math.exp(-speed * T) / scale, scale=scale
    )
    return law.expect(lambda x: x - strike, lb=strike)


def test_a_call_on_the_variance():
    option = Option(Payoff(lambda v: 100 * np.maximum(v - 0.05, 0), states=("v",)), 1)
    wanted = 100 * math.exp(-0.03) * cir_call(1.5, 0.04, 0.3, 0.06, 0.05, 1)
    model = mol.Heston(1.5, 0.04, 0.3, -0.7, 0.03)
    assert mol.price(model, option, s=100, v=0.06).value == near(wanted)


def test_a_call_on_a_bond_against_cox_ingersoll_and_ross():
    a, b, eta, r, T, strike = 0.5, 0.04, 0.1, 0.03, 1.0, 0.86
    model = mol.HestonCIR(1.5, 0.04, 0.3, -0.7, a, b, eta)
    gamma, B = math.sqrt(a * a + 2 * eta**2), model.duration(4)
    phi, psi = 2 * gamma / (eta**2 * math.expm1(gamma * T)), (a + gamma) / eta**2
    critical = math.log(model.bond(4, 0) / strike) / B

    def chance(c):
        shift = 2 * phi**2 * r * math.exp(gamma * T) / c
        return stats.ncx2.cdf(2 * critical * c, 4 * a * b / eta**2, shift)

    wanted = model.bond(5, r) * chance(phi + psi + B) - strike * model.bond(T, r) * chance(
        phi + psi
    )
    payoff = Payoff(lambda r: 100 * np.maximum(model.bond(4, r) - strike, 0), states=("r",))
    assert mol.price(model, Option(payoff, T), s=100, v=0.04, r=r).value == near(100 * wanted)


def test_refusals_name_the_state_or_the_costs():
    with pytest.raises(ValueError, match="states name 's1'"):
        mol.price(RATIO, Option(EXCHANGE, 1), s=100)
    with pytest.raises(ValueError, match="costs cannot"):
        mol.price(PAIR, Option(EXCHANGE, 1), costs=mol.Costs(0.02, 0.01), s1=100, s2=100)


def test_a_geometric_basket_of_four_is_lognormal():
    vols, spots = np.array([0.2, 0.25, 0.3, 0.2]), {"s1": 100, "s2": 100, "s3": 100, "s4": 100}
    variance = (np.outer(vols, vols) * (0.3 + 0.7 * np.eye(4))).sum() / 16
    same = mol.BlackScholes(variance**0.5, 0.05, (vols**2).mean() / 2 - variance / 2)
    put = mol.Payoff(
        lambda a, b, c, d: np.maximum(100 - (a * b * c * d) ** 0.25, 0), states=tuple(spots)
    )
    model, option = mol.Basket(vols, 0.3, 0.05), mol.Option(put, 1)
    grid = mol.make_grid(model, option, (21,) * 4, order=4, **spots)
    value = mol.exact(same, mol.Option(mol.Put(100), 1), s=100).value
    assert mol.solve(model, option, grid=grid, steps=20)(**spots) == pytest.approx(value, abs=0.02)
    with pytest.raises(ValueError, match="max_nodes"):
        mol.make_grid(model, option, (100,) * 4)


def test_four_states_need_a_covariance_matrix():
    """Each three of them could have this correlation."""
    states = dict.fromkeys("wxyz", (-np.inf, np.inf))
    model = mol.Diffusion(states, [0] * 4, (1.4 * np.eye(4) - 0.4).tolist())
    with pytest.raises(ValueError, match="semi-definite"):
        mol.price(model, mol.Option(mol.Call(1), 1), w=1, x=0, y=0, z=0)
