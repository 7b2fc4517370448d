"""Berdikulov's tables 1 and 2: the tree, the chain's PDE and the exact price side by side."""

import math
from typing import Any

import mol
from studies.reference import REFERENCE
from studies.report import Report, Row, column, doubts, main

SOURCE = REFERENCE["berdikulov_1_and_2"]
TABLES = {"tree": {"dt": SOURCE["dt"]}, "costs": SOURCE["with_costs"]}


def off_centre(model: mol.Heston, T: float, dt: float) -> float:
    """The log of the spot from which the printed trees start, over the spot that they name.

    Their lattice begins at −X, which is no whole number of cells, so its node nearest 0 misses 0.
    """
    noise = math.sqrt(1.5 * (1 - model.rho**2)) * SOURCE["regimes"][1] * SOURCE["dw"] / 2
    X, dx = 4 * noise * math.sqrt(T), noise * math.sqrt(dt)
    return round(X / dx) * dx - X


def berdikulov(report: Report) -> None:
    model = mol.Heston(**SOURCE["model"])
    lattice: Any = {"dw": SOURCE["dw"], "regimes": tuple(SOURCE["regimes"])}
    chain = mol.HestonChain(model, **lattice)
    rows: list[Row] = []
    for i, (T, v, s) in enumerate(SOURCE["points_T_v_s"]):
        call = mol.Option(mol.Call(SOURCE["contract"]["K"]), T)
        with doubts() as heard:
            row = {"T": T, "v": v, "s": s, "exact": mol.exact(model, call, s=s, v=v).value}
            row["chain PDE"] = mol.price(chain, call, tol=report.size(1e-3, 1e-4), s=s, v=v).value
            for name, settings in TABLES.items():
                spots = [s, s * math.exp(off_centre(model, T, settings["dt"]))]
                centred, moved = mol.tree(model, call, **settings, **lattice, s=spots, v=v).value
                row |= {name: centred, f"{name}, off centre": moved}
                row[f"{name}, printed"] = SOURCE[f"printed_{name}"][i]
        rows.append(row | {"warns": bool(heard)})
    report.table("berdikulov", rows)
    for number, name in enumerate(TABLES, 1):
        gaps = column(rows, f"{name}, off centre") - column(rows, f"{name}, printed")
        report.expect(f"gap to the printed table {number}", abs(gaps).max(), high=0.004)
        gaps = column(rows, name) - SOURCE[f"centred_{name}"]
        report.expect("gap to its recomputed, centred form", abs(gaps).max(), high=1e-3)

    def percent(name: str, **where: float) -> Any:
        return 100 * abs(column(rows, name, **where) / column(rows, "exact", **where) - 1)

    report.expect("error of the tree, %", percent("tree"), high=0.07)
    report.expect("error of the chain's PDE, %", percent("chain PDE"), high=0.07)
    report.expect("error of table 1 at T = 0.25, %", percent("tree, printed", T=0.25), high=0.07)
    report.expect("error of table 1 at T = 0.5, %", percent("tree, printed", T=0.5), 0.3, 0.87)


if __name__ == "__main__":
    raise SystemExit(main(berdikulov))
