"""Uncertain volatility, after Pooley, Forsyth and Vetzal: Picard's iteration against Newton's.

If the volatility may be anything between two bounds, the least that an option is worth takes the
lower one where its gamma is positive, and the upper one elsewhere. That is a linear equation with
any volatility σ, plus a term for the difference.

The choice of σ does not change the solution, and Newton's method does not notice it: it finds the
sign of gamma at each node in a step or two. Picard's lags the term, and gains about the ratio of
the term to the linear diffusion in each iteration. So it is quickest if σ² is midway between the
bounds, and diverges once the upper variance exceeds 2σ².
"""

import math
from typing import Any

import jax.numpy as jnp

import mol
from mol import plot
from studies.report import Report, Row, column, main

LOW, HIGH, PUBLISHED = 0.15, 0.25, 2.2977
BUTTERFLY = mol.Option(mol.Call(90) - 2 * mol.Call(100) + mol.Call(110), 0.25)


def equation(vol: float) -> dict[str, Any]:
    def difference(s: Any, u_ss: Any) -> Any:
        return 0.5 * (jnp.where(u_ss > 0, LOW, HIGH) ** 2 - vol**2) * s**2 * u_ss

    return {"model": mol.BlackScholes(vol, r=0.1), "option": BUTTERFLY, "terms": [difference]}


def uncertain_volatility(report: Report) -> None:
    quote = mol.price(**equation(HIGH), s=100)
    report.expect("price less the published one", quote.value - PUBLISHED, -1.5e-4, 1.5e-4)

    grid = mol.make_grid(mol.BlackScholes(HIGH, 0.1), BUTTERFLY, 400)
    rows: list[Row] = []
    for vol in LOW, math.hypot(LOW, HIGH) / math.sqrt(2), HIGH:
        for iteration in mol.Newton(), mol.Picard():
            row: Row = {"vol": vol, "iteration": type(iteration).__name__}
            try:
                found = mol.solve(**equation(vol), grid=grid, steps=50, iteration=iteration)
                assert found.iterations is not None
                rows.append(row | {"value": found(s=100), "per step": found.iterations.mean()})
            except mol.SolverError:
                rows.append(row | {"value": math.nan, "per step": math.inf})
    report.table("uncertain_volatility", rows)
    newton, picard = (column(rows, "per step", iteration=name) for name in ("Newton", "Picard"))
    report.expect("Newton's iterations a step", newton, 1, 4)
    report.expect("Picard's, from the lower bound", picard[0], low=math.inf)
    report.expect(
        "Picard's from the upper bound, over those from midway", picard[2] / picard[1], 1.2
    )
    values = column(rows, "value")[column(rows, "per step") < math.inf]
    report.expect("spread of the values", values.max() - values.min(), high=1e-7)

    ladder: dict[str, Any] = {"shape": 101, "steps": 25, "levels": report.size(3, 5), "s": 100}
    studies = {
        type(iteration).__name__: mol.convergence(**equation(HIGH), iteration=iteration, **ladder)
        for iteration in (mol.Newton(), mol.Picard())
    }
    report.expect("orders", [study.orders.mean() for study in studies.values()], 1.7, 2.3)
    with report.figure("uncertain_volatility") as ax:
        plot.work_precision(studies, ax)


if __name__ == "__main__":
    raise SystemExit(main(uncertain_volatility))
