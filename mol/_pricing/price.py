"""Prices to a requested accuracy."""

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.quote import Quote
from mol._models.base import Model, read_states
from mol._pricing.market import Options, read_options
from mol._pricing.plan import Accuracy
from mol._pricing.refined import BUDGET, read_points, refined, scheduled
from mol._solving.expiry import Fields, expired, fields_of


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

    `option` is an Option or a Contract, whose memory today may be passed with the states.
    The domain, nodes, scheme and steps are chosen and refined for you. An array of states shares
    each solve, and so does a list of options where it can; they are then the first axis of each
    field. If `budget`, in nodes times steps, runs out first, the best value comes back with its
    larger error and an AccuracyWarning.
    """
    read_states(model, {}, partial=True)
    given, accuracy = read_options(option), Accuracy.read(tol, rtol, budget)
    schedules = scheduled(model, list(given.flat), accuracy, costs)
    x = read_points(model, schedules, state)
    shape = x[model.coordinates[0].name].shape
    fields: Fields = {}
    errors: Fields = {}

    def fill(table: Fields, members: list[int], found: Fields) -> None:
        for name, values in found.items():
            whole = table.setdefault(name, np.zeros(given.shape + shape))
            whole.reshape(given.size, *shape)[members] = values

    for one in refined(model, schedules, x, accuracy, costs):
        fill(fields, one.batch.members, one.fields(schedules, x))
        fill(errors, one.batch.members, one.errors)
    for i, schedule in enumerate(schedules):
        if not schedule.maturity:
            space = schedule.space
            fill(fields, [i], paid := fields_of(space, expired(schedule), space.today(x), True))
            fill(errors, [i], dict.fromkeys(paid, 0.0))
    return Quote(error=errors.pop("value"), errors=errors, **fields)
