"""The formulas with curves, dividends and jumps."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mol
from mol import (
    BlackScholes,
    Call,
    Curve,
    Digital,
    Dividend,
    Heston,
    HestonCIR,
    KnockOut,
    KouJumps,
    MertonJumps,
    Option,
    Put,
    RegimeSwitching,
    exact,
    exact_strip,
)
from mol._exact.laws import read_law
from studies.reference import EXTENSIONS

METHODS = ["lewis", "heston", "carr-madan", "shaw"]
every_method = pytest.mark.parametrize("method", METHODS)
BS, HESTON = BlackScholes(0.25, 0.04, 0.01), Heston(1.5, 0.04, 0.6, -0.7, 0.03, 0.01)
MERTON, KOU = MertonJumps(0.7, -0.1, 0.2), KouJumps(1.5, 0.3, 8, 5)
GENERATOR = [[-1, 1], [3, -3]]
MIXED, CALL = Call(95) - 0.5 * Put(105) + 7 * Digital(110) + 2, Option(Call(100), 1)


def close(found, wanted, atol):
    assert_allclose(found, wanted, rtol=0, atol=atol)


def full_models(today=0.0):
    """Each model with all the terms that have a formula, as seen from the time `today`."""

    def curve(*values):
        return Curve(np.array([0.2, 0.5, 9]) - today, values)

    def r(t):
        return 0.03 + 0.02 * math.sin(5 * (t + today))

    terms = {"q": curve(0.03, 0, 0.01), "dividends": [Dividend(0.4 - today, proportion=0.05)]}
    variance = curve(1, 3, 0.5), curve(0.09, 0.02, 0.05), curve(0.3, 1, 0.6), curve(-0.9, 0.4, 0)
    cir = curve(0.5, 1, 2), 0.04, curve(0.2, 0.1, 0.3)
    regimes = [curve(0.1, 0.3, 0.2), 0.4], GENERATOR, [0.05, curve(0, 0.1, 0.02)]
    return [
        (BlackScholes(lambda t: 4 * r(t), r, **terms), {}),
        (BlackScholes(curve(0, 0.3, 0.2), r, jumps=KOU, **terms), {}),
        (Heston(*variance, r, leverage=curve(1.2, 0.7, 1), jumps=MERTON, **terms), {"v": 0.05}),
        (HestonCIR(*variance, *cir, jumps=KOU, **terms), {"v": 0.05, "r": 0.02}),
        (RegimeSwitching(*regimes, jumps=MERTON, **terms), {"regime": 1}),
    ]


@every_method
def test_published_values(method):
    for name in ("merton_call", "merton_put", "kou_call", "proportional_dividend_european"):
        case = EXTENSIONS[name]
        (r, vol, *jumps), contract = case["params"].values(), case["contract"]
        model = BlackScholes(
            vol,
            r,
            jumps={0: lambda: None, 3: MertonJumps, 4: KouJumps}[len(jumps)](*jumps),
            dividends=[
                Dividend(d["t"], 0, d["proportional"]) for d in contract.get("dividends", ())
            ],
        )
        option = Option((Call if contract["kind"] == "call" else Put)(100), contract["T"])
        quote = exact(model, option, method=method, s=[point["s"] for point in case["points"]])
        close(quote.value, case["values"], 10.0 ** -case["trusted_decimals"])
    for v, *parameters, value in EXTENSIONS["bates_puts"]["rows"]:
        model = Heston(*parameters, jumps=MertonJumps(2, -0.2, 0.1))
        close(exact(model, Option(Put(100), 5), method=method, s=100, v=v).value, value, 1e-8)
    for T, r, q, breaks, *parameters, value in EXTENSIONS["piecewise_heston"]["rows"]:
        model = Heston(*(Curve([*breaks, T], values) for values in parameters), r, q)
        close(exact(model, Option(Call(100), T), method=method, s=100, v=0.1).value, value, 1e-7)


@pytest.mark.parametrize(
    ("vol", "intensity", "mean", "std", "T"),
    [
        (0.2, 10, -0.3, 0.01, 5),  # the characteristic function vanishes and revives
        (0.05, 30, 0.1, 0, 2),
        (0.01, 1, -0.5, 0, 0.1),
        (0, 1, -0.1, 0.2, 1),
        (0.3, 0.1, 1, 1.5, 1 / 365),
    ],
)
def test_merton_against_his_series(vol, intensity, mean, std, T):
    s, jump, option = np.array([50, 101, 300]), math.exp(mean + std**2 / 2), Option(MIXED, T)
    wanted = 0
    for n in range(200):
        given = BlackScholes(math.sqrt(vol**2 + n * std**2 / T), 0.03, intensity * (jump - 1))
        chance = stats.poisson.pmf(n, intensity * T)
        wanted += chance * exact(given, option, s=s * jump**n).value
    model = BlackScholes(vol, 0.03, jumps=MertonJumps(intensity, mean, std))
    close(exact(model, option, s=s).value, wanted, 1e-9)
    strip = exact_strip(model, [101], T, s=100)
    close(strip.value, exact(model, Option(Call(101), T), s=100).value, 1e-9)


def test_black_scholes_takes_the_means_of_its_curves():
    def vol(t):  # one wild day
        return 1.5 if 45 <= 365 * t < 46 else 0.25

    close(exact(BlackScholes(vol, 0.03), Option(Call(100), 5), s=100).value, 28.341463, 1e-6)
    model = BlackScholes(Curve([0.5, 1], [0.1, 0.3]), math.exp, lambda t: 0.1 * math.sqrt(t))
    flat = BlackScholes(math.sqrt(0.05), math.e - 1, 0.2 / 3)
    close(*(exact(one, Option(MIXED, 1), s=40).value for one in (model, flat)), 1e-11)


def test_piecewise_moments_against_their_differential_equation():
    z = np.array([0.5 + 3j, -1 + 10j, 2 - 25j, 0.3])
    (cir, _), (regimes, _) = (full_models()[i] for i in (3, 4))
    cir, regimes = (model.replace(jumps=None, q=0) for model in (cir, regimes))

    def affine(t, y):  # the generator, applied to s^z exp(A + B v + C r), is linear in v and r
        b = z, *y.reshape(3, -1)[1:]

        def rate(v, r):
            mu, a, _ = cir.coefficients({"s": 1.0, "v": v, "r": r}, t)
            noise = sum(a[i][j] * b[i] * b[j] for i in range(3) for j in range(3)) - a[0][0] * z
            return noise / 2 + sum(mu[i] * b[i] for i in range(3)) - r

        return -np.ravel([rate(0, 0), rate(1, 0) - rate(0, 0), rate(0, 1) - rate(0, 0)])

    def switching(t, y):
        (mu,), ((a,),), r = regimes.coefficients({"s": 1.0, "regime": np.c_[:2]}, t)
        y = y.reshape(2, -1)
        return -np.ravel(GENERATOR @ y + (a * z * (z - 1) / 2 + mu * z - r) * y)

    def solved(f, start):
        return integrate.solve_ivp(f, (1, 0), start, rtol=1e-11, atol=1e-13).y[:, -1].reshape(-1, 4)

    found = read_law(cir, 1).moments(0, z, {"v": np.array([0.05]), "r": np.array([0.02])})
    close(found.exponent[0], [1, 0.05, 0.02] @ solved(affine, np.zeros(12, complex)), 1e-7)
    found = read_law(regimes, 1).moments(0, z, {"regime": np.arange(2)})
    close(np.exp(found.exponent) * found.value, solved(switching, np.ones(8, complex)), 1e-8)


def test_a_constant_leverage_scales_the_variance():
    levered = exact(replace(HESTON, leverage=2), CALL, s=100, v=0.04)
    scaled = exact(replace(HESTON, theta=0.16, sigma=1.2), CALL, s=100, v=0.16)
    close([levered.value, levered.theta], [scaled.value, scaled.theta], 1e-11)
    close(exact(replace(HESTON, leverage=0, r=0, q=0), CALL, s=110, v=0.04).value, 10, 1e-13)


@pytest.mark.parametrize("i", range(5))
def test_greeks_are_derivatives_with_the_dates_held_fixed(i):
    def slope(function, h):
        return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)

    def quote(ds=0.0, dt=0.0, **changed):
        model, state = full_models(today=dt)[i]
        return exact(model, Option(MIXED, 0.8 - dt), s=np.array([85, 120]) + ds, **state | changed)

    here = quote()
    close(here.delta, slope(lambda h: quote(ds=h).value, 0.02), 1e-8)
    close(here.gamma, slope(lambda h: quote(ds=h).delta, 0.02), 1e-8)
    close(here.theta, slope(lambda h: quote(dt=h).value, 1e-3), 1e-7)
    if here.vega is not None:
        close(here.vega, slope(lambda h: quote(v=(0.05**0.5 + h) ** 2).value, 1e-3), 1e-7)


@pytest.mark.parametrize(("model", "state"), full_models())
def test_strips_and_the_share(model, state):
    strikes = [0, 70, 100, 160]
    singles = [exact(model, Option(Call(k), 1), s=100, **state).value for k in strikes]
    close(exact_strip(model, strikes, 1, s=100, **state).value, singles, 1e-10)
    if not isinstance(model, RegimeSwitching):  # where the share is its own discounted forward
        close(singles[0], 95 * math.exp(-0.011), 1e-11)


def test_the_routes_agree_on_random_curves_and_jumps():
    rng = np.random.default_rng(3)
    for i in range(30):
        T = math.exp(rng.uniform(math.log(0.02), math.log(10)))
        times = np.sort(rng.uniform(0, T, 4))
        curves = (Curve(times, rng.uniform(*ends, 4)) for ends in ((0, 5), (0.01, 0.2), (0, 2)))
        rho = Curve(times, np.clip(rng.uniform(-1.2, 1.2, 4), -1, 1))
        merton = MertonJumps(*rng.uniform([0, -0.5, 0], [10, 0.3, 0.4]))
        kou = KouJumps(*rng.uniform([0, 0, 1.2, 0.3], [10, 1, 20, 20]))
        model = Heston(*curves, rho, 0.03, jumps=(None, merton, kou)[i % 3])
        option = Option((Call, Digital)[i % 2](100 * math.exp(rng.normal(0, 0.4 * T**0.5))), T)
        first, *rest = (exact(model, option, method=m, s=100, v=0.04) for m in METHODS)
        assert first.error < 1e-9
        for other in [*rest, exact_strip(model, option.payoff.strike, T, s=100, v=0.04)][
            : 4 - i % 2
        ]:
            assert abs(other.value - first.value) <= first.error + other.error


def test_terms_that_do_nothing_change_nothing():
    late = [Dividend(0, cash=5), Dividend(1.5, cash=5)]
    idle = {"jumps": KouJumps(0, 0.5, 2, 2), "dividends": late, "q": Curve([1, 2], [0.01, 0.5])}
    assert exact(HESTON.replace(**idle), CALL, s=90, v=0.1) == exact(HESTON, CALL, s=90, v=0.1)
    barrier = replace(CALL, barrier=KnockOut(80))
    for option in (CALL, barrier):
        assert exact(BS.replace(**idle), option, s=90) == exact(BS, option, s=90)
    watched = replace(CALL, barrier=KnockOut(80, window=(0, 1)))
    assert exact(BS, watched, s=90) == exact(BS, barrier, s=90)
    everything = BS.replace(dividends=[Dividend(1, proportion=1)])
    close(exact(everything, Option(Put(100), 1), s=90).value, 100 * math.exp(-0.04), 1e-13)


def test_a_tiny_time_value_keeps_five_digits():
    still, s = Heston(1, 0.04, 0, 0, 0.04, 0.01), np.array([10, 30, 400, 1000])
    for payoff in (Call(100), Put(100), Digital(100)):
        found = exact(still, Option(payoff, 1), s=s, v=0.04)
        wanted = exact(replace(BS, vol=0.2), Option(payoff, 1), s=s)
        assert_allclose([found.value, found.gamma], [wanted.value, wanted.gamma], rtol=1e-5)


SLOPED, ONE = Curve([0.5, 1], [0.1, 0.2]), [Dividend(0.5, proportion=0.1)]
VARYING = [{"r": SLOPED}, {"q": math.sin}, {"dividends": ONE}, {"jumps": MERTON}]


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (BS.replace(dividends=[Dividend(1, cash=1)]), "dividends"),
        (BS.replace(vol=lambda s: 20 / s), "vol"),
        (BS.replace(jumps=mol.Jumps(1, np.ones_like, (0, 1))), "jumps"),
        (HESTON.replace(leverage=lambda s: 100 / s), "leverage"),
        (HESTON.replace(kappa=math.exp), "kappa"),
        (Heston(sigma=0.3, rho=0, r=math.exp, traded_variance=True), "r must"),
        (RegimeSwitching([0.1, 0.2], GENERATOR, [math.sin, 0]), "r must"),
        (RegimeSwitching([0.2] * 200, 1 - 200 * np.eye(200), 0), "generator"),
        (mol.Basket([0.2, 0.3], 0.5, 0), "Basket"),
    ],
)
def test_models_without_a_formula_are_refused(model, name):
    state = {state.name: 1 for state in model.coordinates}
    with pytest.raises(ValueError, match=f"{name}.*use price"):
        exact(model, CALL, **state)
    with pytest.raises(ValueError, match=f"{name}.*use price"):
        exact_strip(model, [100], 1, **state)


@pytest.mark.parametrize("term", VARYING)
def test_barriers_costs_and_the_tree_refuse_the_terms(term):
    message = f"{next(iter(term))}: use price"
    with pytest.raises(ValueError, match=message):
        exact(BS.replace(**term), replace(CALL, barrier=KnockOut(80)), s=100)
    with pytest.raises(ValueError, match=message):
        exact(BS.replace(**term), CALL, costs=mol.Costs(0.1, 0.001), s=100)
    with pytest.raises(ValueError, match=message):
        mol.tree(HESTON.replace(**term), CALL, dt=1e-3, dw=0.1, regimes=(1, 9), s=100, v=0.04)


def test_strikes_below_zero():
    s, below = np.array([0, 90]), Call(-10) + Put(-5) + 3 * Digital(-1) + Put(100)
    for option in (CALL, replace(CALL, barrier=KnockOut(upper=120))):
        same = replace(option, payoff=Call(0) + 13 + Put(100))
        close(*(exact(BS, one, s=s).value for one in (replace(option, payoff=below), same)), 1e-12)
    wanted = s * math.exp(-0.01) + 10 * math.exp(-0.03)
    close(exact(HESTON, Option(Call(-10), 1), s=s, v=0.04).value, wanted, 1e-12)


def test_other_states_windows_and_later_exercise_are_refused():
    with pytest.raises(ValueError, match=r"payoff.*use price"):
        exact(HESTON, Option(Call(1) + mol.Payoff(np.sqrt, states=["v"]), 1), s=100, v=0.04)
    for window in ((0, 0.5), (0.5, 1)):
        with pytest.raises(ValueError, match="window: use price"):
            exact(BS, replace(CALL, barrier=KnockOut(80, window=window)), s=100)
    later = Option(Put(100), 1, "american", exercise_from=0.5)
    with pytest.raises(ValueError, match="exercise_from: use price"):
        mol.tree(HESTON, later, dt=1e-3, dw=0.1, regimes=(1, 9), s=100, v=0.04)


def test_memory_does_not_follow_the_spots():
    def peak(count):
        tracemalloc.start()
        exact(HESTON, CALL, s=np.linspace(50, 200, count), v=0.04)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(6000) - peak(1000) < 400 * 5000
