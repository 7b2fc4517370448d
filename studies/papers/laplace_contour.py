"""The exponential by inverting the Laplace transform, on the Talbot contour of Trefethen, Weideman
and Schmelzer.

If the equation is linear and constant in time, u(Δt) = ∮ exp(z) U(z) dz / 2πi, and each value of
the transform U is one implicit solve with a complex shift. So one step spans the whole maturity.
With n points of the midpoint rule the error falls like 3.89⁻ⁿ, for eigenvalues near the real axis.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

import mol
from mol import plot
from studies.papers.race import STATE, heston, race
from studies.report import Report, Row, column, main


@dataclass(frozen=True)
class Talbot:
    points: int = 16

    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        n = self.points
        angle = np.arange(1, n, 2) * np.pi / n  # for real u, the lower half mirrors the upper
        cot = 1 / np.tan(0.6407 * angle)
        z = n * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
        dz = n * (0.5017 * (cot - 0.6407 * angle * (1 + cot**2)) + 0.2645j)
        transforms = [system.solve(t, dt / shift, u) / shift for shift in z]
        return 2 / n * np.tensordot(np.exp(z) * dz, transforms, 1).imag


def laplace_contour(report: Report) -> None:
    A = 400 * (np.eye(20, k=1) - 2 * np.eye(20) + np.eye(20, k=-1))
    heat, u0, counts = mol.System.from_matrices(None, [A]), np.ones(20), np.arange(6, 22, 2)
    found = [mol.integrate(heat, Talbot(n), u0, [0, 0.1]) for n in counts.tolist()]
    errors = abs(found - expm(0.1 * A) @ u0).max(axis=1)
    rate = np.exp(-np.polyfit(counts, np.log(errors), 1)[0])
    report.expect("gain per point on the heat equation", rate, 3.6, 4.2)

    spots, rows = np.linspace(70, 130, 61), list[Row]()
    truth = heston(report).solve(mol.Richardson(mol.TRBDF2()), 400)(s=spots, v=STATE["v"])
    for n in 4, 8, 12, 16, 20:
        problem, began = heston(report), time.perf_counter()
        solution = problem.solve(Talbot(n), steps=1)
        seconds = time.perf_counter() - began
        error = abs(solution(s=spots, v=STATE["v"]) - truth).max()
        rows.append({"points": n, "error": error, "seconds": seconds})
    report.table("laplace_contour", rows)
    report.expect("error on Heston's equation at 20 points", rows[-1]["error"], high=1e-6)

    with report.figure("laplace_contour", 2) as (left, right):
        left.semilogy(counts, errors, "o-", label="heat")
        left.semilogy(column(rows, "points"), column(rows, "error"), "s-", label="Heston")
        left.semilogy(counts, 3.89 ** -(1.0 * counts), "k--", label="$3.89^{-n}$")
        left.set(xlabel="points", ylabel="error")
        left.legend()
        right.plot(column(rows, "seconds"), column(rows, "error"), "s-C1", label="Talbot")
        plot.work_precision(race(report, "laplace_contour_rival", {}), right)


if __name__ == "__main__":
    raise SystemExit(main(laplace_contour))
