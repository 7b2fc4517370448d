"""Bates's model and two assets: the cost of a step, and of a price, beside QuantLib."""

from functools import partial
from typing import Any

import mol
from studies.benchmarks import peer
from studies.benchmarks.frontier import frontier
from studies.benchmarks.hard_contracts import HARD, in_units, solved
from studies.benchmarks.timing import Figures, race
from studies.honesty.contracts import TwoAssets


def main() -> None:
    figures = Figures("Jumps and two assets")
    heston, american, state, *_ = HARD["calm American put"]
    bates = heston.replace(jumps=mol.MertonJumps(0.5, -0.15, 0.2))
    put = mol.Option(american.payoff, american.maturity)

    grid = mol.make_grid(bates, put, (200, 100))
    plain, jumping = (partial(mol.solve, m, put, grid=grid, steps=100) for m in (heston, bates))
    exact = mol.exact(bates, put, **state).value
    figures.verify("Bates on 200x100 nodes, 100 steps", lambda: jumping()(**state), exact, 5e-3)
    without, with_jumps = race(plain, jumping)
    figures.show(f"  {1e3 * with_jumps:.0f} ms; over Heston", with_jumps / without)

    basket = mol.Basket([0.2, 0.3], 0.5, 0.04, [0.05, 0.02])
    swap = mol.Payoff(TwoAssets("spread call"), states=("s1", "s2"))
    wide, square = ([(aspect * n, n) for n in (12, 25, 50, 100)] for aspect in (2, 1))
    panels: dict[str, Any] = {}
    for style in "european", "american":
        case = solved(bates, mol.Option(put.payoff, 1, style), **state)
        panels[f"Bates {style.title()} put"] = case, peer.bates, wide
    for style in "european", "american":
        case = solved(basket, mol.Option(swap, 1, style), s1=100, s2=96)
        panels[f"{style.title()} exchange"] = case, peer.exchange, [*square[1:], (200, 200)]
    for name, (case, *_) in panels.items():
        in_units(figures, name, case)
    frontier("jumps_and_baskets", panels)
    figures.exit()


if __name__ == "__main__":
    main()
