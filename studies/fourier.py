"""The four Fourier routes, and one FFT for a strip of strikes: accuracy against time."""

import timeit
from functools import partial
from typing import Any

import numpy as np

import mol
from studies.reference import CASES, heston_case
from studies.report import Report, Row, column, main

ROUTES = ("lewis", "heston", "carr-madan", "shaw")


def fourier(report: Report) -> None:
    rows: list[Row] = []
    strikes = np.linspace(50, 150, 101)
    for name in CASES:
        model, call, state, published = heston_case(name)
        runs: dict[str, Any] = {
            route: partial(mol.exact, model, call, method=route, **state) for route in ROUTES
        }
        runs["FFT, 101 strikes"] = partial(mol.exact_strip, model, strikes, call.maturity, **state)
        quotes = {route: run() for route, run in runs.items()}
        values = {route: np.median(quote.value) for route, quote in quotes.items()}  # strike 100
        for route, run in runs.items():
            rows.append(
                {"case": name, "route": route, "from reference": abs(values[route] - published)}
                | {"from Lewis": abs(values[route] - values["lewis"])}
                | {"stated error": np.max(quotes[route].error)}
                | {"ms": 1e3 * min(timeit.repeat(run, number=1, repeat=report.size(1, 20)))}
            )
    report.table("fourier", rows)
    report.expect("gap to the ten-decimal reference", column(rows, "from reference"), high=1e-10)
    report.expect("gap between the routes", column(rows, "from Lewis"), high=1e-10)
    with report.figure("fourier") as ax:
        for route, marker in zip(runs, "os^vD", strict=True):
            x, y = (column(rows, key, route=route) for key in ("ms", "stated error"))
            ax.semilogy(x, y, marker, markersize=4, label=route)
        ax.set(xlabel="milliseconds", ylabel="stated error", xlim=(0, None))
        ax.legend(fontsize="x-small")


if __name__ == "__main__":
    raise SystemExit(main(fourier))
