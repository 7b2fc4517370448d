"""Two ways for an ADI scheme to take the integral of Bates's model, after in 't Hout and Toivanen.

The library puts it in the explicit part, so modified Craig-Sneyd evaluates it twice in a step. The
other way evaluates it once, extrapolates it to the middle of the step as Adams and Bashforth do,
and hands it to the scheme as a constant source. Both have order 2.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mol
from mol import plot
from studies.report import Report, main

MCS = mol.ModifiedCraigSneyd()


@dataclass
class AdamsBashforth:
    local: mol.System  # the equation without its integral
    previous: tuple[np.ndarray, float] | None = None

    def start(self) -> "AdamsBashforth":
        return AdamsBashforth(self.local)

    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        integral = system.explicit(t, u) - self.local.explicit(t, u)
        previous, self.previous = self.previous, (integral, dt)
        if previous is None:
            return MCS.step(system, t, u, dt)
        old, old_dt = previous
        middle = integral + dt / (2 * old_dt) * (integral - old)
        return MCS.step(self.local.plus(explicit=lambda t, u: middle), t, u, dt)


def jump_term(report: Report) -> None:
    r, intensity, mean, std = 0.03, 5.0, -0.05, 0.1
    heston = mol.Heston(kappa=2, theta=0.04, sigma=0.25, rho=-0.5, r=r)
    bates = replace(heston, jumps=mol.MertonJumps(intensity, mean, std))
    # What jumps leave behind without their integral: more discounting, and the compensated drift.
    with warnings.catch_warnings(action="ignore", category=mol.UnitWarning):  # they are that large
        local = replace(heston, r=r + intensity, q=intensity * np.exp(mean + std**2 / 2))
    put, where = mol.Option(mol.Put(100), 0.5), dict[str, Any](s=[90, 100, 110], v=0.04)
    grid = mol.make_grid(bates, put, report.size((60, 20), (200, 100)), **where)
    two_step = AdamsBashforth(mol.discretize(local, put, grid).system)
    schemes = {"inside MCS": mol.Rannacher(MCS), "Adams-Bashforth": mol.Rannacher(two_step)}

    studies = mol.work_precision(
        bates, put, schemes, refine="time", grid=grid, steps=32, levels=report.size(2, 5), **where
    )
    rows = [
        {"jump term": name, "steps": study.steps[-1], "error": study.errors[-1]}
        | {"order": study.orders[-1], "seconds": study.times[-1]}
        for name, study in studies.items()
    ]
    report.table("jump_term", rows)
    report.expect("orders", [row["order"] for row in rows], 1.8, 2.2)
    gaps = [
        abs(study.values[-1] - mol.exact(bates, put, **where).value) for study in studies.values()
    ]
    report.expect("gap to the formula", gaps, high=report.size(0.03, 2e-3))
    with report.figure("jump_term", 2) as (left, right):
        plot.convergence(studies, left)
        plot.work_precision(studies, right)


if __name__ == "__main__":
    raise SystemExit(main(jump_term))
