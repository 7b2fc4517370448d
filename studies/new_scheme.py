"""A scheme that the library does not ship: its order and stability, and a race with the others.

It is the two-stage W-method ROS2, with (I − θΔt F′)⁻¹ replaced by one solve along each axis.
The analysis shows that it has the amplification factor of Hundsdorfer-Verwer at the same θ.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import mol
from mol import plot
from studies.reference import heston_case
from studies.report import Report, main


@dataclass(frozen=True)
class FactoredRosenbrock:
    theta: float = 0.5

    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        c, known = self.theta * dt, [part(t, u) for part in system.implicit]

        def factored(k: np.ndarray, at: float) -> np.ndarray:
            y = u + k  # solving for u + k, and not k, takes care of the boundary data
            for part, F in zip(system.implicit, known, strict=True):
                y = part.solve(at, c, y - c * F)
            return y - u

        k1 = factored(dt * system(t, u), t + dt)
        k2 = factored(dt * system(t + dt, u + k1) - 2 * k1, t - dt)
        return u + 1.5 * k1 + 0.5 * k2


def new_scheme(report: Report) -> None:
    scheme = FactoredRosenbrock()
    report.expect("observed order", mol.observed_order(scheme), 1.9, 2.1)
    # With one part and z → −∞, the factor tends to 1 − 2/θ + 1/(2θ²), which is 1 at θ = ¼.
    stiff = abs(mol.amplification(FactoredRosenbrock(1 - math.sqrt(0.5)), 0, -1e9))
    report.expect("factor of a stiff mode at θ = 1 − 1/√2", stiff, high=1e-6)
    report.expect("least θ in 1-D", mol.min_stable_theta(FactoredRosenbrock, dims=1), 0.245, 0.255)
    z = np.ix_([-1, 0.5], [-3 + 1j, -100], [-0.2 - 2j, -10])
    ours, theirs = (mol.amplification(one, *z) for one in (scheme, mol.HundsdorferVerwer(0.5)))
    report.expect("gap to Hundsdorfer-Verwer's factor", abs(ours - theirs), high=1e-12)
    bounds = [
        {"dimensions": dims, "least stable θ": mol.min_stable_theta(FactoredRosenbrock, dims=dims)}
        for dims in report.size([2], [2, 3])
    ]
    report.table("new_scheme_stability", bounds)

    model, call, state, _ = heston_case("case_2")
    schemes: dict[str, mol.Scheme] = {
        "Douglas": mol.Douglas(),
        "MCS": mol.ModifiedCraigSneyd(),
        "HV": mol.HundsdorferVerwer(),
        "Rosenbrock": scheme,
    }
    ladder: Any = {"refine": "time", "shape": report.size((50, 25), (200, 100))}
    ladder |= {"steps": report.size(16, 64), "levels": report.size(2, 5)}
    ladder |= {"region": {"s": (70, 130)}, "v": state["v"]}
    damped = {name: mol.Rannacher(one) for name, one in schemes.items()}
    race = mol.work_precision(model, call, damped, **ladder)
    rows = [
        {"scheme": name, "steps": s.steps[-1], "error": s.errors[-1], "order": s.orders[-1]}
        | {"seconds": s.times[-1]}
        for name, s in race.items()
    ]
    report.table("new_scheme_race", rows)
    report.expect("order on Heston's equation", race["Rosenbrock"].orders[-1], 1.8, 2.2)
    with report.figure("new_scheme", 2) as (left, right):
        plot.stability_region(scheme, left, real=(-12, 6), imag=(-9, 9)).set_aspect("auto")
        plot.work_precision(race, right).legend(fontsize="x-small", loc="lower left")


if __name__ == "__main__":
    raise SystemExit(main(new_scheme))
