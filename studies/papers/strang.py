"""Strang splitting, and the instability that von Neumann's analysis predicts for it.

Each part takes a step of its own, in a palindrome, which gives order 2. The mixed derivative cannot
be solved along a line, so it is stepped explicitly. In an ADI scheme the implicit solves damp that
term. Here Crank-Nicolson leaves stiff modes undamped, so a long step is unstable.
"""

import numpy as np

import mol
from operators import Dirichlet
from studies.report import Report, Row, column, main


class Strang:
    def step(self, system: mol.System, t: float, u: np.ndarray, dt: float) -> np.ndarray:
        h = dt / 2

        def heun(t: float, u: np.ndarray) -> np.ndarray:
            slope = system.explicit(t, u)
            return u + dt / 2 * (slope + system.explicit(t + dt, u + dt * slope))

        for part in system.implicit:
            u = part.solve(t + h, h / 2, u + h / 2 * part(t, u))
        u = heun(t, u)
        for part in reversed(system.implicit):
            u = part.solve(t + dt, h / 2, u + h / 2 * part(t + h, u))
        return u


def growth(problem: mol.Problem, dt: float, steps: int, seed: int) -> float:
    """The factor by which a step multiplies a disturbance in the long run."""
    system, factors = problem.system, []
    noise = system.full(0, system.free(np.random.default_rng(seed).normal(size=problem.grid.shape)))
    for _ in range(steps):
        noise = Strang().step(system, 0.0, noise / np.linalg.norm(noise), dt)
        factors.append(np.linalg.norm(noise))
    return float(np.exp(np.log(factors[steps // 2 :]).mean()))


def strang(report: Report) -> None:
    report.expect("order", mol.observed_order(Strang(), nonlinear=True, uneven=True), 1.9, 2.1)
    # Two assets on nodes that are even in the logarithm, so that frozen coefficients are true ones.
    model, call = mol.Basket(vol=[0.3, 0.3], correlation=0.8, r=0.0), mol.Option(mol.Call(100), 1)
    nodes = np.geomspace(30, 300, report.size(41, 101))
    zero = (Dirichlet(0), Dirichlet(0))
    grid = mol.Grid(s1=nodes, s2=nodes)
    problem = mol.discretize(model, call, grid, boundary={"s1": zero, "s2": zero})
    unit = mol.max_stable_step(problem.system)

    rows: list[Row] = [
        {"dt over Euler's limit": ratio}
        | {"predicted": mol.von_neumann(problem, scheme=Strang(), dt=ratio * unit).factor}
        | {"measured": growth(problem, ratio * unit, 200, report.seed)}
        for ratio in np.geomspace(4, 100, report.size(4, 15))
    ]
    report.table("strang", rows)
    ratios, predicted, measured = (column(rows, name) for name in rows[0])
    stable = predicted <= 1 + 1e-9
    report.expect("growth where it is predicted stable", measured[stable], high=1)
    report.expect("measured over predicted growth", (measured / predicted)[~stable], 0.9, 1.1)
    longest = mol.von_neumann(problem, scheme=mol.ModifiedCraigSneyd(), dt=ratios[-1] * unit)
    report.expect(
        "modified Craig-Sneyd's factor at the longest step", longest.factor, high=1 + 1e-9
    )

    with report.figure("strang") as ax:
        ax.loglog(ratios, predicted, label="von Neumann")
        ax.loglog(ratios, measured, "o", label="measured")
        ax.set(xlabel="step over explicit Euler's limit", ylabel="growth per step")
        ax.legend()


if __name__ == "__main__":
    raise SystemExit(main(strang))
