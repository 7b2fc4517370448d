"""Arrays that come from the caller: any layout, any lifetime, and clear errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

import timesteppers as ts
from operators import Boundary, Dirichlet, Grid

GRID = Grid(x=np.linspace(0, 1, 9), y=np.linspace(0, 1, 8))
X, Y, XX, YY = GRID["x"], GRID["y"], GRID.d("x", "x"), GRID.d("y", "y")
U0 = np.sin(3 * X) * np.cos(Y)
TIMES = np.linspace(0, 0.01, 6)
SCHEMES = [ts.CrankNicolson(), ts.BDF2(), ts.ModifiedCraigSneyd(), ts.HundsdorferVerwer()]
every_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=repr)


def wave(t):
    return np.cos(100 * t + X + Y)


def reusing(function):
    """The same function, returning one buffer each time. It is aligned, so jax could share it."""
    memory = np.empty(GRID.size + 8)
    buffer = memory[-memory.ctypes.data % 64 // 8 :][: GRID.size]

    def reused(argument):
        values = function(argument)
        buffer[:] = values.ravel()
        return buffer.reshape(values.shape)

    return reused


def with_source(source):
    return ts.System.from_matrices(None, [XX, YY], source)


def with_edges(data):
    return ts.System.from_operator(XX + YY, Boundary(GRID, x=(Dirichlet(data), Dirichlet(0))))


def with_data(data):
    term = ts.NonlinearTerm(lambda t, u, k: k * u**2, [GRID.d()], lambda t: [data(t)])
    return ts.NonlinearSystem(with_edges(0), term)


@every_scheme
@pytest.mark.parametrize("make", [with_source, with_edges, with_data])
def test_a_function_of_time_may_reuse_its_output(make, scheme):
    fresh, reused = (ts.integrate(make(f), scheme, U0, TIMES) for f in (wave, reusing(wave)))
    assert_array_equal(reused, fresh)


def test_a_terms_data_survive_a_call_at_a_later_time():
    data = reusing(wave)
    term = ts.NonlinearTerm(lambda t, u, k: k * u, [GRID.d()], lambda t: [data(t)])
    for t in (0.0, 0.5, 0.0):
        assert_allclose(term.evaluate(t, U0[None])[0], wave(t) * U0)


def test_a_solver_may_overwrite_its_input_and_reuse_its_output():
    def thrifty(matrix):
        def solve(b):
            x = splu(matrix.tocsc()).solve(b)
            b[:] = 0
            return x

        return reusing(solve)

    systems = (ts.System.from_operator(XX + YY, solver=solver) for solver in (thrifty, None))
    assert_allclose(*(ts.integrate(s, ts.BDF2(), U0, TIMES) for s in systems), atol=1e-12)


@pytest.mark.parametrize(
    "source", [U0, lambda t: 1.0, lambda t: np.ones(3), lambda t: U0 * np.nan, lambda t: None]
)
def test_a_bad_source_is_named(source):
    with pytest.raises((TypeError, ValueError), match="source"):
        ts.integrate(with_source(source), ts.Douglas(), U0, TIMES)


@pytest.mark.parametrize("iteration", [ts.Newton(), ts.Picard(), ts.Linearized()], ids=repr)
@pytest.mark.parametrize("shape", [GRID.shape, GRID.size])
def test_a_flat_source_with_a_nonlinear_term(iteration, shape):
    linear = with_source(lambda t: wave(t).ravel())
    term = ts.NonlinearTerm(lambda t, xx: xx / 2, [XX])
    same = ts.System.from_matrices(None, [1.5 * XX, YY], wave)
    systems = ts.NonlinearSystem(linear, term, iteration), same
    u, expected = (ts.integrate(s, ts.TRBDF2(), U0.reshape(shape), TIMES) for s in systems)
    assert_allclose(u, expected, atol=1e-7)


@every_scheme
def test_an_obstacle_ignores_u0_on_dirichlet_edges(scheme):
    obstacle = ts.Obstacle(np.sin(np.pi * X) / 2, GRID.axes["x"], 1.0)
    u0 = np.maximum(U0, obstacle.floor)
    spoilt = np.where(X * (1 - X) == 0, -100, u0)
    runs = (ts.evolve(with_edges(0), scheme, u, TIMES, obstacle=obstacle) for u in (u0, spoilt))
    assert_allclose(*(run.u for run in runs), atol=1e-12)


@pytest.mark.parametrize("dtype", [int, np.float32, float, np.complex64])
def test_a_line_solver_takes_any_array(dtype):
    solve, b = XX.line_solver(1e-3), np.arange(2 * GRID.size).astype(dtype)[::2]
    matrix = sparse.eye_array(GRID.size) - 1e-3 * XX.tocsr()
    assert_allclose(solve(b), spsolve(matrix.tocsc(), b.real.astype(float)), atol=1e-10)
    with pytest.raises(ValueError, match="shape"):
        solve(b[1:])


def test_combine_takes_read_only_stages_and_empty_groups():
    frozen = U0.copy()
    frozen.flags.writeable = False
    assert_allclose(ts.combine(U0, (2.0, U0, frozen)), 5 * U0)
    assert_array_equal(ts.combine(U0, (1.0,)), U0)
