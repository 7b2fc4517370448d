"""What ten times each input costs in time and memory, and how soon too much is refused."""

import resource
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import mol
from studies.benchmarks.hard_contracts import HARD, solved
from studies.benchmarks.timing import Figures, race

CALL = mol.Option(mol.Call(100), 1)
HESTON, FLAT = HARD["calm American put"].model, mol.BlackScholes(0.2, 0.04)
Job = tuple[Callable[[], Any], Any]  # a call of `price`, and the values that it should give


def spots(count: int) -> Job:
    heston, s = HESTON, np.linspace(80, 120, count)
    every = count // 10

    def job() -> Any:
        return mol.price(heston, CALL, s=s, v=0.04).value[::every]

    return job, mol.exact(heston, CALL, s=s[::every], v=0.04).value


def dates(count: int) -> Job:
    barrier = mol.KnockOut(upper=130, dates=np.linspace(0, 1, count + 1)[1:].tolist())
    case = solved(mol.BlackScholes(0.2, 0.04), mol.Option(CALL.payoff, 1, barrier=barrier), s=100)
    return partial(mol.price, case.model, case.option, s=100), case.value


def regimes(count: int) -> Job:
    """The volatility walks from each regime to its neighbours."""
    rates = 2.0 * (np.eye(count, k=1) + np.eye(count, k=-1))
    generator = rates - np.diag(rates.sum(axis=1))
    model = mol.RegimeSwitching(np.linspace(0.1, 0.4, count), generator, 0.04)
    state: Any = {"s": 100, "regime": count // 2}
    return partial(mol.price, model, CALL, **state), mol.exact(model, CALL, **state).value


def quotes(count: int) -> Job:
    """A fit to so many strikes of one maturity."""
    strikes = np.linspace(60, 160, count)
    calls = [mol.Option(mol.Call(k), 1) for k in strikes]
    prices = mol.exact_strip(HESTON, strikes, 1, s=100, v=0.05).value
    fit = partial(mol.calibrate, HESTON, calls, parameters="v", prices=prices, s=100, v=0.04)
    return lambda: fit().state["v"], 0.05


def options(count: int) -> Job:
    calls = [mol.Option(mol.Call(k), 1) for k in np.linspace(60, 160, count)]
    return partial(mol.price, HESTON, calls, s=100, v=0.04), mol.exact(
        HESTON, calls, s=100, v=0.04
    ).value


def _wavy(count: int) -> mol.BlackScholes:
    times = np.linspace(0, 1, count + 1)[1:]
    return mol.BlackScholes(0.2, mol.Curve(times, 0.03 + 0.01 * np.sin(9 * times)))


def pillars(count: int) -> Job:
    return partial(mol.price, model := _wavy(count), CALL, s=100), mol.exact(
        model, CALL, s=100
    ).value


def _paying(count: int) -> mol.BlackScholes:
    times = np.linspace(0, 1, count + 2)[1:-1]
    return mol.BlackScholes(0.2, 0.04, dividends=[mol.Dividend(t, 4 / count) for t in times])


def dividends(count: int) -> Job:
    """In cash. A call less a put is the spot less their value and the strike's."""
    model = _paying(count)
    job = partial(mol.price, model, mol.Option(mol.Call(100) - mol.Put(100), 1), s=100)
    paid = sum(one.cash * np.exp(-0.04 * one.time) for one in model.dividends)
    return job, 100 - paid - 100 * np.exp(-0.04)


def _notional(count: int) -> mol.Contract:
    def pays(s: Any, n: Any) -> Any:
        return (n + 1) / count * np.maximum(s - 100, 0)

    turn = mol.On([0.5], lambda n, hold: hold(n=count - 1 - n))
    return mol.Contract(pays, 1, events=[turn], memory={"n": range(count)}, kinks=[100])


def layers(count: int) -> Job:
    return partial(mol.price, FLAT, _notional(count), s=100), mol.exact(FLAT, CALL, s=100).value


def kept_times(count: int) -> Job:
    def job() -> Any:
        return mol.density(FLAT, 1, keep=np.linspace(0.1, 1, count), s=100).price(CALL.payoff)

    return job, mol.exact(FLAT, CALL, s=100).value


def too_much() -> dict[str, Callable[[], Any]]:
    """Calls that are past a limit. Their arguments are built beforehand."""
    many, spots = np.linspace(0, 1, 300_001)[1:], np.linspace(80, 120, 10_000)
    fit = {"parameters": "v", "prices": many, "s": 100, "v": 0.04}
    return {
        "quotes": partial(mol.calibrate, HESTON, [CALL] * many.size, **fit),  # type: ignore[arg-type]
        "options": partial(mol.price, FLAT, [CALL] * spots.size, s=spots),
        "pillars": partial(mol.price, _wavy(10**6), CALL, s=100),
        "dividends": partial(mol.price, _paying(many.size), CALL, s=100),
        "dates": partial(mol.solve, FLAT, mol.Option(mol.Put(100), 1, many.tolist())),
        "layers": partial(mol.price, FLAT, _notional(10**7), s=100),
        "kept times": partial(mol.density, HESTON, 1, keep=many[::6], s=100, v=0.04),
    }


def peak_megabytes(job: Callable[[], Any]) -> float:
    """What a warm call allocates at most, beyond what the process holds already."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    figures = Figures(__doc__)
    usual = {spots: 100_000, quotes: 1000, options: 100, pillars: 50, dividends: 12, dates: 100}
    for make, count in (usual | {regimes: 10, layers: 20, kept_times: 250}).items():
        jobs = []
        for n in count, 10 * count:
            job, value = make(n)
            figures.verify(f"{n:,} {make.__name__}", job, value, 1e-4)
            jobs.append(job)
        few, many = race(*jobs, rounds=1, seconds=0.2)
        figures.show(f"  {few:.2f} s and {many:.2f} s; ratio", many / few)
        few, many = map(peak_megabytes, jobs)
        figures.show(f"  {few:.1f} MB and {many:.1f} MB; ratio", many / few)
    calls = too_much()
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
    for name, call in calls.items():
        began = time.perf_counter()
        try:
            call()
            figures.wrong = True
        except ValueError as refusal:
            figures.wrong |= not any(limit in str(refusal) for limit in ("mol.limits", "budget"))
        figures.show(f"too many {name}: seconds to the refusal", time.perf_counter() - began)
    figures.exit()


if __name__ == "__main__":
    main()
