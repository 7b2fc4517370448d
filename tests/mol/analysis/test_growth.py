"""`growth` against the dense matrix of a step."""

import numpy as np
import pytest
from pytest import approx

import mol
from mol import Grid, Problem, System, growth
from operators import Boundary, Dirichlet, Neumann
from studies.papers.sc2a import SC2A

HESTON, PUT = mol.Heston(1.5, 0.04, 0.3, -0.9, 0.025), mol.Option(mol.Put(100), 1)
GRID = mol.make_grid(HESTON, PUT, (16, 9))
PROBLEM = mol.discretize(HESTON, PUT, GRID)


def dense_radius(problem, scheme, dt):
    """A scheme with memory steps from a pair of values: its first step tells it the older."""
    system, n = problem.system, problem.system.free(problem.u0).size
    memory = hasattr(scheme, "start")

    def step(y):
        u, stepper = system.full(dt, y[:n]), scheme.start() if memory else scheme
        if memory:
            stepper.step(system, 0.0, system.full(0.0, y[n:]), dt)
        return np.append(system.free(stepper.step(system, dt, u, dt)), y[: n * memory])

    size = n * (1 + memory)
    matrix = np.array([step(y) for y in np.eye(size)]) - step(np.zeros(size))
    return abs(np.linalg.eigvals(matrix)).max()


def convection(a, n=101):
    grid = Grid(x=np.linspace(0, 1, n))
    edges = Boundary(grid, x=(Dirichlet(1), Dirichlet(0)))
    return Problem.from_system(
        grid, System.from_operator(a * grid.d("x", "x") - grid.d("x"), edges), 0, 1
    )


@pytest.mark.parametrize(
    ("problem", "scheme", "dt"),
    [
        (PROBLEM, mol.ModifiedCraigSneyd(), 0.1),
        (PROBLEM, mol.ModifiedCraigSneyd(0.2), 0.5),
        (PROBLEM, mol.Douglas(0.2), 0.5),
        (PROBLEM, mol.ExplicitEuler(), 1e-3),
        (PROBLEM, mol.ExplicitEuler(), 100.0),
        (PROBLEM, mol.ImplicitEuler(), 5.0),
        (PROBLEM, mol.BDF2(), 0.1),
        (PROBLEM, SC2A(), 0.5),
        (PROBLEM, SC2A(0.5), 2.0),
        (PROBLEM, SC2A(0.3), 0.5),
        (convection(0.02, 41), mol.ImplicitEuler(), 10.0),
        (convection(0.02, 41), mol.BDF2(), 0.2),
        (convection(0.02, 41), mol.ExplicitEuler(), 0.01),
        (convection(0.002, 41), mol.ExplicitEuler(), 0.01),
    ],
    ids=lambda x: "" if isinstance(x, Problem) else repr(x),
)
def test_the_radius_is_that_of_the_dense_step(problem, scheme, dt):
    found, radius = growth(problem, scheme, dt), dense_radius(problem, scheme, dt)
    assert found.radius == approx(radius, rel=0.005)
    assert found.stable is bool(found) is bool(radius < 1 + 1e-9)


def test_wrappers_grow_as_their_long_runs_do():
    plain = growth(PROBLEM, mol.Douglas(0.2), 0.25).radius
    assert growth(PROBLEM, mol.Rannacher(mol.Douglas(0.2)), 0.25).radius == approx(plain)
    assert growth(PROBLEM, mol.Richardson(mol.Douglas(0.2)), 0.5).radius == approx(plain**2)


def test_a_pulse_that_grows_as_it_travels_is_unstable():
    found = growth(convection(0.005), mol.ExplicitEuler(), 0.018)
    assert found.radius < 1 < 1e30 < found.peak
    assert not found
    assert growth(convection(0.005), mol.ExplicitEuler(), 0.009).peak == approx(1)


def test_the_longest_step_allows_for_that():
    assert mol.max_stable_step(convection(0.005).system) == approx(0.01, rel=0.005)


def test_the_equations_own_growth_is_no_instability_but_a_stencils_is():
    model = mol.BlackScholes(0.2, -0.05)
    found = growth(mol.discretize(model, PUT, mol.make_grid(model, PUT, 40)), mol.TRBDF2(), 0.5)
    assert found.radius == approx(np.exp(0.025), rel=1e-3)
    assert found
    backwards = convection(-0.02, 41)
    assert not growth(backwards, mol.CrankNicolson(), 0.01)


def test_an_implicit_step_may_overstate_the_equations_growth_but_not_square_it():
    """A constant gains 1 / (1 − z) in a step, for exp(z). That passes exp(2z) at z = 0.8."""
    grid = Grid(x=np.linspace(0, 1, 11))
    edges = Boundary(grid, x=(Neumann(0), Neumann(0)))
    problem = Problem.from_system(grid, System.from_operator(grid.d("x", "x") + 1, edges), 0, 1)
    for z, stable in (0.5, True), (0.9, False):
        found = growth(problem, mol.ImplicitEuler(), z)
        assert found.radius == approx(1 / (1 - z), rel=1e-3)
        assert found.stable == stable


def test_a_nonlinear_problem_is_linearised_about_u0():
    grid = mol.make_grid(model := mol.BlackScholes(0.2, 0.05), PUT, 30)
    problem = mol.discretize(model, PUT, grid, terms=[lambda u: -(u**2)]).replace(u0=500.0)
    radius = abs(1 + 0.01 * mol.spectrum(problem)).max()
    assert radius > 9
    assert growth(problem, mol.ExplicitEuler(), 0.01).radius == approx(radius, rel=0.005)


def test_an_unstable_result_of_von_neumann_is_false():
    assert not mol.von_neumann(HESTON, PUT, GRID, mol.Douglas(0.2), dt=0.5)
    assert mol.von_neumann(HESTON, PUT, GRID, mol.Douglas(), dt=0.5)


@pytest.mark.parametrize("change", [{"problem": HESTON}, {"scheme": 1}, {"dt": 0}, {"steps": 0}])
def test_bad_arguments_are_named(change):
    with pytest.raises((TypeError, ValueError), match=next(iter(change))):
        growth(**{"problem": PROBLEM, "scheme": mol.Douglas(), "dt": 0.1} | change)
