"""The compiled kernels against scipy's matrices, and those against dense Kronecker products."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from operators import PDE, Boundary, Dirichlet, Grid, Linear, Neumann, Operator
from timesteppers import System

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
SIZES = st.sampled_from([3, 4, 5, 7, 8, 9, 16, 17])  # the kernels work on 8 lanes
SEEDS = st.integers(0, 2**16)


def random_problem(shape, order, seed, separable=False):
    """Coefficients vary along a random subset of the axes, since shared ones are stored apart."""
    rng = np.random.default_rng(seed)
    axes = {
        name: np.cumsum(rng.uniform(0.8, 1.2, n)) for name, n in zip("xyz", shape, strict=False)
    }
    grid = Grid(order=order, **axes)

    def field():
        if separable:
            return math.prod(rng.uniform(0.8, 1.2, grid[a].shape) for a in grid.names)
        return rng.uniform(0.5, 1.5, [n if rng.random() < 0.5 else 1 for n in shape])

    L = -field() * grid.d()
    for a in grid.names:
        L += field() * grid.d(a, a) + grid.upwind(a, field() - 1, rng.choice([0, 0.4, 1]))
        L += sum(field() * grid.d(a, b) for b in grid.names if b < a)
    kinds = [PDE(), Linear(), Dirichlet(0), Neumann(0)]
    edges = {a: tuple(kinds[k] for k in rng.integers(4, size=2)) for a in grid.names}
    return Boundary(grid, **edges).close(L), rng.standard_normal(shape)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("dims", [1, 2, 3])
@seeded
@given(shape=st.tuples(SIZES, SIZES, SIZES), seed=SEEDS)
def test_apply_and_line_solves_match_csr(dims, order, shape, seed):
    L, u = random_problem(shape[:dims], order, seed)
    mixed, parts = L.split()
    assert_allclose((L @ u).ravel(), L.tocsr() @ u.ravel(), atol=1e-11, rtol=0)
    assert_allclose(sum(part @ u for part in [mixed, *parts]), L @ u, atol=1e-11, rtol=0)
    for part in parts:
        A, y = part.tocsr(), part.line_solver(0.1)(u.ravel())
        assert_allclose(part.apply(u, 2 * u).ravel(), 2 * u.ravel() + A @ u.ravel(), atol=1e-11)
        assert_allclose(y - 0.1 * (A @ y), u.ravel(), atol=1e-11, rtol=0)


@pytest.mark.parametrize("separable", [False, True])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    "shape", [(5003,), (131, 43), (1201, 5), (5, 2503), (23, 19, 13), (7, 61, 43), (211, 5, 6)]
)
def test_grids_of_several_blocks_match_csr(shape, order, separable):
    for seed in range(3):
        L, u = random_problem(shape, order, seed, separable)
        mixed, parts = L.split()
        expected = (L.tocsr() @ u.ravel()).reshape(shape)
        assert_allclose(L @ u, expected, atol=1e-11, rtol=0)
        assert_allclose(
            Operator.join([mixed, *parts]).apply(u, u), u + expected, atol=1e-11, rtol=0
        )
        for part in parts:
            y = part.line_solver(0.1)(u.ravel())
            assert_allclose(y - 0.1 * (part.tocsr() @ y), u.ravel(), atol=1e-11, rtol=0)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("layers", [(2,), (7,), (8,), (9,), (16,), (21,), (3, 5)])
@pytest.mark.parametrize("shape", [(4,), (33,), (17, 6)])
def test_layers_along_which_nothing_acts_are_solved_as_each_would_be_alone(shape, layers, order):
    one, _ = random_problem(shape, order, seed=sum(layers))
    memory = {f"m{k}": np.arange(float(n)) for k, n in enumerate(layers)}
    grid = Grid(order=order, **one.grid.axes, **memory)
    u = np.random.default_rng(0).standard_normal(grid.shape)
    for part in one.split()[1]:
        L = Operator(
            grid,
            [
                t._replace(coefficient=t[0].reshape(t[0].shape + (1,) * len(layers)))
                for t in part.terms
            ],
        )
        A, columns = part.tocsr(), u.reshape(one.grid.size, -1)
        y = L.line_solver(0.1)(u.ravel()).reshape(columns.shape)
        assert_allclose((L @ u).reshape(columns.shape), A @ columns, atol=1e-11, rtol=0)
        assert_allclose(y - 0.1 * (A @ y), columns, atol=1e-11, rtol=0)


@pytest.mark.parametrize("stencil", ["central", "forward"])  # the second widens the band
@pytest.mark.parametrize("shape", [(17,), (9, 11), (5, 9, 7)])
def test_a_line_solve_takes_extra_terms(shape, stencil):
    L, u = random_problem(shape, 2, 1)
    slope = np.random.default_rng(2).random(shape)
    for name, part in zip(L.grid.names, L.split()[1], strict=True):
        D = L.grid.d(name, stencil=stencil)
        y = part.line_solver(0.1, [(slope, D)])(u.ravel())
        A = part.tocsr() + D.tocsr().multiply(slope.reshape(-1, 1))
        assert_allclose(y - 0.1 * (A @ y), u.ravel(), atol=1e-11, rtol=0)


@pytest.mark.parametrize("n", [1, 2, 3, 6, 8, 20])
@pytest.mark.parametrize("axis", ["x", "y"])
def test_dense_factors_apply_and_solve(n, axis):
    rng = np.random.default_rng(n)
    grid = Grid(**{name: np.arange(n if name == axis else 9) for name in "xy"})
    Q, u = rng.standard_normal((n, n)), rng.standard_normal(grid.shape)
    dense = np.kron(Q, np.eye(9)) if axis == "x" else np.kron(np.eye(9), Q)
    L = grid.kron(**{axis: Q})
    assert_allclose(L.tocsr().toarray(), dense)
    assert_allclose((L @ u).ravel(), dense @ u.ravel(), atol=1e-12)
    assert (L.line_solver(0.1) is None) == (n > 7)
    y = System.from_operator(L).implicit[grid.index(axis)].solve(0.0, 0.1, u)
    assert_allclose(y.ravel(), np.linalg.solve(np.eye(u.size) - 0.1 * dense, u.ravel()), atol=1e-10)


@pytest.mark.parametrize("pivot", [0.0, 1e-9, 1e-5])
def test_a_small_pivot_does_not_spoil_the_solve(pivot):
    M = np.array([[pivot, 1, 0], [1, 1, 1], [0, 1, 3]])
    part = System.from_operator(Grid(x=[0, 1, 2]).kron(x=np.eye(3) - M)).implicit[0]
    b = np.array([0.3, 0.7, 1.1])
    assert_allclose(part.solve(0.0, 1.0, b), np.linalg.solve(M, b), atol=1e-9)


def test_algebra_matches_dense_matrices():
    rng = np.random.default_rng(0)
    grid = Grid(x=np.arange(4), y=np.arange(5))
    A, B, c = rng.random((4, 4)), rng.random((5, 5)), rng.random((4, 5))
    L = 3 - (c * grid.kron(x=A, y=B) - grid.kron(y=B) * 2) / 4 + c
    C, one = np.diag(c.ravel()), np.eye(20)
    dense = 3 * one - (C @ np.kron(A, B) - 2 * np.kron(np.eye(4), B)) / 4 + C
    assert_allclose(L.tocsr().toarray(), dense, atol=1e-14)
    assert_allclose((L @ c).ravel(), dense @ c.ravel())


def read_only(u):
    u = u.copy()
    u.flags.writeable = False
    return u


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda u: u.astype(int),
        lambda u: u.astype(np.float32),
        lambda u: u.astype(complex),
        lambda u: np.repeat(u, 2, axis=1)[:, ::2],
        np.asfortranarray,
        read_only,
    ],
)
def test_any_kind_of_array_is_accepted(convert):
    L, u = random_problem((9, 7), 2, 0)
    u, system = np.rint(10 * u), System.from_operator(L)
    assert_allclose(L @ convert(u), L @ u, atol=1e-11)
    for part in [system, *system.implicit]:
        assert_allclose(part.solve(0.0, 0.1, convert(u)), part.solve(0.0, 0.1, u), atol=1e-11)


@pytest.mark.parametrize("shape", [(11, 1), (1, 9), (11, 9)])
def test_a_scale_that_is_added_to_a_solve_may_broadcast_and_be_whole(shape):
    grid = Grid(x=np.linspace(0, 1, 11), y=np.linspace(0, 1, 9))
    A, D, b = grid.d("y", "y"), grid.d("y"), np.sin(np.arange(99.0))
    scale = np.arange(np.prod(shape)).reshape(shape) % 3
    y = A.line_solver(1e-3, [(scale, D)])(b)
    assert y - 1e-3 * ((A + scale * D).tocsr() @ y) == pytest.approx(b, abs=1e-12)
