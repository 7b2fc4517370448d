"""Values that look like numbers and are not, and values too large to print."""

import datetime
from fractions import Fraction

import numpy as np
import pytest

import mol
from operators import checks

MODEL, CALL = mol.BlackScholes(0.2, 0.03), mol.Option(mol.Call(100), 1)
MONTHS = np.datetime64("2027-06") - np.datetime64("2026-12")
READERS = [checks.real, checks.positive, checks.reals, checks.numbers, checks.increasing]


@pytest.mark.parametrize(
    "time",
    [
        MONTHS,
        np.timedelta64(5, "ns"),
        np.array(MONTHS),
        np.array(np.datetime64("2027-06-01", "ns")),
        datetime.timedelta(days=30),
        datetime.date(2027, 6, 1),
    ],
    ids=repr,
)
def test_a_span_or_a_date_is_not_read_as_years(time):
    for read in READERS:
        with pytest.raises(TypeError, match=r"^when .* in years .* divide"):
            read("when", time)
    with pytest.raises(TypeError, match=r"^maturity .* in years"):
        mol.Option(mol.Call(100), time)
    with pytest.raises(TypeError, match=r"^exercise .* in years"):
        mol.Option(mol.Call(100), 10, [time])
    with pytest.raises(TypeError, match=r"^steps"):
        checks.integer("steps", time)


def test_times_from_pandas_are_refused_and_the_advice_works():
    pd = pytest.importorskip("pandas")
    dates = pd.Series(pd.to_datetime(["2027-03-14", "2027-12-31"]))
    spans = dates - pd.Timestamp("2026-12-31")
    for times in dates, dates.dt.tz_localize("UTC"), spans, list(spans), [0.1, spans[0]]:
        with pytest.raises(TypeError, match=r"^dates .* in years"):
            mol.KnockOut(90, dates=times)
    for year in np.timedelta64(365, "D"), datetime.timedelta(days=365):
        assert mol.KnockOut(90, dates=spans / year).dates == pytest.approx((0.2, 1))


def test_masked_values_are_refused_by_name():
    hidden = np.ma.array([0.5, 0.7], mask=[False, True])
    for values in hidden, [hidden, hidden], [[0.5, np.ma.masked]], np.ma.array(1.0, mask=True):
        for read in READERS:
            with pytest.raises(ValueError, match=r"^x has masked values"):
                read("x", values)
    for name, call in {
        "s": lambda: mol.price(MODEL, CALL, s=100 * hidden),
        "maturity": lambda: mol.Option(mol.Call(100), hidden[1]),
        "exercise": lambda: mol.Option(mol.Call(100), 1, hidden),
        "price": lambda: mol.implied_vol(10 * hidden, CALL, s=100, r=0),
    }.items():
        with pytest.raises(ValueError, match=rf"^{name}s? has masked values"):
            call()


def test_a_mask_that_hides_nothing_is_harmless():
    assert checks.reals("x", np.ma.array([1, 2], mask=False)).tolist() == [1, 2]
    assert checks.real("x", np.ma.array(2.0)) == 2


@pytest.mark.parametrize(
    "huge",
    [[1.0] * 10**5 + [None], "x" * 10**5, [[1.0] * 1000, [2.0]] * 100, -(10**5000), [10**5000]],
    ids=["list", "text", "ragged", "integer", "integers"],
)
def test_messages_stay_short(huge):
    for read in (
        *READERS[:3],
        checks.integer,
        lambda name, value: checks.choice(name, value, ["a"]),
        lambda name, value: checks.instance(name, value, dict, "a dict"),
    ):
        with pytest.raises((TypeError, ValueError), match=r"^x ") as refusal:
            read("x", huge)
        assert len(str(refusal.value)) < 300


def test_the_entry_at_fault_is_shown():
    with pytest.raises(TypeError, match=r"got None$"):
        checks.reals("s", [1.0] * 1000 + [None])


@pytest.mark.parametrize("n", [10**30, 10**300, 10**400, 10**5000], ids=checks.brief)
def test_huge_counts_are_refused_by_name(n):
    heston = mol.Heston(1.5, 0.04, 0.3, -0.7, 0.03)
    for name, call in {
        "steps": lambda: mol.solve(MODEL, CALL, steps=n),
        "nodes|shape": lambda: mol.make_grid(heston, CALL, (n, n)),
    }.items():
        with pytest.raises(ValueError, match=name) as refusal:
            call()
        assert len(str(refusal.value)) < 200


def test_a_number_beyond_the_floats_is_refused_by_name():
    for number in 10**400, Fraction(10**400, 3):
        with pytest.raises(ValueError, match=r"^strike is too large"):
            mol.Call(number)
