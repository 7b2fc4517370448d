"""Solves around a dense factor, and with complex shifts, against dense linear algebra."""

import numpy as np
import pytest

import mol
from operators import Boundary, Dirichlet, Grid, Linear
from timesteppers import AMG, LU, ModifiedCraigSneyd, SolverError, System, integrate
from timesteppers._systems import inverses


def generator(n, rate):
    Q = rate / n * np.random.default_rng(n).random((n, n))
    return Q - np.diag(Q.sum(axis=1))


def problem(shape, axis, rate):
    grid = Grid(**{name: np.linspace(0, 1, n) for name, n in zip("xy", shape, strict=False)})
    last = grid[grid.names[-1]]
    L = (1 + last) * grid.d("x", "x") + grid.d("x")
    L += grid.kron(**{axis: generator(shape[grid.index(axis)], rate)})
    edges = Boundary(grid, x=(Dirichlet(1.0), Linear()))
    return L, edges, np.cos(3 * grid["x"] + last) + np.zeros(shape)


def check(part, c, b):
    y = part.solve(0.0, c, b)
    assert abs(y - c * part(0.0, y) - b).max() < 1e-9


@pytest.mark.parametrize("c", [0.01, 0.01 + 0.02j])
@pytest.mark.parametrize("rate", [1, 1e4])
@pytest.mark.parametrize(("shape", "axis"), [((200,), "x"), ((40, 9), "x"), ((11, 30), "y")])
def test_solves_match_dense_algebra(shape, axis, rate, c):
    L, edges, b = problem(shape, axis, rate)
    system = System.from_operator(L, edges)
    for part in system, *system.implicit, system.T, *system.T.implicit:
        A, source = part.jacobian().toarray(), part(0.0, 0 * b)
        expected = np.linalg.solve(np.eye(b.size) - c * A, (b + c * source).ravel())
        assert part.solve(0.0, c, b).ravel() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("shape", "axis", "rate"), [((200, 60), "x", 1), ((200, 60), "x", 1e4), ((60, 200), "y", 1e4)]
)
def test_a_large_dense_factor_never_reaches_a_sparse_solver(shape, axis, rate, monkeypatch):
    monkeypatch.delattr(inverses, "by_size")
    L, edges, b = problem(shape, axis, rate)
    system = System.from_operator(L, edges)
    for part in system, *system.implicit:
        check(part, 0.01, b)


@pytest.mark.parametrize("rate", [1, 1e4])
def test_many_tridiagonal_regimes_are_iterated_on_unless_stiff(rate, monkeypatch):
    setups = []
    monkeypatch.setattr(inverses, "by_size", lambda A: setups.append(A) or LU()(A))
    grid = Grid(x=np.linspace(0, 1, 20), y=np.arange(3000))
    L = grid.d("x", "x") + rate * grid.d("y", "y")
    edges = Boundary(grid, x=[Dirichlet()] * 2, y=[Dirichlet()] * 2)
    check(System.from_operator(L, edges), 0.01, np.cos(grid["x"] + grid["y"] ** 2))
    assert len(setups) == (rate > 1)


def test_what_cannot_be_solved_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(inverses, "MANY", 2)
    L, edges, b = problem((60, 400), "y", 1e6)
    monkeypatch.setattr(inverses, "FEW", 2)
    with pytest.raises(SolverError, match="dense term"):
        System.from_operator(L, edges).solve(0.0, 0.01, b)


def test_a_complex_shift_is_right_or_refused():
    grid = Grid(x=np.linspace(0, 1, 12), y=np.linspace(0, 1, 9))
    L, b = grid.d("x", "x") + grid.d("y", "y"), grid["x"] ** 3 * grid["y"]
    for solver in None, LU():
        system = System.from_operator(L, solver=solver)
        for part in system, *system.implicit:
            check(part, np.complex64(0.25 + 0.5j), b)
    with pytest.raises(ValueError, match="complex shift"):
        System.from_operator(L, solver=AMG()).solve(0.0, 0.1j, b)


def test_an_adi_scheme_uses_the_solver():
    grid, setups = Grid(x=np.linspace(0, 1, 12), y=np.linspace(0, 1, 9)), []
    L, edges = grid.d("x", "x") + grid.d("y", "y"), Boundary(grid, x=[Dirichlet()] * 2)
    named, default = (
        integrate(
            System.from_operator(L, edges, solver),
            ModifiedCraigSneyd(),
            np.ones((12, 9)),
            [0, 0.01, 0.02],
        )
        for solver in (lambda A: setups.append(A) or LU()(A), None)
    )
    assert len(setups) == 2
    assert named == pytest.approx(default, abs=1e-12)


def test_multigrid_without_diffusion():
    model, option = mol.BlackScholes(0, 0.05), mol.Option(mol.Call(100), 1.0)
    solution = mol.solve(model, option, solver=AMG())
    assert solution(s=110) == pytest.approx(110 - 100 * np.exp(-0.05), abs=1e-3)
    with pytest.raises(SolverError, match=r"pass solver=LU\(\)"):
        mol.solve(model, option, solver=AMG(), steps=20)
