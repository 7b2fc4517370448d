"""American prices and Greeks by a two-stage DIRK scheme with a penalty, as in 't Hout proposes.

The scheme is L-stable, so it damps the kink that the moving exercise boundary makes at every step.
With the constraint inside each stage and graded steps, value, delta and gamma have order 2. The
same scheme is run under the other three treatments, which correct a step after it is taken.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import mol
from mol import plot
from studies.report import Report, Row, column, main


@dataclass(frozen=True)
class DIRK:
    theta: float = 1 - math.sqrt(2) / 2

    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        c, slope = self.theta * dt, system(t, u)
        y = system.solve(t + dt, c, u + (dt - c) * slope)
        return system.solve(t + dt, c, u + dt / 2 * slope + (dt / 2 - c) * system(t + dt, y))


TREATMENTS: dict[str, mol.Constraint | None] = {
    "penalty": mol.Penalty(),
    "default": None,
    "Ikonen-Toivanen": mol.IkonenToivanen(),
    "projection": mol.Projection(),
}


def dirk_penalty(report: Report) -> None:
    report.expect("order", mol.observed_order(DIRK(), nonlinear=True, uneven=True), 1.9, 2.1)
    model, put = mol.BlackScholes(0.4, r=0.02), mol.Option(mol.Put(100), 0.5, "american")
    grid = mol.make_grid(model, put, 400)
    ladder: dict[str, Any] = {"refine": "time", "grid": grid, "region": {"s": (80, 120)}}
    ladder |= {"steps": 10, "levels": report.size(3, 5), "scheme": DIRK()}
    ladder["reference"] = mol.solve(model, put, grid=grid, steps=report.size(1000, 8000))

    rows: list[Row] = []
    with report.figure("dirk_penalty", 3) as axes:
        for ax, quantity in zip(axes, ("value", "delta", "gamma"), strict=True):
            studies = {
                name: mol.convergence(
                    model, put, quantity=quantity, settings={"constraint": constraint}, **ladder
                )
                for name, constraint in TREATMENTS.items()
            }
            plot.convergence(studies, ax, slopes=[2]).set_ylabel(f"error in {quantity}")
            rows += [
                {"quantity": quantity, "treatment": name}
                | {"error": study.errors[-1], "order": study.orders.mean()}
                for name, study in studies.items()
            ]
    report.table("dirk_penalty", rows)
    report.expect("orders with the penalty", column(rows, "order", treatment="penalty"), 1.8, 2.3)
    projected = column(rows, "order", treatment="projection", quantity="value")
    report.expect("order of the value with projection", projected, 0.8, 1.2)


if __name__ == "__main__":
    raise SystemExit(main(dirk_penalty))
