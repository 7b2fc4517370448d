"""Prices to a requested accuracy."""

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.quote import Quote
from mol._models.base import Model, read_states
from mol._pricing.market import Options, read_options
from mol._pricing.plan import Accuracy
from mol._pricing.refined import BUDGET, refined
from mol._solving.expiry import Fields, at_expiry


def price(
    model: Model,
    option: Options,
    *,
    tol: float = 1e-4,
    rtol: float = 0.0,
    costs: Costs | None = None,
    budget: float = BUDGET,
    **state: ArrayLike,
) -> Quote:
    """The price at the given states to within max(tol, rtol · |value|), with its Greeks and errors.

    The domain, nodes, scheme and steps are chosen and refined for you. An array of states shares
    each solve, and so does a list of options where it can; they are then the first axis of each
    field. If `budget`, in nodes times steps, runs out first, the best value comes back with its
    larger error and an AccuracyWarning.
    """
    x, given = read_states(model, state), read_options(option)
    options, shape = list(given.flat), x[model.coordinates[0].name].shape
    fields: Fields = {}
    errors: Fields = {}

    def fill(table: Fields, members: list[int], found: Fields) -> None:
        for name, values in found.items():
            whole = table.setdefault(name, np.zeros(given.shape + shape))
            whole.reshape(given.size, *shape)[members] = values

    for one in refined(model, options, x, Accuracy.read(tol, rtol, budget), costs):
        fill(fields, one.batch.members, one.fields(options, x))
        fill(errors, one.batch.members, one.errors)
    for i, expired in enumerate(options):
        if not expired.maturity:
            fill(fields, [i], paid := at_expiry(model, expired, x))
            fill(errors, [i], dict.fromkeys(paid, 0.0))
    return Quote(error=errors.pop("value"), errors=errors, **fields)
