"""Orders in time on Calabressi's five cases, with constant and with moving boundary data."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

import mol
from mol import plot
from studies.reference import CASES, heston_case
from studies.report import Report, Row, column, main

MCS, HV = mol.Rannacher(mol.ModifiedCraigSneyd()), mol.Rannacher(mol.HundsdorferVerwer())
FIRST, SECOND, THIRD = (0.85, 1.15), (1.8, 2.2), (2.8, np.inf)
SCHEMES: dict[str, tuple[mol.Scheme, tuple[float, float]]] = {
    "Douglas": (mol.Rannacher(mol.Douglas()), FIRST),
    "CS": (mol.Rannacher(mol.CraigSneyd()), SECOND),
    "MCS": (MCS, SECOND),
    "HV": (HV, SECOND),
    "Richardson MCS": (mol.Richardson(MCS), THIRD),
    "Richardson HV": (mol.Richardson(HV), THIRD),
    "implicit Euler": (mol.ImplicitEuler(), FIRST),
    "Crank-Nicolson": (mol.Rannacher(mol.CrankNicolson()), SECOND),
    "TR-BDF2": (mol.TRBDF2(), SECOND),
    "BDF2": (mol.BDF2(), SECOND),
}


def time_orders(report: Report) -> None:
    rows: list[Row] = []
    # With a dividend, the classical conditions u_s = exp(−qτ) and u = s exp(−qτ) depend on time.
    edges = [("default", 0.0), ("classical", 0.05)]
    for name, (boundary, q) in product(
        report.size(CASES[1:2], CASES), report.size(edges[1:], edges)
    ):
        model, call, state, _ = heston_case(name)
        grid = mol.Grid(
            s=mol.sinh_nodes(0, 800, 41, center=100, width=20),
            v=mol.sinh_nodes(0, 5, 21, center=0, width=0.01),
        )
        study: Any = {"refine": "time", "grid": grid, "settings": {"boundary": boundary}}
        study |= {"region": {"s": (70, 130)}, "v": state["v"], "steps": 32}
        race = {}
        for label, (scheme, _) in SCHEMES.items():
            # Douglas's first-order error is small where ρσ is, and takes more steps to lead.
            levels = report.size(2, 5 if label == "Douglas" else 3)
            race[label] = mol.convergence(
                replace(model, q=q), call, scheme=scheme, levels=levels, **study
            )
        rows.append({"case": name, "edges": boundary} | {k: s.orders[-1] for k, s in race.items()})
        if name == CASES[1] and q:
            with report.figure("time_orders") as ax:
                plot.convergence(dict(list(race.items())[:5]), ax, slopes=[1, 2, 3])
    report.table("time_orders", rows)
    for label, (_, bounds) in SCHEMES.items():
        report.expect(f"order of {label}", column(rows, label), *bounds)


if __name__ == "__main__":
    raise SystemExit(main(time_orders))
