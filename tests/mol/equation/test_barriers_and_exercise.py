"""Barriers and early exercise: reference values, and what must hold for every model."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import mol
from studies.reference import REFERENCE

BS, HESTON = mol.BlackScholes(0.2, 0.05), mol.Heston(3, 0.09, 0.3, -0.5, 0.05)
CALL, PUT = mol.Option(mol.Call(100), 1), mol.Option(mol.Put(100), 1)
AMERICAN = replace(PUT, exercise="american")
SPOTS = np.array([85, 95, 100, 110, 120])
LOG = mol.Diffusion({"x": (-np.inf, np.inf)}, 0.03, 0.04, 0.05, log_spot=True)
MODELS = {
    "black_scholes": (BS, 200, {"s": SPOTS}),
    "heston": (HESTON, (80, 20), {"s": SPOTS, "v": 0.09}),
    "heston_cir": (
        mol.HestonCIR(3, 0.09, 0.3, -0.5, 0.5, 0.05, 0.1, rho_sr=0.2),
        (60, 14, 8),
        {"s": SPOTS, "v": 0.09, "r": 0.05},
    ),
    "regimes": (
        mol.RegimeSwitching([0.15, 0.3], [[-1, 1], [2, -2]], [0.03, 0.06]),
        120,
        {"s": SPOTS, "regime": 1},
    ),
    "chain": (mol.HestonChain(HESTON, 0.1, (1, 12)), 60, {"s": SPOTS, "v": 0.09}),
    "log_spot": (LOG, 200, {"x": np.log(SPOTS)}),
}
every_model = pytest.mark.parametrize("name", MODELS)


def value(name, option, grid_for=None):
    model, shape, state = MODELS[name]
    grid = mol.make_grid(model, grid_for or option, shape, **state)
    return mol.solve(model, option, grid=grid, steps=40)(**state)


@pytest.mark.parametrize(
    ("name", "terms", "tol"),
    [
        ("clarke_parrott_v0625", {"exercise": "american"}, 5e-5),
        ("benchop_bs_american_put_I", {"exercise": "american"}, 1e-4),
        ("benchop_bs_up_out_I", {"barrier": mol.KnockOut(upper=125)}, 1e-4),
        ("ckm_eur_cont", {"barrier": mol.KnockOut(upper=130)}, 1e-3),
        ("ckm_eur_disc", {"barrier": mol.KnockOut(upper=130, dates=[0.25, 0.5])}, 1e-3),
    ],
)
def test_published_values(name, terms, tol):
    case = REFERENCE[name]
    contract, params = case["contract"], dict(case["params"])
    state = {"s": [point["S"] for point in case["points"]]}
    state |= {"v": params.pop("v0")} if "v0" in params else {}
    model = (mol.Heston if "v" in state else mol.BlackScholes)(**params)
    payoff = (mol.Put if contract["type"] == "put" else mol.Call)(contract["K"])
    quote = mol.price(model, mol.Option(payoff, contract["T"], **terms), tol=tol, **state)
    assert_allclose(quote.value, case.get("converged", case["values"]), atol=tol, rtol=0)


@pytest.mark.parametrize("kind", [mol.KnockOut, mol.KnockIn])
@pytest.mark.parametrize("levels", [(90, None), (None, 110), (80, 125), (100, None), (None, 500)])
@pytest.mark.parametrize("payoff", [CALL.payoff, PUT.payoff, mol.Cash(0)], ids=repr)
def test_black_scholes_barriers_with_rebates(kind, levels, payoff):
    option = mol.Option(payoff, 1, barrier=kind(*levels, rebate=3))
    quote, truth = mol.price(BS, option, s=SPOTS), mol.exact(BS, option, s=SPOTS)
    assert_allclose(quote.value, truth.value, atol=1e-4, rtol=0)
    for greek in "delta", "gamma", "theta":
        assert_allclose(getattr(quote, greek), getattr(truth, greek), atol=2e-3)


@pytest.mark.parametrize("date", [0.01, 0.4, 0.99])
@pytest.mark.parametrize("kind", ["exercise", "barrier"])
def test_one_date_against_quadrature(date, kind):
    barrier = mol.KnockOut(95, rebate=2, dates=[date])
    option = replace(PUT, **{kind: [date] if kind == "exercise" else barrier})

    def integrand(z):
        s, left = 97 * np.exp(0.03 * date + 0.2 * date**0.5 * z), 1 - date
        d = (np.log(100 / s) - 0.03 * left) / (0.2 * left**0.5)
        held = 100 * np.exp(-0.05 * left) * norm.cdf(d) - s * norm.cdf(d - 0.2 * left**0.5)
        return norm.pdf(z) * (max(held, 100 - s) if kind == "exercise" else held if s > 95 else 2)

    jump = (np.log(95 / 97) - 0.03 * date) / (0.2 * date**0.5)
    truth = np.exp(-0.05 * date) * quad(integrand, -9, 9, points=[jump], epsabs=1e-6)[0]
    assert mol.price(BS, option, s=97).value == pytest.approx(truth, abs=1e-4)


def test_a_spot_beyond_a_knock_out_gets_the_rebate():
    for rebate in 0, 0.3:
        option = mol.Option(mol.Call(1.9), 1, barrier=mol.KnockOut(0.5, rebate=rebate))
        quote = mol.price(BS, option, s=0.01)
        assert (quote.value, quote.delta) == (rebate, 0)


def test_the_american_put_whose_gamma_oscillates_elsewhere():
    model = mol.BlackScholes(0.214675, 0.132976, 0.012945)
    quote = mol.price(model, mol.Option(mol.Put(7.672765), 601 / 365, "american"), s=7.050932)
    assert quote.value == pytest.approx(0.718413, abs=1e-4)
    assert (quote.delta, quote.gamma) == pytest.approx((-0.6357, 0.577), abs=1e-3)


@pytest.mark.parametrize(("model", "state"), [(BS, {}), (HESTON, {"v": 0.09})])
@pytest.mark.parametrize("method", ["solve", "price"])
@pytest.mark.parametrize(
    ("option", "ends"),
    [
        (AMERICAN, (60, 110)),
        (replace(CALL, barrier=mol.KnockOut(upper=130)), (115, 129.99)),
        (replace(CALL, barrier=mol.KnockOut(upper=130, dates=[0.25, 0.5, 0.75, 1])), (120, 140)),
    ],
    ids=["american", "barrier", "dated"],
)
def test_gamma_does_not_oscillate(model, state, method, option, ends):
    """With at most one turning point, its variation is that from the ends to the extreme."""
    state = state | {"s": np.linspace(*ends, 400)}
    if method == "solve":
        gamma = mol.solve(model, option).quote(**state).gamma
    else:
        gamma = mol.price(model, option, tol=1e-3, **state).gamma
    least = max(abs(g - gamma[0]) + abs(g - gamma[-1]) for g in (gamma.min(), gamma.max()))
    assert abs(np.diff(gamma)).sum() <= 1.02 * least
    assert option.barrier or gamma.min() > -0.01 * gamma.max()


@every_model
def test_more_exercise_rights_are_worth_more(name):
    european, bermudan, american = (
        value(name, replace(PUT, exercise=style), AMERICAN)
        for style in ("european", [0.25, 0.5, 0.75], "american")
    )
    assert np.all((european < bermudan) & (bermudan < american))


@every_model
def test_an_american_call_without_dividends_is_european(name):
    american = replace(CALL, exercise="american")
    assert_allclose(value(name, american), value(name, CALL, american), atol=2e-3)


@every_model
@pytest.mark.parametrize("dates", [None, [0.5, 1]])
def test_in_plus_out_is_vanilla(name, dates):
    out, knock_in = (
        value(name, replace(CALL, barrier=kind(90, 140, dates=dates)))
        for kind in (mol.KnockOut, mol.KnockIn)
    )
    assert min(out.min(), knock_in.min()) >= 0
    assert_allclose(out + knock_in, value(name, CALL), atol=0.05)  # each has a coarse grid


@pytest.mark.parametrize("name", ["black_scholes", "heston", "regimes"])
@pytest.mark.parametrize(
    "scheme", [None, mol.Rannacher(mol.HundsdorferVerwer()), mol.BDF2()], ids=repr
)
def test_american_exercise_is_better_than_first_order_in_time(name, scheme):
    model, shape, state = MODELS[name]
    grid = mol.make_grid(model, AMERICAN, shape, **state)
    coarse, fine, truth = (
        mol.solve(model, AMERICAN, grid=grid, scheme=scheme, steps=n)(**state)
        for n in (16, 64, 512)
    )
    assert np.log2(abs(coarse - truth).max() / abs(fine - truth).max()) / 2 > 1.5


def test_the_exercise_boundary_tends_to_the_perpetual_one():
    model, put = mol.BlackScholes(0.2, 0.1), replace(AMERICAN, maturity=60)
    solution = mol.solve(model, put, keep=[59, 59.9])
    assert solution.exercise_boundary == pytest.approx(250 / 3, abs=0.1)
    assert mol.price(model, put, tol=1e-3, s=100).value == pytest.approx(50 / 3 / 1.2**5, abs=1e-3)
    assert 250 / 3 < solution.kept[59].exercise_boundary < solution.kept[59.9].exercise_boundary
    call = mol.solve(mol.BlackScholes(0.2, 0, 0.1), replace(put, payoff=CALL.payoff))
    assert call.exercise_boundary == pytest.approx(120, abs=0.15)
    assert mol.solve(BS, replace(CALL, exercise="american")).exercise_boundary is np.ma.masked


def test_the_exercise_boundary_falls_as_the_variance_rises():
    solution = mol.solve(HESTON, AMERICAN)
    s, v = solution.grid.axes.values()
    boundary = solution.exercise_boundary[v < 1]
    half_a_cell = np.interp(boundary[1:], s, np.gradient(s)) / 2
    assert np.all(np.diff(boundary) < half_a_cell)
    assert boundary[-1] < boundary[0] - 20


def test_an_american_digital_is_a_one_touch():
    touch = mol.Option(mol.Cash(0), 1, barrier=mol.KnockOut(upper=115, rebate=1))
    quote = mol.price(BS, mol.Option(mol.Digital(115), 1, "american"), s=SPOTS)
    assert_allclose(quote.value, mol.exact(BS, touch, s=SPOTS).value, atol=1e-4)


def test_an_american_knock_out_call_is_exercised_at_the_barrier():
    option = mol.Option(CALL.payoff, 1, "american", mol.KnockOut(upper=125))
    truth = mol.exact(BS, replace(CALL, barrier=mol.KnockOut(upper=125, rebate=25)), s=SPOTS)
    assert_allclose(mol.price(BS, option, s=SPOTS).value, truth.value, atol=1e-4)


@pytest.mark.parametrize("steps", [1, 7, [0, 0.5, 1]])
def test_steps_hit_each_date_and_the_scheme_starts_again(steps):
    starts = []

    class Spy:
        def start(self):
            starts.append([])
            return self

        def step(self, system, t, u, dt):
            starts[-1].append(t)
            return mol.ImplicitEuler().step(system, t, u, dt)

    option = mol.Option(PUT.payoff, 1, [1 / 3, 0.9], mol.KnockOut(70, dates=[0.123, 0.9]))
    mol.solve(BS, option, scheme=Spy(), steps=steps)
    assert_allclose([times[0] for times in starts], [0, 0.1, 2 / 3, 0.877], atol=1e-15)


def test_dates_that_differ_by_rounding_both_count():
    def option(date):
        return mol.Option(PUT.payoff, 1, [date], mol.KnockOut(80, dates=[0.3]))

    for date in 0.3 + 1e-15, 0.1 + 0.2:
        rounded, same = (mol.solve(BS, option(t))(s=SPOTS) for t in (date, 0.3))
        assert_allclose(rounded, same, atol=1e-3)


def test_a_solution_kept_on_a_shared_date_is_knocked_out():
    option = mol.Option(PUT.payoff, 1, [0.5], mol.KnockOut(80, dates=[0.5]))
    assert_allclose(mol.solve(BS, option, keep=[0.5]).kept[0.5](s=[70, 85]), [0, 15], atol=1e-6)


def test_a_bermudan_has_no_exercise_boundary_between_its_dates():
    solution = mol.solve(BS, replace(PUT, exercise=[0.5]), keep=[0.5])
    spot = solution.kept[0.5].exercise_boundary
    held = mol.exact(BS, replace(PUT, maturity=0.5), s=spot).value
    assert held == pytest.approx(100 - spot, abs=0.05)
    assert solution.exercise_boundary is np.ma.masked


@pytest.mark.parametrize("strike", [88.3, 101.7, 117.1])
def test_a_bermudan_digital_matches_quadrature(strike):
    """On its one date it is exercised above the strike, which puts a jump into the solution."""
    digital = mol.Option(mol.Digital(strike), 0.4)
    z_strike = (np.log(strike / 100) - 0.03 * 0.6) / (0.2 * np.sqrt(0.6))
    z, weights = np.polynomial.legendre.leggauss(200)
    z = z_strike + 5 * (z - 1)
    held = mol.exact(BS, digital, s=100 * np.exp(0.03 * 0.6 + 0.2 * np.sqrt(0.6) * z)).value
    below = np.exp(-0.05 * 0.6) * 5 * weights @ (held * np.exp(-(z**2) / 2)) / np.sqrt(2 * np.pi)
    truth = below + mol.exact(BS, replace(digital, maturity=0.6), s=100).value
    bermudan = replace(digital, maturity=1, exercise=[0.6])
    assert mol.price(BS, bermudan, tol=1e-6, s=100).value == pytest.approx(truth, abs=1e-6)
