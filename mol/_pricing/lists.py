"""Price a list of options: group them into batches, and refine each to its tolerance."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule
from mol._equation.terms import NO_TERMS, Terms
from mol._exact.bounds import clipped
from mol._grids.fit import fitted
from mol._models.base import Model, nodes
from mol._pricing import forward
from mol._pricing.accuracy import Accuracy
from mol._pricing.backward import Backward
from mol._pricing.batches import Batch, Reader, States, is_european, sharing
from mol._pricing.plan import Plan
from mol._pricing.refinement import Levels, Refinement, stacked
from mol._pricing.request import read_points, scheduled
from mol._pricing.shear import Sheared
from mol._solving.doubts import doubts
from mol._solving.greeks import Fields, expired
from operators import Grid
from operators.arrays import Array, Field
from timesteppers import Scheme, SolverError, check_scheme
from timesteppers.errors import doubt

_PROBES = 2000  # states at which errors are measured, at most
# A batch is split once a solve takes so much work for each maturity that has stragglers. One of a
# single maturity is split only if they are so few, and when its solves are dearer in proportion.
# Then it is also worth trying other coordinates, if as little of the budget is spent.
_DEAR, _FEW = 1.5e6, 0.25


class _BatchPrices:
    """A batch's prices at the flat states `x`, as a Refinement sees them."""

    def __init__(self, batch: Batch, x: States) -> None:
        self.batch, self._planner, self._x = batch, batch.planner, x
        self.directions, self.regular = self._planner.directions, self._planner.regular
        self.readers: dict[Levels, Reader] = {}

    def steps(self, level: int) -> int:
        return self._planner.times(level).size - 1

    def cost(self, levels: Levels) -> float:
        return self._planner.cost(levels)

    def measure(self, levels: Levels, greeks: bool) -> Array:
        if levels not in self.readers:
            planner = self._planner
            self.readers[levels] = self.batch.solve(planner.plan(levels), planner.model)
        fields = self.batch.around(self.readers[levels], self._x, greeks)
        self.names = list(fields)
        return stacked(fields)


@dataclass(frozen=True)
class Refined:
    """A `batch` with its finest `plan`, that plan's `reader`, and the `errors` of each field.

    Its `stragglers` are lists of members that were left to be refined apart. If the others have not
    `met` their target, `shortfall` is their largest error, and what to say of it.
    """

    batch: Batch
    plan: Plan
    reader: Reader
    correction: Array
    errors: Fields
    stragglers: list[list[int]]
    met: bool
    shortfall: tuple[float, str]

    def fields(self, schedules: Sequence[Schedule], x: States) -> Fields:
        """The values and the Greeks of the batch's own among `schedules`."""
        fields, planner = self.reader(x, True, ()), self.batch.planner
        terms = self.plan.equation.terms
        fields["value"] = values = fields["value"] + self.correction
        for i, member in enumerate(self.batch.members):
            schedule = schedules[member]
            model = schedule.space.model
            on_grid = planner.schedule if isinstance(planner.model, Sheared) else schedule
            if not terms.formulas and _never_charges(on_grid, self.plan.grid):
                values[i] = np.maximum(values[i], 0.0)
            if not (self.met or terms):
                values[i] = clipped(model, schedule.option, schedule.space.spot(x), values[i])
        return fields


def _refine(batch: Batch, x: States, probes: States, asked: Accuracy, recast: bool) -> Refined:
    """For the states x, of which the errors are measured at `probes`."""
    shape, count = next(iter(x.values())).shape, len(batch.members)
    every, stragglers = math.prod(shape) <= _PROBES, list[list[int]]()
    accuracy = asked.shared_by(count)

    def begun(batch: Batch) -> tuple[_BatchPrices, Refinement]:
        batch.start(accuracy)
        search = Refinement(prices := _BatchPrices(batch, probes), accuracy, extrapolate=every)
        search.start()
        return prices, search

    prices, search = begun(batch)
    while not stragglers and search.advance():
        unmet: Any = ~search.met.reshape(count, -1).all(axis=1)
        stragglers = _stragglers(prices.batch, unmet, cost := prices.cost(search.levels))
        if recast and unmet.any() and not stragglers and cost > _DEAR / _FEW:
            recast = False
            if search.spent < _FEW * accuracy.budget and (other := batch.recast()):
                with suppress(SolverError, ValueError):  # as when its first solves are too dear
                    rival = begun(other)
                    if rival[1].overtakes(search):
                        prices, search = rival

    def spread(found: Array) -> Array:
        """States that were not probed get the largest."""
        if every:
            return found.reshape(-1, *shape)
        return found.reshape(count, -1).max(axis=1).reshape(-1, *[1] * len(shape))

    correction, errors, rounding = search.result()
    return Refined(
        prices.batch,
        prices.batch.planner.plan(search.levels),
        prices.readers[search.levels],
        spread(correction),
        dict(zip(prices.names, map(spread, errors), strict=True)),
        stragglers,
        bool(stragglers or search.met.all()),
        (errors[0].max(), asked.shortfall(errors[0].max(), rounding.max(), search.failure)),
    )


def _stragglers(batch: Batch, unmet: Array, cost: float) -> list[list[int]]:
    """The `unmet` members by maturity, if a solve's `cost` makes it worth refining them apart.

    What is hard about an option is mostly at its own maturity, as a free boundary is.
    """
    members, maturities = np.array(batch.members), np.array(batch.maturities)
    groups = [members[unmet & (maturities == T)].tolist() for T in np.unique(maturities[unmet])]
    if np.ptp(maturities):
        return groups if cost > _DEAR * len(groups) else []
    return groups if unmet.mean() <= _FEW and cost > _DEAR / _FEW else []


def _never_charges(schedule: Schedule, grid: Grid) -> bool:
    """Whether all that the holder can be made to take is at least 0, as far as can be told."""
    features = schedule.features
    if features.rules or not all(amount.known for amount in features.amounts):
        return False
    x = nodes(fitted(schedule, grid) if schedule.space.memory else grid)
    forced = [one for one in features.amounts if one.none != -np.inf or one is schedule.payoff]
    return all(amount.at(x, 0.0).min() >= 0 for amount in forced)


def refined(
    model: Model,
    schedules: Sequence[Schedule],
    x: States,
    accuracy: Accuracy,
    terms: Terms = NO_TERMS,
    scheme: Scheme | None = None,
    recast: bool = False,
) -> list[Refined]:
    """Refine each batch of the options that have not expired, and warn of what is in doubt.

    Where an option is in several of the results, the last one counts. A batch that is `recast` in
    other coordinates gives its fields, but its grid would not serve a nearby model.
    """
    probes, found, messages = _probes(x), list[Refined](), []
    if scheme is not None:
        check_scheme(scheme)
    lists = [[i for i, one in enumerate(schedules) if one.maturity]]
    while lists:
        options = {i: schedules[i] for i in lists.pop()}
        for batch in _batches(model, options, terms, scheme, probes) if options else ():
            found.append(one := _refine(batch, x, probes, accuracy, recast))
            lists += one.stragglers
            messages += doubts(model, batch.planner.schedule, one.plan.grid, terms, batch.planner.x)
    if missed := [one.shortfall for one in found if not one.met]:
        messages.append(max(missed)[1])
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
    model: Model,
    options: Mapping[int, Schedule],
    terms: Terms,
    scheme: Scheme | None,
    x: States,
) -> list[Batch]:
    """Backward solves for each group, unless one forward solve is cheaper for the Europeans."""
    plain = {i: one for i, one in options.items() if is_european(one)}
    solves = len(sharing(model, plain, terms, layers=False)) if plain else 0
    batches: list[Batch] = []
    if solves > forward.COST * next(iter(x.values())).size and not (
        terms or scheme or model.assets > 1
    ):
        batches.append(forward.Chain(model, plain, x))
        options = {i: one for i, one in options.items() if i not in plain}
    # Layers save the Python around each step, which is most of the work only in one dimension.
    layers = not terms and len(model.coordinates) == 1
    groups = sharing(model, options, terms, layers) if options else []
    return batches + [
        Backward(model, {i: options[i] for i in group}, terms, scheme, x) for group in groups
    ]


def frozen(
    model: Model, options: Sequence[Claim], x: States, tol: Field
) -> Callable[[Model, Mapping[str, ArrayLike]], Array]:
    """The options' values as a smooth function of a nearby model and state: on the grids and steps
    that `price` chooses here."""
    accuracy = Accuracy(tol)
    schedules = scheduled(model, options, accuracy)
    found = refined(model, schedules, read_points(model, schedules, x), accuracy)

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
