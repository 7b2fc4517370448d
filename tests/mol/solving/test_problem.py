"""A problem that is edited, and then solved like any other."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mol
from operators import smooth

MODEL, PUT = mol.BlackScholes(0.2, 0.05), mol.Option(mol.Put(100), 1)
AMERICAN = mol.Option(PUT.payoff, 1, "american")
GRID = mol.make_grid(MODEL, PUT, 200, order=4, s=100)
EXACT = mol.exact(MODEL, PUT, s=100).value


@pytest.mark.parametrize("option", [PUT, AMERICAN, mol.Option(PUT.payoff, 1, [0.3, 0.6])])
def test_solve_is_the_problems_own(option):
    settings = {"scheme": mol.BDF2(), "steps": 30, "keep": [0.45]}
    ours = mol.discretize(MODEL, option, GRID).solve(**settings)
    theirs = mol.solve(MODEL, option, grid=GRID, **settings)
    assert_array_equal(ours.kept[0.45].values, theirs.kept[0.45].values)
    assert_allclose(
        mol.solve(MODEL, option, grid=GRID, scheme=mol.BDF2(), steps=ours.times).values, ours.values
    )


def test_other_initial_values():
    problem = mol.discretize(MODEL, PUT, GRID)
    call = smooth(GRID, "s", mol.Call(100) * 1000, [100])
    solution = problem.replace(u0=call).solve(steps=200, keep=[1])
    value = mol.exact(MODEL, mol.Option(mol.Call(100), 1), s=100).value
    assert solution(s=100) / 1000 == pytest.approx(value, abs=1e-4)
    assert solution.kept[1](s=150) == pytest.approx(50000)
    assert problem.solve(steps=200)(s=100) == pytest.approx(EXACT, abs=1e-4)


def test_one_more_term():
    problem = mol.discretize(MODEL, PUT, GRID)
    risky = problem.replace(system=problem.system.plus(explicit=-0.3 * GRID.d()))
    assert risky.solve(steps=200)(s=100) == pytest.approx(EXACT * math.exp(-0.3), abs=1e-4)


def test_an_obstacle_taken_away_leaves_a_european():
    solution = mol.discretize(MODEL, AMERICAN, GRID).replace(obstacle=None).solve(steps=200)
    assert_allclose(solution(s=[80, 100]), mol.exact(MODEL, PUT, s=[80, 100]).value, atol=1e-3)


def test_an_event_of_the_users_own_is_stepped_to():
    problem = mol.discretize(MODEL, PUT, GRID).replace(events={0.377: lambda u: u + 1})
    assert problem.solve(steps=200)(s=100) == pytest.approx(
        EXACT + math.exp(-0.05 * 0.623), abs=1e-4
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [("u0", np.ones(7)), ("u0", np.nan), ("system", None), ("events", {2: abs}), ("grid", GRID)],
)
def test_a_bad_edit_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        mol.discretize(MODEL, PUT, GRID).replace(**{name: value})


def test_upwinding_may_vary_over_the_grid():
    heston = mol.Heston(1.5, 0.04, 0.3, -0.9, 0.025)
    grid = mol.make_grid(heston, PUT, (12, 9))
    high = grid["v"] > 0.2

    def matrix(upwind):
        return mol.discretize(heston, PUT, grid, upwind=upwind).matrix.toarray()

    rows = np.broadcast_to(high, grid.shape).reshape(-1, 1)
    expected = np.where(rows, matrix({"s": 0, "v": 1}), matrix(0))
    assert_allclose(matrix({"s": 0, "v": lambda v: v > 0.2}), expected, atol=1e-9)
    assert_allclose(matrix(1.0 * high), np.where(rows, matrix(1), matrix(0)), atol=1e-9)
    with pytest.raises(ValueError, match="upwind"):
        matrix({"w": 1})


def test_what_an_edited_problem_cannot_do_is_named():
    problem = mol.discretize(MODEL, PUT, GRID)
    with pytest.raises(TypeError, match="events must be functions"):
        problem.replace(events={0.5: 3})
    with pytest.raises(AttributeError, match="T is for systems of Operators"):
        _ = problem.system.plus(explicit=lambda t, u: -u).T
