"""Wang's figures: a call under Heston and Heston-CIR, without costs and with them, and the gap."""

from typing import Any

import numpy as np

import mol
from studies import wang_heston, wang_heston_cir
from studies.report import Report, Row, doubts, main

S, V = np.linspace(40, 160, 61), np.linspace(0.01, 0.6, 60)
CASES: dict[str, Any] = {
    "Heston": (wang_heston, {}, (120, 60)),
    "Heston-CIR, r = 0.04": (wang_heston_cir, {"r": 0.04}, (80, 40, 12)),
}


def surfaces(source: Any, held: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """By spot and variance."""
    where = {"s": S[:, None], "v": V, **held}
    grid = mol.make_grid(source.MODEL, source.CALL, shape, **where)
    with doubts():  # the costs are limited near v = 0
        free, costly = (
            mol.solve(source.MODEL, source.CALL, grid=grid, steps=shape[1], costs=costs)(**where)
            for costs in (None, source.COSTS)
        )
    return {"without costs": free, "with costs": costly, "difference": free - costly}


def wang_surfaces(report: Report) -> None:
    rows: list[Row] = []
    with report.figure("wang_surfaces", 3, len(CASES), projection="3d") as axes:
        for (name, (source, held, shape)), row in zip(
            CASES.items(), axes.reshape(-1, 3), strict=True
        ):
            found = surfaces(source, held, shape)
            for ax, (title, values) in zip(row, found.items(), strict=True):
                ax.plot_surface(S[:, None], V[None, :], values, cmap="viridis")
                ax.set(title=f"{name}\n{title}", xlabel="spot", ylabel="variance")
                ax.view_init(25, -125)
            gap = found["difference"]
            i, j = np.unravel_index(gap.argmax(), gap.shape)
            rows.append({"model": name, "largest difference": gap[i, j], "s": S[i], "v": V[j]})
            report.expect(f"{name}: what costs take from the holder", gap, low=-1e-3)
    report.table("wang_surfaces", rows)


if __name__ == "__main__":
    raise SystemExit(main(wang_surfaces))
