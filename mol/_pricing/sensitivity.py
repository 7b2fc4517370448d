"""Derivatives of a price by states and parameters."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.options import Option
from mol._contracts.quote import Quote
from mol._contracts.settlement import settled
from mol._models.base import Model, read_states
from mol._pricing.batches import Batch, States
from mol._pricing.plan import Accuracy, Plan
from mol._pricing.price import BUDGET, Options, read_options, refined
from mol._solving.expiry import slope
from operators import checks
from operators.arrays import Array

# Of a parameter's size. The difference errs by its square, and a shorter shift would see an
# exercise boundary cross single nodes.
_SHIFT = 3e-3
_SMALL = 1e-3  # the size of a parameter that is 0


def sensitivity(
    model: Model,
    option: Options,
    name: str | Iterable[str],
    *,
    tol: float = 1e-4,
    rtol: float = 0.0,
    costs: Costs | None = None,
    budget: float = BUDGET,
    **state: ArrayLike,
) -> Any:
    """d price / d `name`, a state or a parameter of the model: "r" gives rho, and "q" psi.

    A list of names gives a dict, from one refinement. The grid and the steps that `price` chooses
    are frozen, so their error largely cancels in the difference. A curve, a function, or a
    parameter with one value per regime or asset, is shifted in parallel.
    """
    x, options = read_states(model, state), read_options(option)
    known = [*(state for state in x if state != "regime"), *model.adjustable]
    single = isinstance(name, str) or not isinstance(name, Iterable)
    names: list[Any] = [checks.choice("name", one, known) for one in ([name] if single else name)]
    found = {one: np.zeros((len(options), *next(iter(x.values())).shape)) for one in names}
    for batch, plan, reader, *_ in refined(
        model, options, x, Accuracy.read(tol, rtol, budget), costs
    ):
        for one, total in found.items():
            total[batch.members] = (
                reader(x, False, (one,))["value"]
                if one in x
                else _difference(batch, plan, model, one, x)
            )
    for i, contract in enumerate(options):
        for one in set(found) & set(x) if not contract.maturity else ():
            found[one][i] = slope(partial(settled, model, contract, dividends=()), x, one)
    values = {
        one: Quote(d[0] if isinstance(option, Option) else d).value for one, d in found.items()
    }
    return values[name] if single else values


def _difference(batch: Batch, plan: Plan, model: Model, name: str, x: States) -> Array:
    """Of second order: central, unless the parameter is at an end of its range."""
    h, refusal = _SHIFT * (abs(model.adjustable[name].value) or _SMALL), ValueError()
    h = max(h, _SHIFT * _SMALL * (name in model.ranges))

    def value(model: Model) -> Array:
        return batch.solve(plan, model)(x, False, ())["value"]

    for step, stencil in (
        (h, {-1: -0.5, 1: 0.5}),
        (h, {2: -0.5, 1: 2.0, 0: -1.5}),
        (-h, {2: -0.5, 1: 2.0, 0: -1.5}),
    ):
        try:  # only a solve tells the range of a function or of a Diffusion's parameter
            return np.sum(
                [w / step * value(model.shifted(name, k * step)) for k, w in stencil.items()],
                axis=0,
            )
        except ValueError as error:
            refusal = error
    raise refusal
