"""Adaptive steps on a Bermudan put, against equal steps and scipy's `solve_ivp`.

Each exercise date leaves a kink, after which the solution changes fast and then ever more slowly.
Step doubling finds that by itself. It bounds each step's error by tol, so a scheme of order p takes
about tol^(−1/(p+1)) steps, and the final error falls like tol^(p/(p+1)). But diffusion
forgets the errors made near a kink, so for today's price alone equal steps are cheaper.
"""

import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

import mol
from studies.report import Report, Row, column, main

MODEL, PUT = mol.BlackScholes(0.2, r=0.05), mol.Option(mol.Put(100), 1, exercise=[0.25, 0.5, 0.75])


def by_scipy(problem: mol.Problem, tol: float) -> tuple[np.ndarray, int]:
    """Today's values and the count of steps. Scipy sees the free unknowns, from date to date."""
    system, u, steps = problem.system, problem.u0, 0

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        return np.asarray(system.free(system(t, system.full(t, y))))

    for span in pairwise(sorted({0.0, *problem.events, problem.option.maturity})):
        jacobian = system.free(problem.matrix)
        run = solve_ivp(slope, span, system.free(u), "BDF", jac=jacobian, atol=tol, rtol=1e-13)
        u, steps = system.full(span[1], run.y[:, -1]), steps + run.t.size - 1
        if span[1] in problem.events:
            u = problem.events[span[1]](u)
    return u, steps


def by_mol(problem: mol.Problem, steps: int | mol.Adaptive) -> tuple[np.ndarray, int]:
    solution = problem.solve(mol.TRBDF2(), steps)
    return solution.values, solution.times.size - 1


def adaptive_steps(report: Report) -> None:
    problem = mol.discretize(MODEL, PUT, mol.make_grid(MODEL, PUT, report.size(100, 400)))
    truth, tols = by_scipy(problem, 1e-11)[0], np.geomspace(1e-4, 1e-8, report.size(3, 9))
    methods: dict[str, Callable[[float], tuple[np.ndarray, int]]] = {
        "Adaptive": lambda tol: by_mol(problem, mol.Adaptive(tol)),
        "equal steps": lambda tol: by_mol(problem, 4 * round(tol ** (-1 / 3))),
        "solve_ivp": lambda tol: by_scipy(problem, tol),
    }
    rows: list[Row] = []
    for name, method in methods.items():
        for tol in tols:
            began = time.perf_counter()
            values, steps = method(tol)
            row = {"method": name, "steps": steps, "seconds": time.perf_counter() - began}
            rows.append(row | {"error": abs(values - truth).max()})
    report.table("adaptive_steps", rows)
    errors, counts = (column(rows, name, method="Adaptive") for name in ("error", "steps"))
    powers = np.polyfit(np.log(tols), np.log([errors, counts]).T, 1)[0]
    report.expect("power of tol in the error", powers[0], 0.6, 0.73)
    report.expect("power of tol in the count of steps", powers[1], -0.37, -0.27)

    with report.figure("adaptive_steps", 3) as (left, *others):
        times = problem.solve(mol.TRBDF2(), mol.Adaptive(1e-5)).times
        left.stairs(np.diff(times), times, baseline=None)
        left.set(xlabel="years from today", ylabel="step", yscale="log")
        for ax, cost in zip(others, ("steps", "seconds"), strict=True):
            for name in methods:
                ax.loglog(
                    *(column(rows, x, method=name) for x in (cost, "error")), ".-", label=name
                )
            ax.set(xlabel=cost, ylabel="error")
        ax.legend(fontsize="small")


if __name__ == "__main__":
    raise SystemExit(main(adaptive_steps))
