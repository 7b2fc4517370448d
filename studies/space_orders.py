"""Orders in space on Calabressi's five cases: 2 for every scheme, and 4 with wide stencils."""

import math
from typing import Any

import mol
from mol import plot
from studies.reference import CASES, heston_case
from studies.report import Report, Row, column, main

SCHEMES: dict[str, mol.Scheme] = {
    "Douglas": mol.Rannacher(mol.Douglas()),
    "CS": mol.Rannacher(mol.CraigSneyd()),
    "MCS": mol.Rannacher(mol.ModifiedCraigSneyd()),
    "HV": mol.Rannacher(mol.HundsdorferVerwer()),
    "implicit Euler": mol.ImplicitEuler(),
    "Crank-Nicolson": mol.Rannacher(mol.CrankNicolson()),
    "TR-BDF2": mol.TRBDF2(),
    "BDF2": mol.BDF2(),
}


def explicit_order(name: str) -> float:
    """Explicit Euler needs a step that is stable on the finest grid, and so smaller grids.

    That step leaves next to no error in time, so the exact price can be the reference.
    """
    model, call, state, _ = heston_case(name)
    where: Any = {"s": range(70, 131), "v": state["v"]}
    finest = mol.make_grid(model, call, (129, 65), **where)
    dt = 0.9 * mol.max_stable_step(mol.discretize(model, call, finest).system)
    run: Any = {"scheme": mol.ExplicitEuler(), "steps": math.ceil(call.maturity / dt)}
    run |= {"refine": "space", "levels": 2, "shape": (65, 33), "reference": "exact"}
    study = mol.convergence(model, call, **run, **where)
    return study.orders[-1]


def space_orders(report: Report) -> None:
    rows: list[Row] = []
    against_exact: dict[int, dict[str, Any]] = {2: {}, 4: {}}
    for name in report.size(CASES[1:2], CASES):
        model, call, state, _ = heston_case(name)
        where: Any = {"region": {"s": (70, 130)}, "v": state["v"]}
        # The steps are fixed, so the error in time cancels from one grid to the next.
        ladder: Any = {"refine": "space", "levels": 2, "shape": (65, 33)}
        race = mol.work_precision(model, call, SCHEMES, steps=10, **ladder, **where)
        row: Row = {"case": name} | {label: study.orders[-1] for label, study in race.items()}
        if not report.quick:
            row["explicit Euler"] = explicit_order(name)
        rows.append(row)
        ladder |= {
            "levels": report.size(3, 4),
            "shape": (33, 17),
            "reference": "exact",
            "steps": report.size(64, 256),
        }
        for order, studies in against_exact.items():
            studies[name.replace("_", " ")] = mol.convergence(
                model, call, scheme=mol.Richardson(SCHEMES["MCS"]), order=order, **ladder, **where
            )
    report.table("space_orders", rows)
    for label in list(rows[0])[1:]:
        report.expect(f"order of {label}", column(rows, label), 1.8, 2.2)

    rows = [
        {"stencil": p, "case": name, "nodes": s.shapes[-1], "error": s.errors[-1]}
        | {"order": s.orders[-1]}
        for p, studies in against_exact.items()
        for name, s in studies.items()
    ]
    report.table("space_errors", rows)
    report.expect("order=2, against exact", column(rows, "order", stencil=2), 1.8, 2.2)
    report.expect("order=4, against exact", column(rows, "order", stencil=4), low=3.5)
    with report.figure("space_orders", 2) as axes:
        for ax, (order, studies) in zip(axes, against_exact.items(), strict=True):
            plot.convergence(studies, ax, slopes=[order])
            ax.set(title=f"order={order}", xlabel="cells in $s$")
            ax.legend(fontsize="x-small", loc="lower left")


if __name__ == "__main__":
    raise SystemExit(main(space_orders))
