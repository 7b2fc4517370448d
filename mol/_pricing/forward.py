"""European options of any payoffs and maturities, from one forward solve for each state."""

import math
from collections.abc import Mapping
from functools import cache, lru_cache, partial

import numpy as np

from mol._contracts.likeness import likeness
from mol._contracts.options import Option
from mol._contracts.payoffs import Cash
from mol._contracts.schedule import Schedule
from mol._equation.smoothing import terminal_value
from mol._equation.terms import NO_TERMS
from mol._grids.axis import SLACK
from mol._grids.spot_axis import states_at
from mol._models.base import Model
from mol._pricing.accuracy import Accuracy
from mol._pricing.batches import Reader, States
from mol._pricing.plan import Plan, Planner
from mol._solving.forward import Forward, interpolation_weights
from mol._solving.greeks import Fields, greeks_from
from operators.arrays import Array

COST = 5  # of one state, in backward solves: each Greek starts from weights of its own
_NEIGHBOURS = np.array([0, -1, 1])  # an option, and those before and after it by maturity and kink
# Other options are poorer witnesses of an error than nearby spots, so their changes count for more,
# and for more again with the Greeks, whose rougher start makes them converge less regularly.
_WARY, _WARIER = 1.6, 2.5


class Chain:
    """A price is the product of the weights at its maturity with its smoothed payoff."""

    def __init__(self, model: Model, options: Mapping[int, Schedule], x: States) -> None:
        self.members, self._options = list(options), list(options.values())
        self._first = model.coordinates[0].name
        self.maturities = [option.maturity for option in self._options]
        maturities = sorted(set(self.maturities))
        kinks = states_at(
            model, [k for option in self._options for k in option.payoff.kinks[self._first]]
        )
        points = {
            **{s.name: x[s.name] for s in model.coordinates},
            self._first: np.append(x[self._first], kinks),
        }
        self._schedule = Schedule(model, Option(Cash(0), maturities[-1]))
        self.planner = Planner(
            model, self._schedule, NO_TERMS, None, points, maturities[:-1], forward=True
        )
        self._center = float(np.median(x[self._first]))
        self._paid = lru_cache(2)(self._payoffs)
        # Those with the nearest maturities and kinks serve as each option's neighbours.
        keys = [(option.maturity, option.payoff.kinks[self._first]) for option in self._options]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        ranks = np.argsort(order)[:, None] + _NEIGHBOURS
        self._neighbours = order[np.clip(ranks, 0, order.size - 1)]

    def start(self, accuracy: Accuracy) -> None:
        self.planner.skip_levels(accuracy, self._options[0])
        soonest = min(self.maturities) / self._schedule.maturity
        self.planner.focus(self._first, self._center, math.sqrt(soonest))

    def recast(self) -> None:
        return None

    def _payoffs(self, spots: bytes, order: int) -> Array:
        """A row for each option. Only the spot's nodes matter."""
        model = self.planner.model
        line = self.planner.layout.grid(
            [np.frombuffer(spots), *[np.ones(1)] * (len(self.planner.layout.names) - 1)], order
        )
        paid: dict[object, Array] = {}
        rows = []
        for option in self._options:
            like = likeness(model, option.option)
            if (key := (like.key, like.strike, model.dividends and option.maturity)) not in paid:
                paid[key] = terminal_value(option, line).reshape(line.shape[0], -1)[:, 0]
            rows.append(paid[key])
        return np.array(rows)

    def solve(self, plan: Plan, model: Model) -> Reader:
        forward, grid, first = Forward(plan.assembly(model), self._schedule), plan.grid, self._first
        paid = self._paid(grid.axes[first].tobytes(), grid.order)
        maturities = np.array(self.maturities)

        @cache
        def at(state: tuple[float, ...], greeks: bool, d: tuple[str, ...]) -> Fields:
            x = dict(zip(grid.names, state, strict=True))
            weights_of = partial(interpolation_weights, grid, x)
            starts = {"value": weights_of(d)}
            if greeks:
                theta = -forward.system(SLACK * maturities.max(), starts["value"])
                starts |= greeks_from(model, x, weights_of) | {"theta": theta}
            found = np.empty((len(maturities), len(starts)))
            p = np.array(list(starts.values())) if greeks else starts["value"]
            for t, weights in forward.run(p, plan.stepping):
                by_spot = weights.before.reshape(len(starts), grid.shape[0], -1).sum(axis=-1)
                found[maturities == t] = paid[maturities == t] @ by_spot.T
            return dict(zip(starts, found.T, strict=True))

        def read(x: States, greeks: bool, d: tuple[str, ...]) -> Fields:
            states = zip(*(x[name].ravel().tolist() for name in grid.names), strict=True)
            each = [at(state, greeks, d) for state in states]
            return {
                name: np.transpose([one[name] for one in each]).reshape(-1, *x[first].shape)
                for name in each[0]
            }

        return read

    def around(self, reader: Reader, x: States, greeks: bool) -> Fields:
        fields = reader(x, True, ())  # the Greeks cost less now than in a run of their own
        found = {}
        for name in fields if greeks else ["value"]:
            own, near = fields[name][..., None], np.moveaxis(fields[name][self._neighbours], 1, -1)
            found[name] = np.concatenate([own, near * (_WARY if name == "value" else _WARIER)], -1)
        return found
