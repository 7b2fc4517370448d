"""Orders of convergence for Heston-CIR and for regime switching, against their exact prices."""

from typing import Any

import mol
from studies.reference import REFERENCE
from studies.report import Report, Row, column, main

CIR, REGIMES = REFERENCE["heston_cir"], REFERENCE["regime_switching"]
PROBLEMS: dict[str, tuple[Any, dict[str, Any]]] = {
    "Heston-CIR": (
        mol.HestonCIR(**CIR["params"]),
        {"shape": (33, 17, 9), "v": CIR["v"], "r": CIR["r"]},
    ),
    "regime switching": (mol.RegimeSwitching(**REGIMES["params"]), {"shape": 51, "regime": [0, 1]}),
}


def model_orders(report: Report) -> None:
    call, mcs = mol.Option(mol.Call(100), 1), mol.Rannacher(mol.ModifiedCraigSneyd())
    ladders: dict[str, Any] = {
        "space": {"refine": "space", "scheme": mcs, "steps": 16},
        "time": {"refine": "time", "scheme": mcs, "ratio": 2},
        "both": {"scheme": mcs},
        "both, order=4": {"scheme": mol.Richardson(mcs), "order": 4},
    }
    rows: list[Row] = []
    for name, (model, where) in PROBLEMS.items():
        for refined, ladder in ladders.items():
            study = mol.convergence(
                model, call, levels=report.size(2, 4), region={"s": (80, 120)}, **ladder, **where
            )
            rows.append(
                {"model": name, "refined": refined, "nodes": study.shapes[-1]}
                | {"steps": study.steps[-1], "error": study.errors[-1], "order": study.orders[-1]}
            )
    report.table("model_orders", rows)
    for refined in "space", "time", "both":
        report.expect(f"order in {refined}", column(rows, "order", refined=refined), 1.8, 2.2)
    high_order = column(rows, "order", refined="both, order=4")
    report.expect("order with order=4 and Richardson", high_order, low=2.8)


if __name__ == "__main__":
    raise SystemExit(main(model_orders))
