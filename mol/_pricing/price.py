"""Prices and sensitivities to a requested accuracy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import (
    Option,
    by_parity,
    check_terms,
    knock_in_parity,
)
from mol._contracts.quote import Quote
from mol._models.base import Model, read_states
from mol._pricing.refine import Estimate, Refinement
from mol._solving.doubts import doubts
from mol._solving.solution import at_expiry
from operators import checks
from operators.arrays import Array
from timesteppers.errors import doubt

_BUDGET = 5e8


def price(
    model: Model,
    option: Option,
    *,
    tol: float = 1e-4,
    costs: Costs | None = None,
    budget: float = _BUDGET,
    **state: ArrayLike,
) -> Quote:
    """The price at the given states to within `tol`, with its estimated error and its Greeks.

    The domain, nodes, scheme and steps are chosen and refined for you, and an array of states
    shares each solve. If `budget`, in nodes times steps, runs out first, the best value comes back
    with its larger error and an AccuracyWarning.
    """
    x = read_states(model, state)
    estimates = _estimates(model, option, costs, x, tol, budget)
    spot = model.spot(x[model.coordinates[0].name])
    if not estimates:
        return Quote(error=np.zeros(spot.shape), **at_expiry(model, option, x))
    quotes = [(weight, vars(estimate.solution.quote(**x))) for weight, estimate in estimates]
    fields: dict[str, Any] = {
        name: sum(weight * quote[name] for weight, quote in quotes)
        for name, field in quotes[0][1].items()
        if field is not None
    }
    grid = estimates[0][1].plan.grid
    payoffs = option.payoff(model.spot(grid.axes[grid.names[0]]))
    if payoffs.min() >= 0 and not (option.barrier and option.barrier.rebate < 0):
        fields["value"] = np.maximum(fields["value"], 0.0)
    return Quote(error=sum(estimate.error for _, estimate in estimates), **fields)


def sensitivity(
    model: Model,
    option: Option,
    name: str,
    *,
    tol: float = 1e-4,
    costs: Costs | None = None,
    budget: float = _BUDGET,
    **state: ArrayLike,
) -> Any:
    """d price / d `name`, a state or a parameter of the model: "r" gives rho, and "q" psi.

    The grid and the steps that `price` chooses for `tol` are frozen, so their error largely cancels
    in the difference. A parameter with one value per regime is shifted in all regimes alike.
    """
    x = read_states(model, state)
    checks.choice("name", name, [*(state for state in x if state != "regime"), *model.adjustable])
    shifts = [] if name in x else _shifts(model, name, x)
    total = np.zeros(x[model.coordinates[0].name].shape)
    estimates = _estimates(model, option, costs, x, tol, budget)
    if not estimates and name == model.coordinates[0].name:
        spot = model.spot(x[name])
        total += at_expiry(model, option, x)["delta"] * (spot if model.log_spot else 1)
    for weight, (plan, solution, _) in estimates:
        if name in x:
            total += weight * solution.derivative(name, **x)
        for coefficient, shifted in shifts:
            total += weight * coefficient * plan.run(plan.problem(shifted))(**x)
    return Quote(total).value


def _shifts(model: Model, name: str, x: Mapping[str, Array]) -> list[tuple[float, Model]]:
    """A second-order difference in one parameter: central, unless it is at an end of its range."""
    h, refusal = 5e-4 * (abs(model.adjustable[name].value) or 1e-3), ValueError()
    for step, stencil in (
        (h, {-1: -0.5, 1: 0.5}),
        (h, {0: -1.5, 1: 2.0, 2: -0.5}),
        (-h, {0: -1.5, 1: 2.0, 2: -0.5}),
    ):
        try:
            shifts = [(w / step, model.shifted(name, k * step)) for k, w in stencil.items()]
            for _, shifted in shifts:
                shifted.coefficients(x, 0.0)  # only this tells a Diffusion's range
            return shifts
        except ValueError as error:
            refusal = error
    raise refusal


def _estimates(
    model: Model,
    option: Option,
    costs: Costs | None,
    x: Mapping[str, Array],
    tol: float,
    budget: float,
) -> list[tuple[float, Estimate]]:
    """Solutions whose weighted sum is the price. At expiry there are none."""
    tol, budget = checks.positive("tol", tol), checks.positive("budget", budget)
    costs = read_costs(costs)
    check_terms(model, option, costs)
    if not option.maturity:
        return []
    parts = knock_in_parity(option) if by_parity(option) else (option,)
    n = len(parts)
    found = [Refinement(model, part, costs, x).run(tol / n, budget / n) for part in parts]
    for message in doubts(model, option, found[0].solution.grid, costs, x):
        doubt(message)
    error = np.max(sum(estimate.error for estimate in found))
    if error > tol:
        doubt(
            f"refinement stopped with an error of about {error:.2g}, above tol = {tol:g}: "
            f"raise the work budget from {budget:g}, or accept the quote's error"
        )
    return list(zip((1.0, -1.0), found, strict=False))
