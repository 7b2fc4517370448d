"""The forward equation, against the backward one and against formulas."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import mol
from mol import Call, Dividend, KnockOut, Option, Put

HESTON = mol.Heston(1.5, 0.04, 0.8, -0.7, 0.03, 0.01)  # 2κθ/σ² = 0.19
STATE = {"s": 100, "v": 0.04}
PLAIN = mol.BlackScholes(0.2, 0.03, 0.01)
CURVE = mol.Curve([0.3, 0.6, 1], [0.01, 0.06, 0.03])
DIVIDENDS = [Dividend(0.25, cash=2), Dividend(0.5, proportion=0.02), Dividend(1, cash=1)]
LOCAL = mol.BlackScholes(
    lambda s: 2 / s**0.5, CURVE, dividends=DIVIDENDS, jumps=mol.MertonJumps(0.5, -0.1, 0.15)
)
LOG = mol.Diffusion({"x": (-np.inf, np.inf)}, 0.01, 0.04, 0.03, log_spot=True, dividends=DIVIDENDS)
REGIMES = mol.RegimeSwitching([0.1, 0.3], [[-1, 1], [2, -2]], [0.02, 0.05])
CIR = mol.HestonCIR(1.5, 0.04, 0.3, -0.7, 0.5, 0.04, 0.1, rho_sr=0.2)

MODELS = {
    "local": (LOCAL, 80, {"s": 100}),
    "log spot": (LOG, 80, {"x": np.log(100)}),
    "Heston": (HESTON.replace(r=CURVE, dividends=DIVIDENDS), (60, 24), STATE),
    "Heston-CIR": (CIR, (40, 16, 10), STATE | {"r": 0.03}),
    "regimes": (REGIMES, 80, {"s": 100, "regime": 1}),
    "chain": (mol.HestonChain(mol.Heston(3, 0.04, 0.2, -0.5, 0.03), 0.06, (2, 13)), 50, STATE),
    "basket": (mol.Basket([0.2, 0.3], 0.5, 0.03), (50, 24), {"s1": 100, "s2": 90}),
}
BARRIERS = {
    "corridor": KnockOut(80, 130, rebate=(1, 2)),
    "dated": KnockOut(85, rebate=1, dates=[0.25, 0.5, 0.75, 1]),
    "window": KnockOut(upper=120, rebate=1, window=(0.25, 0.7)),
    "from beyond": KnockOut(105, rebate=3, window=(0.4, 1)),
}


@pytest.mark.parametrize(
    ("name", "barrier"),
    [*((name, None) for name in MODELS), *((n, b) for n in ("local", "Heston") for b in BARRIERS)],
)
def test_forward_prices_tend_to_the_backward_ones_on_their_grid(name, barrier):
    (model, shape, state), barrier = MODELS[name], BARRIERS.get(barrier)
    option = Option(Put(100), 1, barrier=barrier)
    grid = mol.make_grid(model, option, shape, order=2 if barrier else 4, **state)
    backward = mol.solve(model, option, grid=grid, steps=800, grading=2)(**state)
    coarse, fine = (
        mol.density(model, 1, grid=grid, steps=steps, barrier=barrier, **state).price(Put(100))
        for steps in (40, 160)
    )
    assert abs(fine - backward) < min(abs(coarse - backward) / 6, 5e-4)


def test_heston_has_the_bond_the_forward_and_the_formulas_marginal():
    p = mol.density(HESTON, 1, keep=[0.001], **STATE)
    s = p.grid.axes["s"]
    assert p.values.sum() == pytest.approx(np.exp(-0.03), abs=1e-8)
    assert s @ p.values.sum(axis=1) == pytest.approx(100 * np.exp(-0.01), abs=1e-6)
    some = np.flatnonzero((s > 60) & (s < 140))[::12]
    calls = [
        [mol.exact(HESTON, Option(Call(k), 1), **STATE).value for k in s[some] + h]
        for h in (-0.05, 0, 0.05)
    ]
    assert p.marginal("s")[some] == pytest.approx(np.diff(calls, 2, 0)[0] / 0.05**2, rel=2e-3)


def test_long_steps_on_fine_nodes_are_stable():
    s = mol.sinh_nodes(0, 800, 300, center=100, width=2)
    grid = mol.Grid(order=4, s=s, v=mol.sinh_nodes(0, 3, 40, center=0, width=0.03))
    p = mol.density(HESTON, 4, grid=grid, steps=60, **STATE)
    exact = mol.exact(HESTON, Option(Put(100), 4), **STATE).value
    assert p.price(Put(100)) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("t", [0.3, 0.1 + 0.2, 0.3 + 1e-9, 0.3 - 1e-9])
def test_a_dividend_on_a_kept_date_counts_once(t):
    model = PLAIN.replace(dividends=[Dividend(0.3, proportion=0.05)])
    p = mol.density(model, 1, keep=[t], s=100).kept[t]
    assert p.values @ p.grid.axes["s"] == pytest.approx(95 * np.exp(-0.003), abs=1e-5)
    exact = mol.exact(model, Option(Put(100), 0.3), s=100).value
    assert p.price(Put(100)) == pytest.approx(exact, abs=2e-4)


def test_a_window_that_opens_on_a_kept_date_looks_once():
    barrier = KnockOut(85, rebate=1, window=(0.5, 1))
    p = mol.density(PLAIN, 1, keep=[0.5], barrier=barrier, s=100).kept[0.5]
    paid = Put(100) - Put(85) - 14 * (mol.Cash(1) - mol.Digital(85))
    assert p.price(Put(100)) == pytest.approx(
        mol.exact(PLAIN, Option(paid, 0.5), s=100).value, abs=2e-4
    )
    survival = mol.exact(PLAIN, Option(mol.Digital(85), 0.5), s=100).value
    assert p.values.sum() == pytest.approx(survival, abs=1e-4)


def test_a_start_beyond_the_barrier_leaves_only_the_rebate():
    p = mol.density(PLAIN, 1, barrier=KnockOut(105, rebate=3), s=100)
    assert not p.values.any()
    assert p.price(Call(100)) == pytest.approx(3)


@pytest.mark.parametrize(
    "how",
    [
        {"scheme": mol.HundsdorferVerwer()},
        {"scheme": mol.BDF2(), "steps": 60},
        {"scheme": mol.Richardson(mol.CraigSneyd()), "steps": 30},
        {"steps": mol.Adaptive(1e-5)},
    ],
)
def test_other_schemes_and_steps(how):
    call = Option(Call(100), 1)
    grid = mol.make_grid(HESTON, call, (60, 30), order=4, **STATE)
    found = mol.density(HESTON, 1, grid=grid, **how, **STATE).price(call.payoff)
    assert found == pytest.approx(mol.exact(HESTON, call, **STATE).value, abs=1e-3)


def test_a_run_that_rings_warns():
    with pytest.warns(mol.AccuracyWarning, match="ring"):
        mol.density(HESTON, 1, scheme=mol.ModifiedCraigSneyd(), steps=25, grading=1, **STATE)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("costs", mol.Costs(0.01, 0.01)),
        ("exercise", "american"),
        ("maturity", Option(Put(100), 1, "american")),
        ("barrier", mol.KnockIn(80)),
        ("s", [90, 100]),
    ],
)
def test_what_has_no_forward_equation_is_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} "):
        mol.density(PLAIN, **{"maturity": 1, "s": 100, name: value})


def test_it_pickles_and_plots():
    p = mol.density(PLAIN, 1, keep=[0, 0.5], barrier=KnockOut(80, rebate=1), s=100)
    copy = pickle.loads(pickle.dumps(p))
    assert copy.kept[0.5].price(Put(100)) == p.kept[0.5].price(Put(100))
    _, last = copy.plot(Figure().subplots()).lines
    assert last.get_ydata() == pytest.approx(p.marginal("s"))
