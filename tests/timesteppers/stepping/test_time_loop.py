"""Systems, the time loop and the linear solvers, against matrix exponentials and closed forms."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import expm

import timesteppers as ts
from operators import Boundary, Dirichlet, Grid

RNG = np.random.default_rng(1)
A0, A1, A2 = (RNG.standard_normal((5, 5)) / 2 - k * np.eye(5) for k in (0, 1, 1))
U0 = RNG.standard_normal(5)
SCHEMES = [
    *(ts.ExplicitEuler(), ts.ImplicitEuler(), ts.CrankNicolson(), ts.TRBDF2(), ts.BDF2()),
    *(ts.Douglas(), ts.CraigSneyd(), ts.ModifiedCraigSneyd(), ts.HundsdorferVerwer()),
    ts.Rannacher(ts.CraigSneyd()),
    ts.Richardson(ts.HundsdorferVerwer()),
]
every_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
DECAY = ts.System.from_matrices(None, [[[-1.0]]])


def heat(n, names="x", solver=None, growth=0.0, edge=0.0):
    grid = Grid(**dict.fromkeys(names, np.linspace(0, 1, n)))
    edges = Boundary(grid, **dict.fromkeys(names, (Dirichlet(edge), Dirichlet(0))))
    L = sum(grid.d(a, a) for a in names) + growth
    tent = np.prod(np.broadcast_arrays(*(0.5 - abs(grid[a] - 0.5) for a in names)), axis=0)
    return ts.System.from_operator(L, edges, solver), tent


@every_scheme
def test_order_against_expm_on_uneven_times_with_a_source(scheme):
    """u = expm(tA) u0 + sin(t) u0."""
    A = A0 + A1 + A2
    system = ts.System.from_matrices(
        A0, [sparse.csr_array(A1), A2.tolist()], lambda t: np.cos(t) * U0 - np.sin(t) * A @ U0
    )
    coarse, fine = (
        ts.integrate(system, scheme, U0, np.expm1(np.linspace(0, np.log(2), n + 1)))
        - (expm(A) @ U0 + np.sin(1) * U0)
        for n in (32, 64)
    )
    assert np.log2(abs(coarse).max() / abs(fine).max()) == pytest.approx(scheme.order, abs=0.2)


@every_scheme
def test_order_with_time_dependent_coefficients(scheme):
    grid = Grid(x=np.arange(5))
    system = ts.System.from_operator(lambda t: 2 * t * grid.kron(x=A1))
    coarse, fine = (
        abs(ts.integrate(system, scheme, U0, np.linspace(1, 1.5, n)) - expm(1.25 * A1) @ U0).max()
        for n in (61, 121)
    )
    assert np.log2(coarse / fine) > scheme.order - 0.2


@every_scheme
def test_arguments_are_never_changed(scheme):
    system, u0 = heat(6, "xy", edge=1.0)
    times, before = np.linspace(0, 0.01, 4), u0.copy()
    u = ts.evolve(system, scheme, u0, times, obstacle=ts.Obstacle(u0)).u
    for part in [system, *system.implicit]:
        for result in part(0.0, u0), part.solve(0.0, 0.1, u0), system.explicit(0.0, u0), u:
            result[:] = np.nan  # results are the caller's to overwrite
        y = part.solve(0.0, 0.1, u0)
        assert_allclose(y - 0.1 * part(0.0, y), before, atol=1e-12)
    assert_array_equal(u0, before)
    assert_array_equal(times, np.linspace(0, 0.01, 4))


@pytest.mark.parametrize("scheme", [ts.BDF2(), ts.Richardson(ts.CrankNicolson())])
def test_events_and_kept_times(scheme):
    events = {0.0: lambda u: 2 * u, 0.5: lambda u: u + 1, 1.0: lambda u: -u}
    run = ts.evolve(DECAY, scheme, [1], np.linspace(0, 1, 201), events=events, keep=[0, 0.5])
    middle = 2 * np.exp(-0.5) + 1
    expected = [[2], [middle], [-middle * np.exp(-0.5)]]
    assert_allclose([run.kept[0], run.kept[0.5], run.u], expected, atol=1e-4)


@pytest.mark.parametrize("scheme", [ts.CrankNicolson(), ts.CraigSneyd()], ids=repr)
def test_each_damping_half_step_is_implicit_at_its_own_end(scheme):
    grid = Grid(x=np.arange(5))
    system = ts.System.from_operator(lambda t: t * grid.kron(x=A1))
    expected = U0
    for t, dt in (1.1, 0.1), (1.2, 0.1), (1.35, 0.15), (1.5, 0.15):
        expected = np.linalg.solve(np.eye(5) - dt * t * A1, expected)
    assert_allclose(ts.integrate(system, ts.Rannacher(scheme, 2), U0, [1, 1.2, 1.5]), expected)


def test_an_event_sees_the_edge_data_of_its_own_time():
    system, u0 = heat(11, edge=lambda t: 1 + t)
    events = {0.5: lambda u: np.full_like(u, u[0])}
    run = ts.evolve(system, ts.TRBDF2(), u0, np.linspace(0, 0.5, 6), events=events)
    assert_allclose(run.u[:-1], 1.5)


def test_two_events_at_one_time_are_refused_rather_than_one_lost():
    events = {0.3: lambda u: 2 * u, 0.3 + 1e-14: lambda u: u + 1}
    with pytest.raises(ValueError, match="events must fall on distinct times"):
        ts.evolve(DECAY, ts.TRBDF2(), [1], [0, 0.3, 1], events=events)


def test_an_event_that_works_in_place_leaves_other_runs_alone():
    def double(u):
        u *= 2
        return u

    scheme, times = ts.Richardson(ts.TRBDF2()), np.linspace(0, 1, 21)
    assert_allclose(ts.evolve(DECAY, scheme, [1], times, events={0: double}).u, 2 / np.e, 1e-5)


@pytest.mark.parametrize("scheme", [ts.ImplicitEuler(), ts.TRBDF2(), ts.Douglas(1.0), ts.BDF2()])
def test_a_string_settles_on_the_tangents_to_an_obstacle(scheme):
    x = np.linspace(0, 1, 101)
    floor, touch = 1 - 16 * (x - 0.5) ** 2, np.sqrt(3) / 4
    edge = 0.5 - abs(x - 0.5)
    expected = np.where(edge < touch, 32 * (0.5 - touch) * edge, floor)
    times, obstacle = np.linspace(0, 1, 201), ts.Obstacle(floor, x, 1.0)
    u = ts.evolve(heat(101)[0], scheme, np.maximum(floor, 0), times, obstacle=obstacle).u
    assert_allclose(u, expected, atol=5e-4)


@pytest.mark.parametrize("grading", [1, 2.5])
def test_time_grid_hits_every_event(grading):
    events = [1e-9, 0.1, 1 / 3, 0.7]
    times = ts.time_grid(0.7, 10, events=events, grading=grading)
    assert {0, *events} <= set(times)
    assert np.diff(times).min() > 0


@pytest.mark.parametrize("names", ["x", "xy"])
@pytest.mark.parametrize(("excess", "steps"), [(1.05, 200), (1.5, 30), (10, 10), (100, 3)])
def test_a_blow_up_names_a_step_that_is_stable(names, excess, steps):
    system, u0 = heat(21, names)
    limit = 0.05**2 / 2 / len(names)
    with pytest.raises(ts.SolverError, match="stable step") as caught:
        ts.integrate(system, ts.ExplicitEuler(), u0, excess * limit * np.arange(steps + 1))
    dt = float(re.search(r"dt = (\S+)\. ", str(caught.value))[1])
    assert limit / 2 < dt <= limit
    assert abs(ts.integrate(system, ts.ExplicitEuler(), u0, dt * np.arange(500))).max() < u0.max()


@every_scheme
def test_honest_growth_is_not_a_blow_up(scheme):
    system = ts.System.from_matrices(None, [[[10.0]]])
    u = ts.integrate(system, scheme, [1], np.linspace(0, 2, 401))
    assert np.log(u[0]) == pytest.approx(20, rel=0.03)


@every_scheme
@pytest.mark.parametrize("onset", [0.155, 0.165, 0.5, 0.995])
def test_sudden_forcing_is_not_a_blow_up(scheme, onset):
    system = ts.System.from_matrices(None, [[[-1.0]]], lambda t: [1e6 * (t > onset)])
    u = ts.integrate(system, scheme, [0], np.linspace(0, 1, 101))
    assert u[0] == pytest.approx(-1e6 * np.expm1(onset - 1), abs=1e4)


@pytest.mark.parametrize("scheme", [ts.ImplicitEuler(), ts.TRBDF2(), ts.BDF2()])
@pytest.mark.parametrize("onset", [0.165, 0.995])
def test_a_jump_in_boundary_data_is_not_a_blow_up(scheme, onset):
    system, u0 = heat(41, edge=lambda t: float(t > onset))
    u = ts.integrate(system, scheme, 0 * u0, np.linspace(0, 1, 101))
    assert 0.7 < u[1] < 1


@pytest.mark.parametrize(
    "solver", [None, ts.LU(), ts.AMG(), lambda A: np.linalg.inv(A.toarray()).dot]
)
def test_solvers_match_the_decay_of_a_mode_and_are_set_up_once(solver):
    setups = []
    system, _ = heat(17, "xy", solver and (lambda A: setups.append(A) or solver(A)))
    mode = np.outer(*[np.sin(np.linspace(0, np.pi, 17))] * 2)
    rate = 8 * 16**2 * np.sin(np.pi / 32) ** 2
    u = ts.integrate(system, ts.ImplicitEuler(), mode, np.linspace(0, 0.1, 11))
    assert_allclose(u, mode / (1 + 0.01 * rate) ** 10, atol=1e-9)
    assert len(setups) == (solver is not None)


def test_failed_solves_raise():
    system, u0 = heat(33, "xy", ts.AMG(max_iterations=1))
    with pytest.raises(ts.SolverError, match="max_iterations"):
        system.solve(0.0, 1.0, u0)
    with pytest.raises(ts.SolverError, match="singular"):
        DECAY.solve(0.0, -1.0, np.ones(1))


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"times": [0, 2, 1]}, "times"),
        ({"u0": [np.nan]}, "u0"),
        ({"u0": [1, 2]}, "entries"),
        ({"scheme": ts.Douglas}, "scheme"),
        ({"scheme": "douglas"}, "scheme"),
        ({"keep": [0.5]}, "keep"),
        ({"events": {0.5: abs}}, "events"),
        ({"obstacle": ts.Obstacle([1, 2])}, "floor"),
    ],
)
def test_bad_input_is_named(change, name):
    with pytest.raises((TypeError, ValueError), match=name):
        ts.evolve(DECAY, **{"scheme": ts.Douglas(), "u0": [1], "times": [0, 1]} | change)


@every_scheme
@pytest.mark.parametrize("closed", [np.less, np.less_equal])
def test_a_step_sees_only_its_own_side_of_a_break(scheme, closed):
    """The source is 10 on one step and 0 on the others, whichever side owns the breaks."""
    system = ts.System.from_matrices(
        None, [[[0.0]]], lambda t: [10.0 * (closed(0.25, t) and closed(t, 0.5))]
    )
    run = ts.evolve(system, scheme, [0], [0, 0.25, 0.5], breaks=[0.25, 0.5], keep=[0.25])
    assert run.kept[0.25] == 0
    assert run.u == pytest.approx(2.5 * (2 / 3 if scheme == ts.BDF2() else 1), abs=1e-8)


def test_advice_applies_to_the_scheme():
    class Euler:
        def step(self, system, t, u, dt):
            return u + dt * system(t, u)

    system, u0 = heat(21)
    for scheme in Euler(), ts.ExplicitEuler(), ts.Theta(0.1), ts.Rannacher(ts.Douglas(0.1)):
        with pytest.raises(ts.SolverError, match="more steps") as caught:
            ts.integrate(system, scheme, u0, np.linspace(0, 1, 50))
        assert ("theta" in str(caught.value)) == ("theta=" in repr(scheme))


@pytest.mark.parametrize("grading", [10, 1000])
def test_a_strong_grading_gives_steps_that_can_be_taken(grading):
    times = ts.time_grid(1, 100, events=[0.5], grading=grading)
    assert {0, 0.5, 1} <= set(times)
    assert np.diff(1 - times).max() < 0
    with pytest.raises(ValueError, match="steps"):
        ts.time_grid(1, 10**400)


@pytest.mark.filterwarnings("error")
def test_the_default_solver_copes_with_convection_in_three_dimensions():
    x, zero = np.linspace(0, 1, 25), (Dirichlet(0), Dirichlet(0))
    grid = Grid(x=x, y=x, z=x)
    L = sum(1e-3 * grid.d(a, a) + grid.d(a) for a in "xyz")
    system = ts.System.from_operator(L, Boundary(grid, x=zero, y=zero, z=zero))
    u0 = np.sin(np.pi * grid["x"]) * np.sin(np.pi * grid["y"]) * np.sin(np.pi * grid["z"])
    assert system.solve(0, 0.1, u0)[12, 12, 12] == pytest.approx(0.814661, abs=1e-6)
    y = system.solve(0, 1e3, u0)  # stiff as well, so that no iteration converges
    assert y - 1e3 * system(0, y) == pytest.approx(u0, abs=1e-8)
