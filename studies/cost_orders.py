"""Transaction costs where the equation is well posed: orders, and Picard against Newton."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

import mol
from studies.reference import REFERENCE
from studies.report import Report, Row, column, doubts, main

SOURCE, CIR = REFERENCE["heston_costs"], REFERENCE["heston_cir"]
MODEL, COSTS = mol.Heston(**SOURCE["params"]), mol.Costs(**SOURCE["costs"])
PUT = mol.Option(mol.Put(100), SOURCE["T"])
POINTS: Any = {"s": SOURCE["s"], "v": SOURCE["v"]}


def orders(report: Report) -> None:
    rows: list[Row] = []
    for side in report.size(["holder"], ["holder", "writer"]):
        terms: Any = {"costs": replace(COSTS, side=side), "levels": report.size(2, 3)}
        terms |= {"shape": (33, 17), "steps": 16, "region": {"s": (80, 120)}, "v": SOURCE["v"]}
        row: Row = {"side": side}
        for refine in "space", "time":
            row[refine] = mol.convergence(MODEL, PUT, refine=refine, **terms).orders[-1]
        quote = mol.price(MODEL, PUT, costs=terms["costs"], tol=report.size(1e-3, 2e-4), **POINTS)
        rows.append(row | {"from reference": abs(quote.value - SOURCE["put_100"][side]).max()})
    report.table("cost_orders", rows)
    report.expect("order in space", column(rows, "space"), 1.8, 2.2)
    report.expect("order in time", column(rows, "time"), 1.8, 2.2)
    report.expect("gap to the reference put", column(rows, "from reference"), high=1e-3)


def iterations(report: Report) -> None:
    """As the Leland number at the starting variance nears 1, Picard slows and Newton does not."""
    grid = mol.make_grid(MODEL, PUT, report.size((40, 16), (120, 40)), **POINTS)
    schemes = {"MCS": None, "TR-BDF2": mol.TRBDF2()}
    rows: list[Row] = []
    for label, scheme in schemes.items():
        for rate in report.size([0.002], [0.002, 0.005, 0.01]):
            costs, values = replace(COSTS, spot=rate), []
            leland = grid.interpolate(mol.leland_number(MODEL, PUT, grid, costs), POINTS).max()
            row: Row = {"scheme": label, "spot cost": rate, "Le": leland}
            for iteration in mol.Newton(), mol.Picard():
                name, began = type(iteration).__name__, time.perf_counter()
                run: Any = {"scheme": scheme, "steps": report.size(20, 50), "iteration": iteration}
                with doubts():  # the dearer costs are limited near v = 0
                    solution = mol.solve(MODEL, PUT, grid=grid, costs=costs, **run)
                row[name] = np.mean(np.asarray(solution.iterations))
                row[f"{name}, seconds"] = round(time.perf_counter() - began, 2)
                values.append(solution(**POINTS))
            rows.append(row | {"gap": abs(values[0] - values[1]).max()})
    report.table("iterations", rows)
    report.expect("Newton's iterations a step", column(rows, "Newton"), high=5)
    report.expect("Picard's over Newton's", column(rows, "Picard") / column(rows, "Newton"), low=1)
    report.expect("gap between their prices", column(rows, "gap"), high=1e-4)


def three_costs(report: Report) -> None:
    ladder: Any = {"shape": (25, 13, 7), "steps": 8, "levels": report.size(2, 4)}
    ladder |= {"s": CIR["s"], "v": CIR["v"], "r": CIR["r"], "costs": replace(COSTS, bond=0.002)}
    with doubts():  # the bond's cost is limited near maturity
        study = mol.convergence(mol.HestonCIR(**CIR["params"]), mol.Option(PUT.payoff, 1), **ladder)
    levels = zip(study.shapes, study.steps, study.values[:, 1], study.errors, strict=True)
    names = "nodes", "steps", "at s = 100", "estimated error"
    report.table("three_costs", [dict(zip(names, level, strict=True)) for level in levels])
    report.expect("levels that failed", len(study.failures), high=0)
    report.expect("order of Heston-CIR with all three costs", study.orders[-1], low=1.5)


def cost_orders(report: Report) -> None:
    orders(report)
    iterations(report)
    three_costs(report)


if __name__ == "__main__":
    raise SystemExit(main(cost_orders))
