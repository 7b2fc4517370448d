"""Nodes, derivatives, interpolation and smoothing against calculus."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from operators import Grid, clustered_nodes, sinh_nodes, smooth

ROUGH = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.3, 12))
both_orders = pytest.mark.parametrize("order", [2, 4])
stencils = pytest.mark.parametrize("stencil", ["central", "forward", "backward"])


def stretched(n, order):
    return Grid(x=sinh_nodes(0, 2, n, center=0.7, width=0.5), order=order)


@both_orders
@stencils
@pytest.mark.parametrize("m", [1, 2])
def test_derivatives_are_exact_for_polynomials(order, stencil, m):
    p, grid = Polynomial(np.arange(1, order + 2)), Grid(x=ROUGH, order=order)
    assert_allclose(grid.d(*"x" * m, stencil=stencil) @ p(ROUGH), p.deriv(m)(ROUGH), rtol=1e-9)


@both_orders
@stencils
@pytest.mark.parametrize("m", [1, 2])
def test_order_on_a_smooth_map(order, stencil, m):
    def error(n):
        grid = stretched(n, order)
        u = np.exp(2 * grid["x"])
        return abs(grid.d(*"x" * m, stencil=stencil) @ u - 2**m * u)[n // 8 : -n // 8].max()

    assert np.log2(error(161) / error(321)) == pytest.approx(order, abs=0.2)


@both_orders
def test_mixed_derivative_is_exact_for_products(order):
    grid = Grid(x=ROUGH, y=ROUGH[:7], order=order)
    x, y = grid["x"], grid["y"]
    assert_allclose(grid.d("x", "y") @ (x * y) ** order, order**2 * (x * y) ** (order - 1), 1e-7)


@both_orders
@pytest.mark.parametrize("velocity", [-1, 1])
def test_upwind_leans_upstream_and_blends(order, velocity):
    grid = Grid(x=list(range(17)), order=order)
    central, blend, upwind = (grid.upwind("x", velocity, k).tocsr().toarray() for k in (0, 0.3, 1))
    assert upwind[8, 8 + 2 * velocity] != 0 == upwind[8, 8 - 2 * velocity]
    assert upwind[8, 8] < 0
    assert_allclose(blend, 0.7 * central + 0.3 * upwind, atol=1e-14)
    assert_allclose(upwind @ grid["x"], velocity)
    assert_allclose((upwind @ grid["x"] ** 2)[2:-2], 2 * velocity * grid["x"][2:-2])
    from_array = Grid(x=np.arange(17.0), order=order).upwind("x", velocity)
    assert_array_equal(upwind, from_array.tocsr().toarray())


def test_integer_data():
    slope = Grid(x=[0, 1, 1.5, 3.5, 4, 6]).d("x") @ [1, 2, 4, 7, 11, 16]
    assert_allclose(slope, [-1, 3, 3.5, 6.7, 6.9, -1.9])


@pytest.mark.parametrize("center", [-3, 0, 1, 5, 9])
@pytest.mark.parametrize("width", [1e-6, 0.01, 1e3])
def test_sinh_nodes_follow_the_formula(center, width):
    x = sinh_nodes(0, 5, 41, center, width)
    xi = np.linspace(*np.arcsinh((np.array([0, 5]) - center) / width), 41)
    assert (x[0], x[-1]) == (0, 5)
    assert np.diff(x).min() > 0
    assert_allclose(x, center + width * np.sinh(xi), atol=1e-9)


def test_clustered_nodes_pass_through_given_points():
    x = clustered_nodes(0, 10, 40, [2, 7], [0.1, 0.5], through=[2, 6.5])
    assert {0, 2, 6.5, 10} <= set(x)
    assert np.diff(x).min() > 0


@both_orders
def test_interpolation_is_exact_for_polynomials_and_broadcasts(order):
    grid, p = Grid(x=ROUGH, y=ROUGH[:8], order=order), Polynomial(np.ones(order + 2))
    at = {"x": np.linspace(*ROUGH[[0, -1]], 9)[:, None], "y": np.linspace(*ROUGH[[0, 7]], 4)}
    u = p(grid["x"]) * p(grid["y"])
    assert_allclose(grid.interpolate(u, at), p(at["x"]) * p(at["y"]))
    expected = p.deriv(2)(at["x"]) * p.deriv()(at["y"])
    assert_allclose(grid.interpolate(u, at, d=("x", "x", "y")), expected)


@both_orders
@pytest.mark.parametrize("kink", [0, 0.013, 0.4, -0.777])
@pytest.mark.parametrize("jump", [False, True])
def test_smoothing_keeps_the_order_of_a_gaussian_average(order, kink, jump):
    """The trapezoid rule is spectrally accurate here, so all of the error is the kink's."""
    density = np.exp(-(kink**2) / 2) / np.sqrt(2 * np.pi)
    exact = ndtr(-kink) if jump else density - kink * ndtr(-kink)
    for h in 0.2, 0.05:
        x = np.arange(-9, 9, h)
        u = smooth(Grid(x=x, order=order), "x", lambda x: (x > kink) * (jump or x - kink), [kink])
        assert abs(h * u @ np.exp(-x * x / 2) / np.sqrt(2 * np.pi) - exact) < h**order / 20


@both_orders
def test_smoothing_leaves_lines_alone(order):
    grid = stretched(30, order)
    assert_allclose(smooth(grid, "x", lambda x: 1 + 3 * x, [0.01, 0.7, 0.71]), 1 + 3 * grid["x"])


GRID = Grid(x=[0, 1, 2, 3])


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: Grid(spot=[0, 2, 1]), "spot"),
        (lambda: Grid(spot=[0, 1, 1]), "spot"),
        (lambda: Grid(spot=[0, np.nan]), "spot"),
        (lambda: Grid(spot=[[0, 1]]), "spot"),
        (lambda: Grid(x=[0, 1], order=3), "order"),
        (lambda: GRID.d("y"), "'y'"),
        (lambda: GRID.d("x", stencil="up"), "stencil"),
        (lambda: GRID.upwind("x", 1, 2), "share"),
        (lambda: GRID.d("x") @ np.ones(5), "shape"),
        (lambda: np.ones(5) * GRID.d("x"), "coefficient"),
        (lambda: GRID.d("x") + Grid(x=[0, 1, 2, 4]).d("x"), "grid"),
        (lambda: GRID.interpolate(np.ones(4), {"x": 3.1}), "x = 3.1"),
        (lambda: GRID.interpolate(np.ones(4), {"x": 1}, d=("y",)), "'y'"),
        (lambda: sinh_nodes(1, 0, 5, 0, 1), "lower"),
        (lambda: sinh_nodes(0, 1, 5, 0, 0), "width"),
    ],
)
def test_bad_input_is_named(call, name):
    with pytest.raises(ValueError, match=name):
        call()
