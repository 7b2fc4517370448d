"""What transaction costs, or a user's term of the same size, add to a solve."""

from functools import partial
from typing import Any

import jax.numpy as jnp

import mol
from studies.benchmarks.timing import Figures, race
from studies.reference import REFERENCE


def hedging(s: Any, v: Any, u_ss: Any, u_sv: Any, u_vv: Any) -> Any:
    """Much as the holder's costs of two hedges."""
    pairs = (s * u_ss, u_sv, 0.01 * s), (s * u_sv, u_vv, 0.01 * v**2)
    return -sum(w * jnp.sqrt(v * (x * x - 0.3 * x * y + 0.09 * y * y)) for x, y, w in pairs)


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
            for kind, nonlinear in (
                ("costs", partial(linear, costs=costs)),
                ("a term", partial(linear, terms=[hedging])),
            ):
                iterations = nonlinear().iterations
                assert iterations is not None
                plain, charged, newton = race(
                    linear, nonlinear, partial(nonlinear, iteration=mol.Newton())
                )
                label = f"{name} with {kind}, {steps} steps of {iterations.mean():.1f} iterations"
                figures.show(f"{label}, {1e3 * charged:.0f} ms; ratio", charged / plain)
                figures.show("  with Newton() in every stage", newton / plain)
    figures.exit()


if __name__ == "__main__":
    main()
