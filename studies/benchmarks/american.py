"""Clarke and Parrott's American put, against QuantLib."""

from functools import partial

import mol
from studies.benchmarks import peer
from studies.benchmarks.timing import Figures, race
from studies.reference import REFERENCE


def main() -> None:
    figures = Figures("American price(tol=1e-4) against QuantLib on 400x200 nodes with 200 steps")
    case = REFERENCE["clarke_parrott_v0625"]
    parameters = dict(case["params"])
    v, spots = parameters.pop("v0"), [point["S"] for point in case["points"]]
    model, option = mol.Heston(**parameters), mol.Option(mol.Put(10), 0.25, "american")
    five = partial(mol.price, model, option, tol=1e-4, s=spots, v=v)
    theirs = partial(peer.heston, model, option, (400, 200), 200, s=10, v=v)
    figures.check("largest error at the five spots", abs(five().value - case["values"]).max(), 1e-4)
    one, all_five, them = race(partial(five, s=10), five, theirs)
    print(f"  QuantLib at s = 10: error {abs(theirs() - case['values'][2]):.1e} in {them:.2f} s")
    figures.show(f"s = 10 in {1e3 * one:.0f} ms; ratio", them / one)
    figures.show(f"all five spots in {1e3 * all_five:.0f} ms; ratio", them / all_five)
    figures.exit()


if __name__ == "__main__":
    main()
