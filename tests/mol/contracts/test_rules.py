"""Contracts that a user writes, against formulas. studies/path_contracts.py has more."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mol
from mol import Between, Call, Contract, KnockIn, KnockOut, On, Option, Put, Touch, products

BS, HESTON = mol.BlackScholes(0.25, 0.04, 0.01), mol.Heston(3, 0.09, 0.3, -0.5, 0.05)
MONTHLY, QUARTERLY = np.arange(1, 13) / 12, np.arange(1, 5) / 4
LOG = mol.Diffusion({"x": (-np.inf, np.inf)}, 0.03 - 0.25**2 / 2, 0.25**2, 0.04, log_spot=True)
MODELS = {
    "curves": (
        mol.BlackScholes(mol.Curve([0.3, 1], [0.2, 0.3]), mol.Curve([0.6, 1], [0.01, 0.05])),
        {"s": 100},
    ),
    "dividends": (
        BS.replace(dividends=[mol.Dividend(t, proportion=0.03) for t in (0.3, 0.5)]),
        {"s": 100},
    ),
    "jumps": (BS.replace(jumps=mol.MertonJumps(1, -0.1, 0.15)), {"s": 100}),
    "heston": (HESTON, {"s": 100, "v": 0.09}),
    "regimes": (
        mol.RegimeSwitching([0.15, 0.3], [[-1, 1], [2, -2]], 0.04),
        {"s": 100, "regime": 1},
    ),
    "chain": (mol.HestonChain(HESTON, 0.1, (1, 12)), {"s": 100, "v": 0.09}),
    "log_spot": (LOG, {"x": np.log(100)}),
}


def formula(payoff, T=1, s=100, model=BS, **terms):
    return mol.exact(model, Option(payoff, T, **terms), s=s)


def agrees(contract, wanted, model=BS, tol=1e-4, **state):
    """Within the error that it reports, which meets the tolerance."""
    quote = mol.price(model, contract, tol=tol, **(state or {"s": 100}))
    return np.all(abs(quote.value - wanted) <= quote.error + 1e-7) and np.max(quote.error) <= tol


def geometric(dates, strike, past=0, mean=100):
    """A call on the geometric mean, which is lognormal."""
    n = past + len(dates)
    variance = 0.25**2 * np.minimum.outer(dates, dates).sum() / n**2
    centre = (past * np.log(mean) + np.sum(np.log(100) + (0.03 - 0.25**2 / 2) * dates)) / n
    flat = mol.BlackScholes(variance**0.5, 0)
    return formula(Call(strike), s=np.exp(centre + variance / 2), model=flat).value


@pytest.mark.parametrize("name", MODELS)
def test_under_every_model_a_swing_with_a_right_for_each_date_is_a_strip(name):
    def choose(s, used, hold):
        return np.maximum(hold(), 100 - s + hold(used=np.minimum(used + 1, 2)))

    (model, state), dates = MODELS[name], [0.5, 1]
    swing = Contract(0, 1, events=[On(dates, choose)], memory={"used": range(3)})
    strip = mol.price(model, [Option(Put(100), T) for T in dates], tol=2e-4, **state).value.sum()
    assert mol.price(model, swing, tol=2e-3, **state).value == pytest.approx(strip, abs=2.4e-3)


@pytest.mark.parametrize("name", MODELS)
def test_under_every_model_a_mean_that_is_paid_is_the_mean_of_the_forwards(name):
    model, state = MODELS[name]
    asian = products.asian(Call(0), [0.5, 1])
    late = Contract(1, 1, events=[On([0.5], lambda s, hold: s * hold())])
    wanted = mol.price(model, [late, Option(Call(0), 1)], tol=1e-3, **state).value.mean()
    assert mol.price(model, asian, tol=1e-2, **state).value == pytest.approx(wanted, abs=5e-3)


@pytest.mark.parametrize("name", MODELS)
def test_under_every_model_in_plus_out_is_vanilla(name):
    model, state = MODELS[name]
    watch = {"lower": 85, "upper": 125, "window": (0.25, 0.75)}
    out = Contract(Call(100), 1, events=[Touch(**watch)])
    knock_in = Contract(
        lambda s, hit: hit * np.maximum(s - 100, 0),
        1,
        events=[Touch(**watch, then={"hit": 1})],
        memory={"hit": range(2)},
    )
    values = mol.price(model, [out, knock_in, Option(Call(100), 1)], tol=3e-3, **state).value
    assert values[0] + values[1] == pytest.approx(values[2], abs=6e-3)
    assert 0.5 < values[0] < values[2] - 0.5


def test_a_basket_jumps_along_both_axes():
    """Both assets are above their levels: for independent ones, a product of two chances."""
    model, chance = mol.Basket([0.25, 0.25], 0, 0.04, 0.01), formula(mol.Digital(95), 0.5).value
    both = On([0.5], lambda s1, s2, hold: np.where(np.minimum(s1, s2) >= 95, 10, hold()))
    wanted = 10 * chance * formula(mol.Digital(95), 0.5, s=90).value * np.exp(0.02)
    assert agrees(Contract(0, 1, events=[both]), wanted, model, s1=100, s2=90)


def test_a_contract_that_has_begun():
    def fix(s, mean, count, hold):
        return hold(mean=mean * (s / mean) ** (1 / (count + 5)))

    events, memory = [On(QUARTERLY, fix)], {"mean": "s"}
    begun = Contract(lambda mean: np.maximum(mean - 100, 0), 1, events=events, memory=memory)
    wanted = np.exp(-0.04) * np.array([geometric(QUARTERLY, 100, 4, mean) for mean in (90, 112)])
    assert agrees(begun, wanted, tol=1e-3, s=100, mean=[90, 112])
    ready = products.asian(Call(100), QUARTERLY, geometric=True, past=[81, 100, 90, 90])
    assert agrees(ready, wanted[0], tol=1e-3)


def test_a_kink_along_the_memory_that_lasts():
    """The mean is known half a year before it is paid."""
    late = products.asian(Call(103), QUARTERLY / 2, maturity=1, geometric=True)
    assert agrees(late, np.exp(-0.04) * geometric(QUARTERLY / 2, 103))


@pytest.mark.parametrize("strike", [90, 100, 115])
def test_a_fixed_strike_lookback_is_a_floating_one_and_a_forward(strike):
    floating = mol.price(BS, products.lookback("put", QUARTERLY), s=100, extreme=max(strike, 100))
    wanted = floating.value + 100 * np.exp(-0.01) - strike * np.exp(-0.04)
    fixed = mol.price(BS, products.lookback("call", QUARTERLY, strike=strike), tol=1e-3, s=100)
    assert abs(fixed.value - wanted) <= fixed.error + floating.error


def test_a_running_sum_between_two_ends():
    summed = Contract(
        lambda total: np.maximum(np.exp(total / 4) - 100, 0),
        1,
        events=[On(QUARTERLY, lambda s, total, hold: hold(total=total + np.log(s)))],
        memory={"total": Between(0, 25)},
    )
    assert agrees(summed, np.exp(-0.04) * geometric(QUARTERLY, 100), tol=1e-3)


def test_two_continuous_memories():
    """A cliquet whose global bounds never bind is a sum of forward-start call spreads."""

    def fix(s, last, total, hold):
        return hold(last=s, total=total + np.clip(s / last - 1, 0, 0.1))

    memory = {"last": "s", "total": Between(0, 0.2)}
    cliquet = Contract(lambda total: 100 * total, 1, events=[On([0.5, 1], fix)], memory=memory)
    wanted = 2 * np.exp(-0.02) * formula(Call(100) - Call(110), 0.5).value
    assert agrees(cliquet, wanted, tol=1e-3)


def test_a_jump_along_the_memory_that_lasts():
    """A one-touch on dates, by its running maximum."""
    look = On(QUARTERLY, lambda s, high, hold: hold(high=np.maximum(high, s)))
    touch = Contract(lambda high: 10 * (high >= 115), 1, events=[look], memory={"high": "s"})
    dated = Option(mol.Cash(10), 1, barrier=KnockIn(upper=115, dates=QUARTERLY))
    assert agrees(touch, mol.price(BS, dated, tol=1e-7, s=100).value, tol=1e-3)


def test_a_jump_at_the_end_of_a_range():
    """Gains are taken until they reach a target: with one of next to nothing, until the first."""

    def take(s, gained, hold):
        gained = gained + np.maximum(s - 110, 0)
        return np.where(gained >= 1e-6, 0, hold(gained=np.minimum(gained, 1e-6)))

    target = Contract(10, 1, events=[On(QUARTERLY, take)], memory={"gained": Between(0, 1e-6)})
    dated = Option(mol.Cash(10), 1, barrier=KnockOut(upper=110, dates=QUARTERLY))
    assert agrees(target, mol.price(BS, dated, tol=1e-7, s=100).value, tol=1e-3)
    full = mol.price(BS, target, tol=1e-3, s=100, gained=[0.9999e-6, 1e-6]).value
    assert full == pytest.approx([mol.price(BS, dated, s=100).value, 0], abs=1e-3)


def test_a_jump_that_moves_with_the_memory():
    fix = On([0.5], lambda s, hold: hold(start=s))
    digital = Contract(lambda s, start: 10.0 * (s > start), 1, events=[fix], memory={"start": "s"})
    assert agrees(digital, 10 * np.exp(-0.02) * formula(mol.Digital(100), 0.5).value, tol=1e-3)


def test_a_rule_can_move_a_state_beyond_where_it_would_go():
    split = Contract(mol.Payoff(np.square), 1, events=[On([0.5], lambda s, hold: hold(s=s / 10))])
    assert agrees(split, 100 * np.exp(2 * 0.03 + 0.25**2 - 0.04), tol=1e-3)
    reset = Contract(Call(100), 1, events=[On([0], lambda hold: hold(v=0.9))])
    wanted = mol.exact(HESTON, Option(Call(100), 1), s=100, v=0.9).value
    assert agrees(reset, wanted, HESTON, 1e-3, s=100, v=0.01)


def test_rules_know_the_time_and_their_count():
    coupons = On(QUARTERLY, lambda t, count, hold: hold() + count + 10 * t)
    wanted = (np.arange(4) + 10 * QUARTERLY) @ np.exp(-0.04 * QUARTERLY) + np.exp(-0.04)
    assert agrees(Contract(lambda t: t, 1, events=[coupons]), wanted)


@pytest.mark.parametrize("kinks", [(), (93.7,)])
def test_unlisted_kinks_keep_the_order(kinks):
    def rule(s, hold):
        return np.where(s < 93.7, 3, np.maximum(hold(), 8))

    contract, sizes = (
        Contract(Call(100), 1, events=[On([0.5], rule, kinks=kinks)]),
        (40, 60, 90, 140),
    )
    steps = {"scheme": mol.Richardson(mol.Rannacher(mol.TRBDF2())), "steps": 200, "grading": 2}
    values = [
        mol.solve(BS, contract, grid=mol.make_grid(BS, contract, n, 4, s=100), **steps)(s=100)
        for n in (*sizes, 600)
    ]
    errors = abs(np.array(values[:-1]) - values[-1])
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] > 3.3


def test_two_touches_remember_which_side_was_hit():
    touches = [Touch(lower=85, then={"low": 1}), Touch(upper=120, then={"high": 1})]
    memory = {"low": range(2), "high": range(2)}
    both = Contract(lambda low, high: 10 * low * high, 1, events=touches, memory=memory)
    never = [
        formula(mol.Cash(10), barrier=KnockOut(*x)).value
        for x in ((85, None), (None, 120), (85, 120))
    ]
    assert agrees(both, 10 * np.exp(-0.04) - never[0] - never[1] + never[2])


def test_touches_may_pass_a_memory_back_and_forth():
    """Which level was touched last? Without drift in log s, the two answers mirror each other."""
    flat = mol.BlackScholes(0.2, 0.02)
    touches = [Touch(lower=100 / 1.1, then={"up": 0}), Touch(upper=110, then={"up": 1})]
    switch = Contract(lambda up: up, 1, events=touches, memory={"up": range(2)})
    values = mol.price(flat, switch, tol=1e-5, s=100, up=[0, 1]).value
    assert values.sum() == pytest.approx(np.exp(-0.02), abs=2e-5)
    never = formula(mol.Cash(1), model=flat, barrier=KnockOut(100 / 1.1, 110)).value
    assert values[1] - values[0] == pytest.approx(never, abs=2e-5)


@pytest.mark.parametrize("jumps", [None, mol.KouJumps(2, 0.4, 12, 8)], ids=["diffusion", "jumps"])
@pytest.mark.parametrize("window", [None, (0.2, 0.7)])
def test_a_touch_that_pays_a_forward_changes_nothing(jumps, window):
    def forward(s, t):
        return s * np.exp(0.01 * (t - 1)) - 90 * np.exp(0.04 * (t - 1))

    contract = Contract(
        forward, 1, events=[Touch(lower=85, upper=120, window=window, pays=forward)]
    )
    assert agrees(contract, forward(100, 0), BS.replace(jumps=jumps))
    beyond = mol.price(BS, contract, tol=1e-3, s=80)
    assert (beyond.value, beyond.delta) == pytest.approx((forward(80, 0), np.exp(-0.01)), abs=1e-3)


def test_a_jump_of_the_floor_in_time_becomes_a_date():
    contract = Contract(Put(100), 1, floor=lambda s, t: np.where(t < 0.437, -np.inf, 100 - s))
    assert np.isclose(mol.solve(BS, contract, steps=7).times, 0.437, rtol=1e-10).any()
    wanted = mol.price(BS, Option(Put(100), 1, "american", exercise_from=0.437), tol=1e-5, s=100)
    assert mol.price(BS, contract, s=100).value == pytest.approx(wanted.value, abs=1e-4)


@pytest.mark.parametrize(
    "constraint", [None, mol.Penalty(), mol.IkonenToivanen(), mol.Projection()]
)
def test_a_ceiling_is_a_floor_for_the_other_side(constraint):
    short, long = Contract(-Put(100), 1, ceiling=-Put(100)), Option(Put(100), 1, "american")
    settings = {"grid": mol.make_grid(BS, long, 100), "steps": 30, "constraint": constraint}
    quotes = [mol.solve(BS, one, **settings).quote(s=[60, 80, 100]) for one in (short, long)]
    for name in "value", "delta", "gamma", "theta":
        assert_allclose(getattr(quotes[0], name), -getattr(quotes[1], name), atol=2e-3)


def test_where_they_cross_the_floor_wins():
    quote = mol.price(BS, Contract(0, 1, floor=lambda s: s, ceiling=50), s=[60, 200])
    assert_allclose([quote.value, quote.delta], [[60, 200], [1, 1]], atol=1e-6)


def test_greeks_keep_the_memory_fixed():
    struck = Contract(lambda s, k: np.maximum(s - k, 0), 1, memory={"k": "s"})
    quote, wanted = mol.price(BS, struck, s=100), formula(Call(100))
    for name in "value", "delta", "gamma", "theta":
        assert getattr(quote, name) == pytest.approx(getattr(wanted, name), abs=1e-3)
    found = mol.sensitivity(BS, struck, ["k", "s", "vol"], s=100)
    vega = 100**2 * 0.25 * wanted.gamma
    assert list(found.values()) == pytest.approx(
        [-formula(mol.Digital(100)).value, wanted.delta, vega], rel=1e-3
    )


def test_greeks_pass_through_a_rule_of_today():
    halved = Contract(Call(50), 1, events=[On([0], lambda s, hold: 2 * hold(s=s / 2))])
    quote, wanted = mol.price(BS, halved, s=[90, 100]), formula(Call(100), s=[90, 100])
    for name in "value", "delta", "gamma", "theta":
        assert_allclose(getattr(quote, name), getattr(wanted, name), rtol=3e-3)
    solution = mol.solve(BS, halved, grid=mol.Grid(s=np.linspace(0, 400, 401)))
    assert solution.values[100] == pytest.approx(wanted.value[1], abs=1e-2)


def test_a_contract_that_expires_today():
    expired = Contract(Call(100), 0, events=[On([0], lambda hold: hold() + 1)], floor=5)
    assert mol.price(BS, expired, s=[90, 110]).value.tolist() == [6, 11]


class Douglas:
    def step(self, system, t, u, dt):
        y = u + dt * system(t, u)
        for part in system.implicit:
            y = part.solve(t + dt, dt / 2, y - dt / 2 * part(t, u))
        return y


def test_a_contract_goes_wherever_an_option_does():
    asian, wanted = products.asian(Call(100), QUARTERLY, geometric=True), geometric(QUARTERLY, 100)
    wanted *= np.exp(-0.04)
    grid = mol.make_grid(BS, asian, (120, 50), s=100)
    assert (grid.names, grid.shape) == (("s", "mean"), (120, 50))
    solution = mol.solve(BS, asian, grid=grid, scheme=Douglas(), keep=[0.6])
    assert solution(s=100) == pytest.approx(wanted, abs=3e-3)
    assert mol.discretize(BS, asian, grid).solve(Douglas())(s=100) == pytest.approx(
        solution(s=100), abs=1e-4
    )
    assert pickle.loads(pickle.dumps(solution)).kept[0.6](s=95, mean=108) == solution.kept[0.6](
        s=95, mean=108
    )
    assert solution.to_xarray().dims == ("t", "s", "mean")
    assert mol.solve(BS, asian, grid=mol.Grid(s=grid.axes["s"]))(s=100) == pytest.approx(
        wanted, abs=3e-3
    )
    study = mol.convergence(BS, asian, levels=3, reference=wanted, s=100, mean=100)
    assert study.orders[-1] == pytest.approx(2, abs=0.3)
    table = mol.sweep(lambda s: mol.price(BS, asian, tol=1e-2, s=s).value, {"s": [100]})
    assert f"{wanted:.2f}" in table.to_csv()
    prices = mol.price(BS, [asian, Option(Call(100), 1)], tol=1e-3, s=100, mean=77).value
    assert prices == pytest.approx([wanted, formula(Call(100)).value], abs=1e-3)
    fit = mol.calibrate(
        BS.replace(vol=0.3), [asian], parameters=["vol"], prices=[wanted], tol=1e-3, s=100
    )
    assert fit.model.vol == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("barrier", [KnockIn(85), KnockOut(85, rebate=2, window=(0.3, 0.7))])
def test_a_knock_in_or_a_window_is_one_problem(barrier):
    option = Option(Put(100), 1, barrier=barrier)
    problem = mol.discretize(BS, option, mol.make_grid(BS, option, 300, s=100))
    wanted = mol.price(BS.replace(r=0.09, q=0.06), option, s=100).value
    for term in (
        -0.05 * problem.grid.kron(),
        -0.05 * problem.grid.kron().tocsr(),
        lambda t, u: -0.05 * u,
    ):
        edited = problem.replace(system=problem.system.plus(explicit=term))
        assert edited.solve(steps=mol.Adaptive(1e-4))(s=100) == pytest.approx(wanted, abs=2e-3)


def test_costs_are_charged_on_each_layer():
    costs, choose = mol.Costs(1 / 52, 0.002), On([0.5], lambda hold: hold(side=1))
    contract = Contract(
        lambda s, side: np.maximum(np.where(side, 100 - s, s - 100), 0),
        1,
        events=[choose],
        memory={"side": range(2)},
    )
    wanted = mol.exact(BS, Option(Put(100), 1), costs=costs, s=100).value
    assert mol.price(BS, contract, tol=1e-3, costs=costs, s=100).value == pytest.approx(
        wanted, abs=1e-3
    )


def test_the_autocallable_of_products():
    note = products.autocallable(np.arange(1, 9) / 4, coupon=2, coupon_level=80, knock_in=65)
    assert agrees(pickle.loads(pickle.dumps(note)), 97.2443905)


def test_a_fixing_that_is_listed_twice_counts_twice():
    model, dates = mol.BlackScholes(0.32, 0.03, 0.015), np.array([0.5, 0.5, 1])
    variance = 0.32**2 * np.minimum.outer(dates, dates).mean()
    growth = (0.015 - 0.32**2 / 2) * dates.mean() + variance / 2
    lognormal = mol.BlackScholes(variance**0.5, 0.03, 0.03 - growth)
    wanted = mol.exact(lognormal, Option(Call(100), 1), s=100).value
    asian = products.asian(Call(100), dates, geometric=True)
    assert mol.price(model, asian, tol=1e-3, s=100).value == pytest.approx(wanted, abs=1e-3)


def test_an_asian_whose_fixings_are_all_past_is_a_bond():
    asian = products.asian(Call(100), [], maturity=0.5, past=[104, 110])
    quote = mol.price(mol.BlackScholes(0.3, 0.04), asian, s=100)
    assert quote.value == pytest.approx(7 * np.exp(-0.02), abs=1e-4)


def test_a_note_that_has_begun_keeps_every_coupon_that_it_missed():
    def observe(s, missed, hold):
        due, waiting = 2 * (1 + missed), hold(missed=np.minimum(missed + 1, 5))
        return np.where(s >= 100, 100 + due, np.where(s >= 80, due + hold(missed=0), waiting))

    note = products.autocallable([0.25, 0.5], coupon=2, coupon_level=80, knock_in=65, past=3)
    events = [note.events[0], On([0.25, 0.5], observe)]
    counted = Contract(
        note.payoff, 0.5, events=events, memory={"missed": range(6), "hit": range(2)}
    )
    both = mol.price(mol.BlackScholes(0.3, 0.04), [note, counted], s=78, missed=[0, 1, 3]).value
    assert both[0] == pytest.approx(both[1], abs=2e-4)
