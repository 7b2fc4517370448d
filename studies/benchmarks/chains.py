"""A chain of 13 strikes by 8 maturities in one call, against its options one at a time."""

import time
from functools import partial
from typing import Any

import numpy as np

import mol
from studies.benchmarks.hard_contracts import HARD
from studies.benchmarks.timing import Figures, race

STRIKES = np.linspace(70, 130, 13)
MATURITIES = (1 / 12, 2 / 12, 0.25, 0.5, 0.75, 1, 1.5, 2)


def local_vol(s: Any, t: float) -> Any:
    return 0.2 + 0.05 * np.exp(-t) - 0.08 * np.tanh((s - 100) / 50)


def main() -> None:
    figures = Figures(__doc__)
    heston, _, state, *_ = HARD["calm American put"]
    chains = {
        "Heston Europeans": (heston, mol.Call, "european", state),
        "Heston American puts": (heston, mol.Put, "american", state),
        "local volatility": (mol.BlackScholes(local_vol, 0.04), mol.Call, "european", {"s": 100}),
    }
    for name, (model, payoff, style, where) in chains.items():
        options = [mol.Option(payoff(K), T, style) for T in MATURITIES for K in STRIKES]
        mol.price(model, options[0], **where)
        began = time.perf_counter()
        singles = [mol.price(model, option, **where) for option in options]
        apart = time.perf_counter() - began
        if model is heston and style == "european":
            singles = [mol.exact(model, option, **where) for option in options]
        chain = partial(mol.price, model, options, **where)
        # Without a formula the single prices are the check, and they have errors of their own.
        slack = max(quote.error for quote in singles)
        figures.verify(name, chain, [quote.value for quote in singles], 1e-4 + slack)
        (together,) = race(chain, rounds=2, seconds=0.2)
        figures.show(f"  {together:.2f} s against {apart:.1f} s; ratio", apart / together)
    figures.exit()


if __name__ == "__main__":
    main()
