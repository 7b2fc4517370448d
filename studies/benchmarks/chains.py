"""Chains of 13 strikes by 8 maturities: in one call, and one option at a time."""

from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

import mol
from studies.benchmarks import peer
from studies.benchmarks.timing import Figures, race
from studies.honesty.chains import MILD, WILD, WITH_DIVIDENDS, Chain
from studies.report import doubts

TOL = 1e-4


def local_vol(s: Any, t: float) -> Any:
    return 0.2 + 0.05 * np.exp(-t) - 0.08 * np.tanh((s - 100) / 50)


def _run(figures: Figures, job: Callable[[], Any]) -> tuple[Any, float]:
    """The result, which must come with no warning, and the units that a second run takes."""
    with doubts() as heard:
        found, (seconds,) = job(), race(job, rounds=1, seconds=0.01)
    figures.wrong |= bool(heard)
    for warning in heard:
        print(f"    WARNS: {warning.message}", flush=True)
    return found, seconds / peer.unit()


def _chain(figures: Figures, name: str, chain: Chain) -> list[float]:
    """Show both ways, and return the units of each option alone."""
    price = partial(mol.price, chain.model, **chain.state)
    quote, together = _run(figures, partial(price, chain.options))
    quotes, alone = zip(*(_run(figures, partial(price, o)) for o in chain.options), strict=True)
    found = np.array([quote.value, [one.value for one in quotes]])
    figures.check(f"{name}, error beyond the reference's", chain.excess(found).max(), TOL)
    figures.show("  in one call, units", together)
    figures.show("  one at a time, units", sum(alone))
    return list(alone)


def _calls(model: Any, state: dict[str, Any], reference: Callable[..., mol.Quote]) -> Chain:
    calls = [mol.Option(mol.Call(o.payoff.kinks[0]), o.maturity) for o in MILD.options]
    quotes = [reference(model, call, **state) for call in calls]
    return Chain(model, calls, state, *np.array([(q.value, q.error) for q in quotes]).T)


def _implied(figures: Figures, chain: Chain) -> None:
    """Of prices that are too near their bounds, the volatility is not determined."""
    model, s = chain.model, chain.state["s"]
    market = {"s": s, "r": model.r, "dividends": model.dividends}
    job = partial(mol.implied_vol, chain.values, chain.options, **market)
    with doubts():
        vols, (seconds,) = job(), race(job, rounds=1, seconds=0.01)
    clear = chain.values - [option.payoff(s) for option in chain.options] > 0.05
    figures.check("  its implied volatilities, error", abs(vols - model.vol)[clear].max(), TOL)
    figures.show("  units", seconds / peer.unit())


def _index(figures: Figures) -> None:
    """Out of the money, from four days to three years. At this spot `tol` asks for seven digits."""
    model, s, v = mol.Heston(3, 0.06, 0.9, -0.75, 0.005, 0.018), 1300, 0.02
    options = [
        mol.Option((mol.Put if z < 0 else mol.Call)(s * np.exp(0.2 * z * np.sqrt(T))), T)
        for T in np.geomspace(4 / 365, 3, 15)
        for z in np.linspace(-6, 3, 64)
    ]
    quote, units = _run(figures, partial(mol.price, model, options, s=s, v=v))
    error = abs(quote.value - mol.exact(model, options, s=s, v=v).value).max()
    figures.check(f"{len(options)} Europeans on an index, error", error, TOL)
    figures.show("  in one call, units", units)


def main() -> None:
    figures = Figures(__doc__)
    _chain(figures, "Heston calls", _calls(MILD.model, MILD.state, mol.exact))
    local = _calls(mol.BlackScholes(local_vol, 0.04), {"s": 100}, partial(mol.price, tol=TOL / 10))
    _chain(figures, "calls under a local volatility", local)
    alone = _chain(figures, "Heston American puts, mild", MILD)
    alone += _chain(figures, "Heston American puts, wild", WILD)
    figures.show(f"the {len(alone)} alone, geometric mean of units", geometric_mean(alone))
    figures.show("  worst", max(alone))
    _chain(figures, "American puts with cash dividends", WITH_DIVIDENDS)
    _implied(figures, WITH_DIVIDENDS)
    _index(figures)
    figures.exit()


if __name__ == "__main__":
    main()
