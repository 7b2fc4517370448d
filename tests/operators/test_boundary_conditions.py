"""Boundary conditions with time-dependent data, by manufactured solutions."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import timesteppers as ts
from operators import PDE, Boundary, Dirichlet, Grid, Linear, Neumann, sinh_nodes


def problem(n, order, kinds):
    grid = Grid(x=sinh_nodes(0, 1, n, 0.3, 0.7), y=np.linspace(0, 1, n + 1), order=order)
    d, (x, y) = grid.d, (grid["x"], grid["y"])
    L = d("x", "x") + 0.6 * d("x", "y") + 0.5 * d("y", "y") + 0.3 * d("x") - 0.2 * d("y") - 3

    def u(t):
        return np.exp(x - 0.7 * y + (1 - 0.42 + 0.245 + 0.3 + 0.14 - 3) * t)

    def edge(kind, slope):
        return Dirichlet(u) if kind == "D" else Neumann(lambda t: slope * u(t))

    x_edges, y_edges = [edge(k, 1) for k in kinds[:2]], [edge(k, -0.7) for k in kinds[2:]]
    return ts.System.from_operator(L, Boundary(grid, x=x_edges, y=y_edges)), u


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kinds", ["DDDD", "NNNN", "DNND", "NDDN", "DDNN"])
def test_order_in_space(order, kinds):
    def error(n):
        system, u = problem(n, order, kinds)
        end = ts.integrate(system, ts.Richardson(ts.TRBDF2()), u(0), np.linspace(0, 0.1, 61))
        return abs(end - u(0.1)).max()

    assert np.log2(error(21) / error(41)) > order - 0.3


@pytest.mark.parametrize("kinds", ["DDDD", "NNNN", "DNND"])
@pytest.mark.parametrize(
    "scheme", [ts.Douglas(), ts.CraigSneyd(), ts.ModifiedCraigSneyd(), ts.HundsdorferVerwer()]
)
def test_order_in_time(kinds, scheme):
    system, u = problem(7, 2, kinds)
    a, b, c = (
        ts.integrate(system, scheme, u(0), np.linspace(0, 0.1, n + 1)) for n in (128, 256, 512)
    )
    assert np.log2(abs(a - b).max() / abs(b - c).max()) == pytest.approx(scheme.order, abs=0.2)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kinds", list(product("DNLP", repeat=2)), ids="".join)
def test_every_pair_is_exact_at_edges_and_corners_in_three_dimensions(order, kinds):
    nodes = np.array([0, 0.2, 0.5, 0.7, 1.1, 1.3])
    grid = Grid(x=nodes, y=nodes, z=nodes, order=order)
    x, y, z = (1 + grid[name] for name in "xyz")
    u, d = 2 * x * y * z, grid.d
    L = d("x", "y") + 2 * d("y", "z") + 3 * d("x", "z") + d("x", "x") + x * d("z") + d("y") - 1
    expected = 2 * (z + 2 * x + 3 * y + x * x * y + x * z) - u

    def edge(kind, factor):
        known = {"D": Dirichlet(lambda t: t * u / 2), "N": Neumann(lambda t: t * u / 2 / factor)}
        return (known | {"L": Linear(), "P": PDE()})[kind]

    pairs = {"x": (kinds, x), "y": (kinds[::-1], y), "z": (kinds, z)}
    edges = Boundary(grid, **{a: [edge(k, f) for k in pair] for a, (pair, f) in pairs.items()})
    free = 1 if edges.free is None else edges.free
    system = ts.System.from_operator(L, edges)
    assert_allclose(system(2.0, u * free), expected * free, atol=1e-9)
    assert_allclose(edges.impose(2.0, u * free), u)


@pytest.mark.parametrize(
    "edges", [Linear(), (Linear, Linear), (Dirichlet(np.nan), PDE()), (Neumann([1, 2]), PDE())]
)
def test_bad_conditions_name_their_axis(edges):
    grid = Grid(spot=[0, 1, 2, 3])
    with pytest.raises((TypeError, ValueError), match="spot"):
        ts.System.from_operator(grid.d("spot"), Boundary(grid, spot=edges))
