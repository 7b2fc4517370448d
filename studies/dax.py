"""Heston and Bates, fitted to the implied volatilities of the DAX on 5 July 2002."""

from typing import Any

import numpy as np

import mol
from studies.reference import EXTENSIONS
from studies.report import Report, column, main

DAX = EXTENSIONS["dax_2002"]
SPOT, VOLS = DAX["s"], np.array(DAX["vols_by_strike"])
DAYS = (np.array(DAX["days"]) + 3) // 7 * 7  # the published fit rounds the expiries to weeks
RATES = mol.Curve.from_zero_rates(DAYS / 365, np.interp(DAYS, DAX["days"], DAX["zero_rates"]))
CALLS = [[mol.Option(mol.Call(strike), days / 365) for days in DAYS] for strike in DAX["strikes"]]

NAMES = ["kappa", "theta", "sigma", "rho", "v"]
STARTS = [(1, 0.1, 0.5, -0.5, 0.1), (5, 0.04, 1, 0, 0.04), (0.2, 0.3, 2, -0.9, 0.3)]


def fit_heston(start: tuple[float, ...] = STARTS[0]) -> Any:
    kappa, theta, sigma, rho, v = start
    model = mol.Heston(kappa, theta, sigma, rho, RATES)
    return mol.calibrate(model, CALLS, vols=VOLS, parameters=NAMES, s=SPOT, v=v)


def fit_bates() -> Any:
    model = mol.Heston(1, 0.1, 0.5, -0.5, RATES, jumps=mol.MertonJumps(0.5, -0.1, 0.1))
    names = [*NAMES, "intensity", "mean", "std"]
    return mol.calibrate(model, CALLS, vols=VOLS, parameters=names, s=SPOT, v=0.1)


def squared_error(fit: Any) -> float:
    """In points of volatility."""
    return float(np.sum((100 * fit.residuals) ** 2))


def dax(report: Report) -> None:
    hestons = [fit_heston(start) for start in STARTS[: report.size(1, 3)]]
    fits = {"Heston": hestons[0], "Bates": fit_bates()}
    rows = [
        {"model": model, "parameter": name, "value": value, "standard error": fit.errors[name]}
        for model, fit in fits.items()
        for name, value in fit.parameters.items()
    ]
    report.table("dax_parameters", rows)
    report.expect("Heston's squared error", list(map(squared_error, hestons)), 176.2, 178.2)
    report.expect("Bates's squared error", squared_error(fits["Bates"]), high=39)
    with report.figure("dax", 2) as axes:
        for ax, (model, fit) in zip(axes, fits.items(), strict=True):
            fit.plot(ax).set(title=model, ylim=(0.2, 0.7))

    # The models agree on the quoted Europeans far better than on what depends on the path.
    contracts = {
        "European put": mol.Option(mol.Put(4400), 1),
        "American put": mol.Option(mol.Put(4400), 1, "american"),
        "down-and-out put": mol.Option(mol.Put(4400), 1, barrier=mol.KnockOut(3400)),
    }
    rows, tol = [], report.size(1.0, 0.05)
    for model, fit in fits.items():
        for name, option in contracts.items():
            quote = mol.price(fit.model, option, tol=tol, **fit.state)
            rows.append(
                {"model": model, "option": name, "value": quote.value, "error": quote.error}
            )
    report.table("dax_prices", rows)
    european, american, barrier = (column(rows, "value", option=name) for name in contracts)
    exact = [mol.exact(f.model, contracts["European put"], **f.state).value for f in fits.values()]
    report.expect("error of the European put", abs(european - exact), high=tol)
    report.expect("premium for early exercise", american - european, low=0)
    report.expect("the barrier's share of the European put", barrier / european, 0, 1)


if __name__ == "__main__":
    raise SystemExit(main(dax))
