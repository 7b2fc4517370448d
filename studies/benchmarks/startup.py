"""The time to import."""

import compileall
import subprocess
import sys
from functools import partial

import mol
import operators
import timesteppers
from studies.benchmarks.timing import Figures, race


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
    figures.exit()


if __name__ == "__main__":
    main()
