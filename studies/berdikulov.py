"""Berdikulov's tables 1 and 2: the tree, the chain's PDE and the exact price side by side."""

from typing import Any

import mol
from studies.reference import REFERENCE
from studies.report import Report, Row, column, doubts, main

SOURCE = REFERENCE["berdikulov_1_and_2"]


def berdikulov(report: Report) -> None:
    model = mol.Heston(**SOURCE["model"])
    lattice: Any = {"dw": SOURCE["dw"], "regimes": tuple(SOURCE["regimes"])}
    chain = mol.HestonChain(model, **lattice)
    rows: list[Row] = []
    points = list(enumerate(SOURCE["points_T_v_s"]))
    for i, (T, v, s) in report.size(points[1::6], points):
        call = mol.Option(mol.Call(SOURCE["contract"]["K"]), T)
        with doubts() as heard:
            row = {"T": T, "v": v, "s": s, "exact": mol.exact(model, call, s=s, v=v).value}
            row["chain PDE"] = mol.price(chain, call, tol=report.size(1e-3, 1e-4), s=s, v=v).value
            row["tree"] = mol.tree(model, call, dt=SOURCE["dt"], **lattice, s=s, v=v).value
            row["printed"] = SOURCE["printed_tree"][i]
            costly = mol.tree(model, call, **SOURCE["with_costs"], **lattice, s=s, v=v).value
        row |= {"tree, costs": costly, "printed, costs": SOURCE["printed_costs"][i]}
        gaps = row["tree"] - SOURCE["centred_tree"][i], costly - SOURCE["centred_costs"][i]
        rows.append(row | {"from recomputed": max(map(abs, gaps)), "warns": bool(heard)})
    report.table("berdikulov", rows)

    def percent(name: str, **where: float) -> Any:
        return 100 * abs(column(rows, name, **where) / column(rows, "exact", **where) - 1)

    report.expect("gap to the recomputed trees", column(rows, "from recomputed"), high=1e-3)
    report.expect("error of the tree, %", percent("tree"), high=0.07)
    report.expect("error of the chain's PDE, %", percent("chain PDE"), high=0.07)
    report.expect("error of table 1 at T = 0.25, %", percent("printed", T=0.25), high=0.07)
    report.expect("error of table 1 at T = 0.5, %", percent("printed", T=0.5), 0.3, 0.87)
    gap = column(rows, "tree, costs") - column(rows, "printed, costs")
    report.note(
        "Table 1 at T = 0.5 and table 2 are not reproduced: their lattice misses the starting "
        f"point, and `tree` is centred. Table 2 is lower by {gap.min():.2f} to {gap.max():.2f}."
    )


if __name__ == "__main__":
    raise SystemExit(main(berdikulov))
