"""Jumps of the spot, against published values, Fourier prices and Merton's series."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import mol
from mol import BlackScholes, Call, Heston, KouJumps, MertonJumps, Option, Put
from studies.reference import EXTENSIONS

CALL = Option(Call(100), 1)
MERTON, KOU = MertonJumps(1, -0.1, 0.2), KouJumps(1, 0.35, 8, 5)
HESTON = Heston(1.5, 0.04, 0.3, -0.7, 0.03)


def near(wanted):
    return pytest.approx(wanted, abs=1e-4)


def series(jumps, vol=0.2, r=0.03):
    """Merton's sum of Black and Scholes's prices of CALL, at a spot of 100."""
    n, growth = np.arange(60), jumps.mean + jumps.std**2 / 2
    forward = 100 * np.exp(r + n * growth - jumps.intensity * math.expm1(growth))
    std = np.sqrt(vol**2 + n * jumps.std**2)
    d = np.log(forward / 100) / std + std / 2
    calls = forward * stats.norm.cdf(d) - 100 * stats.norm.cdf(d - std)
    return math.exp(-r) * stats.poisson.pmf(n, jumps.intensity) @ calls


@pytest.mark.parametrize("name", ["merton_call", "merton_put", "merton_american_put", "kou_call"])
def test_published_values(name):
    case = EXTENSIONS[name]
    (r, vol, *law), terms = case["params"].values(), case["contract"]
    model = BlackScholes(vol, r, jumps=(KouJumps if name == "kou_call" else MertonJumps)(*law))
    payoff = {"call": Call, "put": Put}[terms["kind"]](terms["K"])
    option, s = Option(payoff, terms["T"], terms["style"]), [p["s"] for p in case["points"]]
    assert mol.price(model, option, s=s).value == near(case["values"])
    if terms["style"] == "european":
        trusted = 0.1 ** case["trusted_decimals"]
        assert mol.exact(model, option, s=s).value == pytest.approx(case["values"], abs=trusted)


@pytest.mark.parametrize("row", EXTENSIONS["bates_puts"]["rows"])
def test_published_bates_puts(row):
    v, *parameters, wanted = row
    model, put = Heston(*parameters, jumps=MertonJumps(2, -0.2, 0.1)), Option(Put(100), 5)
    assert mol.price(model, put, s=100, v=v).value == near(wanted)
    assert mol.exact(model, put, s=100, v=v).value == pytest.approx(wanted, abs=1e-8)


def test_a_users_normal_density_is_mertons_law():
    model = BlackScholes(0.2, 0.03, jumps=mol.Jumps(1, stats.norm(-0.1, 0.2).pdf, (-2, 2)))
    assert mol.price(model, CALL, s=100).value == near(series(MERTON))


def test_a_users_uniform_density_against_a_fourier_integral():
    def moment(z):  # of the spot at maturity over its forward
        return np.exp(0.02 * z * z + 2 * ((np.exp(0.1 * z) - np.exp(-0.4 * z)) / (0.5 * z) - 1))

    def lewis(u):
        z = 0.5 + 1j * u
        return (moment(z) * (math.exp(0.03) / moment(1)) ** z).real / (u * u + 0.25)

    wanted = 100 - 100 * math.exp(-0.03) / math.pi * integrate.quad(lewis, 0, 60)[0]
    model = BlackScholes(0.2, 0.03, jumps=mol.Jumps(2, lambda y: 2.0, (-0.4, 0.1)))
    assert mol.price(model, CALL, s=100).value == near(wanted)


def test_regimes_with_jumps():
    Q = [[-1, 1], [2, -2]]
    alike = mol.RegimeSwitching([0.2, 0.2], Q, 0.03, jumps=MERTON)
    assert mol.price(alike, CALL, s=100, regime=1).value == near(series(MERTON))
    model = mol.RegimeSwitching([0.15, 0.4], Q, [0.02, 0.06], jumps=KOU)
    state = {"s": 100, "regime": [0, 1]}
    assert mol.price(model, CALL, **state).value == near(mol.exact(model, CALL, **state).value)


def test_a_diffusion_in_the_log_spot_jumps_too():
    model = mol.Diffusion({"x": (-np.inf, np.inf)}, 0.01, 0.04, 0.03, log_spot=True, jumps=MERTON)
    assert mol.price(model, CALL, x=math.log(100)).value == near(series(MERTON))


@pytest.mark.parametrize("law", [MERTON, KOU])
def test_an_intensity_of_zero_is_the_diffusion_exactly(law):
    model = HESTON.replace(jumps=replace(law, intensity=0))
    for pricer in (mol.price, mol.exact):
        with_none, without = (pricer(m, CALL, s=100, v=0.04).value for m in (model, HESTON))
        assert with_none == without


def test_a_jump_past_a_barrier_pays_the_rebate():
    # Every jump clears the barrier, so jumps only discount, and raise the drift.
    law, level = MertonJumps(0.5, -6, 0.1), 90
    growth = 0.03 + 0.5 * (1 - math.exp(-6 + 0.005))
    killed = BlackScholes(0.2, 0.53, 0.53 - growth)
    option = Option(Call(100), 1, barrier=mol.KnockOut(level, 400))
    wanted = mol.price(killed, option, tol=1e-6, s=100).value
    assert mol.price(BlackScholes(0.2, 0.03, jumps=law), option, s=100).value == near(wanted)
    sure = Option(mol.Cash(3), 1, barrier=mol.KnockOut(level, 120, rebate=3))
    assert mol.price(BlackScholes(0.2, 0, jumps=KOU), sure, s=100).value == near(3)


def test_sensitivity_to_each_parameter_of_the_jumps():
    names = ["intensity", "mean", "std"]
    found = mol.sensitivity(BlackScholes(0.2, 0.03, jumps=MERTON), CALL, names, s=100)
    for name in names:
        up, down = (replace(MERTON, **{name: getattr(MERTON, name) + h}) for h in (1e-5, -1e-5))
        assert found[name] == pytest.approx((series(up) - series(down)) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("law", [MERTON, KOU, MertonJumps(3, 0.02, 0.01)])
def test_the_order_in_space_is_four(law):
    model, sizes = BlackScholes(0.2, 0.03, jumps=law), np.array([50, 71, 100, 141, 200])
    s, scheme = np.linspace(80, 120, 9), mol.Richardson(mol.Rannacher(mol.TRBDF2()))
    wanted = mol.exact(model, CALL, s=s).value
    grids = (mol.make_grid(model, CALL, n, 4, s=s) for n in sizes)
    found = [mol.solve(model, CALL, grid=g, scheme=scheme, steps=200)(s=s) for g in grids]
    slope = -np.polyfit(np.log(sizes), np.log(abs(found - wanted).max(axis=1)), 1)[0]
    assert slope >= 3.5


@pytest.mark.parametrize(
    "scheme", [mol.CraigSneyd(), mol.HundsdorferVerwer(), mol.CrankNicolson(), mol.BDF2()]
)
def test_split_and_unsplit_schemes_keep_their_order(scheme):
    model = HESTON.replace(jumps=MERTON)
    grid, scheme = mol.make_grid(model, CALL, (40, 16), s=100, v=0.04), mol.Rannacher(scheme)
    a, b, c = (
        mol.solve(model, CALL, grid=grid, scheme=scheme, steps=n)(s=100, v=0.04)
        for n in (40, 80, 160)
    )
    assert math.log2((a - b) / (b - c)) == pytest.approx(2, abs=0.25)
    assert c == pytest.approx(mol.exact(model, CALL, s=100, v=0.04).value, rel=0.01)


def test_solve_warns_above_two_jumps_a_step_and_its_default_stays_below():
    law = MertonJumps(300, 0, 0.01)
    model = BlackScholes(0.2, 0.03, jumps=law)
    grid = mol.make_grid(model, CALL, 100)
    with pytest.warns(mol.AccuracyWarning, match="jumps"):
        mol.solve(model, CALL, grid=grid, steps=140)
    assert 300 * np.diff(mol.solve(model, CALL, grid=grid).times).max() <= 1 + 1e-9


def test_costs_are_refused():
    with pytest.raises(ValueError, match="costs cannot be combined with jumps"):
        mol.price(BlackScholes(0.2, 0.03, jumps=MERTON), CALL, costs=mol.Costs(0.02, 0.01), s=100)
