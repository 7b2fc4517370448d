"""Wang's table 3.1, from the thesis's own set-up and converged, and the effect of v_max."""

from typing import Any

import numpy as np

import mol
from operators import PDE, Boundary, Dirichlet, Operator
from studies.reference import REFERENCE
from studies.report import Report, Row, column, doubts, main
from timesteppers import NonlinearSystem, NonlinearTerm

SOURCE = REFERENCE["wang_3_1"]
MODEL, COSTS = mol.Heston(**SOURCE["model"]), mol.Costs(**SOURCE["costs"])
CALL = mol.Option(mol.Call(SOURCE["contract"]["K"]), SOURCE["contract"]["T"])
S = np.array(SOURCE["printed_S"], float)
STEPS, DT = 9999, 1e-4


def hedging(t: float, u_ss: Any, u_sv: Any, u_vv: Any, s: Any, v: Any) -> Any:
    def turnover(by_s: Any, by_v: Any) -> Any:
        shared = s * by_s + MODEL.rho * MODEL.sigma * by_v
        return (v * (shared**2 + (1 - MODEL.rho**2) * (MODEL.sigma * by_v) ** 2)) ** 0.5

    spot = COSTS.intensity("spot") * s * turnover(u_ss, u_sv)
    return -spot - COSTS.intensity("variance") * v * turnover(u_sv, u_vv)


def set_up(
    scheme: Any, steps: int, costs: bool = False, shape: tuple[int, int] = (100, 100)
) -> dict[str, Any]:
    """The table's two columns. Each entry is read one node below its label, in s and in v.

    The thesis counts nodes and steps from 1, so it ends a cell short of its domain and a step short
    of the maturity. Its condition u_s = 1 at s_max is of first order: the last node stays one
    cell's width above its neighbour, and so obeys that neighbour's equation.
    """
    grid = mol.Grid(s=2 * np.arange(shape[0]), v=np.arange(shape[1]) / 100)
    n, r, sigma = shape[0], MODEL.r, MODEL.sigma
    obeys = np.minimum(np.arange(n), n - 2)
    s, v = grid["s"][obeys], grid["v"]

    def d(*names: str) -> Operator:
        if set(names) == {"v"}:
            return grid.d(*names)
        by_s = mol.Grid(s=grid.axes["s"]).d(*["s"] * names.count("s")).tocsr()[obeys]
        by_v = {"v": mol.Grid(v=grid.axes["v"]).d("v").tocsr()} if "v" in names else {}
        return grid.kron(s=by_s, **by_v)

    second = u_ss, u_sv, u_vv = [d("s", "s"), d("s", "v"), d("v", "v")]
    forward, upwind = (np.eye(n, k=1) - np.eye(n))[obeys] / 2, 1.0 * (v == 0)
    u_s = upwind * grid.kron(s=forward) + (1 - upwind) * d("s")
    L = v * s**2 / 2 * u_ss + MODEL.rho * sigma * v * s * u_sv + sigma**2 * v / 2 * u_vv
    L += r * s * u_s + r * v * d("v") - r * d()
    edges = Boundary(grid, s=(Dirichlet(0), PDE()), v=(PDE(), Dirichlet(grid["s"])))
    system: mol.System = mol.System.from_operator(L, edges)
    if costs:
        system = NonlinearSystem(system, NonlinearTerm(hedging, second, [s, v]))
    u0 = edges.impose(0, CALL.payoff(grid["s"]) + np.zeros(grid.shape))
    u = mol.integrate(system, scheme, u0, np.linspace(0, STEPS * DT, steps + 1))
    return {f"V_{V}": grid.interpolate(u, {"s": S - 2, "v": V - 0.01}) for V in (0.05, 0.6)}


def converged(costs: mol.Costs | None, tol: float) -> mol.Quote:
    """The PDE's own values at the same points, on a domain that is wide enough."""
    where: Any = {"s": S - 2, "v": [[0.04], [0.59]]}
    if costs is None:
        return mol.exact(MODEL, CALL, **where)
    with doubts():  # the costs are limited near v = 0
        return mol.price(MODEL, CALL, costs=costs, tol=tol, **where)


def wang_heston(report: Report) -> None:
    split = mol.Rannacher(mol.ModifiedCraigSneyd())
    for suffix, costs in ("", None), ("_costs", COSTS):
        run: Any = (split, 200) if costs and report.quick else (mol.ExplicitEuler(), STEPS)
        found = set_up(run[0], run[1], bool(costs))
        true = converged(costs, report.size(0.1, 1e-2))
        table = {"S": S}
        for (V, values), limit in zip(found.items(), true.value, strict=True):
            table |= {f"printed {V}": SOURCE[V + suffix], f"set-up {V}": values, f"true {V}": limit}
        rows: list[Row] = [{k: x[i] for k, x in table.items()} for i in range(S.size)]
        report.table(f"wang_3_1{suffix}", rows)
        report.note(f"The true values have errors of at most {true.error.max():.1g}.")
        for V, values in found.items():
            gap = abs(values - SOURCE[V + suffix]).max()
            report.expect(f"gap to the printed {V}{suffix}", gap, high=0.004)

    exact, rows = converged(None, 0).value[:, 10], []
    for shape in (100, 100), (100, 200), (300, 200):
        found = set_up(split, 50, shape=shape)
        low, high = (values[10] for values in found.values())
        top = {"s_max": 2 * (shape[0] - 1), "v_max": (shape[1] - 1) / 100}
        rows.append(top | {"at (98, 0.04)": low, "at (98, 0.59)": high})
    report.table("wang_v_max", [*rows, dict(zip(rows[0], ["exact", None, *exact], strict=True))])
    excess = column(rows, "at (98, 0.59)") - exact[1]
    report.expect("excess at (98, 0.59) on the thesis's domain", excess[0], low=20)
    report.expect("what the widest domain leaves of it", abs(excess[-1] / excess[0]), high=0.05)


if __name__ == "__main__":
    raise SystemExit(main(wang_heston))
