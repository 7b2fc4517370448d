"""A user's terms, against equations whose solution is known in another way."""

import math
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import mol
from mol import BlackScholes, Call, Option, Put, exact, price, solve

BS, HESTON = BlackScholes(0.2, 0.05), mol.Heston(2, 0.04, 0.4, -0.6, 0.03)
CALL, PUT, AMERICAN = Option(Call(100), 1), Option(Put(100), 1), Option(Put(100), 1, "american")


def funding(u):
    return -0.02 * jnp.maximum(u, 0)


def wider(s, u_ss):
    """For a convex price, the volatility is then 30%."""
    return 0.5 * (0.3**2 - 0.2**2) * s**2 * jnp.maximum(u_ss, 0)


def agree(quote, value, error=0.0):
    assert np.all(quote.error <= 1e-4)
    assert np.all(abs(quote.value - value) <= quote.error + error)


@pytest.mark.parametrize(
    ("model", "option", "state"),
    [
        (HESTON, PUT, {"v": 0.04}),
        (BlackScholes(0.2, 0.05, jumps=mol.MertonJumps(0.5, -0.1, 0.15)), PUT, {}),
        (mol.RegimeSwitching([0.15, 0.3], [[-1, 1], [2, -2]], 0.05), CALL, {"regime": 1}),
        (BS, Option(Call(100), 1, barrier=mol.KnockOut(upper=130)), {}),
        (BS, Option(Put(100), 1, barrier=mol.KnockIn(lower=85)), {}),
        (BS, [CALL, Option(Call(90), 1), Option(Put(110), 1)], {}),
    ],
)
def test_funding_discounts_a_positive_price(model, option, state):
    value = (
        math.exp(-0.02)
        * exact(model, option[0] if isinstance(option, list) else option, s=100, **state).value
    )
    if isinstance(option, list):
        value = math.exp(-0.02) * np.array([exact(model, one, s=100).value for one in option])
    agree(price(model, option, terms=[funding], s=100, **state), value)


@pytest.mark.parametrize(
    ("terms", "same"),
    [([funding], BlackScholes(0.2, 0.07, 0.02)), ([wider], BlackScholes(0.3, 0.05))],
)
@pytest.mark.parametrize("exercise", ["american", [0.25, 0.5, 0.75]])
def test_with_exercise(terms, same, exercise):
    option = Option(Put(100), 1, exercise)
    wanted = price(same, option, tol=1e-5, s=100)
    agree(price(BS, option, terms=terms, s=100), wanted.value, wanted.error)


def test_with_memory():
    asian = mol.products.asian(Call(100), [0.25, 0.5, 0.75, 1])
    wanted = price(BS, asian, tol=1e-3, s=100)
    quote = price(BS, asian, terms=[funding], tol=1e-3, s=100)
    assert abs(quote.value - math.exp(-0.02) * wanted.value) <= quote.error + wanted.error


def test_the_grid_follows_the_diffusion_and_the_drift_that_a_term_brings():
    terms = [lambda s, u_ss: 0.5 * 0.8**2 * s**2 * u_ss, lambda s, u_s: 0.4 * s * u_s]
    value = exact(BlackScholes(0.8, 0.05, -0.4), PUT, s=100).value
    agree(price(BlackScholes(0, 0.05), PUT, terms=terms, s=100), value)
    assert solve(BlackScholes(0, 0.05), PUT, terms=terms)(s=100) == approx(value, abs=2e-3)


@pytest.mark.parametrize("drift", [-0.5, 0.5])
def test_a_drift_gets_the_same_grid_from_a_term_as_from_the_model(drift):
    found = solve(BS, CALL, steps=10, terms=[lambda s, u_s: drift * s * u_s])
    wanted = mol.make_grid(BS.replace(q=-drift), CALL)
    assert found.grid["s"] == approx(wanted["s"], rel=1e-6)


def test_t_is_in_years_from_today_and_its_jumps_are_found():
    options = [CALL, Option(Call(100), 0.5)]
    terms = [lambda t, u: -jnp.where(t < 0.31, 0.4, 0.1 * t) * u]
    value = [
        math.exp(-0.124 - 0.05 * (one.maturity**2 - 0.31**2)) * exact(BS, one, s=100).value
        for one in options
    ]
    agree(price(BS, options, terms=terms, s=100), value)


def test_a_source_may_take_a_price_below_zero_and_does_not_scale_with_the_strike():
    options = [Option(Put(strike), 1) for strike in (50, 100)]
    value = [exact(BS, one, s=100).value - 2 - 3 * (1 - math.exp(-0.05)) / 0.05 for one in options]
    agree(price(BS, options, terms=[lambda s: -0.02 * s, lambda: -3.0], s=100), value)


def test_terms_add_to_costs():
    costs = mol.Costs(1 / 52, 0.002)
    value = math.exp(-0.02) * exact(BS, CALL, costs=costs, s=100).value
    agree(price(BS, CALL, costs=costs, terms=[funding], s=100), value)


def test_mixed_derivatives_have_both_names():
    grid, correlated = mol.make_grid(HESTON, PUT, (60, 30)), HESTON.replace(rho=-0.4)
    wanted = solve(correlated, PUT, grid=grid, grading=2).values
    for term in lambda s, v, u_sv: 0.08 * s * v * u_sv, lambda s, v, u_vs: 0.08 * s * v * u_vs:
        assert solve(HESTON, PUT, grid=grid, terms=[term]).values == approx(wanted, abs=1e-9)


def test_the_three_iterations_agree():
    grid = mol.make_grid(HESTON, PUT, (40, 16))
    terms = [lambda s, v, u_ss: 0.1 * v * s**2 * abs(u_ss)]
    newton, picard, default = (
        solve(HESTON, PUT, grid=grid, terms=terms, iteration=iteration)
        for iteration in (mol.Newton(), mol.Picard(), None)
    )
    assert picard(s=100, v=0.04) == approx(newton(s=100, v=0.04), abs=1e-8)
    assert default(s=100, v=0.04) == approx(newton(s=100, v=0.04), abs=1e-4)
    assert default.iterations.mean() < newton.iterations.mean() < picard.iterations.mean()


def test_sensitivity_and_convergence_take_terms():
    vega = mol.sensitivity(BS, CALL, "vol", terms=[funding], s=100)
    assert vega == approx(math.exp(-0.02) * 37.5240, rel=1e-4)
    value = math.exp(-0.02) * exact(BS, CALL, s=100).value
    for reference in None, value:
        study = mol.convergence(BS, CALL, terms=[funding], levels=3, reference=reference, s=100)
        assert study.orders == approx(2, abs=0.25)
    with pytest.raises(ValueError, match="reference"):
        mol.convergence(BS, CALL, terms=[funding], reference="exact", s=100)


def test_picard_keeps_its_order_on_short_steps():
    model, costs = BlackScholes(0.3, 0.03), mol.Costs(1 / 52, 0.01)
    ladder = {"grid": mol.make_grid(model, CALL, 400), "steps": 200, "levels": 3, "refine": "time"}
    study = mol.convergence(model, CALL, costs=costs, iteration=mol.Picard(), s=100, **ladder)
    assert study.orders == approx(2, abs=0.1)
    assert study.values[-1] == approx(10.788438, abs=1e-6)


def test_a_closure_that_changes_is_read_anew():
    spread = {"rate": 0.0}
    terms = [lambda u: -spread["rate"] * u]
    for spread["rate"] in 0.01, 0.03:
        value = math.exp(-spread["rate"]) * exact(BS, CALL, s=100).value
        agree(price(BS, CALL, terms=terms, s=100), value)


def test_a_state_named_terms_is_still_a_state():
    model = mol.Diffusion({"terms": (0, math.inf)}, 0, lambda terms: 0.04 * terms**2)
    agree(price(model, CALL, terms=100), exact(BlackScholes(0.2, 0), CALL, s=100).value)


def test_a_term_that_takes_away_the_diffusion_warns():
    grid = mol.make_grid(BS, CALL, 20)
    with pytest.warns(mol.AccuracyWarning, match="u_ss negative"):
        solve(BS, CALL, grid=grid, steps=50, terms=[lambda s, u_ss: -0.021 * s**2 * abs(u_ss)])


def test_a_problem_with_terms_pickles():
    problem = mol.discretize(BS, AMERICAN, mol.make_grid(BS, AMERICAN, 50), terms=[funding, wider])
    assert np.array_equal(
        pickle.loads(pickle.dumps(problem)).solve().values, problem.solve().values
    )


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ([lambda gamma: gamma], ValueError, r"terms\[0\] asks for 'gamma'.* t, s, u, u_s, u_ss"),
        ([funding, lambda u_v: u_v], ValueError, r"terms\[1\] asks for 'u_v'"),
        ([lambda *u: 0], ValueError, "by name"),
        ([lambda u: np.maximum(u, 0)], TypeError, "jnp.maximum for np.maximum"),
        ([lambda s, u_ss: np.abs(u_ss) * np.exp(s)], TypeError, "jax.numpy"),
        ([lambda u: u if u > 0 else 0], ValueError, "jnp.where for an `if`"),
        ([lambda u: math.exp(u)], TypeError, "jax.numpy"),
        ([lambda u: None], TypeError, "must return one array"),
        ([lambda u: jnp.sqrt(u - 1)], mol.SolverError, r"not finite at s = .*jnp.maximum"),
        ([lambda u_ss: math.nan * u_ss], mol.SolverError, "not finite at s = "),
        (funding, TypeError, "terms must be a list"),
        ([0.02], TypeError, r"terms\[0\] must be a function"),
    ],
)
@pytest.mark.parametrize(
    "call", [lambda **k: price(BS, CALL, s=100, **k), lambda **k: solve(BS, CALL, **k)]
)
def test_a_bad_term_is_told_what_to_write(call, terms, error, message):
    with pytest.raises(error, match=message):
        call(terms=terms)


def test_a_brief_jump_in_time_is_found_above_a_threshold():
    terms = [lambda t, u: -jnp.where((t > 0.3) & (t < 0.31), 5, 0) * jnp.maximum(u - 5, 0)]
    quote = price(BlackScholes(0.2, 0), Option(mol.Cash(10), 1), terms=terms, s=100)
    agree(quote, 5 + 5 * math.exp(-0.05))


@pytest.mark.parametrize(("low", "high"), [(120, 121), (160, 170), (95, 105.5)])
def test_a_range_accrual_knows_its_error(low, high):
    def inside(t):
        digitals = Option(mol.Digital(low) - mol.Digital(high), t)
        return 100 * exact(BS, digitals, s=100).value

    terms = [lambda s: jnp.where((s > low) & (s < high), 100.0, 0)]
    quote = price(BS, Option(mol.Cash(0), 1), terms=terms, tol=1e-3, s=100)
    assert abs(quote.value - quad(inside, 0, 1)[0]) <= quote.error <= 1e-3


def test_a_term_that_takes_a_correlation_beyond_one_warns():
    grid, terms = mol.make_grid(HESTON, CALL, (20, 10)), [lambda s, v, u_sv: -0.18 * s * v * u_sv]
    with pytest.warns(mol.AccuracyWarning, match="u_sv too large"):
        solve(HESTON, CALL, grid=grid, steps=20, terms=terms)
