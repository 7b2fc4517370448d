"""Step doubling: its estimate, its rate, and all that it must honour."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mol
import timesteppers as ts

FLAT = mol.BlackScholes(0.2, 0.05)
DECAY = ts.System.from_matrices(None, [[[-1.0]]])
DAMPED = ts.Rannacher(ts.ModifiedCraigSneyd())


def put(exercise="european", **terms):
    option = mol.Option(mol.Put(100), 1, exercise)
    return mol.discretize(FLAT, option, mol.make_grid(FLAT, option, 80), **terms)


def errors(problem, scheme, tols, **terms):
    truth = problem.solve(ts.TRBDF2(), 6000, grading=2).values
    found = (problem.solve(scheme, ts.Adaptive(tol), **terms).values for tol in tols)
    return np.array([abs(values - truth).max() for values in found])


@pytest.mark.parametrize("exercise", ["european", [0.3, 0.55, 0.8]], ids=str)
@pytest.mark.parametrize("scheme", [ts.ImplicitEuler(), ts.TRBDF2(), DAMPED], ids=repr)
def test_the_error_falls_as_a_power_of_the_tolerance(scheme, exercise):
    tols, p = np.geomspace(1e-3, 1e-6, 7) / 10 ** (scheme.order - 1), scheme.order
    slope = np.polyfit(np.log(tols), np.log(errors(put(exercise), scheme, tols)), 1)[0]
    assert slope == pytest.approx(p / (p + 1), abs=0.1)


@pytest.mark.parametrize("constraint", [None, ts.IkonenToivanen(), ts.Projection(), ts.Penalty()])
def test_the_error_of_an_american_falls_steadily(constraint):
    found = errors(put("american"), DAMPED, [1e-2, 1e-3, 1e-4, 1e-5], constraint=constraint)
    assert (found[1:] < found[:-1] / 1.5).all()


class Heun:
    """It declares no order."""

    def step(self, system, t, u, dt):
        slope = system(t, u)
        return u + dt / 2 * (slope + system(t + dt, u + dt * slope))


@pytest.mark.parametrize("scheme", [ts.ImplicitEuler(), ts.TRBDF2(), Heun()], ids=type)
def test_each_steps_true_error_is_near_the_tolerance(scheme):
    times = ts.evolve(DECAY, scheme, [1], [0, 2], adaptive=ts.Adaptive(1e-6)).times
    local = [
        abs(ts.integrate(DECAY, scheme, [np.exp(-a)], [a, b, c])[0] - np.exp(-c))
        for a, b, c in zip(times[:-1:2], times[1::2], times[2::2], strict=True)
    ]
    assert 0.3e-6 < max(local) < 1.05e-6


@pytest.mark.parametrize("constraint", [None, ts.IkonenToivanen()])
def test_rejected_steps_leave_no_trace(constraint):
    problem = put("american")
    adaptive = problem.solve(DAMPED, ts.Adaptive(1e-4), constraint=constraint, keep=[0.3])
    replayed = problem.solve(DAMPED, adaptive.times, constraint=constraint, keep=[0.3])
    assert_allclose(adaptive.values, replayed.values, atol=1e-8)
    assert_allclose(adaptive.kept[0.3].values, replayed.kept[0.3].values, atol=1e-8)


def test_factorisations_are_reused():
    setups = []
    problem = put(solver=lambda A: setups.append(A) or ts.LU()(A))
    steps = problem.solve(ts.TRBDF2(), ts.Adaptive(1e-7)).times.size
    assert len(setups) < 25 < steps / 20


def test_costs_against_lelands_formula():
    call, costs = mol.Option(mol.Call(100), 1), mol.Costs(1 / 52, spot=0.002)
    found = mol.solve(FLAT, call, costs=costs, steps=ts.Adaptive(1e-5))(s=100)
    assert found == pytest.approx(mol.exact(FLAT, call, costs=costs, s=100).value, abs=1e-3)


def test_the_largest_step():
    run = ts.evolve(DECAY, ts.TRBDF2(), [1], [0, 0.7, 9], adaptive=ts.Adaptive(1, max_step=0.3))
    assert 0.29 < np.diff(run.times).max() < 0.3 + 1e-12
    assert {0, 0.7, 9} <= set(run.times)


@pytest.mark.parametrize("scheme", [ts.BDF2(), ts.Rannacher(ts.BDF2()), ts.Richardson(ts.TRBDF2())])
def test_schemes_with_memory_are_refused_by_name(scheme):
    with pytest.raises(TypeError, match=r"BDF2|Richardson"):
        ts.evolve(DECAY, scheme, [1], [0, 1], adaptive=ts.Adaptive())


def test_a_run_that_cannot_end_fails():
    with pytest.raises(ts.SolverError, match="max_count"):
        ts.evolve(DECAY, ts.ImplicitEuler(), [1], [0, 1], adaptive=ts.Adaptive(1e-9, max_count=50))
    pole = DECAY.plus(explicit=lambda t, u: u + u**2)
    with pytest.raises(ts.SolverError, match=r"steps fell .* t = (1|0\.99)"):
        ts.evolve(pole, Heun(), [1], [0, 2], adaptive=ts.Adaptive(10.0))
