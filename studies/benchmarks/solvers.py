"""Sparse LU against AMG for unsplit steps: one set-up and twenty implicit Euler solves."""

import time
from importlib import import_module
from typing import Any

from scipy import sparse

import mol
from studies.benchmarks.growth import CALL, CIR, HESTON

STEPS = 20
SHAPES = [
    (100, 50),
    (200, 100),
    (400, 200),
    (800, 400),
    (20, 10, 8),
    (30, 15, 12),
    (40, 20, 15),
    (60, 30, 22),
]


def run(solver: Any, matrix: sparse.csr_array, u: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    inverse = solver(matrix)
    for _ in range(STEPS):
        u = inverse(u)
    return time.perf_counter() - start, inverse


def main() -> None:
    print(f"\n{__doc__}\n  {'nodes':16}{'LU (s)':>8}{'AMG (s)':>9}{'iterations':>12}")
    import_module("pyamg")  # so that no timing includes it
    for shape in SHAPES:
        model = HESTON if len(shape) == 2 else CIR
        problem = mol.discretize(model, CALL, mol.make_grid(model, CALL, shape))
        matrix = sparse.csr_array(sparse.eye_array(problem.grid.size) - problem.matrix / STEPS)
        (lu, _), (amg, inverse) = (
            run(s, matrix, problem.u0.ravel()) for s in (mol.LU(), mol.AMG())
        )
        print(f"  {shape!s:16}{lu:8.2f}{amg:9.2f}{inverse.iterations:12}", flush=True)


if __name__ == "__main__":
    main()
