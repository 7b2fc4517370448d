"""A two-step ADI scheme, from its formula to its order and its stability.

SC2A, of Hundsdorfer and in 't Hout, extrapolates the slopes of two steps, and then corrects along
each axis as Douglas does. So it has order 2 with one sweep, where Craig and Sneyd need two:

    Y0 = U + Δt F + w Δt (½ (F0 − G0) − (θ − ½) Σ (Fj − Gj))
    Yj = Y(j−1) + θ Δt (Fj(t + Δt, Yj) − Fj)

The Fj are the parts at U, the Gj those a step earlier, and w is the ratio of this step to that one.
It is tempting to keep the Gj. But a nonlinear term, or exercise, gives each step a split of its
own, and slopes from two splits do not differ by a small amount. The study shows what that costs.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import mol
from mol import plot
from studies.report import Report, Row, column, main


@dataclass
class SC2A:
    theta: float = 0.75
    keeps_slopes: bool = False
    order = 2
    last: Any = field(default=None, repr=False)  # the time, u and slopes of the last step

    def start(self) -> "SC2A":
        return SC2A(self.theta, self.keeps_slopes)

    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        parts: list[Any] = [system.explicit, *system.implicit]
        F = [part(t, u) for part in parts]
        y, theta = u + dt * sum(F), 1.0  # the first step is Douglas's, and damps
        if self.last:
            (then, old, G), theta = self.last, self.theta
            G = G if self.keeps_slopes else [part(then, old) for part in parts]
            change = (F[0] - G[0]) / 2 - (theta - 0.5) * (sum(F[1:]) - sum(G[1:]))
            y = y + dt**2 / (t - then) * change
        self.last = t, u, F
        for part, slope in zip(system.implicit, F[1:], strict=True):
            y = part.solve(t + dt, theta * dt, y - theta * dt * slope)
        return y


def sc2a(report: Report) -> None:
    for check in mol.testing.checks(SC2A()):
        report.note(check())
    report.expect("least stable θ", mol.min_stable_theta(SC2A), 0.665, 0.669)

    model, put = mol.Heston(3, 0.09, 0.3, -0.5, 0.05), mol.Option(mol.Put(100), 0.5)
    grid = mol.make_grid(model, put, (60, 20))
    problem = mol.discretize(model, put, grid)
    rows: list[Row] = [
        {"theta": theta} | vars(mol.growth(problem, SC2A(theta), dt=0.5)) for theta in (0.45, 0.75)
    ]
    report.table("sc2a_growth", rows)
    report.expect("radius at θ = 0.45", column(rows, "radius", theta=0.45), low=1.05)
    report.expect("radius at θ = ¾", column(rows, "radius", theta=0.75), high=1)

    schemes = {"evaluated again": SC2A(), "kept": SC2A(keeps_slopes=True)}
    ladder: dict[str, Any] = {"refine": "time", "grid": grid, "s": 90, "v": 0.09, "steps": 40}
    ladder |= {"levels": report.size(2, 5), "costs": mol.Costs(1 / 12, 0.002)}
    race = mol.work_precision(model, put, schemes, iteration=mol.Newton(), **ladder)
    american = mol.Option(mol.Put(100), 0.5, "american")
    rows = [
        {"slopes": name, "order with costs": race[name].orders[-1]}
        | {"observed_order": mol.observed_order(scheme, nonlinear=True)}
        | {
            "American": mol.solve(model, american, grid=grid, scheme=scheme, steps=160)(
                s=90, v=0.09
            )
        }
        for name, scheme in schemes.items()
    ]
    report.table("sc2a", rows)
    report.expect("order with costs", column(rows, "order with costs")[0], 1.7, 2.3)
    report.expect("observed_order", column(rows, "observed_order") - [2, 1], -0.1, 0.1)
    penalized = mol.solve(model, american, grid=grid, steps=160, constraint=mol.Penalty())
    gaps = abs(column(rows, "American") - penalized(s=90, v=0.09))
    report.expect("American put with slopes evaluated again, against a penalty", gaps[0], high=2e-4)
    report.expect("and with slopes kept", gaps[1], low=2e-3)
    with report.figure("sc2a", 2) as (left, right):
        plot.stability_region(SC2A(), left)
        plot.convergence(race, right, slopes=[1, 2])


if __name__ == "__main__":
    raise SystemExit(main(sc2a))
