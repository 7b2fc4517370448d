"""The two-stage AMFR-W method of González-Pinto, Hernández-Abreu and Pérez-Rodríguez.

A W-method solves with I − θΔt F′. Here one solve along each axis stands for that, and one round of
iterative refinement brings in the mixed terms. The result is an ADI scheme of order 3.
"""

import math
from dataclasses import dataclass

import numpy as np

import mol
from mol import plot
from studies.papers.race import race
from studies.report import Report, main
from timesteppers import increments


@dataclass(frozen=True)
class AMFRW:
    theta: float = (3 + math.sqrt(3)) / 6

    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        c, parts = self.theta * dt, increments(system, t, u)[1:]
        rates = [part.dt(t, u) for part in system.implicit]  # type: ignore[attr-defined]
        jacobian, rate = system.jacobian(t, u), system.dt(t, u)

        def factored(k: np.ndarray, lag: float) -> np.ndarray:
            for part, own in zip(parts, rates, strict=True):
                k = part.solve(t, c, k + c * lag * own)
            return k

        def stage(b: np.ndarray, lag: float) -> np.ndarray:
            """The k with k − c (F′ k + lag · ∂F/∂t) = b, nearly."""
            k = factored(b, lag)
            residual = b - k + c * ((jacobian @ k.ravel()).reshape(k.shape) + lag * rate)
            return factored(b + residual, lag)

        k1 = stage(dt * system(t, u), dt)
        k2 = stage(dt * system(t + 2 / 3 * dt, u + 2 / 3 * k1) - 4 / 3 * k1, -dt / 3)
        return u + 5 / 4 * k1 + 3 / 4 * k2


def amfr_w(report: Report) -> None:
    report.expect("order", mol.observed_order(AMFRW(), nonlinear=True, uneven=True), 2.9, 3.1)
    # Without splitting, a stiff mode's factor tends to 1 − 2/θ + 1/(2θ²).
    stiff = mol.amplification(AMFRW(), 0, -1e9).real
    report.expect("factor of a stiff mode, less 1 − √3", stiff - 1 + math.sqrt(3), -1e-6, 1e-6)

    studies = race(report, "amfr_w", {"AMFR-W": AMFRW()})
    report.expect("order on Heston's equation", studies["AMFR-W"].orders[-1], 2.7, 3.3)
    with report.figure("amfr_w", 2) as (left, right):
        plot.convergence(studies, left)
        plot.work_precision(studies, right)


if __name__ == "__main__":
    raise SystemExit(main(amfr_w))
