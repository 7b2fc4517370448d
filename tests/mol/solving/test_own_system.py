"""Problems that a user builds from a system, and problems that are sent to another process."""

import copy
import pickle
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import mol
from mol import Grid, Problem, System
from operators import Boundary, Dirichlet, Neumann, Periodic
from timesteppers import NonlinearSystem, NonlinearTerm, Obstacle

ZERO = Dirichlet(0), Dirichlet(0)


def heat(shape, source=None):
    grid = Grid(**{name: np.linspace(0, 1, n) for name, n in zip("xy", shape, strict=False)})
    L = sum(grid.d(a, a) for a in grid.names)
    system = System.from_operator(
        L, Boundary(grid, **dict.fromkeys(grid.names, ZERO)), source=source
    )
    u0 = np.prod(np.broadcast_arrays(*(np.sin(np.pi * grid[a]) for a in grid.names)), axis=0)
    return Problem.from_system(grid, system, u0, 0.1)


def test_its_times_are_the_systems_own():
    solution = heat((201,)).solve(keep=[0.02], steps=np.linspace(0, 0.1**0.5, 101) ** 2)
    for t, found in (0.1, solution), (0.02, solution.kept[0.02]):
        quote, u = found.quote(x=0.5), np.exp(-(np.pi**2) * t)
        assert (found.time, quote.value) == approx((t, u), rel=1e-4)
        assert (quote.gamma, quote.theta) == approx([-(np.pi**2) * u] * 2, rel=1e-3)
    assert solution.times[1] == approx(1e-5)
    assert solution.derivative("x", x=0.25) == approx(np.pi * 0.5**0.5 * solution(x=0.5), rel=1e-4)
    with pytest.raises(ValueError, match="x = 2 is outside"):
        solution(x=2)


@pytest.mark.parametrize("state", [{"x": 0.5}, {"x": 0.5, "y": 0.5}])
def test_price_and_convergence_take_it(state):
    value = np.exp(-len(state) * np.pi**2 / 10)
    quote = mol.price(heat, tol=1e-5, **state)
    assert abs(quote.value - value) <= quote.error <= 1e-5
    assert mol.convergence(heat, levels=3, reference=value, **state).orders == approx(2, abs=0.2)


def test_an_axis_of_fields_is_not_refined():
    def make(shape):
        grid = Grid(x=np.linspace(-1, 1, shape[0]), field=[0, 1])
        L = grid.d("x", "x") + grid.kron(field=[[0, 1], [-1, 0]])
        system = System.from_operator(L, Boundary(grid, x=(Periodic(), Periodic())))
        return Problem.from_system(
            grid, system, np.cos(np.pi * grid["x"]) * (1 - grid["field"]), 0.2
        )

    quote = mol.price(make, x=-1, field=[0, 1])
    value = np.exp(-0.2 * np.pi**2) * np.array([-np.cos(0.2), np.sin(0.2)])
    assert np.all(abs(quote.value - value) <= quote.error)
    assert mol.von_neumann(make((41,)), mol.CrankNicolson(), 0.1)


def test_it_can_be_edited_and_analysed():
    problem = heat((21, 21))
    assert mol.spectrum(problem)[-1] == approx(-2 * np.pi**2, rel=0.01)
    assert mol.max_stable_step(problem) == approx(0.05**2 / 4, rel=0.01)
    assert mol.von_neumann(problem, mol.Douglas(), 0.1)
    assert not mol.von_neumann(problem, mol.ExplicitEuler(), 0.1)
    held = problem.replace(obstacle=Obstacle(problem.u0 / 2), events={0.05: np.zeros_like})
    assert held.solve()(x=0.5, y=0.5) == approx(0.5)


def test_a_source_joins_the_part_of_its_axis():
    plain, problem = heat((9, 7)), heat((9, 7), {"y": lambda t: 3 * t})
    u, inner = plain.u0, np.pad(np.ones((7, 5)), 1)
    pairs = zip(
        [problem.system.explicit, *problem.system.implicit],
        [plain.system.explicit, *plain.system.implicit],
        strict=True,
    )
    for share, (part, without) in zip((0, 0, 6), pairs, strict=True):
        assert part(2.0, u) - without(2.0, u) == approx(share * inner)
    with pytest.raises(ValueError, match="an axis in source"):
        heat((9, 7), {"z": 1.0})


class SBDF1:
    def step(self, system, t, u, dt):
        return system.stiff.solve(t + dt, dt, u + dt * system.explicit(t, u))


@pytest.mark.parametrize("costs", [None, mol.Costs(1 / 12, 0.001)])
@pytest.mark.parametrize(
    "option",
    [
        mol.Option(mol.Put(100), 1, "american"),
        mol.Option(mol.Put(100), 1, barrier=mol.KnockOut(80, window=(0.5, 1))),
    ],
)
def test_the_stiff_part_is_the_sum_of_the_implicit_ones(option, costs):
    model = mol.Heston(3, 0.09, 0.3, -0.5, 0.03)
    problem = mol.discretize(model, option, mol.make_grid(model, option, (30, 12)), costs=costs)
    system, u = problem.system, problem.u0
    assert system.stiff(0.2, u) == approx(sum(part(0.2, u) for part in system.implicit), abs=1e-9)
    y = system.stiff.solve(0.2, 0.01, u)
    assert y - 0.01 * system.stiff(0.2, y) == approx(u, abs=1e-6)
    coarse, fine = (
        problem.solve(SBDF1(), n)(s=100, v=0.09) - problem.solve(steps=n)(s=100, v=0.09)
        for n in (20, 40)
    )
    assert coarse / fine == approx(2, abs=0.5)


def cubic(t, u):
    return -(u**3) + jnp.cos(t)


def halve(u):
    return u / 2


def problems():
    model = mol.Heston(3, 0.09, 0.3, -0.5, 0.03, dividends=[mol.Dividend(0.3, 1)])
    option = mol.Option(mol.Put(100), 1, "american", mol.KnockOut(80, window=(0.5, 1)))
    own = mol.discretize(
        model, option, mol.make_grid(model, option, (24, 10)), costs=mol.Costs(0.1, 0.001)
    )
    plain = mol.discretize(
        model, mol.Option(mol.Call(100), 1), own.grid, boundary={"v": (Neumann(0), Neumann(0))}
    )
    grid, given = own.grid, heat((9, 7), {"x": 1.0})
    term = NonlinearTerm(cubic, [given.grid.d()])
    matrices = System.from_matrices(None, [given.matrix])
    changed = copy.copy(plain)
    changed.u0[...] *= 2
    yield from (own, changed, given)
    yield own.replace(u0=own.u0 + 1, obstacle=Obstacle(2.0))
    yield plain.replace(system=plain.system.plus(explicit=-0.1 * grid.d()), events={0.5: halve})
    yield given.replace(system=NonlinearSystem(given.system, term, mol.Picard()))
    yield given.replace(system=matrices.T)
    yield replace(given, u0=given.u0 * 3)


def test_problems_pickle():
    for problem in problems():
        wanted = problem.solve(steps=6).values
        for twin in pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem):
            assert np.array_equal(pickle.loads(pickle.dumps(twin)).solve(steps=6).values, wanted)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"grid": Grid(x=[0, 1])}, "grid"),
        ({"system": np.eye(9)}, "system"),
        ({"u0": np.ones(4)}, "u0"),
        ({"end": -1}, "end"),
    ],
)
def test_bad_arguments_are_named(change, name):
    good = heat((9,))
    arguments = {"grid": good.grid, "system": good.system, "u0": 1, "end": 1} | change
    with pytest.raises((TypeError, ValueError), match=name):
        Problem.from_system(**arguments)


def on_a_ring(diffusion, speed, u0, end, source=None):
    def make(shape):
        grid = Grid(x=np.linspace(0, 2 * np.pi, shape[0]), order=4)
        L, ring = diffusion * grid.d("x", "x") + speed * grid.d("x"), (Periodic(), Periodic())
        system = System.from_operator(L, Boundary(grid, x=ring), source=source)
        return Problem.from_system(grid, system, u0(grid["x"]), end)

    return make


def test_long_steps_do_not_agree_that_a_wave_has_gone():
    quote = mol.price(on_a_ring(1e-3, 1, np.sin, 150), tol=1e-2, x=1)
    assert abs(quote.value - np.sin(151) * np.exp(-0.15)) <= quote.error <= 1e-2


def test_a_wave_that_no_steps_can_follow_is_not_silently_gone(monkeypatch):
    monkeypatch.setattr("mol._pricing.own_problem._MOST_SCOUTED", 200)
    with pytest.warns(mol.AccuracyWarning, match="could not follow the solution"):
        mol.price(on_a_ring(3e-6, 1, np.sin, 50_000), tol=1e-2, x=1)


@pytest.mark.parametrize("end", [5000, 50_000])
def test_adaptive_steps_do_not_begin_by_damping_a_wave_away(end):
    problem = on_a_ring(0.15 / end, 1, np.sin, end)((33,))
    with pytest.raises(mol.SolverError, match="max_count"):  # a period takes a few dozen
        problem.solve(steps=mol.Adaptive(1e-2, max_count=200))


def test_a_pulse_in_a_source_is_found():
    make = on_a_ring(1, 0, np.zeros_like, 1, lambda t: 10.0 * (0.3 < t < 0.31))
    assert mol.price(make, x=1).value == approx(0.1, abs=1e-6)


def test_a_reactions_own_growth_is_stable_however_long_it_runs():
    grid = Grid(x=np.linspace(0, 1, 41))
    L = 0.01 * grid.d("x", "x") + np.where(grid["x"] < 0.7, -1.0, 1.0)
    system = System.from_operator(L, Boundary(grid, x=(Neumann(0), Neumann(0))))
    found = mol.growth(Problem.from_system(grid, system, 1, 1000), mol.TRBDF2(), 0.01)
    assert found
    assert found.radius > 1.005
