"""Chains of American puts, with their values from far finer solves."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mol


class Chain(NamedTuple):
    """`trusted` is the likely error of each of the `values`."""

    model: Any
    options: list[mol.Option]
    state: dict[str, Any]
    values: np.ndarray
    trusted: np.ndarray

    def excess(self, found: Any, some: Any = slice(None)) -> np.ndarray:
        """The errors of prices, as far as the reference's own do not explain them."""
        return np.maximum(abs(found - self.values[some]) - self.trusted[some], 0)


def _read(entry: dict[str, Any]) -> Chain:
    model: Any
    if "heston" in entry:
        model = mol.Heston(**entry["heston"])
    else:
        terms = entry["black_scholes"]
        paid = [mol.Dividend(t, cash) for t, cash in terms["dividends"]]
        model = mol.BlackScholes(terms["vol"], terms["r"], dividends=paid)
    puts = [
        mol.Option(mol.Put(K), T, "american") for T in entry["maturities"] for K in entry["strikes"]
    ]
    state: dict[str, Any] = {name: entry[name] for name in ("s", "v") if name in entry}
    return Chain(model, puts, state, np.ravel(entry["values"]), np.ravel(entry["trusted"]))


_DATA = json.loads((Path(__file__).parents[1] / "data" / "american_chains.json").read_text("utf-8"))
MILD, WILD, WITH_DIVIDENDS = map(_read, _DATA["chains"])
