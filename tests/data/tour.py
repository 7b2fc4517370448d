"""Call every public function in a new process, and print what that changed in the process."""

import os
import random
import sys
import threading
import warnings

import matplotlib as mpl
import numpy as np
import scipy.sparse


def state():
    stream = np.random.get_state()  # noqa: NPY002
    return {
        "numpy's random stream": (stream[1].tolist(), stream[2:], np.random.rand),
        "Python's random stream": random.getstate(),
        "numpy's error state": np.geterr(),
        "numpy's printing": np.get_printoptions(),
        "warning filters": (list(warnings.filters), warnings.warn, warnings.showwarning),
        "the environment": dict(os.environ),
        "matplotlib's settings": dict(dict.items(mpl.rcParams)),
    }


def once():
    warnings.warn("once", stacklevel=1)


def tour(mol):
    H, BS = mol.Heston(2, 0.04, 0.3, -0.5, 0.03), mol.BlackScholes(0.2, 0.03)
    call, put = mol.Option(mol.Call(100), 1), mol.Option(mol.Put(100), 1, "american")
    x, grid = {"s": 100, "v": 0.04}, mol.make_grid(H, call, (24, 12))
    problem, costs = mol.discretize(H, call, grid), mol.Costs(1 / 52, 0.001)
    bates = H.replace(jumps=mol.MertonJumps(0.5, -0.1, 0.1))
    exchange = mol.Payoff(lambda a, b: np.maximum(a - b, 0), states=("s1", "s2"))
    calls = {
        "price": lambda: [
            mol.price(BS, call, costs=costs, tol=1e-2, s=100),
            mol.price(BS, call, terms=[lambda u: -0.01 * abs(u)], tol=1e-2, s=100),
            mol.price(bates, [call, put], tol=1e-2, **x),
            mol.price(BS, mol.products.asian(mol.Call(100), [0.5, 1]), tol=1e-2, s=100),
            mol.price(mol.Basket([0.2, 0.3], 0.5, 0), mol.Option(exchange, 1), tol=0.1, s1=9, s2=9),
        ],
        "solve": lambda: mol.solve(H, put, grid=grid, steps=3, solver=mol.AMG()).plot(),
        "sensitivity": lambda: mol.sensitivity(BS, put, "vol", tol=1e-2, s=100),
        "exact": lambda: mol.exact(bates, [call], **x),
        "exact_strip": lambda: mol.exact_strip(H, [90, 100], 1, **x),
        "implied_vol": lambda: mol.implied_vol(
            [9, 1e-200], mol.Option(mol.Call(120), 1), s=100, r=0
        ),
        "calibrate": lambda: mol.calibrate(H, call, parameters="v", vols=0.21, **x),
        "parity": lambda: mol.parity(1, [90, 110], [14, 4], [2.6, 11.6], s=100),
        "density": lambda: mol.density(BS, 1, s=100, keep=[0.01]).plot(),
        "fit_leverage": lambda: mol.fit_leverage(H, 0.2, 0.1, tol=0.1, **x),
        "tree": lambda: mol.tree(H, put, dt=0.005, dw=0.05, regimes=(1, 20), **x),
        "leland_number": lambda: mol.leland_number(H, call, grid, costs),
        "convergence": lambda: mol.convergence(BS, call, levels=2, s=100).plot(),
        "work_precision": lambda: mol.work_precision(BS, call, [mol.BDF2()], levels=2, s=100),
        "growth": lambda: mol.growth(problem, mol.BDF2(), 10.0),
        "von_neumann": lambda: mol.von_neumann(problem, mol.Douglas(), 0.1),
        "spectrum": lambda: mol.spectrum(problem, dense=10),
        "max_stable_step": lambda: mol.max_stable_step(problem),
        "amplification": lambda: mol.amplification(mol.BDF2(), -1e90),
        "min_stable_theta": lambda: mol.min_stable_theta(mol.Douglas),
        "observed_order": lambda: [mol.observed_order(mol.Douglas()), *(c() for c in checks)],
        "integrate": lambda: mol.integrate(problem.system, mol.Douglas(), problem.u0, [0, 1]),
        "sinh_nodes": lambda: mol.sinh_nodes(0, 1, 5, 0.5, 0.1),
        "sweep": lambda: mol.sweep(lambda s: mol.price(BS, call, s=s), {"s": [90, 100]}).results,
    }
    checks = mol.testing.checks(mol.Douglas(), dims=1)
    functions = {name for name in mol.__all__ if name.islower() and callable(getattr(mol, name))}
    assert functions <= {*calls, "make_grid", "discretize"}, functions - set(calls)
    background = threading.Thread(target=calls["sweep"])
    background.start()
    for one in calls.values():
        one()
    background.join()
    return calls


if __name__ == "__main__":
    assert scipy.sparse
    import matplotlib.pyplot as plt

    plt.close(plt.figure())  # which settles the backend
    np.seterr(all="raise")
    before = state()
    import mol

    calls = tour(mol)
    changed = [name for name, now in state().items() if now != before[name]]
    if sys.modules["jax"].config.jax_enable_x64:
        changed.append("jax's settings")
    shown = []
    warnings.showwarning = lambda message, *_: shown.append(message)
    for name in "sweep", "solve", "price":
        once()
        calls[name]()
    once()
    changed += ["a warning that is shown once"] * (len(shown) != 1)
    print(*changed or ["unchanged"], sep="\n")
