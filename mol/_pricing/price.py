"""Prices to a requested accuracy."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs, read_costs
from mol._contracts.options import Option, check_terms
from mol._contracts.quote import Quote
from mol._contracts.settlement import exercised
from mol._models.base import Model, nodes, read_states
from mol._pricing import forward
from mol._pricing.batches import Backward, Batch, Reader, States, sharing
from mol._pricing.plan import Accuracy, Plan
from mol._pricing.refine import Refinement
from mol._solving.doubts import doubts
from mol._solving.expiry import Fields, at_expiry
from operators.arrays import Array
from timesteppers.errors import doubt

Options = Option | Iterable[Option]

BUDGET = 5e8
_PROBES = 2000  # states at which errors are measured, at most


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
    x = read_states(model, state)
    options, shape = read_options(option), x[model.coordinates[0].name].shape
    fields, errors = dict[str, Array](), dict[str, Array]()

    def fill(table: Fields, members: list[int], found: Fields) -> None:
        for name, values in found.items():
            table.setdefault(name, np.zeros((len(options), *shape)))[members] = values

    for batch, plan, reader, estimates, correction in refined(
        model, options, x, Accuracy.read(tol, rtol, budget), costs
    ):
        fill(fields, batch.members, reader(x, True, ()))
        fields["value"][batch.members] += correction
        fill(errors, batch.members, estimates)
        for i in batch.members:
            rebate = options[i].barrier.rebate if options[i].barrier else 0.0  # type: ignore[union-attr]
            if min(exercised(model, options[i], nodes(plan.grid)).min(), np.min(rebate)) >= 0:
                fields["value"][i] = np.maximum(fields["value"][i], 0.0)
    for i, one in enumerate(options):
        if not one.maturity:
            fill(fields, [i], paid := at_expiry(model, one, x))
            fill(errors, [i], dict.fromkeys(paid, 0.0))
    if isinstance(option, Option):
        fields, errors = (
            {name: values[0] for name, values in table.items()} for table in (fields, errors)
        )
    return Quote(error=errors.pop("value"), errors=errors, **fields)


def read_options(option: Any) -> list[Option]:
    listed = (
        list(option) if isinstance(option, Iterable) and not isinstance(option, str) else [option]
    )
    if not listed:
        raise ValueError("option must hold at least one Option")
    return listed


class Refined(NamedTuple):
    """A batch with its finest plan, that plan's result, and the error of each field."""

    batch: Batch
    plan: Plan
    reader: Reader
    errors: Fields
    correction: Array | float


def refined(
    model: Model, options: Sequence[Option], x: States, accuracy: Accuracy, costs: Costs | None
) -> list[Refined]:
    """Refine each batch of the options that have not expired, and warn of what is in doubt."""
    costs = read_costs(costs)
    for option in options:
        check_terms(model, option, costs)
    live, probes = {i: option for i, option in enumerate(options) if option.maturity}, _probes(x)
    found, messages, shape = [], [], next(iter(x.values())).shape
    every = math.prod(shape) <= _PROBES
    for batch in _batches(model, live, costs, probes) if live else ():
        refinement = Refinement(batch, probes, accuracy, extrapolate=every)
        correction, errors = refinement.result()
        messages += doubts(
            model, batch.planner.option, refinement.plan.grid, costs, batch.planner.x
        )
        if not refinement.met:
            target = f"tol = {accuracy.tol:g}" + (
                f" and rtol = {accuracy.rtol:g}" * bool(accuracy.rtol)
            )
            messages.append(
                f"refinement stopped with an error of about {errors['value'].max():.2g}, above "
                f"{target}: raise the work budget from {accuracy.budget:g}, or accept the quote's "
                "error"
            )
        for name, error in errors.items():  # states that were not probed get the largest error
            errors[name] = (
                error.reshape(-1, *shape)
                if every
                else error.max(axis=1).reshape(-1, *[1] * len(shape))
            )
        found.append(
            Refined(
                batch,
                refinement.plan,
                refinement.reader,
                errors,
                correction.reshape(-1, *shape) if every else 0.0,
            )
        )
    for message in dict.fromkeys(messages):
        doubt(message)
    return found


def _probes(x: States) -> States:
    """The states, flat; or if there are too many, some that are evenly spread in each one."""
    flat = {name: values.ravel() for name, values in x.items()}
    if next(iter(flat.values())).size <= _PROBES:
        return flat
    picks = []
    for values in flat.values():
        order = np.argsort(values)
        spread = np.linspace(values.min(), values.max(), _PROBES // len(flat) // 2)
        ranks = np.linspace(0, values.size - 1, spread.size).astype(int)
        picks += [order[ranks], order[np.searchsorted(values[order], spread)]]
    return {name: values[np.unique(picks)] for name, values in flat.items()}


def _batches(
    model: Model, options: Mapping[int, Option], costs: Costs | None, x: States
) -> list[Batch]:
    """Backward solves for each group, unless one forward solve is cheaper for the Europeans."""
    groups = [{i: options[i] for i in group} for group in sharing(model, options, costs)]
    plain = [group for group in groups if not costs and all(map(forward.serves, group.values()))]
    if model.assets > 1 or len(plain) <= forward.COST * next(iter(x.values())).size:
        return [Backward(model, group, costs, x) for group in groups]
    chain = forward.Chain(model, {i: one for group in plain for i, one in group.items()}, x)
    served = set(chain.members)
    return [
        chain,
        *(Backward(model, group, costs, x) for group in groups if served.isdisjoint(group)),
    ]


def frozen(
    model: Model, options: Sequence[Option], x: States, tol: float
) -> Callable[[Model, Mapping[str, ArrayLike]], Array]:
    """The options' values as a smooth function of a nearby model and state: on the grids and steps
    that `price` chooses here."""
    found = refined(model, options, read_states(model, x), Accuracy.read(tol, 0.0, BUDGET), None)

    def values(model: Model, state: Mapping[str, ArrayLike]) -> Array:
        x = read_states(model, state)
        result = np.zeros((len(options), *next(iter(x.values())).shape))
        for i, option in enumerate(options):
            if not option.maturity:
                result[i] = at_expiry(model, option, x, False)["value"]
        for batch, plan, *_ in found:
            result[batch.members] = batch.solve(plan, model)(x, False, ())["value"]
        return result

    return values
