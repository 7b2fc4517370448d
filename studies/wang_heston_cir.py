"""Wang's tables 4.1 and 4.2, for Heston-CIR: each printed value beside the converged one."""

from itertools import product
from typing import Any

import numpy as np

import mol
from operators import PDE, Dirichlet, Neumann
from studies.reference import REFERENCE
from studies.report import Report, Row, column, doubts, main

SOURCE = REFERENCE["wang_4_1_and_4_2"]
MODEL, COSTS = mol.HestonCIR(**SOURCE["model"]), mol.Costs(**SOURCE["costs"])
CALL = mol.Option(mol.Call(SOURCE["contract"]["K"]), SOURCE["contract"]["T"])
V, R = np.transpose(SOURCE["columns_v_r"])
POINTS: Any = {"s": np.array(SOURCE["printed_S"])[:, None], "v": V, "r": R}


def thesis_grid(scheme: Any, steps: int) -> Any:
    """Without costs, on the uniform grid, edges and unsmoothed payoff of the thesis."""
    axes = zip("svr", SOURCE["domain"], SOURCE["nodes"], strict=True)
    nodes: Any = {name: np.linspace(low, high, n + 1) for name, (low, high), n in axes}
    grid = mol.Grid(**nodes)
    edges: dict[str, Any] = {"s": (Dirichlet(0), Neumann(1)), "v": (PDE(), Dirichlet(grid["s"]))}
    system = mol.discretize(MODEL, CALL, grid, boundary=edges | {"r": (Neumann(0),) * 2}).system
    u0 = CALL.payoff(grid["s"]) + np.zeros(grid.shape)
    u = mol.integrate(system, scheme, u0, np.linspace(0, CALL.maturity, steps + 1))
    return grid.interpolate(u, POINTS)


def refined(costs: mol.Costs | None, n: int) -> Any:
    grid = mol.make_grid(MODEL, CALL, (8 * n + 1, 4 * n + 1, n + 1), **POINTS)
    with doubts():  # the costs are limited near v = 0 and near maturity
        return mol.solve(MODEL, CALL, grid=grid, steps=2 * n, costs=costs)(**POINTS)


def wang_heston_cir(report: Report) -> None:
    run: Any = report.size(
        (mol.Rannacher(mol.ModifiedCraigSneyd()), 50), (mol.ExplicitEuler(), 10_000)
    )
    coarse, fine = (refined(COSTS, n) for n in report.size((4, 6), (12, 18)))
    with_costs = fine + (fine - coarse) / (1.5**2 - 1)
    free = mol.price(MODEL, CALL, tol=report.size(0.05, 1e-3), **POINTS)
    table = {"printed": np.array(SOURCE["printed"]), "thesis grid": thesis_grid(run[0], run[1])}
    table |= {"true": free.value, "printed, costs": np.array(SOURCE["printed_costs"])}
    table |= {"true, costs": with_costs, "its error": abs(with_costs - fine)}
    rows: list[Row] = [
        {"v": V[j], "r": R[j], "s": s} | {name: x[i, j] for name, x in table.items()}
        for j, (i, s) in product(range(V.size), enumerate(SOURCE["printed_S"]))
    ]
    report.table("wang_4_1_and_4_2", rows)
    gap = abs(table["printed"] - table["true"])
    report.note(
        f"The printed values are not reproduced: gaps of {gap.min():.2f} to {gap.max():.2f}."
    )
    printed, rerun, true = (
        column(rows, name, v=0.04) for name in ("printed", "thesis grid", "true")
    )
    # At v = 0.6 the edge v_max = 1 spoils any run on that grid. At v = 0.04 it does not.
    share = abs(rerun - true) / abs(printed - true)
    report.expect("share of the printed error at v = 0.04 that the grid explains", share, high=0.5)
    report.expect("error without costs", free.error, high=report.size(0.05, 1e-3))
    report.expect("error with costs", table["its error"], high=report.size(0.5, 0.05))
    report.expect("what costs take from the holder", free.value - with_costs, low=0)


if __name__ == "__main__":
    raise SystemExit(main(wang_heston_cir))
