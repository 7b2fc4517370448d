"""Swept stages against a solution of the obstacle problem that is known."""

import numpy as np
import pytest

from operators import Boundary, Dirichlet, Grid
from operators.reduced import tridiagonal
from timesteppers import Obstacle, Penalty, System, evolve, observed_order
from timesteppers.internal import DIRK, Swept


def test_the_scheme_has_order_two():
    assert observed_order(DIRK(), uneven=True) == pytest.approx(2, abs=0.1)


def test_three_points_are_their_own_tridiagonal_likeness():
    grid = Grid(x=np.linspace(0, 1, 9) ** 1.2, y=np.linspace(0, 1, 7))
    L = (1 + grid["x"]) * grid.d("y", "y") + grid.d("y") - 0.3
    A, T = L.tocsr(), tridiagonal(L)
    for k in range(3):
        wanted = np.roll(np.append(A.diagonal(k - 1), [0] * abs(k - 1)), k == 0).reshape(9, 7)
        np.testing.assert_allclose(T[k, 1:-1].T, wanted[:, 1:-1])


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("names", ["x", "xy", "xyz"])
@pytest.mark.parametrize("hills", [[0.05], [0.95], [0.3, 0.75]], ids=["low", "high", "two"])
def test_it_converges_at_second_order_wherever_the_contact_is(hills, names, order):
    sizes = {"x": 41, "y": 13, "z": 7}
    grid = Grid(order=order, **{name: np.linspace(0, 1, sizes[name]) for name in names})
    L = sum((0.1 * grid.d(a, a) + 0.2 * grid.d(a) for a in names), 0.05 * grid.d("x", names[-1]))
    edges = Boundary(grid, **dict.fromkeys(names, (Dirichlet(0), Dirichlet(0))))
    bump = np.prod(np.broadcast_arrays(*(np.sin(np.pi * grid[a]) for a in names)), axis=0)
    floor = bump * sum(np.exp(-30 * (grid["x"] - x) ** 2) for x in hills)
    system = System.from_operator(L, edges)

    def run(constraint, n):
        times = 0.1 * (1 - np.cos(np.linspace(0, np.pi, n + 1)))
        return evolve(
            system, DIRK(), floor, times, obstacle=Obstacle(floor), constraint=constraint
        ).u

    fine = run(Swept(), 400)
    assert 0 < np.mean((fine == floor) & (floor > 0.01)) < 0.5
    errors = [abs(run(Swept(), n) - fine).max() for n in (20, 80)]
    assert errors[1] < errors[0] / 8
    if len(names) < 3:
        assert run(Penalty(), 80) == pytest.approx(fine, abs=2e-5)


def test_a_dip_below_the_floor_is_filled_only_as_diffusion_reaches_it():
    """The floor is concave, so the solution comes to rest on all of it."""
    grid = Grid(x=np.linspace(0, 1, 21))
    system = System.from_operator(grid.d("x", "x"), Boundary(grid, x=(Dirichlet(0), Dirichlet(0))))
    floor = 4 * grid["x"] * (1 - grid["x"])
    dipped = floor - 0.005 * (np.arange(21) == 10)

    def after(span):
        times, obstacle = np.linspace(0, span, 21), Obstacle(floor)
        return evolve(system, DIRK(), dipped, times, obstacle=obstacle, constraint=Swept()).u

    crossing = 0.05**2  # the time that diffusion takes over a cell
    assert after(crossing / 100) == pytest.approx(dipped, abs=1e-4)
    assert after(100 * crossing) == pytest.approx(floor, abs=1e-8)
