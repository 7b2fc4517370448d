"""What transaction costs add to a solve."""

from functools import partial

import mol
from studies.benchmarks.timing import Figures, race
from studies.reference import REFERENCE


def main() -> None:
    figures = Figures("Heston with spot and variance costs against none, on 120x40 nodes")
    case = REFERENCE["heston_costs"]
    model, costs = mol.Heston(**case["params"]), mol.Costs(**case["costs"])
    butterfly = mol.Call(90) - 2 * mol.Call(100) + mol.Call(110)
    for name, payoff in ("put", mol.Put(100)), ("butterfly", butterfly):
        option = mol.Option(payoff, case["T"])
        for steps in (30, 100):
            linear = partial(
                mol.solve, model, option, grid=mol.make_grid(model, option, (120, 40)), steps=steps
            )
            iterations = linear(costs=costs).iterations
            assert iterations is not None
            plain, charged = race(linear, partial(linear, costs=costs))
            label = f"{name}, {steps} steps, {iterations.mean():.1f} iterations a step"
            figures.show(f"{label}, {1e3 * charged:.0f} ms; ratio", charged / plain)
            (newton,) = race(partial(linear, costs=costs, iteration=mol.Newton()))
            print(f"    with Newton() in every stage: {newton / plain:.0f}")
    figures.exit()


if __name__ == "__main__":
    main()
