"""From a list of options to batches that are refined to a tolerance."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs, read_costs
from mol._contracts.schedule import Schedule
from mol._contracts.translation import Terms, check_costs
from mol._exact.bounds import clipped
from mol._grids.fit import fitted
from mol._models.base import Model, nodes, read_states
from mol._pricing import forward
from mol._pricing.batches import Backward, Batch, States, sharing
from mol._pricing.plan import Accuracy, least_work
from mol._pricing.refine import Refinement, check_budget
from mol._solving.doubts import doubts
from mol._solving.expiry import Fields, expired
from operators import Grid
from operators.arrays import Array
from timesteppers.errors import doubt

BUDGET = 5e8
_PROBES = 2000  # states at which errors are measured, at most


class Refined:
    """A `batch` with its finest `plan`, that plan's `reader`, and the `errors` of each field."""

    def __init__(self, batch: Batch, x: States, probes: States, accuracy: Accuracy) -> None:
        shape = next(iter(x.values())).shape
        every = math.prod(shape) <= _PROBES
        # Many options make larger grids than one, but far less work than all would alone.
        accuracy = replace(accuracy, budget=accuracy.budget * math.sqrt(len(batch.members)))
        search = Refinement(batch, probes, accuracy, extrapolate=every)
        self.batch, self.plan, self.reader, self.met = batch, search.plan, search.reader, search.met

        def spread(found: Array) -> Array:
            """States that were not probed get the largest."""
            if every:
                return found.reshape(-1, *shape)
            return found.max(axis=1).reshape(-1, *[1] * len(shape))

        correction, errors = search.result()
        self._correction = spread(correction)
        self.errors = {name: spread(error) for name, error in errors.items()}

    def fields(self, schedules: Sequence[Schedule], x: States) -> Fields:
        """The values and the Greeks of the batch's own among `schedules`."""
        model, fields = self.batch.planner.model, self.reader(x, True, ())
        fields["value"] = values = fields["value"] + self._correction
        for i, member in enumerate(self.batch.members):
            schedule = schedules[member]
            if _never_charges(schedule, self.plan.grid):
                values[i] = np.maximum(values[i], 0.0)
            if not (self.met or self.plan.costs):
                values[i] = clipped(model, schedule.option, schedule.space.spot(x), values[i])
        return fields


def _never_charges(schedule: Schedule, grid: Grid) -> bool:
    """Whether all that the holder can be made to take is at least 0, as far as can be told."""
    features = schedule.features
    if features.rules or not all(amount.known for amount in features.amounts):
        return False
    x = nodes(fitted(schedule, grid) if schedule.space.memory else grid)
    forced = [one for one in features.amounts if one.none != -np.inf or one is schedule.payoff]
    return all(amount.at(x, 0.0).min() >= 0 for amount in forced)


def scheduled(
    model: Model, options: Sequence[Terms], accuracy: Accuracy, costs: Costs | None
) -> list[Schedule]:
    """Their schedules, unless one is too dear to price, or has no meaning with these costs."""
    if not options:
        raise ValueError("option must hold at least one Option")
    for option in options:
        check_costs(model, option, read_costs(costs))
        check_budget(least_work(model, option), accuracy.budget * math.sqrt(len(options)))
    return [Schedule(model, option) for option in options]


def read_points(
    model: Model, schedules: Sequence[Schedule], state: Mapping[str, ArrayLike]
) -> States:
    """The states, and any memory, which serves each of the contracts that has it."""
    readers: dict[str, Any] = {}
    for schedule in schedules:
        for name, read in schedule.space.readers.items():
            readers[name] = read
            if name in state:
                read(state[name])
    return read_states(model, state, memory=readers)


def refined(
    model: Model, schedules: Sequence[Schedule], x: States, accuracy: Accuracy, costs: Costs | None
) -> list[Refined]:
    """Refine each batch of the options that have not expired, and warn of what is in doubt."""
    costs = read_costs(costs)
    live, probes = {i: one for i, one in enumerate(schedules) if one.maturity}, _probes(x)
    batches = _batches(model, live, costs, probes) if live else []
    found, messages = [Refined(batch, x, probes, accuracy) for batch in batches], []
    for one in found:
        planner = one.batch.planner
        messages += doubts(model, planner.schedule, one.plan.grid, costs, planner.x)
    if missed := [one.errors["value"].max() for one in found if not one.met]:
        relative = f" and rtol = {accuracy.rtol:g}" if accuracy.rtol else ""
        messages.append(
            f"refinement stopped with an error of about {max(missed):.2g}, above tol = "
            f"{accuracy.tol:g}{relative}: raise the work budget from {accuracy.budget:g}, or "
            "accept the quote's error"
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
    model: Model, options: Mapping[int, Schedule], costs: Costs | None, x: States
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
    model: Model, options: Sequence[Terms], x: States, tol: float
) -> Callable[[Model, Mapping[str, ArrayLike]], Array]:
    """The options' values as a smooth function of a nearby model and state: on the grids and steps
    that `price` chooses here."""
    accuracy = Accuracy.read(tol, 0.0, BUDGET)
    schedules = scheduled(model, options, accuracy, None)
    found = refined(model, schedules, read_points(model, schedules, x), accuracy, None)

    def values(model: Model, state: Mapping[str, ArrayLike]) -> Array:
        x = read_points(model, schedules, state)
        result = np.zeros((len(options), *next(iter(x.values())).shape))
        for i, schedule in enumerate(schedules):
            if not schedule.maturity:
                result[i] = expired(schedule)(schedule.space.today(x))
        for one in found:
            result[one.batch.members] = one.batch.solve(one.plan, model)(x, False, ())["value"]
        return result

    return values
