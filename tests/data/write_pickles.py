"""Wrote pickles_v1.pkl, when run in this folder with commit 6aabefc installed.

The file maps a name to (the pickled object, what was observed of it then). It is never rewritten:
it stands for the files that users keep.
"""

import pickle
from pathlib import Path

import numpy as np

import mol
import operators as op
import timesteppers as ts

BS, HESTON = mol.BlackScholes(0.2, 0.05, 0.01), mol.Heston(3, 0.04, 0.1, -0.5, 0.05)
PUT, SPOTS = mol.Option(mol.Put(100), 1), np.linspace(60, 140, 9)
LINE = mol.Grid(s=mol.sinh_nodes(0, 400, 41, 100, 20))
AXES = {"v": np.linspace(0, 0.5, 7), "r": np.linspace(0, 0.2, 5)}
STATE = {"s": 100, "v": 0.04, "r": 0.04, "regime": 1}


def state(model):
    return {x.name: STATE[x.name] for x in model.coordinates}


def solved(model=BS, option=PUT, **settings):
    axes = {x.name: x.nodes or (LINE.axes | AXES)[x.name] for x in model.coordinates}
    return mol.solve(model, option, **{"grid": mol.Grid(**axes), "steps": 10} | settings)


def value(model=BS, option=PUT, **settings):
    return solved(model, option, **settings)(**state(model))


def fields(quote):
    return [getattr(quote, name) for name in ("value", "error", "delta", "gamma", "vega", "theta")]


def whole(solution):
    slices = [solution, *(solution.kept[t] for t in solution.kept)]
    quotes = [fields(one.quote(**state(one.model))) for one in slices]
    return [quotes, solution.values, solution.theta, solution.time, solution.iterations]


OBSERVE = {
    "model": lambda model: value(model),
    "payoff": lambda payoff: [payoff(SPOTS), payoff.kinks, value(option=mol.Option(payoff, 1))],
    "option": lambda option: value(option=option),
    "barrier": lambda barrier: value(option=mol.Option(PUT.payoff, 1, barrier=barrier)),
    "costs": lambda costs: value(costs=costs),
    "grid": lambda grid: [grid.order, grid.max_stretch, value(grid=grid)],
    "scheme": lambda scheme: value(HESTON, mol.Option(PUT.payoff, 0.01), scheme=scheme),
    "solver": lambda solver: value(HESTON, scheme=mol.BDF2(), solver=solver),
    "iteration": lambda method: value(costs=mol.Costs(0.02, 0.002), iteration=method),
    "condition": lambda condition: value(boundary={"s": (op.PDE(), condition)}),
    "boundary": lambda boundary: boundary.impose(0.0, LINE["s"]),
    "operator": lambda operator: operator @ operator.grid["s"] ** 2,
    "quote": fields,
    "solution": whole,
    "table": lambda table: len(table.to_csv().splitlines()),
    "record": lambda record: [vars(record)[name] for name in list(vars(record))[:1]],
    "error": str,
}


def things():
    normal = mol.Diffusion({"s": (0, np.inf)}, 0, 400.0, 0.05)
    dates, used = [0.25, 0.5, 1], LINE["s"] * LINE.d("s", "s") + 1
    used.tocsr()  # this fills a cache
    return {
        "model": [
            BS,
            HESTON,
            mol.Heston(sigma=0.3, rho=0.2, r=0.02, traded_variance=True),
            mol.HestonCIR(2, 0.05, 0.3, -0.7, 0.5, 0.1, 0.2, rho_sr=0.2),
            mol.RegimeSwitching([0.2, 0.3], [[-1, 1], [2, -2]], [0.02, 0.04]),
            mol.HestonChain(HESTON, 0.04, (5, 16)),
            normal,
        ],
        "payoff": [
            *(kind(100) for kind in (mol.Call, mol.Put, mol.Digital, mol.Cash)),
            mol.Call(90) - 2 * mol.Call(100) + 1,
            mol.Payoff(np.sqrt, kinks=[100]),
        ],
        "option": [
            PUT,
            mol.Option(PUT.payoff, 1, "american", mol.KnockOut(upper=130, rebate=1)),
            mol.Option(PUT.payoff, 1, dates, mol.KnockOut(80, dates=dates)),
        ],
        "barrier": [mol.KnockOut(80, 130, 2), mol.KnockIn(80, rebate=1, dates=dates)],
        "costs": [mol.Costs(1 / 52, spot=0.002, side="writer")],
        "grid": [LINE, mol.make_grid(BS, PUT, 60, order=4, s=100)],
        "scheme": [
            mol.Theta(0.6),
            *(kind() for kind in (mol.ExplicitEuler, mol.ImplicitEuler, mol.CrankNicolson)),
            *(kind() for kind in (mol.TRBDF2, mol.BDF2, mol.CraigSneyd, mol.HundsdorferVerwer)),
            mol.Douglas(0.7),
            mol.Richardson(mol.Rannacher(mol.ModifiedCraigSneyd(), 2)),
        ],
        "solver": [mol.LU(), mol.AMG(1e-12)],
        "iteration": [mol.Newton(1e-11), mol.Picard(1e-11), mol.Linearized(0.2, mol.Picard(1e-11))],
        "condition": [op.PDE(), op.Linear(), op.Dirichlet(0.0), op.Neumann(np.zeros(1))],
        "boundary": [op.Boundary(LINE, s=(op.Dirichlet(3.0), op.Linear()))],
        "operator": [used],
        "quote": [mol.price(HESTON, PUT, s=[90, 100], v=0.04), mol.exact(BS, PUT, s=100)],
        "solution": [
            solved(HESTON, keep=[0.5]),
            solved(option=mol.Option(PUT.payoff, 1, barrier=mol.KnockIn(80)), keep=[0.3]),
            solved(option=mol.Option(PUT.payoff, 1, "american"), costs=mol.Costs(0.02, 0.002)),
        ],
        "table": [
            mol.convergence(BS, PUT, levels=2, s=100),
            mol.work_precision(BS, PUT, [mol.BDF2()], levels=2, s=100),
            mol.sweep(mol.Call, {"strike": [1, 2]}),
        ],
        "record": [
            mol.von_neumann(BS, PUT, LINE, mol.Douglas(), 0.1),
            ts.evolve(ts.System.from_matrices(-1, []), ts.BDF2(), [1.0], [0, 1], keep=[1]),
            ts.Obstacle(SPOTS),
        ],
        "error": [mol.SolverError("it failed"), mol.AccuracyWarning("it is doubtful")],
    }


if __name__ == "__main__":
    stored = {
        f"{role} {i}": (pickle.dumps(thing), OBSERVE[role](thing))
        for role, listed in things().items()
        for i, thing in enumerate(listed)
    }
    Path("pickles_v1.pkl").write_bytes(pickle.dumps(stored))
