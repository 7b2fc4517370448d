"""Greeks against Shaw's formulas, with and without Rannacher's damping of the payoff's kink."""

from typing import Any

import numpy as np

import mol
from studies.reference import CASES, heston_case
from studies.report import Report, Row, column, main

GREEKS = ("delta", "gamma", "vega", "theta")
SCHEMES: dict[str, mol.Scheme] = {
    "undamped": mol.CraigSneyd(),
    "damped": mol.Rannacher(mol.CraigSneyd(), steps=2),
}


def greeks(report: Report) -> None:
    rows: list[Row] = []
    s = np.linspace(70, 130, 241)
    for name in report.size(CASES[1:2], CASES):
        model, call, state, _ = heston_case(name)
        where: Any = {"s": s, "v": state["v"]}
        shaw = vars(mol.exact(model, call, method="shaw", **where))
        grid = mol.make_grid(model, call, (200, 100), **where)
        found = {
            label: vars(mol.solve(model, call, grid=grid, scheme=scheme, steps=50).quote(**where))
            for label, scheme in SCHEMES.items()
        }
        grid = mol.make_grid(model, call, (400, 200), **where)
        finer = mol.solve(model, call, grid=grid, scheme=SCHEMES["damped"], steps=100)
        found["damped, twice as fine"] = vars(finer.quote(**where))
        found["price"] = vars(mol.price(model, call, tol=1e-4, **where))
        for label, quote in found.items():
            errors = {g: abs(quote[g] - shaw[g]).max() / abs(shaw[g]).max() for g in GREEKS}
            rows.append({"case": name, "run": label} | errors)
        if name == CASES[1]:
            with report.figure("greeks", 2) as axes:
                for ax, greek in zip(axes, GREEKS, strict=False):
                    for label in SCHEMES:
                        ax.plot(s, found[label][greek], linewidth=1, label=label)
                    ax.plot(s, shaw[greek], "k:", label="Shaw")
                    ax.set(xlabel="spot $s$", ylabel=greek)
                axes[0].legend(fontsize="small")
    report.note("Largest errors for s from 70 to 130, over the largest value of each Greek:")
    report.table("greeks", rows)
    undamped, damped, refined, priced = (
        np.array([column(rows, g, run=label) for g in GREEKS]) for label in found
    )
    report.expect("gamma's error, undamped over damped", undamped[1] / damped[1], low=10)
    report.expect("gain of the damped Greeks from refining", damped / refined, low=3)
    report.expect("errors of `price`", priced, high=1e-3)


if __name__ == "__main__":
    raise SystemExit(main(greeks))
