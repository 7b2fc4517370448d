"""Error surfaces on the five cases, and upwinding on case 3, where the variance hardly diffuses."""

from typing import Any

import numpy as np

import mol
from mol import plot
from studies.reference import CASES, heston_case
from studies.report import Report, Row, column, main

REGION = {"s": (50.0, 150.0), "v": (0.0, 1.0)}
POINTS: Any = {"s": np.linspace(50, 150, 21)[:, None], "v": np.linspace(0, 1, 21)}


def largest_error(solution: mol.Solution) -> float:
    exact = mol.exact(solution.model, solution.option, **POINTS).value
    return abs(solution(**POINTS) - exact).max()


def upwinding(report: Report) -> None:
    rows: list[Row] = []
    names = report.size(CASES[:1], CASES)
    with report.figure("error_surfaces", *report.size((2, 1), (3, 2))) as axes:
        for ax, name in zip(axes, names, strict=False):
            model, call, state, exact = heston_case(name)
            solution = mol.solve(model, call, grid=mol.make_grid(model, call, (200, 100)))
            plot.error(solution, ax, region=REGION).set_title(name.replace("_", " "))
            fitted = mol.solve(model, call, grid=mol.make_grid(model, call, (200, 100), **state))
            rows.append(
                {"case": name, "over the region": largest_error(solution)}
                | {"at the point": solution(**state) - exact}
                | {"grid made for the point": fitted(**state) - exact}
            )
        plot.grid(solution.grid, axes[-1], region=REGION).set_title("the last case's grid")
    report.table("error_surfaces", rows)
    errors = [column(rows, name) for name in ("at the point", "grid made for the point")]
    report.expect("error on 200×100 nodes", np.abs(errors), high=2e-3)

    # u = s at v_max makes a boundary layer. Central differences spread it as a zigzag.
    model, call, *_ = heston_case("case_3")
    grid = mol.Grid(
        s=mol.sinh_nodes(0, 800, 201, center=100, width=20),
        v=mol.sinh_nodes(0, 5, 51, center=0, width=0.01),
    )
    v, rows = grid.axes["v"][grid.axes["v"] < 2], []
    with report.figure("upwinding") as ax:
        for label, share in ("central", 0.0), ("half and half", 0.5), ("upwind", 1.0):
            solution = mol.solve(model, call, grid=grid, boundary="classical", upwind=share)
            error = solution(s=100, v=v) - mol.exact(model, call, s=100, v=v).value
            ax.plot(v, error, ".-", markersize=3, linewidth=1, label=label)
            rows.append({"stencil": label, "largest error": largest_error(solution)})
        ax.set(xlabel="variance $v$", ylabel="error at $s = 100$")
        ax.legend(fontsize="small")
    report.table("upwinding", rows)
    central, _, upwind = column(rows, "largest error")
    report.expect("central over upwind error", central / upwind, low=2)


if __name__ == "__main__":
    raise SystemExit(main(upwinding))
