"""Are the errors of the Greeks honest? And American vega and rho, against QuantLib's prices."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

import mol
from studies.honesty.contracts import Contract, contracts
from studies.honesty.references import fixed_point
from studies.honesty.trials import scatter
from studies.report import Report, Row, column, doubts, main

GREEKS = ("delta", "gamma", "vega", "theta")
ROUNDING = 1e-10  # of the formulas' own Greeks
BUMP = 1e-4  # of a volatility or a rate, for QuantLib's prices, which are smooth to 1e-9
SMALLEST = 0.1  # a sensitivity counts as this large at least, since an exercised option has none


def _black_scholes(report: Report, kind: str, count: int) -> Iterator[Contract]:
    return islice(contracts(kind, report.seed, 2 * count), 0, None, 2)


def _greeks(kind: str, index: int, contract: Contract) -> Iterator[Row]:
    model, option, state = contract
    with doubts():
        quote = mol.price(model, option, **state)
    exact = mol.exact(model, option, **state)
    assert quote.errors is not None
    for name in GREEKS:
        if getattr(exact, name) is not None:
            true, reported = abs(getattr(quote, name) - getattr(exact, name)), quote.errors[name]
            row = {"kind": kind, "index": index, "greek": name, "reported": reported, "true": true}
            yield row | {"covered": true <= 2 * reported + ROUNDING}


def _sensitivities(index: int, contract: Contract) -> Iterator[Row]:
    model, option, state = contract
    for name, ours in mol.sensitivity(model, option, ["vol", "r"], **state).items():
        down, up = (
            fixed_point(model.replace(**{name: getattr(model, name) + bump}), option, **state)
            for bump in (-BUMP, BUMP)
        )
        theirs = (up - down) / (2 * BUMP)
        miss = abs(ours - theirs) / max(abs(theirs), SMALLEST)
        yield {"index": index, "by": name, "molpde": ours, "QuantLib": theirs, "miss": miss}


def greek_errors(report: Report) -> None:
    kinds = {
        "european": contracts("european", report.seed, report.size(6, 200)),
        "barrier": _black_scholes(report, "barrier", report.size(6, 200)),
    }
    rows = [r for kind in kinds for i, c in enumerate(kinds[kind]) for r in _greeks(kind, i, c)]
    report.table("greek_errors", rows, show=False)
    for kind, name in dict.fromkeys((row["kind"], row["greek"]) for row in rows):
        covered = column(rows, "covered", kind=kind, greek=name).mean()
        report.expect(f"{kind} {name}: share within twice its error", covered, low=0.98)
    for kind in kinds:
        median = np.median(column(rows, "reported", kind=kind, greek="delta"))
        report.expect(f"{kind} delta: median reported error", median, high=1e-4)
    with report.figure("greek_errors", len(GREEKS)) as axes:
        for ax, name in zip(axes, GREEKS, strict=True):
            mine = [row for row in rows if row["greek"] == name]
            scatter(ax, {kind: [row for row in mine if row["kind"] == kind] for kind in kinds})
            ax.set_title(name)

    americans = _black_scholes(report, "american", report.size(3, 50))
    rows = [row for i, contract in enumerate(americans) for row in _sensitivities(i, contract)]
    report.table("american_sensitivities", rows, show=False)
    for name, greek in ("vol", "vega"), ("r", "rho"):
        report.expect(f"American {greek}, relative error", column(rows, "miss", by=name), high=1e-3)


if __name__ == "__main__":
    raise SystemExit(main(greek_errors))
