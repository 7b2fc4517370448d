"""What ten times the spots, the dates or the regimes cost in time and memory."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import mol
from studies.benchmarks.hard_contracts import HARD, solved
from studies.benchmarks.timing import Figures, race

CALL = mol.Option(mol.Call(100), 1)
Job = tuple[Callable[[], Any], Any]  # a call of `price`, and the values that it should give


def spots(count: int) -> Job:
    heston, s = HARD["calm American put"].model, np.linspace(80, 120, count)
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


def peak_megabytes(job: Callable[[], Any]) -> float:
    """What a warm call allocates at most, beyond what the process holds already."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    figures = Figures(__doc__)
    for make, count in (spots, 100_000), (dates, 100), (regimes, 10):
        jobs = []
        for n in count, 10 * count:
            job, value = make(n)
            figures.verify(f"{n:,} {make.__name__}", job, value, 1e-4)
            jobs.append(job)
        few, many = race(*jobs, rounds=1, seconds=0.2)
        figures.show(f"  {few:.2f} s and {many:.2f} s; ratio", many / few)
        few, many = map(peak_megabytes, jobs)
        figures.show(f"  {few:.1f} MB and {many:.1f} MB; ratio", many / few)
    figures.exit()


if __name__ == "__main__":
    main()
