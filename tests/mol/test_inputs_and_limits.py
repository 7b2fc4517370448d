"""Bad input, awkward input, size limits, interruption and threads."""

import signal
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mol

BS, HESTON = mol.BlackScholes(0.2, 0.05), mol.Heston(3, 0.09, 0.3, -0.5, 0.05)
PUT = mol.Option(mol.Put(100), 1)
GRID = mol.Grid(s=np.linspace(0, 400, 41))
COSTS = mol.Costs(1 / 52, spot=0.002)


def diffusion(drift=0, covariance=1):
    return mol.price(mol.Diffusion({"s": (0, np.inf)}, drift, covariance), PUT, s=100)


BAD = [
    ("vol", lambda: mol.BlackScholes(-0.2, 0)),
    ("r", lambda: mol.BlackScholes(0.2, np.nan)),
    ("rho", lambda: replace(HESTON, rho=1.01)),
    ("sigma", lambda: replace(HESTON, sigma="0.3")),
    ("kappa", lambda: mol.Heston(sigma=0.3, rho=0, r=0)),
    ("rho_sr", lambda: mol.HestonCIR(1, 0.1, 0.3, -0.9, 1, 0.1, 0.1, rho_sr=0.9, rho_vr=0.9)),
    ("generator", lambda: mol.RegimeSwitching([0.1, 0.2], [[-1, 2], [1, -1]], 0)),
    ("generator", lambda: mol.RegimeSwitching([0.1, 0.2], [[1, -1], [1, -1]], 0)),
    (
        "regime",
        lambda: mol.price(mol.RegimeSwitching([1, 2], np.eye(2) * 0, 0), PUT, s=1, regime=0.5),
    ),
    ("sigma", lambda: mol.HestonChain(replace(HESTON, sigma=0), 0.1, (1, 9))),
    ("regimes", lambda: mol.HestonChain(HESTON, 0.1, (9, 1))),
    ("drift", lambda: diffusion(drift=lambda spot: spot)),
    ("drift", lambda: diffusion(drift=lambda s: np.nan * s)),
    ("drift", lambda: diffusion(drift=lambda s: np.ones(3))),
    ("covariance", lambda: diffusion(covariance=lambda s: -s)),
    ("strike", lambda: mol.Call(np.inf)),
    ("function", lambda: mol.solve(BS, mol.Option(mol.Payoff(lambda s: max(s - 100, 0)), 1))),
    ("solve", lambda: mol.solve(BS, PUT, s=100)),
    ("S", lambda: mol.solve(BS, PUT, grid=GRID).derivative("S", s=100)),
    ("maturity", lambda: mol.Option(mol.Call(1), -1)),
    ("payoff", lambda: mol.Option(100, 1)),
    ("exercise", lambda: replace(PUT, exercise="asian")),
    ("exercise", lambda: replace(PUT, exercise=[-0.1, 0.5])),
    ("exercise", lambda: replace(PUT, exercise=[1.5])),
    ("dates", lambda: replace(PUT, barrier=mol.KnockOut(80, dates=[2]))),
    ("lower", lambda: mol.KnockOut(120, 80)),
    ("KnockIn", lambda: mol.price(BS, replace(PUT, barrier=mol.KnockIn(80)), costs=COSTS, s=90)),
    ("side", lambda: replace(COSTS, side="buyer")),
    ("interval", lambda: mol.Costs(0)),
    ("variance", lambda: mol.solve(BS, PUT, costs=replace(COSTS, variance=0.01))),
    ("costs", lambda: mol.solve(BS, PUT, costs=0.01)),
    ("S", lambda: mol.price(BS, PUT, S=100)),
    ("v", lambda: mol.price(HESTON, PUT, s=100)),
    ("v", lambda: mol.price(HESTON, PUT, s=100, v=-0.1)),
    ("s", lambda: mol.price(BS, PUT, s=[100, np.nan])),
    ("s", lambda: mol.price(HESTON, PUT, s=[1, 2], v=[1, 2, 3])),
    ("s", lambda: mol.solve(BS, PUT, grid=GRID)(s=401)),
    ("tol", lambda: mol.price(BS, PUT, tol=0, s=100)),
    ("model", lambda: mol.price(PUT, BS, s=100)),
    ("option", lambda: mol.solve(BS, PUT.payoff)),
    ("name", lambda: mol.sensitivity(BS, PUT, "sigma", s=100)),
    ("shape", lambda: mol.make_grid(HESTON, PUT, 100)),
    ("order", lambda: mol.make_grid(BS, PUT, 100, order=3)),
    ("grid", lambda: mol.solve(HESTON, PUT, grid=GRID)),
    ("grid", lambda: mol.solve(BS, PUT, grid=(200,))),
    ("grid", lambda: mol.solve(BS, replace(PUT, barrier=mol.KnockOut(upper=500)), grid=GRID)),
    ("steps", lambda: mol.solve(BS, PUT, steps=0)),
    ("steps", lambda: mol.solve(BS, PUT, steps=[0, 0.5])),
    ("work_precision", lambda: mol.convergence(BS, PUT, schemes=[mol.BDF2()], s=100)),
    ("keep", lambda: mol.solve(BS, PUT, keep=[2])),
    ("scheme", lambda: mol.solve(BS, PUT, scheme=mol.Douglas)),
    ("solver", lambda: mol.solve(BS, PUT, solver="amg")),
    ("iteration", lambda: mol.solve(BS, PUT, costs=COSTS, iteration="picard")),
    ("boundary", lambda: mol.solve(BS, PUT, boundary="classical")),
]


@pytest.mark.parametrize(("name", "call"), BAD, ids=[name for name, _ in BAD])
def test_bad_input_is_named(name, call):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: mol.make_grid(HESTON, PUT, (10**6, 10**6)),
        lambda: mol.solve(HESTON, PUT, grid=mol.Grid(s=np.arange(10**4), v=np.arange(10**4))),
        lambda: mol.solve(BS, PUT, steps=10**12),
    ],
)
def test_huge_problems_are_refused_before_allocating(call):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"GB.*mol\.limits"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("limit", "steps"), [("max_nodes", 20), ("max_steps", 20), ("max_steps", np.linspace(0, 1, 21))]
)
def test_limits_can_be_changed(monkeypatch, limit, steps):
    monkeypatch.setattr(mol.limits, limit, 10)
    with pytest.raises(ValueError, match=limit):
        mol.solve(BS, PUT, grid=GRID, steps=steps)


def test_ctrl_c_stops_a_solve_and_does_no_harm():
    before, taken = mol.solve(BS, PUT, grid=GRID).values, []

    class Interrupted:
        def step(self, system, t, u, dt):
            taken.append(t)
            if len(taken) == 3:
                signal.raise_signal(signal.SIGINT)
            return mol.Douglas().step(system, t, u, dt)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            mol.solve(BS, PUT, grid=GRID, scheme=Interrupted(), steps=10**5)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(taken) == 3
    assert_array_equal(mol.solve(BS, PUT, grid=GRID).values, before)


def test_threads_that_share_a_grid_and_a_scheme_match_serial_solves():
    grid, scheme = mol.make_grid(HESTON, PUT, (41, 17)), mol.Rannacher(mol.HundsdorferVerwer())

    def job(k):
        option = mol.Option(mol.Put(95 + k), 1, "american" if k % 2 else "european")
        costs = COSTS if k % 3 == 0 else None
        return mol.solve(HESTON, option, grid=grid, scheme=scheme, steps=30, costs=costs).values

    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(job, range(12)))
    assert_array_equal(threaded, list(map(job, range(12))))


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda x: np.array(x, int),
        lambda x: np.array(x, np.float32),
        lambda x: np.repeat(np.array(x, float), 2)[::2],
        lambda x: np.broadcast_to(np.array(x, float), len(x)),  # read-only
        lambda x: np.array(x, float),
    ],
)
def test_any_kind_of_array_works_and_is_left_alone(convert):
    def prices(nodes, times, dates, spots):
        option = mol.Option(mol.Put(spots[1]), times[-1], dates)
        solution = mol.solve(BS, option, grid=mol.Grid(s=nodes), steps=times, keep=dates)
        return solution(s=spots), mol.price(BS, option, tol=1e-2, s=spots).value

    plain = [*range(0, 400, 10)], [0, 1, 2, 3], [2, 1], [110, 100, 90]
    given = list(map(convert, plain))
    assert_allclose(prices(*given), prices(*(np.array(x, float) for x in plain)), rtol=1e-14)
    assert [list(x) for x in given] == list(plain)


def test_single_precision_times_may_end_on_the_maturity():
    times, option = np.linspace(0, 0.3, 11), mol.Option(PUT.payoff, 0.3)
    single = times.astype(np.float32)
    value = mol.solve(BS, replace(option, exercise=single[1:]), steps=single)(s=100)
    expected = mol.solve(BS, replace(option, exercise=times[1:]), steps=times)(s=100)
    assert value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("barrier", [None, mol.KnockIn(80)])
def test_kept_times_are_found_despite_rounding(barrier):
    kept = mol.solve(BS, replace(PUT, barrier=barrier), keep=[3 * 0.1]).kept
    assert kept[0.3] is kept[3 * 0.1]
    with pytest.raises(KeyError, match="keep"):
        kept[0.31]


def test_a_spot_that_is_not_the_first_state_warns():
    states = {"v": (0, np.inf), "s": (0, np.inf)}
    model = mol.Diffusion(states, [0, 0], lambda v, s: [[0.09 * v, 0], [0, v * s**2]])
    with pytest.warns(mol.AccuracyWarning, match="first state"):
        mol.price(model, PUT, tol=1, s=100, v=0.04)


def test_implied_vol_takes_a_quote():
    quote = mol.exact(mol.BlackScholes(0.3, 0.02), PUT, s=100)
    assert mol.implied_vol(quote, PUT, s=100, r=0.02) == pytest.approx(0.3)
