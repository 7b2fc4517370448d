"""Pointwise nonlinear terms: their Jacobians, their iterations, and schemes on them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import timesteppers as ts
from operators import Boundary, Dirichlet, Grid, Neumann

GRID = Grid(x=np.linspace(0, 1, 8), y=np.linspace(0, 1, 7))
X, Y, d = GRID["x"], GRID["y"], GRID.d
U0 = np.exp(X * Y) + X**2


def curvature(t, xx, xy, yy, x):
    return 0.02 * (1 + t + x) * jnp.sqrt(xx**2 + xy**2 + yy**2)


def system(iteration=None, solver=None, function=curvature):
    fixed = Dirichlet(lambda t: U0 * (1 + t))
    edges = Boundary(GRID, x=(fixed, fixed), y=(Neumann(X), fixed))
    L = 0.2 * (d("x", "x") + d("y", "y") + d("x", "y"))
    derivatives = [d("x", "x"), d("x", "y"), d("y", "y")]
    term = ts.NonlinearTerm(function, derivatives, [X], pure=function is curvature)
    return ts.NonlinearSystem(ts.System.from_operator(L, edges, solver), term, iteration)


def run(system, scheme, steps=10):
    return ts.evolve(system, scheme, U0, np.linspace(0, 0.1, steps + 1))


def test_jacobian_matches_finite_differences():
    F, h = system(), 1e-6
    columns = [F(0.3, U0 + h * e) - F(0.3, U0 - h * e) for e in np.eye(56).reshape(56, 8, 7)]
    expected = np.reshape(columns, (56, 56)).T / (2 * h)
    assert_allclose(F.jacobian(0.3, U0).toarray(), expected, atol=1e-6)


def test_each_part_has_its_jacobian_and_its_rate():
    F, u, h = system().about(0.0, U0, 0.1), U0 + np.sin(3 * X + Y), 1e-6
    w = np.cos(5 * X * Y + X)
    for part in F, F.explicit, *F.implicit:
        change = (part(0.1, u + h * w) - part(0.1, u - h * w)) / (2 * h)
        assert_allclose(part.jacobian(0.1, u) @ w.ravel(), change.ravel(), atol=1e-6)
        assert_allclose(part.dt(0.1, u), (part(0.1 + h, u) - part(0.1 - h, u)) / (2 * h), atol=1e-6)


@pytest.mark.parametrize("iteration", [ts.Newton(), ts.Picard(), ts.Linearized()], ids=repr)
def test_complex_numbers_are_refused(iteration):
    F = system(iteration)
    for view in F, F.about(0.0, U0, 0.1):
        for part in view, *view.implicit:
            with pytest.raises(TypeError, match=r"shift c .* must be real"):
                part.solve(0.0, 0.01 + 0.01j, U0)
            with pytest.raises(TypeError, match="must be real"):
                part.solve(0.0, 0.01, U0 * 1j)
    with pytest.raises(TypeError, match=r"^u .* must be real"):
        ts.integrate(F, ts.Douglas(), U0 * 1j, [0, 0.1])
    with pytest.raises(TypeError, match="value must be real"):
        system(function=lambda t, xx, *_: 1j * xx)(0.0, U0)


def test_jacobian_is_finite_at_a_zero_hessian():
    term = ts.NonlinearTerm(curvature, [d("x", "x"), d("x", "y"), d("y", "y")], [X], pure=True)
    F = ts.NonlinearSystem(ts.System.from_operator(d("x", "x")), term)
    # The term is even in u, so it has no slope to add there.
    assert_allclose(F.jacobian(0.0, 0 * U0).toarray(), d("x", "x").tocsr().toarray(), atol=1e-9)


@pytest.mark.parametrize("iteration", [ts.Newton(1e-12), ts.Picard(1e-12)])
def test_parts_sum_to_the_whole_and_solves_solve(iteration):
    F, u = system(iteration).about(0.0, U0, 0.1), U0 + np.sin(3 * X + Y)
    assert_allclose(F.explicit(0.1, u) + sum(p(0.1, u) for p in F.implicit), F(0.1, u), atol=1e-11)
    for part in [F, *F.implicit]:
        y = part.solve(0.1, 0.05, u)
        assert_allclose(y - 0.05 * part(0.1, y), u, atol=1e-10)


@pytest.mark.parametrize(
    "scheme",
    [
        ts.CrankNicolson(),
        ts.Douglas(),
        ts.CraigSneyd(),
        ts.ModifiedCraigSneyd(),
        ts.HundsdorferVerwer(),
        ts.BDF2(),
    ],
)
def test_schemes_keep_their_order(scheme):
    F = system(ts.Newton(1e-12))
    truth = run(F, ts.Richardson(ts.CrankNicolson()), 12).u
    coarse, fine = (abs(run(F, scheme, n).u - truth).max() for n in (12, 24))
    assert np.log2(coarse / fine) > scheme.order - 0.25


@pytest.mark.parametrize(("iteration", "solver"), [(ts.Picard(), None), (ts.Newton(), ts.AMG())])
def test_iterations_and_solvers_agree(iteration, solver):
    newton = run(system(ts.Newton(), ts.LU()), ts.CrankNicolson())
    assert_allclose(run(system(iteration, solver), ts.CrankNicolson()).u, newton.u, atol=1e-6)
    assert newton.iterations.shape == (10,)
    assert 1 <= newton.iterations.mean() <= 5


@pytest.mark.parametrize("kind", [ts.Newton, ts.Picard])
def test_an_unconverged_iteration_raises(kind):
    with pytest.raises(ts.SolverError, match=f"{kind.__name__} did not converge"):
        run(system(kind(tol=1e-14, max_iterations=1)), ts.ImplicitEuler())


def test_logistic_growth_matches_its_formula():
    term = ts.NonlinearTerm(lambda t, u: -(u**2), [d()])
    F = ts.NonlinearSystem(ts.System.from_operator(d()), term)
    u = run(F, ts.HundsdorferVerwer(), 40).u
    assert_allclose(u, 1 / (1 + (1 / U0 - 1) * np.exp(-0.1)), atol=1e-4)


def test_jax_traces_once_in_double_precision_and_keeps_its_settings():
    traces = []

    def traced(t, xx, *rest):
        traces.append(xx.dtype)
        return curvature(t, xx, *rest)

    run(system(function=traced), ts.Richardson(ts.Rannacher(ts.HundsdorferVerwer())), 3)
    assert traces == [np.float64]
    assert not jax.config.jax_enable_x64
    assert jnp.ones(1).dtype == np.float32


@pytest.mark.parametrize("iteration", [ts.Picard(), ts.Newton()])
def test_a_large_field_does_not_loosen_the_test_of_a_small_one(iteration):
    grid = Grid(x=[0, 0.5, 1], f=[0, 1])
    term = ts.NonlinearTerm(lambda t, u, k: -k * u**2, [grid.d()], [10 * grid["f"]])
    system = ts.NonlinearSystem(ts.System.from_operator(grid.d("x", "x")), term, iteration)
    u0, wanted = np.array([1e9, 1]) + 0 * grid["x"], 1.0
    for _ in range(20):
        wanted = np.sqrt(1 + 2 * wanted) - 1  # implicit Euler's quadratic, solved
    u = ts.integrate(system, ts.ImplicitEuler(), u0, np.linspace(0, 1, 21))
    assert u[1, 1] == pytest.approx(wanted, rel=1e-7)


def test_numpy_in_a_term_is_told_to_be_jax():
    term = ts.NonlinearTerm(lambda t, u: np.maximum(u, 0), [Grid(x=[0, 1]).d()])
    with pytest.raises(TypeError, match=r"jnp\.maximum for np\.maximum"):
        term.evaluate(0.0, np.ones((1, 2)))
