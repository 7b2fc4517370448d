"""Contracts that depend on the path, as a user writes them, against reference values."""

import json
import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mol
from mol import Call, Contract, On, Put, Touch
from studies.report import Report, Row, column, doubts, main

DATA = Path(__file__).parent / "data" / "path_contracts.json"
SIGNS = {"call": 1, "put": -1}


def evenly(T: float, n: int) -> np.ndarray:
    return T * np.arange(1, n + 1) / n


def autocall(
    T: float, n: int, call: float, coupon_level: float, coupon: float, knock: float
) -> Contract:
    def observe(s: Any, missed: Any, hold: Any) -> Any:
        due, waiting = coupon * (1 + missed), hold(missed=np.minimum(missed + 1, n - 1))
        going_on = np.where(s >= coupon_level, due + hold(missed=0), waiting)
        return np.where(s >= call, 100 + due, going_on)

    return Contract(
        lambda s, hit: np.where(hit, np.minimum(s, 100), 100),
        T,
        events=[
            On(evenly(T, n), observe, kinks=[coupon_level, call]),
            Touch(lower=knock, then={"hit": 1}),
        ],
        memory={"missed": range(n), "hit": range(2)},
        kinks=[100],
    )


def swing(K: float, T: float, n: int, rights: int) -> Contract:
    def choose(s: Any, left: Any, hold: Any) -> Any:
        taken = K - s + hold(left=np.maximum(left - 1, 0))
        return np.where(left > 0, np.maximum(hold(), taken), 0)

    return Contract(0, T, events=[On(evenly(T, n), choose)], memory={"left": range(rights, -1, -1)})


def asian(
    type: str, strike: float, fixings: str, maturity: Any, geometric: bool = False
) -> Contract:
    spaced = re.fullmatch(r"(\d+) evenly from (\S+) to (\S+)", fixings)
    count, first, last = spaced.groups() if spaced else (10, 0.1, 1)
    dates = np.linspace(years(first), years(last), int(count))
    payoff = (Call if type == "call" else Put)(strike)
    return mol.products.asian(payoff, dates, maturity=years(maturity), geometric=geometric)


def performance(reset: float, maturity: float, **_: Any) -> Contract:
    fix = On([reset], lambda s, hold: hold(start=s))
    return Contract(
        lambda s, start: np.maximum(s / start - 1.1, 0),
        maturity,
        events=[fix],
        memory={"start": "s"},
    )


def compound(
    type: str,
    outer_strike: float,
    inner_strike: float,
    outer_maturity: float,
    inner_maturity: float,
) -> Contract:
    outer, inner = type.split(" on ")
    choose = On(
        [outer_maturity], lambda hold: np.maximum(SIGNS[outer] * (hold() - outer_strike), 0)
    )
    return Contract(
        (Call if inner == "call" else Put)(inner_strike), inner_maturity, events=[choose]
    )


def chooser(
    choose: float, call_strike: float, call_maturity: float, put_strike: float, put_maturity: Any
) -> Contract:
    """The call expires no later than the put."""
    events = [
        On([choose], lambda hold: np.maximum(hold(put=0), hold(put=1))),
        On([call_maturity], lambda s, put, hold: np.where(put, hold(), Call(call_strike)(s))),
    ]
    return Contract(Put(put_strike), years(put_maturity), events=events, memory={"put": range(2)})


def extensible(
    strike: float,
    maturity: float,
    extended_strike: float,
    extended_maturity: float,
    premium: float | None = None,
    **_: Any,
) -> Contract:
    """By the holder for a `premium`, or else by the writer if it is out of the money."""

    def extend(s: Any, hold: Any) -> Any:
        if premium is None:
            return np.where(s > strike, s - strike, hold())
        return np.maximum(np.maximum(s - strike, 0), hold() - premium)

    return Contract(Call(extended_strike), extended_maturity, events=[On([maturity], extend)])


def escrowed(strike: float, maturity: float, dividends: Any, r: float, **_: Any) -> Contract:
    """Only the spot less the value of its dividends is lognormal."""
    held_back = sum(cash * np.exp(-r * years(t)) for t, cash in dividends)
    return Contract(Call(strike), maturity, events=[On([0], lambda s, hold: hold(s=s - held_back))])


def convertible(T: float, face: float, call_price: float) -> Contract:
    return Contract(lambda s: np.maximum(s, face), T, floor=lambda s: s, ceiling=call_price)


def years(time: Any) -> float:
    return float(Fraction(time))


CONTRACTS: dict[str, Callable[..., Contract]] = {
    "autocall": autocall,
    "swing": swing,
    "lookback": lambda T, n: mol.products.lookback("put", evenly(T, n)),
    "asian": lambda K, T, n: mol.products.asian(Call(K), evenly(T, n)),
    "geometric_asian": lambda K, T, n: mol.products.asian(Call(K), evenly(T, n), geometric=True),
    "forward_start": lambda moneyness, reset, T: mol.products.forward_start(
        "call", reset, T, moneyness=moneyness
    ),
    "asian, discrete arithmetic average price": asian,
    "asian, discrete geometric average price": lambda **terms: asian(**terms, geometric=True),
    "forward start": lambda type, **terms: mol.products.forward_start(type, **terms),
    "forward start, performance": performance,
    "compound": compound,
    "chooser, simple": lambda strike, choose, maturity: chooser(choose, *[strike, maturity] * 2),
    "chooser, complex": chooser,
    "extensible, holder": extensible,
    "extensible, writer": extensible,
    "escrowed dividends": escrowed,
    "callable convertible": convertible,
}


class Case(NamedTuple):
    """`tol` is looser for a continuous memory. `trusted` is the error of the `value`."""

    name: str
    model: Any
    contract: Contract
    state: dict[str, Any]
    tol: float
    value: float
    trusted: float

    def price(self) -> mol.Quote:
        return mol.price(self.model, self.contract, tol=self.tol, **self.state)


def _read(entry: dict[str, Any]) -> Case:
    terms, name = dict(entry["inputs"]), entry["feature"]
    state = {"s": terms.pop("s", 60)} | ({"v": terms.pop("v")} if "v" in terms else {})
    names = ["vol", "kappa", "theta", "sigma", "rho", "r", "q"]
    market = {name: terms.pop(name) for name in names if name in terms}
    model = (mol.Heston if "v" in state else mol.BlackScholes)(**market)
    contract = CONTRACTS[name](**terms | ({"r": market["r"]} if "dividends" in terms else {}))
    tol = 1e-3 if "s" in (contract.memory or {}).values() else 1e-4
    return Case(name, model, contract, state, tol, entry["value"], 10.0 ** -entry["decimals"] / 2)


CASES = [_read(entry) for entry in json.loads(DATA.read_text(encoding="utf-8"))["contracts"]]


def path_contracts(report: Report) -> None:
    rows: list[Row] = []
    for case in CASES:  # all are quick
        with doubts() as heard:
            quote = case.price()
        miss = max(abs(quote.value - case.value) - case.trusted, 0)
        rows.append(
            {"contract": case.name, "reference": case.value, "value": quote.value, "tol": case.tol}
            | {"reported": quote.error, "proven": miss, "warns": bool(heard)}
        )
    report.table("path_contracts", rows)
    reported = column(rows, "reported")
    report.expect("reported error over tol", reported / column(rows, "tol"), high=1)
    report.expect("true error over reported", column(rows, "proven") / reported, high=1)
    report.expect("warnings", column(rows, "warns").sum(), high=0)


if __name__ == "__main__":
    raise SystemExit(main(path_contracts))
