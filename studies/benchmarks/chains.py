"""A chain of 13 strikes by 8 maturities in one call, against its options one at a time."""

import time
from typing import Any

import numpy as np

import mol
from studies.benchmarks.hard_contracts import HARD
from studies.benchmarks.timing import Figures

STRIKES = np.linspace(70, 130, 13)
MATURITIES = (1 / 12, 2 / 12, 0.25, 0.5, 0.75, 1, 1.5, 2)


def local_vol(s: Any, t: float) -> Any:
    return 0.2 + 0.05 * np.exp(-t) - 0.08 * np.tanh((s - 100) / 50)


def _chain(
    figures: Figures, name: str, model: Any, payoff: Any, style: str, state: Any, every: int = 1
) -> None:
    """Where all would take minutes, only `every` so many options are priced alone."""
    options = [mol.Option(payoff(K), T, style) for T in MATURITIES for K in STRIKES]
    sample = options[::every]
    mol.price(model, options[0], **state)
    began = time.perf_counter()
    singles = [mol.price(model, option, **state) for option in sample]
    apart = (time.perf_counter() - began) * len(options) / len(sample)
    if isinstance(model, mol.Heston) and style == "european":
        singles = [mol.exact(model, option, **state) for option in sample]

    def chain() -> Any:
        return mol.price(model, options, **state).value[::every]

    # Without a formula the single prices are the check, and they have errors of their own.
    slack = max(quote.error for quote in singles)
    together = figures.timed(name, chain, [quote.value for quote in singles], 1e-4 + slack)
    alone = f"{apart:.1f} s, from {len(sample)} of {len(options)} alone"
    figures.show(f"  {together:.2f} s against {alone}; ratio", apart / together)


def main() -> None:
    figures = Figures(__doc__)
    heston, _, state, *_ = HARD["calm American put"]
    local = mol.BlackScholes(local_vol, 0.04)
    _chain(figures, "Heston Europeans", heston, mol.Call, "european", state)
    _chain(figures, "Heston American puts", heston, mol.Put, "american", state, every=7)
    _chain(figures, "local volatility", local, mol.Call, "european", {"s": 100})
    figures.exit()


if __name__ == "__main__":
    main()
