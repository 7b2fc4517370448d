"""`python -m mol`: a Heston call on three grids, against its exact price."""

import math
import time

import mol


def main() -> None:
    model = mol.Heston(kappa=1.5, theta=0.04, sigma=0.3, rho=-0.9, r=0.025)
    option = mol.Option(mol.Call(100), maturity=1)
    exact = mol.exact(model, option, s=100, v=0.04).value
    print(f"{model}\n{option}, at s = 100 and v = 0.04\n", flush=True)
    print("    nodes  steps      price      exact     error  order      time")
    previous = None
    for n in (50, 100, 200):
        for steps in 3, n:  # the first run compiles the kernels or loads them, and does not count
            start = time.perf_counter()
            grid = mol.make_grid(model, option, (2 * n, n))
            value = mol.solve(model, option, grid=grid, steps=steps)(s=100, v=0.04)
        elapsed, error = time.perf_counter() - start, value - exact
        order = f"{math.log2(abs(previous / error)):.2f}" if previous else ""
        print(
            f"{f'{2 * n}x{n}':>9} {n:6} {value:10.6f} {exact:10.6f} {error:9.1e} {order:>6} "
            f"{1e3 * elapsed:6.1f} ms"
        )
        previous = error


if __name__ == "__main__":
    main()
