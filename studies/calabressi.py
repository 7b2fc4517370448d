"""Uniform against sinh grids: Calabressi's tables 5.3 and 5.4, on both domains that are named.

The payoff is sampled at the nodes, without smoothing.
"""

from itertools import product
from typing import Any

import numpy as np

import mol
from studies.reference import REFERENCE, heston_case
from studies.report import Report, Row, column, main

SOURCE = REFERENCE["calabressi_5_3_and_5_4"]
COLUMNS: list[Any] = [
    ("uniform", mol.Douglas(), "douglas_uniform"),
    ("uniform", mol.CraigSneyd(), "cs_mcs_hv_uniform"),
    ("uniform", mol.ModifiedCraigSneyd(), "cs_mcs_hv_uniform"),
    ("uniform", mol.HundsdorferVerwer(), "cs_mcs_hv_uniform"),
    ("sinh", mol.Douglas(), "douglas_sinh"),
]


def make_grid(kind: str, shape: list[int], s_max: float) -> mol.Grid:
    v_max = s_max / 200
    if kind == "uniform":
        return mol.Grid(s=np.linspace(0, s_max, shape[0]), v=np.linspace(0, v_max, shape[1]))
    return mol.Grid(
        s=mol.sinh_nodes(0, s_max, shape[0], center=100, width=20),
        v=mol.sinh_nodes(0, v_max, shape[1], center=0, width=v_max / 500),
    )


def calabressi(report: Report) -> None:
    model, call, state, exact = heston_case("calabressi_5_3_and_5_4")
    rows: list[Row] = []
    for s_max, (kind, scheme, key) in [*product([200], COLUMNS), *product([300], COLUMNS[::4])]:
        levels = list(zip(SOURCE["nodes"], SOURCE[key], strict=True))
        for shape, printed in report.size(levels[::5], levels):
            grid, steps = make_grid(kind, shape, s_max), report.size(500, SOURCE["steps"])
            system = mol.discretize(model, call, grid, boundary="classical").system
            u0 = call.payoff(grid["s"]) + np.zeros(grid.shape)
            u = mol.integrate(system, scheme, u0, np.linspace(0, call.maturity, steps + 1))
            found = float(grid.interpolate(u, state))
            rows.append(
                {"s_max": s_max, "grid": kind, "scheme": type(scheme).__name__, "nodes": grid.shape}
                | {"printed": printed, "found": found, "error": found - exact}
            )
    report.table("calabressi", rows)
    gap = abs(column(rows, "found") - column(rows, "printed"))
    report.note(
        f"The printed digits are not reproduced: gaps of {gap.min():.1g} to {gap.max():.1g}."
    )
    finest = column(rows, "error", nodes=tuple(SOURCE["nodes"][-1]))
    report.expect("error on the finest grids", abs(finest), high=5e-3)

    with report.figure("sinh_grid", 2) as axes:
        for ax, kind in zip(axes, ("uniform", "sinh"), strict=True):
            mol.plot.grid(make_grid(kind, [41, 21], 200), ax, region={"s": (0, 200), "v": (0, 1)})
            ax.set_title(kind)

    last = SOURCE["douglas_sinh"][-1]
    at = {v: mol.exact(model, call, s=state["s"], v=v).value for v in (0.12, 0.15)}
    report.note(
        f"Table 5.4 ends at {last}. Exact: {at[0.12]:.6f} (v = 0.12), {at[0.15]:.6f} (0.15)."
    )
    report.expect("table 5.4 against v = 0.12", abs(last - at[0.12]), high=2e-3)
    report.expect("table 5.4 against its stated v = 0.15", abs(last - at[0.15]), low=0.1)


if __name__ == "__main__":
    raise SystemExit(main(calabressi))
