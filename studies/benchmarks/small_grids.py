"""Black-Scholes, whose grids are so small that the work around each step counts."""

from functools import partial

import mol
from studies.benchmarks import peer
from studies.benchmarks.hard_contracts import solved
from studies.benchmarks.timing import Figures, race

MODEL = mol.BlackScholes(0.25, 0.04, 0.01)


def _solve(option: mol.Option, nodes: int, steps: int) -> float:
    grid = mol.make_grid(MODEL, option, nodes)
    return mol.solve(MODEL, option, grid=grid, scheme=mol.Douglas(), steps=steps)(s=100)


def _seconds(option: mol.Option, nodes: int, steps: int) -> list[float]:
    """Ours, and QuantLib's."""
    theirs = partial(peer.black_scholes, MODEL, option, nodes, steps, s=100)
    return race(partial(_solve, option, nodes, steps), theirs, seconds=0.2)


def main() -> None:
    figures = Figures(__doc__)
    for exercise in "european", "american":
        put = mol.Option(mol.Put(100), 1, exercise)
        value = solved(MODEL, put, s=100).value
        figures.verify(f"{exercise} put by solve", partial(_solve, put, 800, 400), value, 1e-3)
        us, them = _seconds(put, 800, 400)
        figures.show(f"  800 nodes and 400 steps, {1e3 * us:.2f} ms; times faster", them / us)
        few, many = _seconds(put, 100, 200), _seconds(put, 100, 2200)
        figures.show(
            f"  100 nodes and 200 steps, {1e3 * few[0]:.2f} ms; times faster", few[1] / few[0]
        )
        us, them = ((b - a) / 2000 for a, b in zip(few, many, strict=True))
        figures.show(f"  a further step on 100 nodes, {1e6 * us:.2f} us; times faster", them / us)
    units = []
    for strike in range(70, 141, 5):
        case = solved(MODEL, mol.Option(mol.Put(strike), 1, "american"), s=100)
        job = partial(mol.price, MODEL, case.option, s=100)
        seconds = figures.timed(f"American put at {strike}", job, case.value, 1e-4 + case.error)
        units.append(seconds / peer.unit())
    figures.show("the median of those by price, units", sorted(units)[len(units) // 2])
    figures.show("  worst", max(units))
    figures.exit()


if __name__ == "__main__":
    main()
