"""Runge-Kutta-Legendre super-time-stepping, after Meyer, Balsara and Aslam.

A step of s explicit stages is stable (s² + s − 2)/4 times as far as explicit Euler, so the work
grows only with the square root of the stiffness. It solves nothing, and has order 2.
"""

import math
from dataclasses import dataclass

import numpy as np

import mol
from mol import plot
from studies.papers.race import race
from studies.report import Report, main


@dataclass(frozen=True)
class RKL2:
    stages: int | None = None  # by default, the fewest that are stable

    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        radius = abs(system.jacobian(t, u)).sum(axis=1).max()  # Gershgorin's bound
        s = self.stages or max(math.ceil((math.sqrt(9 + 8 * dt * radius) - 1) / 2), 2)
        b = [1 / 3, 1 / 3, *((j * j + j - 2) / (2 * j * (j + 1)) for j in range(2, s + 1))]
        h, first = 4 * dt / (s * s + s - 2), system(t, u)
        older, old, at = u, u + h / 3 * first, t + h / 3
        for j in range(2, s + 1):  # the recurrence of Legendre's polynomials
            mu, nu = (2 * j - 1) / j * b[j] / b[j - 1], (1 - j) / j * b[j] / b[j - 2]
            slope = system(at, old) - (1 - b[j - 1]) * first
            older, old = old, u + mu * (old - u + h * slope) + nu * (older - u)
            at = t + h * (j * j + j - 2) / 4
        return old


def super_steps(report: Report) -> None:
    report.expect("order", mol.observed_order(RKL2(5), nonlinear=True, uneven=True), 1.9, 2.1)
    decay = mol.System.from_matrices([[-1.0]], [])
    reach = [mol.max_stable_step(decay, RKL2(s)) / ((s * s + s - 2) / 2) for s in (4, 10, 20)]
    report.expect("stable step over (s² + s − 2)/2", reach, 0.999, 1.001)
    factors = mol.amplification(RKL2(), -np.geomspace(0.1, 1000, 30))
    report.expect("factor with the stages chosen", abs(factors), high=1)

    studies = race(report, "super_steps", {"RKL2": RKL2()})
    report.expect("order on Heston's equation", studies["RKL2"].orders[-1], 1.8, 2.3)
    with report.figure("super_steps", 2) as (left, right):
        plot.stability_region(RKL2(10), left, real=(-60, 5), imag=(-10, 10)).set_aspect("auto")
        left.set_title("10 stages")
        plot.work_precision(studies, right)


if __name__ == "__main__":
    raise SystemExit(main(super_steps))
