"""The lesson's explicit scheme on uniform and sinh grids, beside the values that it prints."""

import numpy as np

import mol
from studies.reference import REFERENCE
from studies.report import Report, Row, column, main

SOURCE = REFERENCE["lesson"]


def make_grid(kind: str, n: int) -> mol.Grid:
    (_, s_max), (_, v_max) = SOURCE["domain"]
    if kind == "uniform":
        return mol.Grid(s=np.linspace(0, s_max, n), v=np.linspace(0, v_max, n))
    return mol.Grid(
        s=mol.sinh_nodes(0, s_max, n, center=100, width=20),
        v=mol.sinh_nodes(0, v_max, n, center=0, width=v_max / 500),
    )


def lesson(report: Report) -> None:
    model, state = mol.Heston(**SOURCE["model"]), {"s": SOURCE["s"], "v": SOURCE["v"]}
    call = mol.Option(mol.Call(SOURCE["contract"]["K"]), SOURCE["contract"]["T"])
    exact = mol.exact(model, call, **state).value
    report.note(f"Formula: printed {SOURCE['printed_formula_call']:.7f}, found {exact:.7f}.")
    report.expect("error of the formula", abs(exact - SOURCE["exact_call"]), high=1e-9)

    rows: list[Row] = []
    for kind in "uniform", "sinh":
        for k in 1, 2:
            grid, steps = make_grid(kind, k * SOURCE["nodes"][0]), k**2 * SOURCE["steps"]
            found = mol.solve(
                model,
                call,
                grid=grid,
                scheme=mol.ExplicitEuler(),
                steps=steps,
                boundary="classical",
            )(**state)
            printed = SOURCE[f"printed_explicit_{kind}"] if k == 1 else None
            rows.append(
                {"grid": kind, "nodes": grid.shape, "steps": steps, "printed": printed}
                | {"found": found, "error": found - exact}
            )
    report.table("lesson", rows)
    report.note(
        "The printed explicit values are not reproduced. The lesson overwrites values in place, "
        "and divides its non-uniform second difference by the forward spacing alone."
    )
    uniform, sinh = (abs(column(rows, "error", grid=kind)) for kind in ("uniform", "sinh"))
    report.expect("uniform over sinh error", uniform / sinh, low=1)
    report.expect("gain from doubling the nodes", [e[:-1] / e[1:] for e in (uniform, sinh)], low=2)


if __name__ == "__main__":
    raise SystemExit(main(lesson))
