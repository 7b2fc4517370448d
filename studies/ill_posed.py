"""The raw cost equation against the limited one, where the Leland number exceeds 1 near v = 0."""

import math
from itertools import product
from typing import Any

import numpy as np

import mol
from studies.report import Report, Row, column, doubts, main

MODEL = mol.Heston(kappa=1.5, theta=0.04, sigma=0.3, rho=-0.7, r=0.025)
STATE: Any = {"s": 100, "v": 0.04}
# The side, the payoff, and an independent solver's value on its finest grid, good to about 0.01.
# The writer's put is convex, and so exempt from the limit. The slightest dent ends the exemption,
# which shows the bias that the limit would bring.
CONTRACTS = {
    "holder's put": ("holder", mol.Put(100), 3.873),
    "writer's butterfly": ("writer", mol.Call(90) - 2 * mol.Call(100) + mol.Call(110), 4.009),
    "writer's put": ("writer", mol.Put(100), 8.483),
    "writer's dented put": ("writer", mol.Put(100) - 1e-6 * mol.Call(150), 8.348),
}


def run(name: str, limit: bool, n: int) -> Row:
    side, payoff, _ = CONTRACTS[name]
    option, costs = mol.Option(payoff, 1), mol.Costs(1 / 252, spot=0.005, side=side, limit=limit)
    grid = mol.make_grid(MODEL, option, (2 * n + 1, n + 1), **STATE)
    with doubts() as heard:
        try:
            value = mol.solve(MODEL, option, grid=grid, steps=n, costs=costs)(**STATE)
        except mol.SolverError:
            value = math.inf
    row = {"contract": name, "equation": "limited" if limit else "raw", "nodes": grid.shape}
    return row | {"value": value, "warns": bool(heard)}


def ill_posed(report: Report) -> None:
    sizes = report.size([20, 40], [20, 40, 80, 160])
    cases = [*product(list(CONTRACTS)[:3], [False], sizes[:3]), *product(CONTRACTS, [True], sizes)]
    rows = [run(*case) for case in cases]
    report.note("A value of inf stands for a SolverError.")
    report.table("ill_posed", rows)
    for name, (*_, independent) in CONTRACTS.items():
        values = column(rows, "value", contract=name, equation="limited")
        if not report.quick:
            first, *_, last = abs(np.diff(values))
            report.expect(f"{name}: last change over the first", last / first, high=0.5)
        gap = abs(values[-1] - independent)
        report.expect(f"{name}: gap to {independent}", gap, high=0.01)
    for name in list(CONTRACTS)[:2]:
        raw, limited = (
            column(rows, "value", contract=name, equation=e) for e in ("raw", "limited")
        )
        report.expect(f"{name}: raw from limited", abs(raw[-1] - limited[-1]), low=1)
        report.expect(f"{name}: share that warn", column(rows, "warns", contract=name).mean(), 1)
    report.expect("share of raw runs that warn", column(rows, "warns", equation="raw").mean(), 1)


if __name__ == "__main__":
    raise SystemExit(main(ill_posed))
