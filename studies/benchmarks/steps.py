"""The whole of `solve`, assembly included, against QuantLib on the same nodes and steps."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import mol
from studies.benchmarks import peer
from studies.benchmarks.timing import Figures, race
from studies.reference import heston_case


@dataclass(frozen=True)
class UsersHundsdorferVerwer:
    theta: float = 0.5 + math.sqrt(3) / 6
    pure = True

    def step(self, system: Any, t: float, u: Any, dt: float) -> Any:
        c, f = self.theta * dt, system(t, u)
        y = y0 = u + dt * f
        for part in system.implicit:
            y = part.solve(t + dt, c, y - c * part(t, u))
        z = y0 + dt / 2 * (system(t + dt, y) - f)
        for part in system.implicit:
            z = part.solve(t + dt, c, z - c * part(t + dt, y))
        return z


def main() -> None:
    figures = Figures("solve against QuantLib, in ns per node and step")
    heston, option, state, _ = heston_case("case_2")
    cir = mol.HestonCIR(1.5, 0.04, 0.3, -0.9, a=0.5, b=0.025, eta=0.1, rho_sr=0.3)
    mcs, hv = partial(peer.heston, scheme="MCS"), partial(peer.heston, scheme="HV")
    runs: list[tuple[Any, ...]] = [
        (heston, mol.ModifiedCraigSneyd(), mcs, (200, 100), 100),
        (heston, UsersHundsdorferVerwer(), hv, (200, 100), 100),
        (heston, mol.ModifiedCraigSneyd(), mcs, (400, 200), 200),
        (cir, mol.HundsdorferVerwer(), peer.heston_hull_white, (80, 40, 30), 50),
    ]
    for model, scheme, engine, shape, steps in runs:

        def ours(
            model: Any = model, scheme: Any = scheme, shape: Any = shape, steps: int = steps
        ) -> None:
            grid = mol.make_grid(model, option, shape)
            mol.solve(model, option, grid=grid, scheme=scheme, steps=steps)

        ours()
        times = race(ours, partial(engine, heston, option, shape, steps, **state))
        us, them = (1e9 * t / math.prod(shape) / steps for t in times)
        label = f"{type(scheme).__name__} on {shape}, {steps} steps, {us:.1f} against {them:.0f}"
        figures.show(f"{label}; ratio", them / us)

    # An MCS step reads or writes a grid-sized array 31 times, and a copy does so twice.
    arrays = np.ones((16, 400 * 200))

    def copy() -> None:
        for i in range(16):
            arrays[i] = arrays[i - 5]

    moving = 1e9 * race(copy)[0] / arrays.size * 31 / 2
    print(f"  just moving the data of an MCS step on (400, 200): {moving:.1f}")
    figures.exit()


if __name__ == "__main__":
    main()
