"""The time to import, and the time to compile the kernels."""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial

import mol
import operators
import timesteppers
from studies.benchmarks import peer
from studies.benchmarks.timing import Figures, race

FIRST_USE = """
import time, mol
model, call = mol.Heston(1.5, 0.04, 0.3, -0.9, 0.025), mol.Option(mol.Call(100), 1)
start = time.perf_counter()
mol.price(model, call, s=100, v=0.04)
mol.solve(model, call)
print(time.perf_counter() - start)
"""


def first_use(cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return float(subprocess.check_output([sys.executable, "-c", FIRST_USE], env=environment))


def main() -> None:
    figures = Figures("import mol against importing numpy, scipy.sparse.linalg and numba")
    # As pip would have done for an installed copy, and has done for the peers.
    for package in (mol, operators, timesteppers):
        compileall.compile_dir(package.__path__[0], quiet=1)
    ours, theirs = race(
        *(
            partial(subprocess.check_call, [sys.executable, "-c", f"import {modules}"])
            for modules in ("mol", "numpy, scipy.sparse.linalg, numba")
        ),
        rounds=15,
        seconds=0.01,
    )
    figures.show(f"{ours:.2f} s against {theirs:.2f} s; ratio", ours / theirs)

    figures = Figures("A first price and solve, in QuantLib solves of 400x200 nodes and 200 steps")
    model, call = mol.Heston(1.5, 0.04, 0.3, -0.9, 0.025), mol.Option(mol.Call(100), 1)
    (unit,) = race(partial(peer.heston, model, call, (400, 200), 200, s=100, v=0.04), rounds=2)
    with tempfile.TemporaryDirectory() as cache:
        for what in "an empty cache", "a full one":
            seconds = first_use(cache)
            figures.show(f"{seconds:.2f} s with {what}; ratio", seconds / unit)
    figures.exit()


if __name__ == "__main__":
    main()
