"""Is the error that `price` reports honest? Random Heston contracts, against `exact`."""

import math
from typing import Any

import numpy as np

import mol
from studies.report import Report, Row, column, doubts, main

TOLERANCES = (1e-3, 1e-5)


def draw(random: np.random.Generator, index: int) -> tuple[mol.Heston, mol.Option, float]:
    """A model, an option and a variance. Every other model violates Feller's condition."""

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    while True:
        kappa, theta = log_uniform(0.2, 6), log_uniform(0.01, 0.25)
        sigma = random.uniform(0.05, 1.5)
        if (2 * kappa * theta < sigma**2) == bool(index % 2):
            break
    rho = random.choice([-1.0, 1.0]) if random.random() < 0.05 else random.uniform(-1, 1)
    r, q = random.uniform(-0.01, 0.08), random.uniform(0, 0.04)
    v, T = log_uniform(0.01, 0.25), log_uniform(1 / 365, 15)
    deviation = math.sqrt(theta * T - (v - theta) * math.expm1(-kappa * T) / kappa)
    strike = 100 * math.exp((r - q) * T + random.uniform(-3, 3) * deviation)
    payoff = (mol.Call, mol.Put, mol.Digital)[index % 3](strike)
    return mol.Heston(kappa, theta, sigma, rho, r, q), mol.Option(payoff, T), v


def honest_errors(report: Report) -> None:
    random = np.random.default_rng(report.seed)
    rows: list[Row] = []
    for index in range(report.size(6, 200)):
        model, option, v = draw(random, index)
        state: Any = {"s": 100, "v": v}
        exact = mol.exact(model, option, **state).value
        for tol in TOLERANCES:
            with doubts() as heard:
                quote = mol.price(model, option, tol=tol, **state)
            error = abs(quote.value - exact)
            rows.append(
                {"model": model, "option": option, "v": v, "tol": tol, "warns": bool(heard)}
                | {"reported": quote.error, "true": error, "honest": error <= tol or bool(heard)}
                | {"ratio": error / max(quote.error, tol)}
            )
    report.table("honest_errors", rows, show=False)
    for tol in TOLERANCES:
        honest, ratio, warns = (column(rows, k, tol=tol) for k in ("honest", "ratio", "warns"))
        report.note(f"tol = {tol:g}: {warns.sum()} of {warns.size} contracts warn")
        report.expect("share within tol, or with a warning", honest.mean(), low=0.99)
        report.expect("true error over max(reported, tol)", ratio.max(), high=3)
    report.expect("share that warn at 1e-3", column(rows, "warns", tol=1e-3).mean(), high=0.05)
    with report.figure("honest_errors") as ax:
        for tol in TOLERANCES:
            x, y = (np.maximum(column(rows, k, tol=tol), 1e-10) for k in ("reported", "true"))
            ax.loglog(x, y, ".", markersize=3, label=f"tol = {tol:g}")
        ax.axline((1e-5, 1e-5), (1e-3, 1e-3), color="0.4", linewidth=0.8)
        ax.set(xlabel="reported error", ylabel="true error")
        ax.legend(fontsize="small")


if __name__ == "__main__":
    raise SystemExit(main(honest_errors))
