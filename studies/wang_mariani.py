"""Wang's table 3.2: Mariani, SenGupta and Sewell's model, with its costs as a term of our own.

The volatility y is lognormal, and is traded as the spot is.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

import mol
from studies.reference import REFERENCE
from studies.report import Report, Row, doubts, main

SOURCE = REFERENCE["wang_3_2"]
BETA, RHO, R = (SOURCE["model"][name] for name in ("beta", "rho", "r"))
COSTS = mol.Costs(**SOURCE["costs"])
CALL = mol.Option(mol.Call(SOURCE["contract"]["K"]), SOURCE["contract"]["T"])
S, VOLS = np.array(SOURCE["printed_S"], float), (0.05, 0.6)

MODEL = mol.Diffusion(
    {"s": (0, math.inf), "y": (0, math.inf)},
    drift=lambda s, y: [R * s, R * y],
    covariance=lambda s, y: [
        [(y * s) ** 2, RHO * BETA * y**2 * s],
        [RHO * BETA * y**2 * s, (BETA * y) ** 2],
    ],
    discount=R,
)


def hedging(s: Any, y: Any, u_ss: Any, u_sy: Any, u_yy: Any) -> Any:
    """What the holder pays to keep the hedges in the spot and in the volatility."""

    def turnover(by_s: Any, by_y: Any) -> Any:
        return y * jnp.sqrt((s * by_s + RHO * BETA * by_y) ** 2 + (1 - RHO**2) * (BETA * by_y) ** 2)

    spot = COSTS.intensity("spot") * s * turnover(u_ss, u_sy)
    return -spot - COSTS.intensity("variance") * y * turnover(u_sy, u_yy)


def with_costs(grid: mol.Grid, y: float, steps: int) -> Any:
    """The raw equation is ill posed at a low volatility, which only a coarse grid hides."""
    with doubts():
        return mol.solve(MODEL, CALL, grid=grid, steps=steps, terms=[hedging])(s=S, y=y)


def wang_mariani(report: Report) -> None:
    even: Any = {"s": np.linspace(0, 200, 201), "y": np.linspace(0, 1, 101)}
    wide: Any = {"s": mol.sinh_nodes(0, 3000, 201, 100, 50), "y": np.linspace(0, 3, 76)}
    table, gaps = {"S": S}, {}
    for y, nodes in zip(VOLS, (even, wide), strict=True):
        found = {
            f"vol_{y}": mol.price(MODEL, CALL, tol=1e-4, s=S, y=y).value,
            f"vol_{y}_costs": with_costs(mol.Grid(**nodes), y, report.size(50, 200)),
        }
        for name, values in found.items():
            table |= {f"printed {name}": SOURCE[name], name: values}
            gaps[name] = abs(values - SOURCE[name])
    rows: list[Row] = [{k: x[i] for k, x in table.items()} for i in range(S.size)]
    report.table("wang_3_2", rows)
    report.expect("gap to the printed vol_0.05", gaps["vol_0.05"].max(), high=0.005)
    report.expect("gap to the printed vol_0.05_costs", gaps["vol_0.05_costs"].max(), high=0.04)
    for name in "vol_0.6", "vol_0.6_costs":
        report.expect(f"{name} is not reproduced: its gaps", gaps[name], low=1)


if __name__ == "__main__":
    raise SystemExit(main(wang_mariani))
