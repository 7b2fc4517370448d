"""The combination technique of Griebel, Schneider and Zenger, on Heston-CIR.

Level l = (l1, l2, l3) halves the cells of axis j lj times. The solutions on the thin grids with
|l| = n, n − 1 and n − 2, weighted by 1, −2 and 1, have an error of order n² 4⁻ⁿ. The full grid has
4⁻ⁿ, but 8ⁿ nodes for their n² 2ⁿ. The solves are independent, so any executor can run them.
"""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import product
from typing import Any

import numpy as np

import mol
from studies.report import Report, Row, column, main

MODEL = mol.HestonCIR(kappa=1.5, theta=0.04, sigma=0.3, rho=-0.7, a=0.5, b=0.04, eta=0.1)
CALL = mol.Option(mol.Call(100), 1)
STATE: dict[str, Any] = {"s": 100, "v": 0.04, "r": 0.04}
CELLS = (16, 8, 4)  # at level 0


def shape(level: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(cells * 2**k + 1 for cells, k in zip(CELLS, level, strict=True))


def value(level: tuple[int, ...], steps: int) -> float:
    grid = mol.make_grid(MODEL, CALL, shape(level), **STATE)
    return float(mol.solve(MODEL, CALL, grid=grid, steps=steps)(**STATE))


def combination(n: int, executor: Executor | None = None) -> tuple[float, int]:
    """The price at level n, and the nodes of all its grids."""
    levels = [level for level in product(range(n + 1), repeat=3) if n - 2 <= sum(level) <= n]
    found = mol.sweep(value, {"level": levels, "steps": [4 * 2**n]}, executor=executor).results
    weights = [(1, -2, 1)[n - sum(level)] for level in levels]
    return float(np.dot(weights, found)), sum(math.prod(shape(level)) for level in levels)


def sparse_grids(report: Report) -> None:
    exact, rows = mol.exact(MODEL, CALL, **STATE).value, list[Row]()
    with ThreadPoolExecutor(2) as pool:
        for n in range(report.size(3, 6)):
            price, nodes = combination(n, pool)
            rows.append({"grid": "sparse", "level": n, "nodes": nodes, "error": abs(price - exact)})
    for n in range(report.size(2, 5)):
        price, nodes = value((n, n, n), 4 * 2**n), math.prod(shape((n, n, n)))
        rows.append({"grid": "full", "level": n, "nodes": nodes, "error": abs(price - exact)})
    report.table("sparse_grids", rows)
    levels, errors = (column(rows, name, grid="sparse") for name in ("level", "error"))
    report.expect("order", -np.polyfit(levels, np.log2(errors), 1)[0], 1.6, 2.4)

    with report.figure("sparse_grids") as ax:
        for kind in "sparse", "full":
            ax.loglog(*(column(rows, x, grid=kind) for x in ("nodes", "error")), "o-", label=kind)
        ax.set(xlabel="nodes of all grids", ylabel="error")
        ax.legend()


if __name__ == "__main__":
    raise SystemExit(main(sparse_grids))
