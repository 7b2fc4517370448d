"""The treatments of an obstacle, against a binomial tree and closed forms."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mol
import timesteppers as ts

TREATMENTS = [None, ts.IkonenToivanen(), ts.Projection(), ts.Penalty()]
every_treatment = pytest.mark.parametrize("constraint", TREATMENTS, ids=repr)
SCHEMES = [
    *(ts.ExplicitEuler(), ts.ImplicitEuler(), ts.CrankNicolson(), ts.TRBDF2(), ts.BDF2()),
    *(ts.Douglas(), ts.CraigSneyd(), ts.ModifiedCraigSneyd(), ts.HundsdorferVerwer()),
    ts.Rannacher(ts.CraigSneyd()),
    ts.Richardson(ts.HundsdorferVerwer()),
]
FLAT, PUT = mol.BlackScholes(0.2, 0.05), mol.Option(mol.Put(100), 1, "american")
DECAY = ts.System.from_matrices(None, [[[-1.0]]])


@cache
def heston():
    """A problem that explicit Euler can afford, and its solution with many steps."""
    model, put = mol.Heston(2, 0.04, 0.3, -0.5, 0.1), mol.Option(mol.Put(100), 0.25, "american")
    grid = mol.Grid(s=np.linspace(50, 170, 25), v=np.linspace(0, 0.15, 7))
    problem = mol.discretize(model, put, grid)
    return problem, problem.solve(steps=2000).values


@every_treatment
@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_every_treatment_and_scheme_converges_to_one_price(scheme, constraint):
    problem, truth = heston()
    coarse, fine = (
        abs(problem.solve(scheme, n, grading=1, constraint=constraint).values - truth).max()
        for n in (50, 200)
    )
    assert fine < min(coarse / 3, 0.01)


@cache
def binomial(n=10_000):
    up = np.exp(0.2 / np.sqrt(n))
    p, s = (np.exp(0.05 / n) - 1 / up) / (up - 1 / up), 100 * up ** np.arange(-n, n + 1, 2)
    value = np.maximum(100 - s, 0)
    for _ in range(n):
        s = s[1:] / up
        value = np.maximum(np.exp(-0.05 / n) * (p * value[1:] + (1 - p) * value[:-1]), 100 - s)
    return value.item()


@every_treatment
def test_that_price_is_the_trees(constraint):
    found = mol.solve(FLAT, PUT, steps=1500, constraint=constraint)(s=100)
    assert found == pytest.approx(binomial(), abs=1e-3)


def test_the_penalty_solves_the_complementarity_problem_of_a_long_step():
    problem = mol.discretize(FLAT, PUT, mol.make_grid(FLAT, PUT, 200))
    system, u0, obstacle = problem.system, problem.u0, problem.obstacle
    u = ts.evolve(
        system, ts.ImplicitEuler(), u0, [0, 1], obstacle=obstacle, constraint=ts.Penalty()
    ).u
    slack = np.minimum(u - u0 - system(1, u), u - obstacle.at(1))
    assert_allclose(system.free(slack), 0, atol=1e-4)
    with pytest.raises(ts.SolverError, match="max_iterations"):
        problem.solve(steps=1, constraint=ts.Penalty(max_iterations=1))


@pytest.mark.parametrize("scheme", [ts.TRBDF2(), ts.Rannacher(ts.ModifiedCraigSneyd())])
def test_the_penalty_with_costs(scheme):
    grid, costs = mol.make_grid(FLAT, PUT, 60), mol.Costs(1 / 52, spot=0.002)
    problem = mol.discretize(FLAT, PUT, grid, costs=costs)
    found, truth = problem.solve(scheme, 40, constraint=ts.Penalty()), problem.solve(steps=200)
    assert_allclose(found.values, truth.values, atol=1e-3)


@every_treatment
def test_a_floor_that_comes_moves_and_goes(constraint):
    obstacle = ts.Obstacle(lambda t: 1 + t if 1 < t < 2 else -np.inf)
    terms = {"obstacle": obstacle, "constraint": constraint, "breaks": [1, 2], "keep": [1, 1.5]}
    run = ts.evolve(DECAY, ts.TRBDF2(), [1], np.linspace(0, 3, 301), **terms)
    assert_allclose([run.kept[1], run.kept[1.5], run.u], [[1 / np.e], [2.5], [3 / np.e]], 1e-4)


@every_treatment
def test_a_floor_that_leaps_is_not_a_blow_up(constraint):
    obstacle, times = ts.Obstacle(lambda t: 100.0 * (t > 0.995)), np.linspace(0, 1, 101)
    run = ts.evolve(DECAY, ts.Douglas(), [1], times, obstacle=obstacle, constraint=constraint)
    assert run.u == pytest.approx(100)


def test_a_users_constraint():
    class Splitting:
        def step(self, stepper, system, t, u, dt, obstacle, push):
            push = 0.0 if push is None else push
            free = stepper.step(system.plus(explicit=lambda t, u: push), t, u, dt) - dt * push
            new = np.maximum(free, obstacle.at(t + dt))
            return new, (new - free) / dt

    problem, _ = heston()
    for steps in 20, ts.Adaptive(1e-2):
        mine, textbook = (
            problem.solve(steps=steps, constraint=c) for c in (Splitting(), ts.IkonenToivanen())
        )
        assert_allclose(mine.values, textbook.values, atol=1e-10)


@pytest.mark.parametrize("constraint", [ts.Penalty, "penalty", ts.Douglas()])
def test_what_is_no_constraint_is_refused(constraint):
    with pytest.raises(TypeError, match="constraint"):
        mol.solve(FLAT, PUT, constraint=constraint)


@pytest.mark.parametrize("floor", [np.nan, np.inf, lambda t: [0, 0], "high"])
def test_a_bad_floor_is_named(floor):
    with pytest.raises((TypeError, ValueError), match="floor"):
        ts.evolve(DECAY, ts.Douglas(), [1], [0, 1], obstacle=ts.Obstacle(floor))
