"""Low volatility and strong carry squeeze a price into a layer of width vol² / 2|r − q|.

Grids that miss the layer agree with each other, so `price` must find it without their help.
"""

from studies.honesty.trials import scatter, summary, trials
from studies.report import Report, main


def thin_layers(report: Report) -> None:
    found = {
        name: trials(report, f"thin_{name}", report.size(8, 200))
        for name in ("american", "barrier")
    }
    report.table("thin_layers", [row for rows in found.values() for row in rows], show=False)
    report.table("thin_layers_by_kind", [summary(rows) for rows in found.values()])
    for name, rows in found.items():
        silent = [r["proven"] / max(r["reported"], r["tol"]) for r in rows if not r["warns"]]
        report.expect(f"{name}: true error over max(reported, tol), unless warned", silent, high=1)
    with report.figure("thin_layers") as ax:
        scatter(ax, found)


if __name__ == "__main__":
    raise SystemExit(main(thin_layers))
