"""Equations from the literature, each written as a user would, against independent values."""

import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.sparse import eye, kron

import mol
from studies.report import Report, Row, column, doubts, main

DATA = json.loads((Path(__file__).parent / "data" / "equations.json").read_text("utf-8"))
POSITIVE, REAL = (0, math.inf), (-math.inf, math.inf)


def uncertain_volatility(tol: float) -> mol.Quote:
    """The least that a butterfly is worth, if the volatility stays between 15% and 25%."""

    def worst(s: Any, u_ss: Any) -> Any:
        return 0.5 * (0.25**2 - 0.15**2) * s**2 * jnp.minimum(u_ss, 0)

    butterfly = mol.Option(mol.Call(90) - 2 * mol.Call(100) + mol.Call(110), 0.25)
    return mol.price(mol.BlackScholes(0.15, 0.1), butterfly, terms=[worst], tol=tol, s=100)


def uncertain_correlation(tol: float) -> mol.Quote:
    """The most that an exchange option is worth, if the correlation stays within ±0.5."""

    def best(s1: Any, s2: Any, u_s1s2: Any) -> Any:
        return jnp.maximum(0.2 * 0.2 * s1 * s2 * u_s1s2, 0)

    exchange = mol.Payoff(lambda s1, s2: np.maximum(s1 - s2, 0), states=("s1", "s2"))
    model = mol.Basket([0.2, 0.2], -0.5, r=0)
    return mol.price(model, mol.Option(exchange, 1), terms=[best], tol=tol, s1=100, s2=100)


def xva(tol: float) -> mol.Quote:
    """Default and funding, with a close-out at the risky value."""
    spreads = [lambda u: -0.012 * jnp.minimum(u, 0), lambda u: -0.042 * jnp.maximum(u, 0)]
    model = mol.Heston(1, 0.33, 0.5, -0.3, r=0.03, q=0.015)
    return mol.price(model, mol.Option(mol.Put(15), 5), terms=spreads, tol=tol, s=15, v=0.25)


def two_rates(tol: float) -> mol.Quote:
    """Bergman's hedger lends at 1% and borrows at 6%."""
    borrowing = [lambda s, u, u_s: 0.05 * jnp.maximum(s * u_s - u, 0)]
    calls = mol.Option(mol.Call(95) - 2 * mol.Call(105), 0.25)
    return mol.price(mol.BlackScholes(0.2, 0.01), calls, terms=borrowing, tol=tol, s=100)


def hhw(rho_sr: float, rho_vr: float, tol: float) -> mol.Quote:
    """Heston with a Hull-White rate."""

    def covariance(s: Any, v: Any) -> Any:
        sv, sr, vr = -0.9 * v * s, rho_sr * 0.09 * np.sqrt(v) * s, rho_vr * 0.09 * np.sqrt(v)
        return [[v * s**2, sv, sr], [sv, v, vr], [sr, vr, 0.09**2]]

    model = mol.Diffusion(
        {"s": POSITIVE, "v": POSITIVE, "r": REAL},
        lambda s, v, r: [r * s, 0.5 * (0.04 - v), 0.08 * (0.1 - r)],
        covariance,
        lambda r: r,
    )
    return mol.price(model, mol.Option(mol.Call(100), 10), tol=tol, s=[75, 100, 125], v=0.04, r=0.1)


def sabr(forward: float, vol: float, nu: float, rho: float, T: float, tol: float) -> mol.Quote:
    """With β = ½. The forward is absorbed at 0."""

    def covariance(s: Any, a: Any) -> Any:
        mixed = rho * nu * a**2 * np.sqrt(s)
        return [[a**2 * s, mixed], [mixed, nu**2 * a**2]]

    model = mol.Diffusion({"s": POSITIVE, "a": POSITIVE}, [0, 0], covariance)
    calls = [mol.Option(mol.Call(forward * math.exp(0.1 * k * T**0.5)), T) for k in (-1, 0, 1)]
    return mol.price(model, calls, tol=tol, s=forward, a=vol)


def double_heston(tol: float) -> mol.Quote:
    """Two variances, and an independent Vasicek rate."""

    def covariance(s: Any, v: Any, w: Any) -> Any:
        sv, sw = -0.7 * 0.3 * v * s, -0.3 * 0.2 * w * s
        rows = [(v + w) * s**2, sv, sw, 0], [sv, 0.3**2 * v, 0, 0], [sw, 0, 0.2**2 * w, 0]
        return [*rows, [0, 0, 0, 0.02**2]]

    model = mol.Diffusion(
        {"s": POSITIVE, "v": POSITIVE, "w": POSITIVE, "r": REAL},
        lambda s, v, w, r: [r * s, 1.5 * (0.04 - v), 0.5 * (0.02 - w), 0.2 * (0.04 - r)],
        covariance,
        lambda r: r,
    )
    return mol.price(model, mol.Option(mol.Call(100), 1), tol=tol, s=100, v=0.04, w=0.02, r=0.03)


def two_asset_jumps(tol: float) -> mol.Quote:
    """Merton's jumps, of both assets at once. Given a common factor z, they are independent."""
    mean, std, common = np.array([-0.1, 0.1]), np.array([0.17, 0.13]), 0.2**0.5 * np.array([1, -1])
    model = mol.Basket([0.12, 0.15], 0.3, r=0.05, q=0.6 * np.expm1(mean + std**2 / 2))
    worst = mol.Payoff(lambda s1, s2: np.maximum(100 - np.minimum(s1, s2), 0), states=("s1", "s2"))
    put, y = mol.Option(worst, 1), np.linspace(-6, 6, 121)

    def make(shape: tuple[int, ...]) -> mol.Problem:
        grid = mol.make_grid(mol.Basket([0.3, 0.3], 0, 0), put, shape, order=4, s1=100, s2=100)

        def jump(k: int, z: float) -> np.ndarray:
            s = grid.axes[name := grid.names[k]]
            to = np.outer(np.exp(mean[k] + std[k] * (common[k] * z + 0.8**0.5 * y)), s)
            chances = kron(np.exp(-(y**2) / 2) / np.exp(-(y**2) / 2).sum(), eye(s.size))
            return (chances @ grid.interpolation(name, to.clip(0, s[-1]))).toarray()

        nodes = zip(*np.polynomial.hermite_e.hermegauss(6), strict=True)
        after = sum(w / math.tau**0.5 * grid.kron(s1=jump(0, z), s2=jump(1, z)) for z, w in nodes)
        problem = mol.discretize(model, put, grid)
        return problem.replace(system=problem.system.plus(explicit=0.6 * (after - 1)))

    return mol.price(make, tol=tol, s1=100, s2=100)


def basket_of_four(tol: float) -> mol.Quote:
    spots: dict[str, Any] = {"s1": 100, "s2": 100, "s3": 100, "s4": 100}
    call = mol.Payoff(lambda *s: np.maximum(sum(s) / 4 - 100, 0), states=tuple(spots))
    return mol.price(mol.Basket([0.4] * 4, 0.5, r=0), mol.Option(call, 5), tol=tol, **spots)


# Each with its tolerance. The reference for the first HHW problem has only one decimal.
CASES: dict[str, tuple[Callable[[float], mol.Quote], float]] = {
    "uncertain_volatility": (uncertain_volatility, 1e-4),
    "uncertain_correlation": (uncertain_correlation, 1e-3),
    "xva": (xva, 1e-4),
    "two_rates": (two_rates, 1e-4),
    "sabr_1": (partial(sabr, 0.5, 0.5, 0.4, 0, 2), 1e-4),
    "sabr_2": (partial(sabr, 0.07, 0.4, 0.8, -0.6, 10), 1e-4),
    "two_asset_jumps": (two_asset_jumps, 1e-4),
    "hhw_1": (partial(hhw, 0.6, -0.7), 0.1),
    "hhw_2": (partial(hhw, 0, 0), 1e-2),
    "double_heston": (double_heston, 1e-2),
    "basket_of_four": (basket_of_four, 1e-2),
}


def equations(report: Report) -> None:
    rows: list[Row] = []
    for name, (function, tol) in list(CASES.items())[: report.size(-1, None)]:  # the last is slow
        entry = DATA["equations"][name]
        with doubts() as heard:
            quote = function(tol)
        miss = np.max(abs(quote.value - np.array(entry["value"])))
        rows.append(
            {"equation": name, "tol": tol, "reported": np.max(quote.error), "true": miss}
            | {"trusted": 10.0 ** -entry["decimals"] / 2, "warns": bool(heard)}
        )
    report.table("equations", rows)
    proven = column(rows, "true") - column(rows, "trusted")
    report.expect("true error over tol", column(rows, "true") / column(rows, "tol"), high=1)
    report.expect("proven error over reported", proven / column(rows, "reported"), high=1)
    report.expect("warnings", column(rows, "warns").sum(), high=0)


if __name__ == "__main__":
    raise SystemExit(main(equations))
