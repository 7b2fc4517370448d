"""A researcher's own work: equations from the literature, and the tests of a scheme."""

from functools import partial

import mol
from studies.benchmarks import peer
from studies.benchmarks.timing import Figures, race
from studies.equations import CASES, DATA
from studies.papers.sc2a import SC2A


def main() -> None:
    figures = Figures("price on a user's own equations")
    unit = peer.unit()
    for name, (function, tol) in CASES.items():
        value = DATA["equations"][name]["value"]
        figures.units(f"{name} to {tol:g}", partial(function, tol), value, tol, unit)

    model, call = mol.Heston(1.5, 0.04, 0.3, -0.9, 0.025), mol.Option(mol.Call(100), 1)
    problem = mol.discretize(model, call, mol.make_grid(model, call, (200, 100)))
    for scheme in mol.ModifiedCraigSneyd(), mol.Douglas(0.2), SC2A(), mol.BDF2(), mol.TRBDF2():
        (seconds,) = race(partial(mol.growth, problem, scheme, 0.01), rounds=2, seconds=0.01)
        figures.show(f"growth of {scheme} on 200x100 nodes; units", seconds / unit)
    (seconds,) = race(lambda: [check() for check in mol.testing.checks(SC2A())], rounds=2)
    figures.show("all the checks of SC2A; seconds", seconds)
    memory, plain = race(
        *(partial(mol.min_stable_theta, f) for f in (SC2A, mol.ModifiedCraigSneyd))
    )
    figures.show("min_stable_theta of SC2A over that of modified Craig-Sneyd", memory / plain)
    figures.exit()


if __name__ == "__main__":
    main()
