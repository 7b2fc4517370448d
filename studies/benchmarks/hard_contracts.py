"""`price` on contracts that have no formula: early exercise, barriers, costs and three states."""

import json
import warnings
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

import mol
from studies.benchmarks import peer
from studies.benchmarks.frontier import frontier
from studies.benchmarks.timing import Figures
from studies.honesty.contracts import Contract
from studies.honesty.references import Case, reference

DATA = Path(__file__).parents[1] / "data" / "hard_contracts.json"
DRAWN = {
    "American put": "calm American put",
    "up-and-out call": "calm up-and-out call",
    "down-and-out put, Feller violated": "index down-and-out put",
}
# From `solve` on ever finer grids, extrapolated: each value, and its likely error.
WITH_COSTS = 9.122824, 5e-6
WITH_CIR = {"American put": (7.18373, 5e-5), "up-and-out call": (5.27726, 5e-5)}


def _dates(per_year: int | None, maturity: float) -> Any:
    return per_year and np.linspace(0, maturity, round(per_year * maturity) + 1)[1:]


def _read(entry: dict[str, Any]) -> Case:
    T, levels = entry["maturity"], (entry.get("lower"), entry.get("upper"))
    payoff = {"put": mol.Put, "call": mol.Call, "cash": mol.Cash}[entry["payoff"]](entry["strike"])
    dates, watched = (_dates(entry.get(f"{key}_per_year"), T) for key in ("exercise", "watched"))
    option = mol.Option(
        payoff,
        T,
        entry.get("exercise", "european") if dates is None else dates,
        mol.KnockOut(*levels, dates=watched) if any(levels) else None,
    )
    state = {"s": entry["s"], "v": entry["v"]}
    return Case(mol.Heston(**entry["heston"]), option, state, entry["value"], entry["trusted"])


HARD = {
    f"{entry['model']} {entry['name']}": _read(entry)
    for entry in json.loads(DATA.read_text(encoding="utf-8"))["contracts"]
}


def solved(model: Any, option: mol.Option, **state: float) -> Case:
    """A contract with the value that the honesty studies would give it."""
    return Case(model, option, state, *reference(Contract(model, option, state)))


def in_units(figures: Figures, name: str, case: Case, tol: float = 1e-4) -> float:
    job = partial(mol.price, case.model, case.option, tol=tol, **case.state)
    return figures.units(name, job, case.value, tol + case.error, peer.unit())


def _one_dimension() -> dict[str, Case]:
    daily = mol.Option(mol.Call(100), 1, barrier=mol.KnockOut(upper=130, dates=_dates(252, 1)))
    model = mol.BlackScholes(0.2, 0.1)
    touch = mol.Option(mol.Cash(0), 0.5, barrier=mol.KnockOut(upper=100, rebate=15))
    digital = mol.Option(15 * mol.Digital(100), 0.5, "american")
    long_put = mol.Option(mol.Put(100), 30, "american")
    return {
        "barrier with 252 dates": solved(mol.BlackScholes(0.2, 0.04, 0.01), daily, s=100),
        "American digital": solved(model, touch, s=95)._replace(option=digital),
        "American put for 30 years": solved(mol.BlackScholes(0.05, 0.15), long_put, s=100),
    }


def _with_costs(model: mol.Heston, state: dict[str, Any]) -> mol.Quote:
    """Any spot cost is limited near v = 0. The warning about that is the equation's, and due."""
    call, costs = mol.Option(mol.Call(100), 1), mol.Costs(1 / 52, spot=0.002)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "costs were scaled down")
        return mol.price(model, call, costs=costs, **state)


def main() -> None:
    figures = Figures("price at the default tolerance, on Heston contracts that have no formula")
    units = {name: in_units(figures, name, case) for name, case in HARD.items()}
    figures.show(f"geometric mean of the {len(units)}, units", geometric_mean(units.values()))
    figures.show("worst with daily dates", max(x for name, x in units.items() if "daily" in name))
    figures.show("worst of the others", max(x for name, x in units.items() if "daily" not in name))

    for name, case in _one_dimension().items():
        in_units(figures, f"Black-Scholes {name}", case)
    calm, _, state, *_ = HARD["calm American put"]
    job, (value, error) = partial(_with_costs, calm, state), WITH_COSTS
    figures.units("calm call with costs", job, value, 1e-4 + error, peer.unit())
    cir = mol.HestonCIR(calm.kappa, calm.theta, calm.sigma, calm.rho, 0.5, 0.04, 0.1, calm.q)
    for name, estimate in WITH_CIR.items():
        case = Case(cir, HARD[f"calm {name}"].option, state | {"r": 0.03}, *estimate)
        in_units(figures, f"Heston-CIR {name} to 1e-3", case, tol=1e-3)

    shapes = [(2 * n, n) for n in (25, 50, 100, 200)]
    frontier(
        "hard_contracts", {title: (HARD[n], peer.heston, shapes) for title, n in DRAWN.items()}
    )
    figures.exit()


if __name__ == "__main__":
    main()
