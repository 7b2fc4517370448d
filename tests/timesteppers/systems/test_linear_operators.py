"""Parts as linear operators: transposes, derivatives, added terms and the free unknowns."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator

from operators import PDE, Boundary, Dirichlet, Grid, Linear, Neumann
from timesteppers import (
    TRBDF2,
    ModifiedCraigSneyd,
    NonlinearSystem,
    NonlinearTerm,
    System,
    increments,
    integrate,
)


def close(a, b, tol=1e-11):
    assert abs(a - b).max() <= tol * max(abs(b).max(), 1e-300)


def random_system(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([6, 7, 9, 12, 21], 1 + seed % 3)
    axes = {
        name: np.cumsum(rng.uniform(0.7, 1.3, n)) for name, n in zip("xyz", shape, strict=False)
    }
    grid = Grid(order=2 + 2 * (seed % 2), **axes)

    def field():
        return rng.uniform(0.5, 1, [n if rng.random() < 0.6 else 1 for n in grid.shape])

    L = -field() * grid.d()
    for name in grid.names:
        L += field() * grid.d(name, name) + grid.upwind(name, field() - 0.7)
    for name in grid.names[1:]:
        L += 0.2 * field() * grid.d("x", name)
    if seed % 5 == 0:
        L += field() * grid.kron(x=rng.random((shape[0], shape[0])))
    kinds = [PDE(), Linear(), Dirichlet(np.cos), Neumann(np.sin)]
    edges = Boundary(grid, **{name: [kinds[k] for k in rng.integers(4, size=2)] for name in axes})
    return System.from_operator((lambda t: (1 + t) * L) if seed % 4 == 0 else L, edges), rng


@pytest.mark.parametrize("seed", range(60))
def test_the_transpose_is_the_adjoint_of_each_part_and_of_its_solve(seed):
    system, rng = random_system(seed)
    p, u = rng.standard_normal((2, *system.boundary.grid.shape))
    assert system.T.boundary is None
    pairs = zip(
        (system, system.explicit, *system.implicit),
        (system.T, system.T.explicit, *system.T.implicit),
        strict=True,
    )
    for A, At in pairs:
        close(At(0.3, p).ravel(), A.jacobian(0.3, u).T @ p.ravel())
        close(At.jacobian(0.3, p) @ p.ravel(), At(0.3, p).ravel())
        assert np.vdot(p, A(0.3, u) - A(0.3, 0 * u)) == pytest.approx(np.vdot(At(0.3, p), u), 1e-10)
        y = A.solve(0.3, 0.05, u) - A.solve(0.3, 0.05, 0 * u)
        assert np.vdot(p, y) == pytest.approx(np.vdot(At.solve(0.3, 0.05, p), u), 1e-9)


def heat(n=21, order=4):
    """u = exp(−t) cos(x + y) solves u′ = (u_xx + u_yy) / 2."""
    grid = Grid(order=order, x=np.linspace(0, 1, n), y=np.linspace(0, 1, n - 4))

    def exact(t):
        return np.exp(-t) * np.cos(grid["x"] + grid["y"])

    edges = Boundary(grid, x=[Dirichlet(exact)] * 2, y=[Dirichlet(exact)] * 2)
    L = (grid.d("x", "x") + grid.d("y", "y")) / 2
    return grid, L, edges, exact


def test_the_derivative_by_time_includes_the_boundary_data():
    grid, L, edges, exact = heat()
    u, system = exact(0.0), System.from_operator(L, edges)
    varying = System.from_operator(lambda t: np.exp(2 * t) * L, edges)
    for t in 0.0, 0.7:
        for part in system, *system.implicit:
            close(part.dt(t, u), -part(t, 0 * u), 1e-8)
        close(varying.dt(t, u), 2 * varying(t, u) - varying(t, 0 * u), 1e-8)
        close(increments(varying, t, u)[1].dt(t, 0 * u), varying.implicit[0].dt(t, u), 1e-8)
    assert not System.from_operator(L, Boundary(grid, x=[Dirichlet(1.0)] * 2)).dt(0.2, u).any()


@pytest.mark.parametrize("t", [0.5, 0.5 - 1.2e-5, 0.5 - 2e-5])
def test_a_jump_in_time_is_not_differenced(t):
    _, L, _, exact = heat()
    assert not System.from_operator(lambda t: (1 + (t > 0.5)) * L).dt(t, exact(0.0)).any()


def test_solve_ivp_runs_on_the_free_unknowns():
    _, L, edges, exact = heat()
    system = System.from_operator(L, edges)
    run = solve_ivp(
        lambda t, y: system.free(system(t, system.full(t, y))),
        (0, 1),
        system.free(exact(0.0)),
        "Radau",
        jac=system.free(system.jacobian()),
        rtol=1e-7,
    )
    assert len(run.y) == 19 * 15
    close(system.full(1.0, run.y[:, -1]), exact(1.0), 1e-5)
    with pytest.raises(ValueError, match="y must hold the 285"):
        system.full(0.0, exact(0.0))


@pytest.mark.parametrize("scheme", [TRBDF2(), ModifiedCraigSneyd()])
@pytest.mark.parametrize("form", ["operator", "matrix", "dense", "opaque", "function"])
def test_a_term_is_added_in_any_form(form, scheme):
    grid, L, edges, exact = heat(13)
    E, times = 0.3 * grid.d("x") - grid["y"], np.linspace(0, 0.2, 6)
    term = {
        "operator": E,
        "matrix": E.tocsr(),
        "dense": E.tocsr().toarray(),
        "opaque": aslinearoperator(E.tocsr()),
        "function": lambda t, u: E @ u,
    }[form]
    system, u = System.from_operator(L, edges).plus(explicit=term), exact(0.0)
    by_hand = System.from_operator((E, L.split()[1]), edges)
    close(integrate(system, scheme, u, times), integrate(by_hand, scheme, u, times))
    close(system.explicit.jacobian(0.1, u), by_hand.explicit.jacobian(), 1e-9)
    close(system.dt(0.1, u), by_hand.dt(0.1, u), 1e-8)
    if form != "function":
        close(system.T(0.1, u), by_hand.T(0.1, u))
        close(system.T.solve(0.1, 0.2, u), by_hand.T.solve(0.1, 0.2, u))


def test_a_term_is_added_to_a_nonlinear_system():
    grid, L, edges, exact = heat(13)
    linear, u, times = System.from_operator(L, edges), exact(0.0), np.linspace(0, 0.2, 4)
    term, E = NonlinearTerm(lambda t, u: -(u**3), [grid.d()]), 0.5 * grid.d("x")
    after, before = (
        NonlinearSystem(linear, term).plus(explicit=E),
        NonlinearSystem(linear.plus(explicit=E), term),
    )
    for scheme in TRBDF2(), ModifiedCraigSneyd():
        close(integrate(after, scheme, u, times), integrate(before, scheme, u, times), 1e-7)


@pytest.mark.parametrize("strength", [1, 1e4])
def test_a_stiff_or_nonlinear_function_is_in_the_unsplit_solve(strength):
    _, L, edges, exact = heat(13)
    system = System.from_operator(L, edges).plus(explicit=lambda t, u: strength * (L @ u - u**3))
    y = system.solve(0.0, 0.1, exact(0.0))
    close(y - 0.1 * system(0.0, y), exact(0.0), 1e-7)


def test_an_added_term_must_fit():
    _, L, edges, _ = heat()
    system = System.from_operator(L, edges)
    for term in heat(13)[1], np.eye(3), "x":
        with pytest.raises(ValueError, match="explicit must be"):
            system.plus(explicit=term)


class Opaque:
    """A part that can only be called and solved."""

    def __init__(self, part):
        self.part, self.solve = part, part.solve

    def __call__(self, t, u):
        return self.part(t, u)


@pytest.mark.parametrize(("n", "c"), [(13, 1e-4), (13, 0.5), (80, 0.002)])
def test_a_subclass_needs_only_its_parts(n, c):
    grid, L, edges, exact = heat(n, 2)
    whole, u = System.from_operator(L + 0.3 * grid.d("x", "y"), edges), exact(0.0)

    class Mine(System):
        explicit = Opaque(whole.explicit)
        implicit = tuple(map(Opaque, whole.implicit))

    close(Mine()(0.1, u), whole(0.1, u))
    close(Mine().solve(0.1, c, u), whole.solve(0.1, c, u), 1e-9)
    if n < 80:
        close(Mine().jacobian(0.1, u), whole.jacobian(), 1e-9)
    else:
        with pytest.raises(NotImplementedError, match="has no jacobian"):
            Mine().jacobian(0.1, u)


def test_a_subclass_is_told_what_it_lacks():
    with pytest.raises(NotImplementedError, match=r"solve\(t, c, b\), or else explicit and impl"):
        System().solve(0.0, 0.1, np.ones(3))


@pytest.mark.parametrize("scheme", [TRBDF2(), ModifiedCraigSneyd()])
def test_linear_operators_stand_for_matrices(scheme):
    A = 400 * sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(300, 300))
    B, u, times = np.full((300, 300), 1 / 300), np.sin(np.arange(300)), np.linspace(0, 1, 5)
    expected = integrate(System.from_matrices(B, [A]), scheme, u, times)
    for parts in [A], [aslinearoperator(A)]:
        system = System.from_matrices(aslinearoperator(B), parts)
        close(integrate(system, scheme, u, times), expected, 1e-10)
