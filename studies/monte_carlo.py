"""Heston-CIR with a correlated rate, which has no formula: `price` against Monte Carlo.

The control variate is the same call under the model with an independent rate, on the same random
numbers. Its mean is exact. What it leaves of the Euler scheme's bias is still a few standard
errors, so each path is also run with doubled steps, and the two payouts are extrapolated.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import mol
from studies.reference import REFERENCE
from studies.report import Report, Row, column, main

SOURCE = REFERENCE["heston_cir"]
CALL = mol.Option(mol.Call(SOURCE["contract"]["K"]), SOURCE["contract"]["T"])
STATE: Any = {"s": 100, "v": SOURCE["v"], "r": SOURCE["r"]}


def euler(m: mol.HestonCIR, stride: int, paths: int, steps: int, seed: int) -> np.ndarray:
    """The discounted payoff on each path, by Euler's scheme with full truncation.

    It takes `stride` of the Brownian motion's `steps` at a time.
    """
    random, dt = np.random.default_rng(seed), stride * CALL.maturity / steps
    correlation = [[1, m.rho, m.rho_sr], [m.rho, 1, m.rho_vr], [m.rho_sr, m.rho_vr, 1]]
    mix = np.linalg.cholesky(correlation) * math.sqrt(dt / stride)
    v, r = np.full(paths, STATE["v"]), np.full(paths, STATE["r"])
    noise, interest = np.zeros((2, paths))
    for _ in range(steps // stride):
        dW, dB, dZ = mix @ random.standard_normal((stride, 3, paths)).sum(axis=0)
        variance, rate = np.maximum(v, 0), np.maximum(r, 0)
        noise += np.sqrt(variance) * dW - (variance / 2 + m.q) * dt
        v += m.kappa * (m.theta - variance) * dt + m.sigma * np.sqrt(variance) * dB
        r += m.a * (m.b - rate) * dt + m.eta * np.sqrt(rate) * dZ
        interest += (rate + np.maximum(r, 0)) / 2 * dt
    return np.exp(-interest) * CALL.payoff(STATE["s"] * np.exp(noise + interest))


def payouts(model: mol.HestonCIR, *sample: int) -> np.ndarray:
    return 2 * euler(model, 1, *sample) - euler(model, 2, *sample)


def monte_carlo(report: Report) -> None:
    independent = mol.HestonCIR(**SOURCE["params"])
    sample = (*report.size((20_000, 50), (400_000, 100)), report.seed)
    control, mean = payouts(independent, *sample), mol.exact(independent, CALL, **STATE).value
    rows: list[Row] = []
    for rho_sr, rho_vr in report.size([(0.5, -0.3)], [(0.5, -0.3), (-0.5, 0.3), (0.3, 0.3)]):
        model = replace(independent, rho_sr=rho_sr, rho_vr=rho_vr)
        paid = payouts(model, *sample)
        paid -= np.cov(paid, control)[0, 1] / control.var(ddof=1) * (control - mean)
        quote = mol.price(model, CALL, tol=report.size(2e-3, 2e-4), **STATE)
        rows.append(
            {"rho_sr": rho_sr, "rho_vr": rho_vr, "price": quote.value, "error": quote.error}
            | {
                "Monte Carlo": paid.mean(),
                "standard error": paid.std(ddof=1) / math.sqrt(paid.size),
            }
        )
    report.note(f"{sample[0]:,} paths of {sample[1]} steps. With an independent rate: {mean:.5f}")
    report.table("monte_carlo", rows)
    prices, errors = column(rows, "price"), column(rows, "standard error")
    gap = abs(prices - column(rows, "Monte Carlo")) / errors
    report.expect("gap, in standard errors", gap, high=3)
    report.expect("effect of the correlations, in standard errors", abs(prices - mean) / errors, 10)


if __name__ == "__main__":
    raise SystemExit(main(monte_carlo))
