"""What curves cost, and what an American implied volatility does."""

from functools import partial
from typing import Any

import numpy as np

import mol
from studies.benchmarks import peer
from studies.benchmarks.hard_contracts import HARD, solved
from studies.benchmarks.timing import Figures, race

CALL = mol.Option(mol.Call(100), 1)


def _smooth_rate(figures: Figures, heston: Any, state: dict[str, Any]) -> None:
    """The rate averages to the constant one, so that both have the same European price."""
    grid, exact = mol.make_grid(heston, CALL, (200, 100)), mol.exact(heston, CALL, **state).value

    def solve(model: Any) -> Any:
        return mol.solve(model, CALL, grid=grid, steps=100)(**state)

    sloped = heston.replace(r=lambda t: heston.r + 0.02 * (t - 0.5))
    figures.verify("solve on 200x100 nodes with a smooth r(t)", partial(solve, sloped), exact, 5e-3)
    constant, varying = race(partial(solve, heston), partial(solve, sloped))
    figures.show(f"  {1e3 * varying:.0f} ms; over a constant rate", varying / constant)


def _quarterly_rate(figures: Figures, heston: Any, state: dict[str, Any]) -> None:
    curve = mol.Curve([0.25, 0.5, 0.75, 1], heston.r + np.array([-0.015, -0.005, 0.005, 0.015]))
    flat, curved = (partial(mol.price, m, CALL, **state) for m in (heston, heston.replace(r=curve)))
    exact = mol.exact(heston, CALL, **state).value
    figures.verify("price with a quarterly rate curve", curved, exact, 1e-4)
    constant, varying = race(flat, curved)
    figures.show(f"  {1e3 * varying:.0f} ms; over a flat curve", varying / constant)


def _weekends(figures: Figures) -> None:
    days = np.arange(365)
    vols = np.where(days % 7 < 5, 0.25, 0.0)
    exact = mol.exact(mol.BlackScholes(np.sqrt(np.mean(vols**2)), 0.03), CALL, s=100).value
    job = partial(mol.price, mol.BlackScholes(mol.Curve((days + 1) / 365, vols), 0.03), CALL, s=100)
    figures.units("a volatility that is zero at weekends", job, exact, 1e-4, peer.unit())


def _implied(figures: Figures) -> None:
    put, vol = mol.Option(mol.Put(100), 1, "american"), 0.25
    curve = mol.Curve([0.25, 0.5, 0.75, 1], [0.03, 0.035, 0.04, 0.045])
    markets: dict[str, dict[str, Any]] = {
        "a flat rate": {"r": 0.04},
        "a curve and dividends": {
            "r": curve,
            "dividends": [mol.Dividend(t, 1) for t in (0.2, 0.7)],
        },
    }
    for name, market in markets.items():
        model = mol.BlackScholes(vol, **market)
        implied = partial(mol.implied_vol, solved(model, put, s=100).value, put, s=100, **market)
        figures.verify(f"American implied volatility with {name}", implied, vol, 1e-5)
        one, inverse = race(partial(mol.price, model, put, s=100), implied)
        figures.show(f"  {1e3 * inverse:.0f} ms; over one price", inverse / one)


def main() -> None:
    figures = Figures("Parameters that vary in time, and implied volatility")
    heston, _, state, *_ = HARD["calm American put"]
    _smooth_rate(figures, heston, state)
    _quarterly_rate(figures, heston, state)
    _weekends(figures)
    _implied(figures)
    figures.exit()


if __name__ == "__main__":
    main()
