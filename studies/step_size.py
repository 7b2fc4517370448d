"""Error against step size as θ varies, and the stability limit of explicit Euler."""

import math
from typing import Any

import numpy as np

import mol
from studies.reference import heston_case
from studies.report import Report, Row, column, main

# Each family's least stable θ for diffusion in two dimensions, and the values to try.
FAMILIES: dict[str, tuple[Any, float, list[float]]] = {
    "Douglas": (mol.Douglas, 1 / 2, [0.3, 1 / 2, 1]),
    "Craig-Sneyd": (mol.CraigSneyd, 1 / 2, [0.3, 1 / 2, 1]),
    "modified Craig-Sneyd": (mol.ModifiedCraigSneyd, 1 / 3, [0.2, 1 / 3, 1]),
    "Hundsdorfer-Verwer": (mol.HundsdorferVerwer, 1 - math.sqrt(0.5), [0.2, 0.3, 0.79]),
}
MODEL, CALL, STATE, _ = heston_case("case_2")
POINTS: Any = {"s": np.linspace(70, 130, 61), "v": STATE["v"]}


def values(grid: mol.Grid, scheme: Any, steps: int) -> Any:
    """The prices, or infinity if the run blows up."""
    try:
        return mol.solve(MODEL, CALL, grid=grid, scheme=scheme, steps=steps)(**POINTS)
    except mol.SolverError:
        return math.inf


def vary_theta(report: Report) -> None:
    grid = mol.make_grid(MODEL, CALL, report.size((60, 30), (100, 50)))
    truth = values(grid, mol.Richardson(mol.Rannacher(mol.ModifiedCraigSneyd())), 500)
    counts = np.array(report.size([8, 32, 128], [4, 8, 16, 32, 64, 128, 256, 512, 1024]))
    rows: list[Row] = []
    with report.figure("theta", 2, 2) as axes:
        for ax, (name, (family, bound, thetas)) in zip(axes, FAMILIES.items(), strict=True):
            for theta in thetas:
                scheme = mol.Rannacher(family(theta))
                errors = np.array([np.max(abs(values(grid, scheme, n) - truth)) for n in counts])
                shown = np.minimum(errors, 1e3)
                ax.loglog(CALL.maturity / counts, shown, "o-", ms=3, label=f"θ = {theta:.2g}")
                rows.append(
                    {"scheme": name, "theta": float(theta), "stable": theta >= bound}
                    | {"worst": errors.max(), f"{counts[-1]} steps": errors[-1]}
                )
            ax.set(title=name, xlabel="step $Δt$", ylabel="error in time", ylim=(1e-8, 1e2))
            ax.legend(fontsize="small", loc="lower right")
    report.table("theta", rows)
    report.expect("worst error from the bound on θ up", column(rows, "worst", stable=True), high=1)
    report.expect("worst error below the bound", column(rows, "worst", stable=False), low=10)


def explicit_limit(report: Report) -> None:
    rows: list[Row] = []
    for n in report.size([20], [20, 40, 60]):
        grid = mol.Grid(s=np.linspace(0, 200, 2 * n + 1), v=np.linspace(0, 1, n + 1))
        limit = mol.max_stable_step(mol.discretize(MODEL, CALL, grid).system)
        truth = values(grid, None, 200)
        row: Row = {"nodes": grid.shape, "limit": limit}
        row["estimate"] = 1 / ((2 * n) ** 2 + (n * MODEL.sigma) ** 2 + MODEL.r)
        for share in 0.98, 1.05:
            steps = round(CALL.maturity / (share * limit))
            row[f"error at {share}"] = np.max(abs(values(grid, mol.ExplicitEuler(), steps) - truth))
        rows.append(row)
    report.table("explicit_limit", rows)
    ratio = column(rows, "limit") / column(rows, "estimate")
    report.expect("limit over 1/(Ns² v_max + Nv² σ²/v_max + r)", ratio, 1, 1.5)
    report.expect("error just under the limit", column(rows, "error at 0.98"), high=1e-2)
    report.expect("error just over the limit", column(rows, "error at 1.05"), low=10)


def step_size(report: Report) -> None:
    vary_theta(report)
    explicit_limit(report)


if __name__ == "__main__":
    raise SystemExit(main(step_size))
