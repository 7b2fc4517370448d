"""Events that share a date happen in one order, however a contract is priced."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import mol
from mol import BlackScholes, Call, Contract, Dividend, KnockIn, KnockOut, On, Option, Put, Touch
from studies.honesty.convolution import convolution

CASH = BlackScholes(0.25, 0.05, dividends=[Dividend(1, cash=4)])
DAYS = np.arange(1, 5) / 4


def vanilla(payoff, model, s):
    return mol.exact(model.replace(dividends=()), Option(payoff, 1), s=s).value


@pytest.mark.parametrize("styles", [("european", [1]), ([1], "european")])
def test_in_a_list_a_bermudan_still_preempts_the_last_dividend(styles):
    options = [Option(Call(k), 1, style) for k in (90, 100, 110) for style in styles]
    strikes = [one.payoff.strike + 4 * (one.exercise == "european") for one in options]
    wanted = [vanilla(Call(strike), CASH, 100) for strike in strikes]
    assert mol.price(CASH, options, s=100).value == pytest.approx(wanted, abs=1e-4)
    assert wanted[2:4] == pytest.approx(
        [12.3360, 10.4395][:: 1 if styles[0] == [1] else -1], abs=1e-4
    )


def test_so_does_one_that_has_knocked_in():
    option = Option(Call(100), 1, [1], KnockIn(upper=112))
    assert mol.price(CASH, option, s=118).value == pytest.approx(25.7138, abs=1e-4)


def test_the_formulas_know_that_it_is_not_european():
    dividends, bermudan = [Dividend(1, proportion=0.04)], Option(Call(100), 1, [1])
    model = BlackScholes(0.25, 0.05, dividends=dividends)
    with pytest.raises(ValueError, match="early exercise"):
        mol.exact(model, bermudan, s=100)
    found = mol.implied_vol(12.3360, bermudan, s=100, r=0.05, dividends=dividends)
    assert found == pytest.approx(0.25, abs=1e-5)
    fit = mol.calibrate(
        model.replace(vol=0.4), [bermudan], parameters=["vol"], prices=[12.336], s=100
    )
    assert fit.model.vol == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "option", "wanted"),
    [
        (
            BlackScholes(0.3, 0.05),
            Option(Put(100), 1, [0.25, 0.5, 0.75], KnockOut(75, 130, window=(0.5, 1))),
            7.865110,
        ),
        (
            BlackScholes(0.25, 0.04, dividends=[Dividend(0.3, 5)]),
            Option(Put(100), 1, barrier=KnockOut(90, window=(0.1, 0.3))),
            3.168487,
        ),
    ],
    ids=["opens on an exercise date", "closes on a dividend"],
)
def test_a_window_that_ends_on_another_date(model, option, wanted):
    quote = mol.price(model, option, s=100)
    assert abs(quote.value - wanted) <= quote.error + 1e-6 <= 1e-4


def crowded(seed):
    """A model and an option whose dates are all among four days, each but for rounding."""
    random = np.random.default_rng([21, seed])

    def days(count=None):
        chosen = np.sort(random.choice(DAYS, count or random.integers(1, 4), replace=False))
        return (chosen * (1 + 1e-12 * random.integers(-1, 2, chosen.size))).tolist()

    size = {"cash": 3.0} if seed % 3 else {"proportion": 0.03}
    model = BlackScholes(0.3, 0.05, dividends=[Dividend(t, **size) for t in days()])
    exercise = ["european", days(), days(), "american"][seed % 4]
    since = days(2)[0] * (exercise == "american") * random.integers(2)
    watch = [{"dates": days()}, {"dates": days()}, {"window": days(2)}, {}, None][seed % 5]
    kind = (KnockOut, KnockIn)[random.integers(2)]
    levels = [(85, None), (None, 120), (80, 125)][random.integers(3)]
    barrier = None if watch is None else kind(*levels, rebate=random.integers(3), **watch)
    payoff = (Call, Put)[random.integers(2)](random.uniform(92, 108))
    return model, Option(payoff, 1, exercise, barrier, exercise_from=since)


def by_hand(model, option):
    pays, barrier, waits = option.payoff, option.barrier, isinstance(option.barrier, KnockIn)
    events = []

    def right(s, alive):
        return np.where(alive, pays(s), -np.inf)

    def exercise(s, alive, hold):
        return np.maximum(hold(), right(s, alive))

    def look(s, hold):
        return np.where(barrier.hit(s), hold(alive=1) if waits else barrier.rebate, hold())

    def floor(s, alive, t):
        return right(s, alive * (t >= option.exercise_from))

    if barrier and barrier.dates:
        events.append(On(barrier.dates, look, kinks=barrier.levels))
    elif barrier:
        outcome = {"then": {"alive": 1}} if waits else {"pays": barrier.rebate}
        events.append(
            Touch(lower=barrier.lower, upper=barrier.upper, window=barrier.window, **outcome)
        )
    if not isinstance(option.exercise, str):
        dates, paid = {*option.exercise, 1}, [dividend.time for dividend in model.dividends]
        first = [t for t in dates if np.isclose(t, paid).any()]
        events += [On(option.exercise_dates, exercise), On(first, exercise, before_dividend=True)]
    return Contract(
        lambda s, alive: np.where(alive, pays(s), barrier.rebate if waits else 0),
        1,
        events=events,
        memory={"alive": range(1 - waits, 2)},
        floor=floor if option.exercise == "american" else None,
    )


def rounded(model, option):
    """With dates that are equal, and not only nearly so."""
    barrier, dividends = (
        option.barrier,
        [replace(d, time=round(d.time, 6)) for d in model.dividends],
    )
    barrier = barrier and replace(barrier, dates=np.round(barrier.dates, 6))
    exercise = option.exercise if isinstance(option.exercise, str) else np.round(option.exercise, 6)
    return model.replace(dividends=dividends), replace(option, exercise=exercise, barrier=barrier)


@pytest.mark.parametrize("seed", range(40))
def test_every_way_to_a_price_agrees(seed):
    model, option = crowded(seed)
    tol = 1e-3 if option.exercise == "american" else 1e-4
    alone = mol.price(model, option, tol=tol, s=100)
    others = [Option(Call(k), T) for k in (90, 100, 110) for T in (0.5, 1)]
    others += [replace(option, payoff=type(option.payoff)(110)), Option(option.payoff, 1)]
    listed = mol.price(model, [by_hand(model, option), option, *others], tol=tol, s=100)
    assert np.all(abs(listed.value[:2] - alone.value) <= listed.error[:2] + alone.error + 1e-7)

    barrier, near = option.barrier, pytest.approx(alone.value, abs=2e-4)
    if option.exercise != "american" and (barrier is None or barrier.dates):
        assert convolution(*rounded(model, option), 100)[0] == near
    if option.exercise == "european" and not isinstance(barrier, KnockIn):
        steps = {"scheme": mol.Richardson(mol.Rannacher(mol.TRBDF2())), "steps": 200}
        assert mol.density(model, 1, barrier=barrier, s=100, **steps).price(option.payoff) == near
    if option.exercise == "european" and barrier is None and seed % 3 == 0:
        assert mol.exact(model, option, s=100).value == near


def test_rules_of_one_date_act_in_the_order_of_the_list():
    double, add = On([0.5], lambda hold: 2 * hold()), On([0.5], lambda hold: hold() + 1)
    both = [Contract(3, 1, events=events) for events in ([double, add], [add, double])]
    assert mol.price(BlackScholes(0.2, 0), both, s=100).value == pytest.approx([8, 7], abs=1e-6)


@pytest.mark.parametrize("date", [0.5, 1])
@pytest.mark.parametrize("first", [False, True])
def test_a_rule_sees_the_spot_after_the_dividend_unless_it_comes_first(date, first):
    model = BlackScholes(0.2, 0, dividends=[Dividend(date, proportion=0.1)])
    contract = Contract(0, 1, events=[On([date], lambda s: s, before_dividend=first)])
    assert mol.price(model, contract, s=100).value == pytest.approx(100 if first else 90, abs=1e-4)


def test_the_floor_can_be_taken_an_instant_before_a_date():
    """The rule leaves nothing, so the holder gets a call that is exercised just before it."""
    contract = Contract(
        0, 1, floor=lambda s, t: np.where(t <= 0.5, s - 100, -np.inf), events=[On([0.5], lambda: 0)]
    )
    d = (0.05 + 0.02) * 0.5 / (0.2 * 0.5**0.5)
    wanted = 100 * (norm.cdf(d) - np.exp(-0.025) * norm.cdf(d - 0.2 * 0.5**0.5))
    assert mol.price(BlackScholes(0.2, 0.05), contract, s=100).value == pytest.approx(
        wanted, abs=1e-4
    )


def test_a_floor_wins_over_a_lower_ceiling_on_the_very_date_that_it_begins():
    """Until then the issuer need pay only 50, and waits as long as possible to do so."""
    contract = Contract(60, 1, floor=lambda t: np.where(t >= 0.5, 70, -np.inf), ceiling=50)
    solution = mol.solve(BlackScholes(0.2, 0.05), contract, steps=20, keep=[0.5])
    assert solution.kept[0.5](s=100) == pytest.approx(70)
    assert solution(s=100) == pytest.approx(50 * np.exp(-0.025), abs=0.1)


@pytest.mark.parametrize("cash_first", [False, True])
def test_dividends_of_one_date_are_paid_in_the_order_of_the_list(cash_first):
    """They leave 0.8 (s − 10), or else 0.8 s − 10, which only moves and scales the call."""
    dividends = [Dividend(1, proportion=0.2), Dividend(1, cash=10)][:: -1 if cash_first else 1]
    model, strike = CASH.replace(dividends=dividends), 100 + (10 if cash_first else 12.5)
    wanted = 0.8 * vanilla(Call(strike), model, 100)
    assert mol.price(model, Option(Call(80), 1), s=100).value == pytest.approx(wanted, abs=1e-4)
