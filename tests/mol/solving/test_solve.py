"""`solve`: its orders, its Greeks, its settings, and a user's own scheme and grid."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mol
from operators import Dirichlet
from studies.reference import CASES, heston_case

ADI = [mol.Douglas(), mol.CraigSneyd(), mol.ModifiedCraigSneyd(), mol.HundsdorferVerwer()]
ACCURATE = mol.Richardson(mol.Rannacher(mol.ModifiedCraigSneyd()))
HESTON, CALL, STATE, EXACT = heston_case("case_2")
five_cases = pytest.mark.parametrize("case", CASES)


def space_order(case, scheme, steps, order):
    """Of the largest error around the state, since the error at one point may cross zero."""
    model, option, state, _ = heston_case(case)
    near = state | {"s": np.linspace(80, 120, 9)}
    truth = mol.exact(model, option, **near).value
    grids = (mol.make_grid(model, option, (2 * n + 1, n + 1), order, **state) for n in (32, 64))
    coarse, fine = (
        abs(mol.solve(model, option, grid=grid, scheme=scheme, steps=steps)(**near) - truth).max()
        for grid in grids
    )
    return np.log2(coarse / fine)


@five_cases
@pytest.mark.parametrize("scheme", [*ADI, mol.CrankNicolson()], ids=repr)
def test_second_order_in_space(case, scheme):
    steps = 3000 if scheme.order == 1 else 250
    assert space_order(case, mol.Rannacher(scheme), steps, 2) == pytest.approx(2, abs=0.25)


@five_cases
def test_fourth_order_in_space(case):
    assert space_order(case, ACCURATE, 100, 4) >= 3.5


@five_cases
@pytest.mark.parametrize("boundary", ["default", "classical"])
@pytest.mark.parametrize("scheme", [*map(mol.Rannacher, ADI), ACCURATE], ids=repr)
def test_order_in_time(case, boundary, scheme):
    model, option, state, _ = heston_case(case)
    grid, near = mol.make_grid(model, option, (31, 15), **state), {"s": np.linspace(80, 120, 9)}
    a, b, c = (
        mol.solve(model, option, grid=grid, scheme=scheme, steps=n, boundary=boundary)(
            **state | near
        )
        for n in (64, 128, 256)
    )
    assert np.log2(abs(a - b).max() / abs(b - c).max()) > scheme.order - 0.2


@five_cases
def test_default_accuracy(case):
    model, option, state, exact = heston_case(case)
    solution = mol.solve(model, option, grid=mol.make_grid(model, option, (200, 100)), steps=100)
    assert solution(**state) == pytest.approx(exact, abs=2e-3)
    quote, truth = solution.quote(**state), mol.exact(model, option, **state)
    for greek in "delta", "gamma", "vega", "theta":
        assert getattr(quote, greek) == pytest.approx(getattr(truth, greek), rel=2e-3)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("boundary", ["default", "classical"])
@pytest.mark.parametrize("upwind", [None, 0, 0.5, 1])
def test_a_textbook_grid_with_any_settings(order, boundary, upwind):
    s, v = mol.sinh_nodes(0, 800, 101, 100, 20), mol.sinh_nodes(0, 5, 51, 0, 0.01)
    grid = mol.Grid(s=s, v=v, order=order)
    solution = mol.solve(HESTON, CALL, grid=grid, steps=50, boundary=boundary, upwind=upwind)
    assert solution(**STATE) == pytest.approx(EXACT, abs=2e-2 if order == 2 else 2e-3)


def test_a_dirichlet_condition_of_the_users_own():
    model, grid = mol.BlackScholes(0.2, 0.05), mol.Grid(s=np.linspace(80, 120, 81))

    def exact(tau):
        return mol.exact(model, mol.Option(mol.Call(100), tau), s=grid["s"]).value

    solution = mol.solve(model, CALL, grid=grid, boundary={"s": (Dirichlet(exact),) * 2})
    assert_allclose(solution.values, exact(1), atol=1e-3)
    assert_allclose(solution.theta, mol.exact(model, CALL, s=grid["s"]).theta, atol=1e-2)


def test_the_matrix_of_a_problem_generates_its_solution():
    grid = mol.make_grid(HESTON, CALL, (15, 8), **STATE)
    problem = mol.discretize(HESTON, CALL, grid)
    u = mol.integrate(problem.system, ACCURATE, problem.u0, np.linspace(0, 1, 201))
    assert_allclose(u.ravel(), expm(problem.matrix.toarray()) @ problem.u0.ravel(), atol=1e-4)


@dataclass(frozen=True)
class Douglas:
    theta: float = 0.5

    def step(self, system, t, u, dt):
        c = self.theta * dt
        y = u + dt * system(t, u)
        for part in system.implicit:
            y = part.solve(t + dt, c, y - c * part(t, u))
        return y


@pytest.mark.parametrize(
    ("terms", "settings"),
    [
        ({}, {}),
        ({}, {"boundary": "classical"}),
        ({}, {"costs": mol.Costs(1, spot=1e-3, side="writer")}),
        ({"barrier": mol.KnockOut(80, 130, rebate=1)}, {}),
        ({"barrier": mol.KnockIn(upper=130, dates=[0.3, 1])}, {}),
        ({"exercise": "american"}, {}),
        ({"exercise": [0.4]}, {}),
        ({"exercise": "american"}, {"costs": mol.Costs(1, spot=1e-3, side="writer")}),
    ],
)
def test_a_users_douglas_matches_the_built_in_one(terms, settings):
    model = mol.Heston(3, 0.09, 0.3, -0.5, 0.03, q=0.06)
    option = mol.Option(mol.Call(100), 1, **terms)
    grid = mol.make_grid(model, option, (40, 16))
    mine, theirs = (
        mol.solve(model, option, grid=grid, scheme=scheme, steps=20, **settings).values
        for scheme in (Douglas(), mol.Douglas())
    )
    assert_allclose(mine, theirs, rtol=1e-7, atol=1e-7)


def test_kept_times_are_shorter_maturities():
    model, s = mol.BlackScholes(0.2, 0.05), [80, 100, 120]
    solution = mol.solve(model, CALL, keep=[0, 1 / 3, 0.9, 1])
    for t, kept in solution.kept.items():
        expected = mol.exact(model, mol.Option(CALL.payoff, 1 - t), s=s).value
        assert_allclose(kept(s=s), expected, atol=2e-3)
    assert list(solution.kept) == [0, 1 / 3, 0.9, 1]


def test_an_explicit_blow_up_names_a_step_that_works():
    grid = mol.Grid(s=np.linspace(0, 300, 31), v=np.linspace(0, 0.5, 16))
    with pytest.raises(mol.SolverError, match="stable step") as caught:
        mol.solve(HESTON, CALL, grid=grid, scheme=mol.ExplicitEuler(), steps=100)
    steps = int(1 / float(str(caught.value).split("dt = ")[1].split(". ")[0])) + 1
    explicit = mol.solve(HESTON, CALL, grid=grid, scheme=mol.ExplicitEuler(), steps=steps)
    assert_allclose(explicit.values, mol.solve(HESTON, CALL, grid=grid).values, atol=0.02)
