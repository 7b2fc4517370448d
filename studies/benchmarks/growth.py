"""How time and memory grow with the nodes and the steps."""

import math
import subprocess
import sys
from functools import partial

import mol
from studies.benchmarks.timing import Figures, race

HESTON = mol.Heston(2, 0.05, 0.3, -0.7, r=0.03)
CIR = mol.HestonCIR(2, 0.05, 0.3, -0.7, a=0.5, b=0.1, eta=0.2, rho_sr=0.3, rho_vr=-0.2)
CALL = mol.Option(mol.Call(100), 1)


def run(shape: tuple[int, ...], steps: int) -> None:
    model = HESTON if len(shape) == 2 else CIR
    mol.solve(model, CALL, grid=mol.make_grid(model, CALL, shape), steps=steps)


def peak_megabytes(shape: tuple[int, ...], steps: int) -> float:
    """Of a whole new process, interpreter and libraries included. It needs Linux."""
    program = (
        f"from studies.benchmarks.growth import run; run({shape}, {steps}); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", program])) * 1024 / 1e6


def main() -> None:
    figures = Figures("Ten times the nodes, in ns per node and step")
    for small, large in ((200, 100), (632, 316)), ((93, 46, 23), (200, 100, 50)):
        run(small, 1)
        times = race(partial(run, small, 50), partial(run, large, 50), rounds=2)
        a, b = (
            1e9 * t / math.prod(shape) / 50 for t, shape in zip(times, (small, large), strict=True)
        )
        figures.show(f"{a:.1f} on {small}, {b:.1f} on {large}; ratio", b / a)
    base, half, full = (peak_megabytes((n, 100, 50), 10) for n in (8, 104, 200))
    figures.show("peak MB on (200, 100, 50)", full)
    print(
        f"  B/node: {(half - base) / 0.48:.0f} in the first half, {(full - half) / 0.48:.0f} after"
    )
    figures.show("peak with 100 steps over 10", peak_megabytes((200, 100, 50), 100) / full)
    figures.exit()


if __name__ == "__main__":
    main()
