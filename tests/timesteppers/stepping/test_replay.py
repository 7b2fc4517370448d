"""A replayed run against the same steps taken one by one in Python."""

import copy
import math
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
import pytest

import mol
from operators import Boundary, Dirichlet, Grid, Neumann
from timesteppers import Obstacle, System, evolve, integrate
from timesteppers._stepping.replay import Replay
from timesteppers.internal import DIRK, Swept


@contextmanager
def counted(replaying=True):
    """The steps that are replayed meanwhile, in a list."""
    taken, advance = [], Replay.advance

    def counting(*arguments):
        taken.append(advance(*arguments) if replaying else 0)
        return taken[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Replay, "advance", counting)
        yield taken


def replayed_steps(job):
    """Run `job` both ways. They must agree to 1e-12 of the solution's size."""
    with counted(replaying=False):
        plain = job()
    with counted() as taken:
        fast = job()
    assert abs(fast - plain).max() <= 1e-12 * abs(plain).max()
    return sum(taken)


def douglas(system, t, u, dt, theta=0.6):
    y = u + dt * system(t, u)
    for part in system.implicit:
        y = part.solve(t + dt, theta * dt, y - theta * dt * part(t, u))
    return y


@dataclass(frozen=True)
class Pure:
    """Any function as a pure step."""

    function: object = douglas
    pure = True
    order = 1

    def step(self, system, t, u, dt):
        return self.function(system, t, u, dt)


def damped_for_a_moment(system, t, u, dt):
    return douglas(system, t, u, dt, 1.0 if 0.31 < t < 0.34 else 0.6)


def by_a_norm(system, t, u, dt):
    return douglas(system, t, u, dt, 0.6 + 0.3 / (1 + np.linalg.norm(u) / u.size))


class Counting(mol.ModifiedCraigSneyd):
    """Impure: its θ depends on how often it has stepped."""

    def step(self, system, t, u, dt):
        object.__setattr__(self, "count", getattr(self, "count", 0) + 1)
        return mol.ModifiedCraigSneyd(0.5 + self.count % 3 / 10).step(system, t, u, dt)


SCHEMES = [
    mol.Douglas,
    mol.CraigSneyd,
    mol.HundsdorferVerwer,
    lambda: mol.Rannacher(mol.ModifiedCraigSneyd(), 2),
    lambda: mol.Richardson(mol.Rannacher(mol.ModifiedCraigSneyd())),
    lambda: mol.Rannacher(mol.CrankNicolson()),
    lambda: mol.Rannacher(mol.BDF2()),
    mol.TRBDF2,
    Pure,
    lambda: Pure(damped_for_a_moment),
    lambda: Pure(by_a_norm),
    Counting,
]
DIVIDENDS = [mol.Dividend(0.3, 1.0), mol.Dividend(0.8, 1.5)]
MODELS = [
    (mol.BlackScholes(0.25, 0.04, 0.01), 60),
    (mol.BlackScholes(0.3, 0.03, dividends=DIVIDENDS), 50),
    (mol.BlackScholes(0.2, mol.Curve([0.5, 1], [0.02, 0.05])), 40),
    (mol.BlackScholes(0.2, 0.03, jumps=mol.MertonJumps(0.5, -0.1, 0.15)), 40),
    (mol.Heston(2, 0.05, 0.4, -0.7, 0.04), (30, 12)),
    (mol.Heston(1, 0.04, 0.9, -0.5, 0.02, dividends=DIVIDENDS), (24, 7)),
    (mol.HestonCIR(1.5, 0.04, 0.3, -0.5, a=0.5, b=0.03, eta=0.1, rho_sr=0.3), (16, 8, 6)),
]
MONTHS = np.arange(1, 13) / 12
CONTRACTS = [
    mol.Option(mol.Call(100), 1),
    mol.Option(mol.Put(105), 1, "american"),
    mol.Option(mol.Put(100), 1, MONTHS),
    mol.Option(mol.Call(95), 1, barrier=mol.KnockOut(upper=135, rebate=2)),
    mol.Option(mol.Put(100), 1, "american", mol.KnockOut(lower=75, dates=MONTHS)),
    mol.Option(mol.Call(100), 1, barrier=mol.KnockIn(lower=85, dates=MONTHS)),
]


@pytest.mark.filterwarnings("ignore::mol.AccuracyWarning")
@pytest.mark.parametrize("seed", range(6))
def test_random_solves_agree(seed):
    random, replayed = np.random.default_rng(seed), 0
    for scheme in SCHEMES:
        (model, shape), option = (x[random.integers(len(x))] for x in (MODELS, CONTRACTS))
        grid = mol.make_grid(model, option, shape, order=int(random.choice([2, 4])))
        settings = {
            "steps": int(random.integers(40, 90)),
            "grading": random.choice([1.0, 2.0]),
            "constraint": [None, mol.Projection(), mol.IkonenToivanen()][random.integers(5) % 3],
            "keep": [0.45],
        }

        def values(model=model, option=option, grid=grid, scheme=scheme, settings=settings):
            solution = mol.solve(model, option, grid=grid, scheme=scheme(), **settings)
            return np.array([solution.values, solution.kept[0.45].values])

        replayed += replayed_steps(values)
    assert replayed > 50


HESTON, BLACK = MODELS[4][0], MODELS[0][0]
PUTS = [mol.Option(mol.Put(strike), 1, "american") for strike in range(80, 125, 5)]


@pytest.mark.parametrize(
    ("model", "option"),
    [
        (HESTON, CONTRACTS[0]),
        (HESTON, CONTRACTS[1]),
        (HESTON, CONTRACTS[3]),
        (BLACK, CONTRACTS[1]),
        (BLACK, CONTRACTS[2]),
        (BLACK, CONTRACTS[4]),
        (BLACK, CONTRACTS[5]),
        (MODELS[1][0], PUTS),
    ],
)
def test_most_steps_of_a_price_are_replayed(model, option):
    state = {"s": 100, "v": 0.04} if model is HESTON else {"s": 100}
    with counted(replaying=False) as steps:
        plain = mol.price(model, option, tol=1e-3, **state)
    with counted() as taken:
        fast = mol.price(model, option, tol=1e-3, **state)
    assert np.max(abs(fast.value - plain.value)) < 1e-9
    assert sum(taken) > len(steps) / 2


GRID = Grid(x=np.linspace(0, 1, 21), y=np.linspace(0, 1, 9))
X, Y = GRID["x"], GRID["y"]
L = 0.1 * GRID.d("x", "x") + 0.05 * GRID.d("y", "y") + 0.02 * GRID.d("x", "y")
U0, TIMES = np.sin(3 * X) * np.cos(Y), np.linspace(0, 1, 101) ** 1.3


def heat(edge=1.0, source=None):
    edges = Boundary(GRID, x=(Dirichlet(edge), Neumann(0.5)), y=(Neumann(0), Neumann(0)))
    return System.from_operator(L, edges, source=source)


@pytest.mark.parametrize("scheme", [Pure(), mol.ModifiedCraigSneyd(), mol.HundsdorferVerwer()])
@pytest.mark.parametrize(
    "system", [heat(source=X * Y), heat(math.cos), heat(source={"y": lambda t: X * (t > 0.4)})]
)
def test_sources_and_moving_edges_are_replayed(scheme, system):
    assert replayed_steps(lambda: integrate(system, scheme, U0, TIMES)) == 100


@pytest.mark.parametrize("constraint", [None, mol.Projection()])
def test_a_floor_and_a_ceiling_are_replayed(constraint):
    bounds = Obstacle(0.3 * X, GRID.axes["x"], 0.1, ceiling=0.9)
    settings = {"obstacle": bounds, "constraint": constraint, "breaks": TIMES[[20, 21, 60]]}
    assert replayed_steps(lambda: evolve(heat(), mol.Douglas(), U0, TIMES, **settings).u) == 100


def test_swept_stages_with_dips_are_replayed():
    settings = {"obstacle": Obstacle(0.3 * X), "constraint": Swept()}
    assert replayed_steps(lambda: evolve(heat(), DIRK(), U0, TIMES, **settings).u) == 100


def in_place(system, t, u, dt):
    y = same = u.copy()
    y += dt * system(t, u) / 40
    flat = same.reshape(-1)
    flat *= 0.99
    return (y + same) / 2


def catching(system, t, u, dt):
    theta = 0.6
    with suppress(Exception):
        theta += 0.1 * (u[3, 3] > 0.4)
    return douglas(system, t, u, dt, theta)


def reusing_an_array(system, t, u, dt):
    shift = np.full(u.shape, 1e-3)
    y = u + shift
    shift *= -2
    return douglas(system, t, y + shift, dt)


def with_theta(theta):
    return lambda system, t, u, dt: douglas(system, t, u, dt, theta(t, u, dt))


def frozen(source):
    """A step on a system of its own, whose source reads the step's values."""

    def step(system, t, u, dt):
        return douglas(heat(source=lambda _: source(t, u)), t, u, dt)

    return step


def forgiving(system, t, u, dt):
    with np.errstate(all="ignore"):
        try:
            return douglas(system, t, u, dt, min(0.9, 0.5 + dt / t))
        except ZeroDivisionError:
            return douglas(system, t, u, dt, 1.0)


@lru_cache
def cached_theta(dt):
    return 0.5 + 9 * dt


# A step, and the fewest of a hundred that must be replayed.
UNUSUAL = {
    "a branch on t": (damped_for_a_moment, 95),
    "a branch on dt": (with_theta(lambda t, u, dt: 1 if dt > 0.01 else 0.5), 100),
    "counted branches": (with_theta(lambda t, u, dt: 0.5 + ((t > 0.2) + (t > 0.6)) / 5), 100),
    "max": (with_theta(lambda t, u, dt: max(0.5, 1 - t)), 100),
    "not t": (with_theta(lambda t, u, dt: 0.6 if t else 1), 100),
    "numpy on t": (with_theta(lambda t, u, dt: 0.6 + np.exp(-t) * abs(t - 0.5) ** 1.5), 100),
    "math on t": (with_theta(lambda t, u, dt: 0.6 + math.exp(-t) / 3), 0),
    "rounded t": (with_theta(lambda t, u, dt: 0.5 + round(t, 1) / 2 + int(2 * t) / 9), 0),
    "a table of t": (with_theta(lambda t, u, dt: np.interp(t, [0, 1], [1, 0.5])), 0),
    "a pole elsewhere": (
        with_theta(lambda t, u, dt: 1 + 1e-3 / (t - TIMES[50]) if t < TIMES[50] else 1),
        0,
    ),
    "types": (with_theta(lambda t, u, dt: 0.5 + isinstance(dt, float) / 5), 100),
    "an array's type": (with_theta(lambda t, u, dt: 0.5 + isinstance(u, np.ndarray) / 5), 100),
    "a scalar's type": (with_theta(lambda t, u, dt: 0.5 + np.isscalar(dt) / 5), 0),
    "a frozen source": (frozen(lambda t, u: math.cos(t) * X), 0),
    "a lagged source": (frozen(lambda t, u: -u * u), 0),
    "a division by 0": (forgiving, 0),
    "numpy's not": (with_theta(lambda t, u, dt: 1 if ~np.isfinite(dt) else 0.6), 100),
    "numpy's or": (
        with_theta(lambda t, u, dt: 0.5 + ((np.exp(t) > 1.2) + (np.exp(t) > 2)) / 5),
        100,
    ),
    "a fraction": (
        with_theta(lambda t, u, dt: 1 if t > Fraction(TIMES[9]) - Fraction(1, 10**30) else 0.6),
        0,
    ),
    "a float32 array": (lambda s, t, u, dt: douglas(s, t, u + dt * (X + Y).astype("f4"), dt), 0),
    "a cache": (with_theta(lambda t, u, dt: cached_theta(dt)), 0),
    "a norm": (by_a_norm, 0),
    "a comparison": (with_theta(lambda t, u, dt: 0.6 + np.any(u == 0) / 5), 0),
    "an attribute": (with_theta(lambda t, u, dt: 0.6 + hasattr(u, "flags") / 5), 0),
    "a caught refusal": (catching, 0),
    "in place": (in_place, 100),
    "a reused array": (reusing_an_array, 100),
    "a copy": (lambda system, t, u, dt: douglas(system, t, copy.copy(u), dt), 100),
    "a deep copy": (lambda system, t, u, dt: douglas(system, t, copy.deepcopy(u), dt), 0),
    "u itself": (lambda system, t, u, dt: u, 100),
    "a mask": (lambda system, t, u, dt: douglas(system, t, (1 - dt * X) * u, dt), 0),
    "a fixed mask": (lambda system, t, u, dt: douglas(system, t, u - dt * (X * u), dt), 100),
    "a square": (lambda system, t, u, dt: douglas(system, t, u - dt * u * u + dt, dt), 100),
    "a clip": (lambda system, t, u, dt: np.maximum(douglas(system, t, u, dt), 0.2), 100),
    "a long sum": (
        lambda s, t, u, dt: sum(douglas(s, t, u, dt, k / 9) / 9 for k in range(5, 14)),
        100,
    ),
    "single precision": (with_theta(lambda t, u, dt: np.float32(0.6)), 0),
    "a complex shift": (lambda s, t, u, dt: s.solve(t + dt, (0.5 + 0.5j) * dt, u).real, 0),
    "a Jacobian": (
        lambda s, t, u, dt: u + dt / 99 * (s.jacobian(t, u) @ u.ravel()).reshape(u.shape),
        0,
    ),
    "a derivative in time": (lambda s, t, u, dt: douglas(s, t, u + dt * s.dt(t, u), dt), 0),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_whatever_a_pure_step_does_gives_the_same_result(name):
    step, fewest = UNUSUAL[name]
    assert replayed_steps(lambda: integrate(heat(), Pure(step), U0, TIMES)) >= fewest


def test_a_step_that_cannot_be_replayed_is_not_recorded_again_and_again():
    calls = []

    def step(system, t, u, dt):
        calls.append(None)
        return douglas(system, t, u, dt, 0.6 + math.sin(t) / 3)

    integrate(heat(), Pure(step), U0, TIMES)
    assert 100 <= len(calls) <= 105


def test_a_step_that_is_not_as_pure_as_it_says_is_told_so():
    first = []

    def step(system, t, u, dt):
        first.append(dt)
        return by_a_norm(system, t, u, first[0])

    with pytest.raises(TypeError, match="pure = True has kept its t, dt or u"):
        integrate(heat(), Pure(step), U0, TIMES)


def test_a_pure_step_that_reads_its_last_u_is_refused_and_not_replayed_without_it():
    history = []

    def step(system, t, u, dt):
        old = history[-1] if history else u
        history.append(u)
        return douglas(system, t, (4 * u - old) / 3, 2 * dt / 3)

    with pytest.raises(TypeError, match="pure = True has kept its t, dt or u"):
        integrate(heat(), Pure(step), U0, TIMES)


def test_a_scheme_with_memory_is_never_replayed_whatever_it_says():
    class Damped:
        pure, taken = True, 0

        def start(self):
            return Damped()

        def step(self, system, t, u, dt):
            self.taken += 1
            return douglas(system, t, u, dt, 1.0 if self.taken < 3 else 0.5)

    assert replayed_steps(lambda: integrate(heat(), Damped(), U0, TIMES)) == 0


def test_an_event_may_make_the_solution_complex():
    events = {TIMES[50]: lambda u: 1j * u}
    assert replayed_steps(lambda: evolve(heat(), mol.Douglas(), U0, TIMES, events=events).u) == 50


class Drifting(mol.Douglas):
    """Impure, though it leaves `step` alone."""

    def _theta(self, system, *defaults):
        object.__setattr__(self, "count", getattr(self, "count", 0) + 1)
        return 0.5 + self.count / 300


class Declined(mol.Douglas):
    pure = False


class Renewed(mol.Douglas):
    pure = True

    def step(self, system, t, u, dt):
        return super().step(system, t, u, dt)


class Renamed(mol.Douglas):
    name = "mine"


@pytest.mark.parametrize(
    ("kind", "replayed"),
    [(Counting, 0), (Drifting, 0), (Declined, 0), (Renewed, 100), (Renamed, 100)],
)
def test_a_subclass_with_methods_of_its_own_must_say_that_it_is_pure(kind, replayed):
    assert replayed_steps(lambda: integrate(heat(), kind(), U0, TIMES)) == replayed


def test_a_users_own_parts_and_solver_are_called_in_every_step():
    calls = []

    class Watched(System):
        implicit = heat().implicit

        def explicit(self, t, u):
            calls.append(t)
            return 0 * u

    integrate(Watched(), Pure(), U0, TIMES)
    assert calls == TIMES[:-1].tolist()
    by_lu = System.from_operator(L, solver=mol.LU())
    assert replayed_steps(lambda: integrate(by_lu, Pure(), U0, TIMES[:20])) == 0


def test_a_step_whose_elimination_needs_pivoting_is_taken_in_the_plain_way():
    line = Grid(x=np.linspace(0, 1, 5))
    matrix = np.diag([8.0, -1, -1, -1, -1]) + np.eye(5, k=1) + np.eye(5, k=-1)
    times = np.append(np.arange(20), np.arange(21, 40)) / 16  # the long step has a pivot of 0
    system = System.from_operator(line.kron(x=matrix))
    job = lambda: integrate(system, mol.ImplicitEuler(), np.ones(5), times)  # noqa: E731
    assert replayed_steps(job) == times.size - 2


def test_a_long_series_does_not_overflow():
    def taylor(system, t, u, dt):
        y = term = u
        for k in range(1, 56):
            term = dt / k * system(t, term)
            y = y + term
        return y

    line = Grid(x=np.linspace(0, 1, 1001))
    system = System.from_operator(line.d("x", "x"), Boundary(line, x=(Dirichlet(0), Dirichlet(0))))
    hat, times = 0.5 - abs(line["x"] - 0.5), 2e-6 * np.arange(21)
    assert replayed_steps(lambda: integrate(system, Pure(taylor), hat, times)) == 20


def test_more_steps_than_one_recording_serves():
    line = Grid(x=np.linspace(0, 1, 9))
    system, times = System.from_operator(line.d("x", "x") / 99 - 1), np.linspace(0, 1, 9001)
    assert replayed_steps(lambda: integrate(system, mol.TRBDF2(), line["x"] ** 2, times)) == 9000


def test_the_watchdog_stops_a_replay_where_it_stops_a_plain_run():
    messages = []
    for replaying in False, True:
        with counted(replaying) as taken, pytest.raises(mol.SolverError, match="blew up") as error:
            integrate(heat(), mol.ExplicitEuler(), U0, np.linspace(0, 30, 1000))
        messages.append(str(error.value))
    assert messages[0] == messages[1]
    assert 0 < sum(taken) < 100


def test_a_replay_returns_to_python_often_enough_for_ctrl_c():
    with counted() as taken:
        integrate(heat(), mol.Douglas(), U0, TIMES)
    assert max(taken) == 16


def test_a_scheme_with_memory_keeps_the_arrays_that_it_was_given():
    seen = []

    class Keeping:
        def step(self, system, t, u, dt):
            seen.append((u, u.copy()))
            return douglas(system, t, u, dt)

    events = dict.fromkeys(TIMES[5:-1:5].tolist(), np.copy)
    with counted() as taken:
        evolve(heat(), mol.Rannacher(Keeping(), 2), U0, TIMES, events=events)
    assert sum(taken) > 20
    assert all(np.array_equal(*pair) for pair in seen)


def test_threads_replay_one_system_at_once():
    system, found = heat(), {}

    def run(k):
        found[k] = integrate(system, mol.HundsdorferVerwer(), k * U0, np.linspace(0, 1, 2000))

    threads = [threading.Thread(target=run, args=(k,)) for k in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for k, u in dict(found).items():
        run(k)
        assert np.array_equal(u, found[k])
    assert len(found) == 4
