"""Coefficients that vary in time: what is rebuilt, what is kept, and that both are right."""

import numpy as np
import pytest

import mol
from operators import Boundary, Dirichlet, Grid, Neumann
from timesteppers import System, increments, integrate
from timesteppers._systems import parts

HESTON = mol.Heston(kappa=1.5, theta=0.04, sigma=0.3, rho=-0.7, r=0.03)
CALL = mol.Option(mol.Call(100), 1.0)
BARRIER = mol.Option(mol.Call(100), 1.0, barrier=mol.KnockOut(lower=80, rebate=3.0))


def rate(t):
    return 0.03 + 0.05 * t * t


@pytest.fixture
def factorised(monkeypatch):
    operators, invert = [], parts.invert
    monkeypatch.setattr(parts, "invert", lambda A, *rest: operators.append(A) or invert(A, *rest))
    return operators


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("option", [CALL, BARRIER])
def test_at_each_time_the_system_is_that_of_the_frozen_model(option, order):
    grid = mol.make_grid(HESTON, option, (30, 12), order)
    theta = mol.Curve([0.5, 1.0], [0.04, 0.09])
    problem = mol.discretize(HESTON.replace(r=rate, theta=theta), option, grid)
    u, system = problem.u0, problem.system
    for tau in 0.0, 0.3, 0.8, 0.3, 0.9:
        model = HESTON.replace(r=rate(1 - tau), theta=theta(1 - tau))
        frozen = mol.discretize(model, option, grid).system
        assert system(tau, u) == pytest.approx(frozen(0.0, u), abs=1e-10)
        changes = increments(system, 0.1, u)[1:]
        for change, part, now in zip(changes, system.implicit, frozen.implicit, strict=True):
            d = change.solve(tau, 0.01, np.cos(u))
            expected = now(0.0, u + d) - part(0.1, u)
            assert change(tau, d) == pytest.approx(expected, abs=1e-8)
            assert d - 0.01 * expected == pytest.approx(np.cos(u), abs=1e-10)


def test_a_rate_leaves_the_other_parts_alone(factorised):
    grid = mol.make_grid(HESTON, CALL, (30, 12))
    mol.solve(HESTON.replace(r=rate), CALL, grid=grid, steps=10, scheme=mol.ModifiedCraigSneyd())
    assert [A.axes for A in factorised].count([0]) == 10
    assert [A.axes for A in factorised].count([1]) == 1


@pytest.mark.parametrize("declared", [True, False])
def test_a_model_that_alternates_builds_two_operators(declared, factorised):
    vol = mol.Curve(np.arange(1, 9) / 8, [0.3, 0.1] * 4)
    model = mol.BlackScholes(vol, 0.03)
    if not declared:
        model = mol.Diffusion(
            {"s": (0, np.inf)}, lambda s: 0.03 * s, lambda s, t: (vol(t) * s) ** 2, 0.03
        )
    value = mol.solve(model, CALL, steps=64)(s=100)
    assert len(set(factorised)) == 2
    exact = mol.exact(mol.BlackScholes(0.05**0.5, 0.03), CALL, s=100).value
    assert value == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("scheme", [mol.ModifiedCraigSneyd(), mol.HundsdorferVerwer()])
def test_the_order_in_time_is_kept(scheme):
    grid = Grid(x=np.linspace(0, 1, 9), y=np.linspace(0, 1, 8))
    x, y = grid["x"], grid["y"]

    def exact(t):
        return x * x + y * y + 4 * t + t * t

    along_y = grid.d("y", "y")
    edges = Boundary(grid, x=[Dirichlet(exact)] * 2, y=(Neumann(0.0), Neumann(2.0)))
    system = System.from_operator(
        lambda t: (0 * grid.d(), [(1 + t) * grid.d("x", "x"), along_y]), edges
    )
    coarse, fine = (
        abs(integrate(system, scheme, exact(0.0), np.linspace(0, 1, n + 1)) - exact(1.0)).max()
        for n in (200, 400)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)
