import math
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mol
from mol import Call, Heston, Option, Put, exact, tree
from studies.reference import REFERENCE

CASE = REFERENCE["berdikulov_1_and_2"]
MODEL = Heston(**CASE["model"])
LATTICE = {"dt": 1e-3, "dw": CASE["dw"], "regimes": CASE["regimes"]}
CALL = Option(Call(100), 0.25)


def run(option=CALL, model=MODEL, **changes):
    return tree(model, option, **{**LATTICE, "s": 100, "v": 0.04, **changes})


@pytest.mark.parametrize(
    ("column", "settings"),
    [("centred_tree", {"dt": CASE["dt"]}), ("centred_costs", CASE["with_costs"])],
)
def test_berdikulovs_tables(column, settings):
    for (maturity, v, s), value in zip(CASE["points_T_v_s"], CASE[column], strict=True):
        assert abs(run(Option(Call(100), maturity), s=s, v=v, **settings).value - value) < 1e-4


@pytest.mark.parametrize("cost_rate", [0, 0.001])
def test_trimming_and_chunking_leave_the_full_tree_unchanged(cost_rate, monkeypatch):
    monkeypatch.setattr("mol._exact.tree._WORK", 50_000)
    h, dt, steps = MODEL, 1e-3, 200
    chain = mol.HestonChain(h, CASE["dw"], CASE["regimes"])
    v, (down, up) = chain.variances[:, None], np.array(chain.rates)[..., None]
    noise, drift = (1 - h.rho**2) * v, (h.rho * h.kappa / h.sigma - 0.5) * v
    dx = math.sqrt(1.5 * noise.max() * dt)
    x = dx * np.arange(-2 * steps, 2 * steps + 1) + h.rho / h.sigma * (v - 0.04)
    rates = [(noise / dx + drift) / (2 * dx), (noise / dx - drift) / (2 * dx), up, down]

    def spot(i):
        return 100 * np.exp(x + (h.r - h.rho * h.kappa * h.theta / h.sigma) * i * dt)

    u = np.maximum(105 - spot(steps), 0)
    for i in reversed(range(steps)):
        hedge, new = np.gradient(u, axis=1) / np.gradient(spot(i + 1), axis=1), u.copy()
        for rate, move in zip(rates, [(-1, 1), (1, 1), (-1, 0), (1, 0)], strict=True):
            cost = cost_rate * spot(i) * abs(np.roll(hedge, *move) - hedge)
            new += rate * dt * (np.roll(u, *move) - cost - u)
        u = np.maximum(math.exp(-h.r * dt) * new, np.maximum(105 - spot(i), 0))
    quote = run(Option(Put(105), steps * dt, "american"), cost_rate=cost_rate)
    assert abs(quote.value - u[5, 2 * steps]) < 1e-11


def test_values_and_greeks_converge_to_heston():
    model, option = replace(MODEL, q=0.03, lam=0.5, rho=0.3), Option(Put(100), 0.2503)
    state = {"s": [[92], [104]], "v": [0.0529, 0.055]}  # on a regime, and between two
    wanted = exact(model, option, **state)
    coarse, fine = (
        run(option, model, dt=2e-4 / n**2, dw=0.02 / n, regimes=(14 * n, 32 * n), **state)
        for n in (1, 2)
    )
    assert np.all(abs(fine.value - wanted.value) < abs(coarse.value - wanted.value) / 3)
    assert_allclose(fine.delta, wanted.delta, atol=1e-3)
    assert_allclose(fine.gamma, wanted.gamma, atol=1e-4)


def test_a_variance_between_regimes_is_interpolated():
    low, between, high = run(v=np.square([0.2, 0.2025, 0.21])).value
    assert between == pytest.approx(0.75 * low + 0.25 * high, abs=1e-12)


def test_a_maturity_between_steps_is_not_rounded():
    low, between, high = (run(Option(Call(100), t)).value for t in (0.25, 0.2504, 0.251))
    assert (between - low) / (high - low) == pytest.approx(0.4, abs=0.01)


def test_clarke_parrott_american_puts():
    case = REFERENCE["clarke_parrott_v0625"]
    params = dict(case["params"])
    state = {"s": [point["S"] for point in case["points"]], "v": params.pop("v0")}
    option = Option(Put(10), 0.25, "american")
    quote = tree(Heston(**params), option, dt=2e-4, dw=0.05, regimes=(1, 40), **state)
    assert_allclose(quote.value, case["values"], atol=1e-3)


def test_more_exercise_dates_are_worth_more():
    styles = ["european", [0.1], [0.05, 0.1, 0.2], np.arange(1, 251) / 1000, "american"]
    *rising, daily, american = (run(Option(Put(105), 0.25, style)).value for style in styles)
    assert np.all(np.diff([*rising, daily]) > 0.01)
    assert daily == pytest.approx(american, abs=1e-12)
    # Not to rounding, since the chain only nearly matches the forward.
    assert run(replace(CALL, exercise="american")).value == pytest.approx(run().value, abs=1e-7)


@pytest.mark.parametrize("s", [0, 20])
def test_an_exercise_date_between_steps_is_met(s):
    value = run(Option(Put(100), 0.25, [0.1234]), s=s).value
    assert value == pytest.approx(100 * math.exp(-MODEL.r * 0.1234) - s, abs=1e-4)


def test_at_expiry_and_at_zero():
    assert_allclose(run(Option(Put(100), 0), s=[0, 90, 110], v=0.05).value, [100, 10, 0])
    assert run(Option(Put(100), 1, "american"), s=0).value == 100
    assert run(s=0).value == 0


@pytest.mark.parametrize("model", [MODEL, replace(MODEL, sigma=0.02, rho=-0.9)])
def test_a_negative_probability_is_refused_with_the_largest_step(model):
    with pytest.raises(ValueError, match="negative probability") as refusal:
        run(model=model, dt=0.1)
    largest = float(re.search(r"dt must be at most (\S+)", str(refusal.value))[1])
    assert run(Option(Call(100), 0.01), model, dt=largest).value > 0
    with pytest.raises(ValueError, match="negative probability"):
        run(model=model, dt=1.002 * largest)


def test_doubtful_results_warn():
    with pytest.warns(mol.AccuracyWarning, match="too narrow"):
        run(regimes=(19, 21))
    with pytest.warns(mol.AccuracyWarning, match="costs exceed"):
        run(Option(Call(100), 0.5), s=80, cost_rate=0.007)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"model": mol.BlackScholes(0.2, 0)}, TypeError, "model must be a Heston"),
        ({"model": replace(MODEL, sigma=0)}, ValueError, "sigma"),
        ({"model": replace(MODEL, rho=-1)}, ValueError, "rho"),
        ({"option": Option(mol.Digital(100), 1)}, ValueError, "call or a put"),
        ({"option": replace(CALL, barrier=mol.KnockOut(80))}, ValueError, "no barrier"),
        ({"dt": 0}, ValueError, "dt must be positive"),
        ({"dt": 1e-12}, ValueError, "max_steps"),
        ({"regimes": (1, 10**10)}, ValueError, "max_nodes"),
        ({"cost_rate": -0.1}, ValueError, "cost_rate"),
        ({"cost_rate": 0.02}, ValueError, "cost_rate must be at most"),
        ({"v": 0.5}, ValueError, "v must be in"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        run(**changes)
