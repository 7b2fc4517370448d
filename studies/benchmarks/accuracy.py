"""Work against precision: `price` against QuantLib, plain and with Richardson extrapolation."""

import time
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import mol
from studies.benchmarks import peer
from studies.benchmarks.timing import Figures, race
from studies.reference import CASES, heston_case

FIGURE = Path(__file__).parents[1] / "output" / "work_precision.png"


def main() -> None:
    figures = Figures("price(tol=1e-4) against QuantLib on 400x200 nodes with 200 steps")
    figure = Figure(figsize=(11, 2.8), layout="constrained")
    axes = figure.subplots(1, len(CASES), sharex=True, sharey=True)
    for name, ax in zip(CASES, axes, strict=True):
        model, option, state, exact = heston_case(name)
        ours: list[Any] = []
        for tol in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
            job = partial(mol.price, model, option, tol=tol, **state)
            ours.append((abs(job().value - exact), *race(job, rounds=1, seconds=0.3)))
        plain: list[Any] = []
        for n in (25, 50, 100, 200):
            start = time.perf_counter()
            value = peer.heston(model, option, (2 * n, n), n, **state)
            plain.append((value - exact, time.perf_counter() - start))
        extrapolated = [
            ((4 * fine - coarse) / 3, first + second)
            for (coarse, first), (fine, second) in pairwise(plain)
        ]
        curves = {"molpde price": ours, "QuantLib": plain, "QuantLib, Richardson": extrapolated}
        for label, points in curves.items():
            ax.loglog([1e3 * t for _, t in points], [abs(e) for e, _ in points], "o-", label=label)
        ax.set(title=name.replace("_", " "), xlabel="time (ms)")

        us, them = race(
            partial(mol.price, model, option, tol=1e-4, **state),
            partial(peer.heston, model, option, (400, 200), 200, **state),
            rounds=2,
        )
        print(
            f"  {name}: error {ours[2][0]:.1e} in {1e3 * us:.1f} ms, against "
            f"{abs(plain[-1][0]):.1e} in {them:.2f} s ({abs(extrapolated[-1][0]):.1e} extrapolated)"
        )
        figures.check("  error", ours[2][0], 1e-4)
        figures.show("  ratio", them / us)
    axes[0].set_ylabel("error in the price")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=110)
    figures.exit()


if __name__ == "__main__":
    main()
