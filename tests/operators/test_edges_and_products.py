"""Robin and periodic edges, products of operators, and conditions on a user's own matrices."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm

from operators import (
    PDE,
    Boundary,
    Dirichlet,
    Grid,
    Linear,
    Neumann,
    Periodic,
    Robin,
    eliminate,
)
from operators._ring import corrected
from operators.walls import Walled
from timesteppers import (
    TRBDF2,
    ImplicitEuler,
    ModifiedCraigSneyd,
    Newton,
    NonlinearSystem,
    NonlinearTerm,
    Richardson,
    System,
    integrate,
)

RING, ZERO, W = (Periodic(), Periodic()), (Dirichlet(0), Dirichlet(0)), 2 * np.pi


def stretched(n):
    """Smooth across the seam of a ring, too."""
    z = np.linspace(0, 1, n)
    return z + 0.05 * np.sin(W * z + 1) - 0.05 * np.sin(1)


def rough(n):
    return np.append(0, np.cumsum(np.random.default_rng(n).uniform(0.5, 1.5, n - 1))) / n


def exact(t, x, y):
    return np.exp(-t) * np.sin(W * x + 0.7) * np.cos(W * y - 0.4)


def manufactured_error(n, order, edges, flux):
    """u_t = (a u_x)_x + 0.1 u_yy + 0.04 u_xy + 0.3 u_x + f, by ADI."""
    grid = Grid(x=stretched(n), y=stretched(n + 2), order=order)
    x, y, d = grid["x"], grid["y"], grid.d
    a, a_x = 0.2 + 0.1 * np.sin(W * (x + y)), 0.1 * W * np.cos(W * (x + y))
    u = exact(0, x, y)
    u_x = W * np.cos(W * x + 0.7) * np.cos(W * y - 0.4)
    u_y = -W * np.sin(W * x + 0.7) * np.sin(W * y - 0.4)
    u_xy = -(W**2) * np.cos(W * x + 0.7) * np.sin(W * y - 0.4)
    f = -u + (a + 0.1) * W**2 * u - (a_x + 0.3) * u_x - 0.04 * u_xy
    along = d("x") @ (a * d("x")) if flux else a * d("x", "x") + a_x * d("x")
    L = along + 0.1 * d("y", "y") + 0.04 * d("x", "y") + 0.3 * d("x")

    def pair(kind, slope):
        if kind == "ring":
            return RING
        weights = [(2, -1), (1.5, 0.5)] if kind == "robin" else [(2, 0), (1, 0)]
        return [Robin(p, q, lambda t, g=p * u + q * slope: np.exp(-t) * g) for p, q in weights]

    boundary = Boundary(grid, x=pair(edges[0], u_x), y=pair(edges[1], u_y))
    system = System.from_operator(L, boundary, source=lambda t: np.exp(-t) * f)
    found = integrate(system, Richardson(ModifiedCraigSneyd()), u, np.linspace(0, 0.1, 2 * n))
    return abs(found - exact(0.1, x, y)).max()


@pytest.mark.parametrize("flux", [False, True])
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    "edges", [("robin", "robin"), ("ring", "ring"), ("ring", "robin"), ("value", "ring")]
)
def test_orders_in_space(edges, order, flux):
    coarse, fine = (manufactured_error(n, order, edges, flux) for n in (41, 81))
    assert np.log2(coarse / fine) > order - 0.3


@pytest.mark.parametrize("drift", [0.0, 0.7])
def test_the_flux_form_conserves_mass_on_a_rough_grid(drift):
    grid = Grid(x=rough(23), y=rough(17))
    x, y, d = grid["x"], grid["y"], grid.d
    a = 1 + x * (x[-1] - x) * np.sin(3 * x * y + 1)  # 1 at both edges
    L = d("x") @ (a * d("x") - drift) + d("y") @ ((1 + x + y**2) * d("y"))
    shut = Robin(-drift, 1)
    system = System.from_operator(L, Boundary(grid, x=(shut, shut), y=(Neumann(0), Neumann(0))))
    u0 = np.random.default_rng(0).uniform(size=grid.shape)
    u = integrate(system, ModifiedCraigSneyd(), u0, np.linspace(0, 0.05, 9))
    before, after = (np.trapezoid(np.trapezoid(v, y.ravel()), x.ravel()) for v in (u0, u))
    assert after == pytest.approx(before, rel=1e-12)
    assert abs(u - u0).max() > 0.1


@pytest.mark.parametrize("order", [2, 4])
def test_the_flux_form_is_stable_and_right_across_a_jump(order):
    grid = Grid(x=np.linspace(0, 1, 400), order=order)
    x = grid["x"]
    L = grid.d("x") @ (np.where(x < 0.5, 1.0, 100.0) * grid.d("x"))
    system = System.from_operator(L, Boundary(grid, x=(Dirichlet(0), Dirichlet(1))))
    assert np.linalg.eigvals(system.free(system.jacobian()).toarray()).real.max() < 0
    u = integrate(system, ImplicitEuler(), x, [0, 1e6])
    assert u == pytest.approx(np.interp(x, [0, 0.5, 1], [0, 100 / 101, 1]), abs=0.01)


def test_the_flux_form_has_its_order_at_free_edges():
    def error(n):
        grid = Grid(x=stretched(n))
        x = grid["x"]
        found = grid.d("x") @ (np.exp(x) * grid.d("x")) @ np.sin(x)
        return abs(found - np.exp(x) * (np.cos(x) - np.sin(x))).max()

    assert np.log2(error(161) / error(321)) > 1.8


@pytest.mark.parametrize("order", [2, 4])
def test_any_other_product_is_that_of_the_matrices(order):
    grid = Grid(x=rough(12), y=rough(9), order=order)
    d, random = grid.d, np.random.default_rng(1)
    a, J = random.uniform(1, 2, grid.shape), random.normal(size=(12, 12))
    factors = [
        d("x", "x") - 2,
        a * d("x", "x") + grid["x"] * d("y", "y"),
        a * grid.kron(x=J),
        grid["x"] * grid["y"] * d("x", stencil="forward"),
        a * d(),
    ]
    for A in [*factors, a * d("x", "y")]:
        for B in factors:
            wanted = (A.tocsr() @ B.tocsr()).toarray()
            assert (A @ B).tocsr().toarray() == pytest.approx(wanted, abs=1e-11 * abs(wanted).max())
            assert ((A @ B) @ a).ravel() == pytest.approx(
                wanted @ a.ravel(), abs=1e-10 * abs(wanted).max()
            )
    with pytest.raises(ValueError, match="one grid"):
        d("x") @ Grid(x=rough(5)).d("x")


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("shape", [(4, 5), (9, 3), (30, 21)])
@pytest.mark.parametrize("edge", [RING, (Robin(1, -1), Robin(2, 1))])
def test_solves_and_transposes_are_those_of_the_matrix(order, shape, edge):
    grid = Grid(x=stretched(shape[0]), y=stretched(shape[1]), order=order)
    random, d = np.random.default_rng(0), grid.d
    a, b = random.uniform(1, 2, (2, *shape))
    L = d("x") @ (a * d("x")) + a * d("y", "y") + grid.upwind("y", b) + d("x", "y") - 1
    system = System.from_operator(L, Boundary(grid, x=edge, y=edge))
    for part, flipped in zip(
        [system, *system.implicit], [system.T, *system.T.implicit], strict=True
    ):
        A = part.jacobian(0, b).toarray()
        for own, M in (part, A), (flipped, A.T):
            assert own(0, b).ravel() == pytest.approx(M @ b.ravel(), abs=1e-12 * abs(M).max())
            wanted = np.linalg.solve(np.eye(grid.size) - 0.01 * M, b.ravel())
            assert own.solve(0, 0.01, b).ravel() == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("order", [2, 4])
def test_a_ring_is_solved_by_the_kernels(order):
    grid = Grid(x=stretched(40), y=stretched(30), order=order)
    for name in "xy":
        for L in grid.d(name, name), grid.d(name) @ ((1 + grid["x"] * grid["y"]) * grid.d(name)):
            assert Boundary(grid, x=RING, y=RING).close(L).line_solver(0.1)


def test_an_even_ring_has_the_fourier_symbol():
    grid = Grid(x=np.linspace(0, 1, 17))
    system = System.from_operator(grid.d("x", "x") + grid.d("x"), Boundary(grid, x=RING))
    angles = W * np.arange(16) / 16
    symbol = 512 * (np.cos(angles) - 1) + 16j * np.sin(angles)
    found = np.linalg.eigvals(system.free(system.jacobian()).toarray())
    assert abs(found[:, None] - symbol).min(axis=0).max() < 1e-9


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("start", [-0.5, 3.0])
def test_a_ring_may_begin_anywhere(start, order):
    def errors(n):
        grid = Grid(x=start + stretched(n), order=order)
        d, u, ring = grid.d, np.sin(W * grid["x"] + 0.7), Boundary(grid, x=RING)
        forms = d("x", "x"), d("x") @ d("x")
        return np.array([abs(ring.close(L) @ u + W**2 * u).max() for L in forms])

    assert np.log2(errors(41) / errors(81)) == pytest.approx(order, abs=0.3)


def test_a_corner_is_corrected_for_unless_it_makes_the_ring_all_but_singular():
    """The ring's matrix takes a constant to `gap` times itself, while its band is sound."""

    def solver(gap):
        band = (2 + gap) * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1)
        corner = np.eye(8, k=7) + np.eye(8, k=-7)
        return corrected(np.linalg.inv(band).dot, corner.dot, np.array([0, 7]), (8,), 0)

    assert solver(1e-6)(np.ones(8)) == pytest.approx(1e6)
    assert solver(1e-14) is None


def test_a_nonlinear_wave_goes_round_a_ring():
    """Burgers's equation, against the Cole-Hopf solution."""
    grid = Grid(x=stretched(81), order=4)
    x = grid["x"]

    def solution(t):
        decay = np.exp(-0.05 * W**2 * t)
        return 1 + 0.1 * W * decay * np.sin(W * (x - t)) / (2 + decay * np.cos(W * (x - t)))

    linear = System.from_operator(0.05 * grid.d("x", "x"), Boundary(grid, x=RING))
    term = NonlinearTerm(lambda t, u, u_x: -u * u_x, [grid.d(), grid.d("x")])
    system = NonlinearSystem(linear, term, Newton())
    u = integrate(system, Richardson(TRBDF2()), solution(0), np.linspace(0, 0.5, 41))
    assert u == pytest.approx(solution(0.5), abs=3e-5)
    assert u[-1] == u[0]


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("edge", [Neumann(0), Linear(), Robin(0.1, 1, 0.3), Neumann(np.cos)])
def test_a_condition_holds_for_a_matrix_as_for_its_derivative(edge, order):
    grid = Grid(x=np.linspace(0, 1, 41), order=order)
    L = grid.d("x", "x") + 0.1 * grid.d("x") - 1
    own, plain = (
        integrate(
            System.from_operator(one, Boundary(grid, x=(edge, edge))),
            TRBDF2(),
            np.cos(np.pi * grid["x"]),
            np.linspace(0, 0.1, 41),
        )
        for one in (L, grid.kron(x=L.tocsr()))
    )
    assert plain == pytest.approx(own, abs=1e-9)


def test_a_condition_holds_for_a_spectral_matrix_and_leaves_an_integral_alone():
    x = (1 - np.cos(np.pi * np.arange(25) / 24)) / 2
    V = np.polynomial.chebyshev.chebvander(2 * x - 1, 24)
    D2 = 4 * V[:, :-2] @ np.polynomial.chebyshev.chebder(np.eye(25), 2) @ np.linalg.inv(V)
    grid = Grid(x=x)
    shut = Boundary(grid, x=(Neumann(0), Neumann(0)))
    u = expm(0.1 * shut.close(grid.kron(x=D2)).tocsr().toarray()) @ np.cos(np.pi * x)
    assert u[0] == pytest.approx(np.exp(-0.1 * np.pi**2), abs=1e-3)
    J = np.full((25, 25), 1 / 25) - np.eye(25)
    assert np.array_equal(shut.close(grid.kron(x=J)).tocsr().toarray(), J)


def test_a_users_condition_needs_only_public_names():
    class Exponential:
        def close(self, D, x, i, order):
            return eliminate(D, x, i, order, [0, -1, 1])

    grid = Grid(x=stretched(41))
    system = System.from_operator(
        grid.d("x", "x"), Boundary(grid, x=(Dirichlet(np.exp), Exponential()))
    )
    u = integrate(system, TRBDF2(), np.exp(grid["x"]), np.linspace(0, 0.2, 41))
    assert u == pytest.approx(np.exp(grid["x"] + 0.2), abs=1e-3)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("relation", [(2, 1), (0, -1, 1), (1, 0, 0, 1)], ids=str)
def test_each_derivative_in_a_relation_makes_its_row_exact_for_one_more_power(relation, order):
    u = np.polynomial.Polynomial(np.ones(order + len(relation) - 1))

    class Related:
        def __init__(self, edge):
            self.data = sum(w * u.deriv(m)(edge) for m, w in enumerate(relation))

        def close(self, D, x, i, order):
            return eliminate(D, x, i, order, relation)

    grid = Grid(x=stretched(13), order=order)
    edges = Boundary(grid, x=(Related(0.0), Related(1.0)))
    slope = System.from_operator(grid.d("x"), edges)(0.0, u(grid["x"]))
    assert slope[[0, -1]] == pytest.approx(u.deriv()(np.array([0.0, 1.0])), rel=1e-8)


@pytest.mark.parametrize("order", [2, 4])
def test_no_stencil_reads_across_a_wall(order):
    """u is another parabola on each side of the wall, where it is 3."""
    grid = Grid(x=stretched(21), order=order)
    away = grid["x"] - grid["x"][9]
    slope, bend = np.where(away < 0, -2.0, 5.0), np.where(away < 0, 1.0, -4.0)
    walled = Walled(grid, away == 0, 3.0, np.zeros(21, int))
    system = System.from_operator(grid.d("x", "x") + grid.d("x"), walled)
    wanted = np.where(away == 0, 0, 2 * bend + slope + 2 * bend * away)
    assert system(0.0, 3 + slope * away + bend * away**2) == pytest.approx(wanted, abs=1e-8)


def test_edge_data_never_land_on_the_wrong_axis():
    def centre(rows, data):
        grid = Grid(x=np.linspace(0, 1, 21), y=np.linspace(0, 1, rows))
        boundary = Boundary(grid, x=ZERO, y=(Dirichlet(0), Dirichlet(data)))
        system = System.from_operator(grid.d("x", "x") + grid.d("y", "y"), boundary)
        return integrate(system, ImplicitEuler(), np.zeros(grid.shape), [0, 1e9])[10, rows // 2]

    wave = np.sin(np.pi * np.linspace(0, 1, 21))
    assert centre(21, wave[:, None]) == pytest.approx(0.1993, abs=1e-3)
    assert centre(31, wave) == pytest.approx(0.1993, abs=1e-3)
    with pytest.raises(ValueError, match=r"data for y .* grid\['x'\]"):
        centre(21, wave)


@pytest.mark.parametrize("speed", [-1.0, 1.0])
def test_upwinding_has_order_three_with_an_inflow_edge(speed):
    def error(n):
        grid = Grid(x=np.linspace(0, 1, n), order=4)
        x = grid["x"]
        inflow = Dirichlet(lambda t: np.exp(x + speed * t))
        edges = Boundary(grid, x=(inflow, PDE()) if speed < 0 else (PDE(), inflow))
        system = System.from_operator(grid.upwind("x", speed), edges)
        u = integrate(system, Richardson(TRBDF2()), np.exp(x), np.linspace(0, 0.5, 4 * n))
        return abs(u - np.exp(x + speed / 2)).max()

    assert np.log2(error(41) / error(81)) > 2.8


def test_a_product_pickles_with_what_its_edges_need():
    grid = Grid(x=stretched(11), y=stretched(7))
    L = grid.d("x") @ ((2 + np.sin(grid["x"] + grid["y"])) * grid.d("x")) + grid.d("y", "y")
    boundary = Boundary(grid, x=RING, y=RING)
    copy, edges = pickle.loads(pickle.dumps((L, boundary)))
    assert (edges.close(copy).tocsr() != boundary.close(L).tocsr()).nnz == 0


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda g: Boundary(g, x=ZERO).close(g.d("x", "x") @ g.d("x", "x")), ValueError, "order 4"),
        (lambda g: Robin(0, 0), ValueError, "a and b"),
        (lambda g: Robin(np.ones(3), 1), TypeError, "a must be a real number"),
        (lambda g: Boundary(g, x=(Periodic(), PDE())), ValueError, "x needs Periodic"),
        (lambda g: Boundary(g, x=(PDE(), Neumann(lambda t, u: 0))), TypeError, "t alone.*Robin"),
        (
            lambda g: Boundary(g, x=RING).close(g.kron(x=g.d("x", "x").tocsr())),
            ValueError,
            "x is Periodic",
        ),
    ],
)
def test_refusals(make, error, message):
    with pytest.raises(error, match=message):
        make(Grid(x=np.linspace(0, 1, 21)))
