"""Heston with Feller's condition violated, and the leverage that reprices a local volatility."""

from typing import Any

import numpy as np

import mol
from studies.report import Report, Row, column, main

RATES: dict[str, Any] = {"r": 0.03, "q": 0.01}
DEVIATIONS = np.linspace(-1.5, 1.5, 7)


def local_vol(s: np.ndarray, t: float) -> np.ndarray:
    return 0.2 + 0.02 * t - 0.1 * np.tanh(2 * np.log(s / 100))


def smile(model: Any, maturities: list[float], tol: float, **state: Any) -> np.ndarray:
    """Implied volatilities, by maturity and by the strike's deviations from the forward."""
    calls = [
        mol.Option(mol.Call(100 * np.exp(0.02 * T + z * 0.22 * np.sqrt(T))), T)
        for T in maturities
        for z in DEVIATIONS
    ]
    prices = mol.price(model, calls, tol=tol, **state).value
    return np.reshape(mol.implied_vol(prices, calls, s=100, **RATES), (len(maturities), -1))


def leverage(report: Report) -> None:
    maturities, tol = [0.25, 0.5, 1, 2], report.size(5e-3, 1e-3)
    wanted = smile(mol.BlackScholes(local_vol, **RATES), maturities, 1e-4, s=100)
    rows: list[Row] = []
    for kappa, sigma in report.size([(1.5, 0.8)], [(2, 0.5), (1, 1.0), (1.5, 0.8)]):
        heston = mol.Heston(kappa, 0.04, sigma, -0.7, **RATES)
        fitted = mol.fit_leverage(heston, local_vol, 2, s=100, v=0.04)
        found = smile(fitted, maturities, tol, s=100, v=0.04)
        rows += [
            {"2κθ/σ²": 2 * kappa * 0.04 / sigma**2, "maturity": T, "error": error}
            for T, error in zip(maturities, abs(found - wanted).max(axis=1), strict=True)
        ]
    report.table("leverage", rows)
    report.expect("error in implied volatility", column(rows, "error"), high=5e-4)

    s = np.linspace(60, 160, 200)
    with report.figure("leverage", 2) as (left, right):
        for T, line, dots in zip(maturities, wanted, found, strict=True):
            (drawn,) = left.plot(s, fitted.leverage(s, T), label=f"t = {T:g}")
            right.plot(DEVIATIONS, line, color=drawn.get_color())
            right.plot(DEVIATIONS, dots, "o", color="black", ms=2.5)
        left.set(xlabel="spot", ylabel="leverage")
        left.legend(frameon=False, fontsize="small")
        right.set(xlabel="strike, in deviations", ylabel="implied volatility")


if __name__ == "__main__":
    raise SystemExit(main(leverage))
