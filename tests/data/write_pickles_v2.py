"""Wrote pickles_v2.pkl, when run in this folder with commit 9f60a26 installed.

It holds what write_pickles.py lists, and the classes and fields that this release added. Like the
first file, it is never rewritten.
"""

import pickle
import runpy
from pathlib import Path

import numpy as np

import mol
import timesteppers as ts

FIRST = runpy.run_path(str(Path(__file__).with_name("write_pickles.py")))
BS, HESTON, PUT, SPOTS = (FIRST[name] for name in ("BS", "HESTON", "PUT", "SPOTS"))
solved, value, whole, fields = (FIRST[name] for name in ("solved", "value", "whole", "fields"))
PAIR = mol.Grid(s1=FIRST["LINE"].axes["s"], s2=FIRST["LINE"].axes["s"])
BEST = mol.Option(mol.Payoff(np.maximum, states=("s1", "s2")), 1)
AMERICAN = mol.Option(PUT.payoff, 1, "american")


def on_two(model, option):
    return mol.solve(model, option, grid=PAIR, steps=10)(s1=100, s2=90)


def everywhere(solution):
    """Also on both sides of each barrier, and where the holder exercises."""
    slices = [solution, *solution.kept.values()]
    quotes = [fields(one.quote(s=SPOTS + 1)) for one in slices]
    return [whole(solution), solution.times, quotes, solution.derivative("s", s=SPOTS + 1)]


def state_prices(density):
    slices = [density, *density.kept.values()]
    return [[p.time, p.values, p.marginal("s"), p.price(mol.Call(95))] for p in slices]


OBSERVE = FIRST["OBSERVE"] | {
    "curve": lambda curve: [curve(0.4), curve.integral(0.9), value(BS.replace(r=curve))],
    "dividend": lambda dividend: value(BS.replace(dividends=[dividend])),
    "jumps": lambda jumps: value(BS.replace(jumps=jumps)),
    "basket": lambda basket: on_two(basket, BEST),
    "rainbow": lambda option: on_two(mol.Basket([0.2, 0.3], 0.5, 0.05), option),
    "leveraged": lambda model: model.leverage(SPOTS, 0.05),
    "adaptive": lambda steps: [steps.tol, steps.max_step, steps.max_count],
    "constraint": lambda method: value(option=AMERICAN, constraint=method),
    "errors": lambda quote: [fields(quote), list(quote.errors.values())],
    "pieced": everywhere,
    "exercised": lambda solution: [everywhere(solution), float(solution.exercise_boundary)],
    "density": state_prices,
    "fit": lambda fit: [fit.model.vol, fit.errors["vol"], fit.residuals, str(fit.options[0])],
    "obstacle": lambda obstacle: [obstacle.at(0.0), obstacle.drift],
}


def things():
    curve, dividends = mol.Curve([0.5, 1], [0.02, 0.04]), [mol.Dividend(0.5, 2, 0.01)]
    laws = [mol.MertonJumps(0.5, -0.1, 0.2), mol.KouJumps(1, 0.3, 20, 10)]
    paying, dates = BS.replace(dividends=dividends), [0.25, 0.5, 1]
    options = [
        mol.Option(PUT.payoff, 1, barrier=mol.KnockOut(80, 130, (1, 2), window=(0.25, 0.75))),
        mol.Option(PUT.payoff, 1, barrier=mol.KnockIn(80, rebate=1, window=(0, 0.5))),
        mol.Option(PUT.payoff, 1, "american", mol.KnockIn(80)),
        mol.Option(PUT.payoff, 1, dates, mol.KnockIn(80, dates=dates)),
        mol.Option(PUT.payoff, 1, "american", exercise_from=0.5),
    ]
    edited = mol.discretize(BS, AMERICAN, FIRST["LINE"]).replace(obstacle=None)
    calls = [mol.Option(mol.Call(strike), 1) for strike in (90, 100, 110)]
    found = FIRST["things"]()
    found["model"] += [
        mol.BlackScholes(curve, curve, np.sin, dividends=dividends, jumps=laws[0]),
        HESTON.replace(theta=curve, jumps=laws[1]),
        mol.Diffusion({"s": (0, np.inf)}, 0, 400.0, breaks=[0.5], dividends=dividends),
    ]
    found["option"] += options
    return found | {
        "curve": [curve, mol.Curve.from_discounts([0.5, 1], [0.99, 0.97])],
        "dividend": dividends,
        "jumps": [*laws, mol.Jumps(0.5, np.ones_like, (-0.6, 0.4))],
        "basket": [mol.Basket([0.2, 0.3], -0.4, curve, [0, 0.01])],
        "rainbow": [BEST],
        "leveraged": [mol.fit_leverage(HESTON, 0.2, 0.1, tol=0.1, s=100, v=0.04)],
        "adaptive": [mol.Adaptive(1e-3, 0.1)],
        "constraint": [mol.Projection(), mol.IkonenToivanen(), mol.Penalty(1e6)],
        "errors": [mol.price(BS, [PUT, AMERICAN], s=[90, 100])],
        "pieced": [
            *(solved(paying, option, keep=[0.3, 0.5, 1]) for option in options),
            edited.solve(steps=10),
        ],
        "exercised": [solved(paying, AMERICAN, keep=[0.6]), solved(option=AMERICAN)],
        "density": [
            mol.density(paying, 1, grid=FIRST["LINE"], keep=[0.5], barrier=barrier, s=100)
            for barrier in (None, mol.KnockOut(80, rebate=1), mol.KnockOut(80, dates=dates))
        ],
        "fit": [mol.calibrate(BS, calls, parameters=["vol"], vols=[0.26, 0.25, 0.24], s=100)],
        "obstacle": [ts.Obstacle(SPOTS, SPOTS, 1.0, drift=0.5)],
    }


if __name__ == "__main__":
    stored = {
        f"{role} {i}": (pickle.dumps(thing), OBSERVE[role](thing))
        for role, listed in things().items()
        for i, thing in enumerate(listed)
    }
    Path("pickles_v2.pkl").write_bytes(pickle.dumps(stored))
