"""Where a grid's axes end and where their nodes cluster, for any model and contract."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from mol._contracts.amounts import joined
from mol._contracts.kinks import find_kinks
from mol._contracts.schedule import Schedule
from mol._grids.axis import Axis
from mol._grids.breaks import PROBES, find_breaks
from mol._grids.factor_axis import FactorAxis, spans
from mol._grids.memory_axis import MemoryAxis
from mol._grids.paths import Paths, follow
from mol._grids.reach import Motion
from mol._grids.spot_axis import SpotAxis, check_spots, usual_spots
from mol._models.base import Model, Point, State
from operators import Grid
from operators.arrays import Array

_MAX_STRETCH = 1.7  # from cell to cell; five-point stencils are unstable beyond it
_ADVERSE = 1.5  # how rare the other states' values are, while the spot runs away: see reach.py
# The multiples of a spot at which its coefficients are watched for jumps in time.
_AROUND = np.geomspace(1 / 3, 3, PROBES)
# In deviations from a limit; and how much steeper a covariance is there than twice as far, if it is
# a root. For √v that is 1.3.
_AT_A_LIMIT, _STEEPER = 1e-4, 1.1
_PATHS = 2000  # that are followed to see where a memory goes
_SAMPLES = 16  # intervals of time over which coefficients that vary are averaged


class Layout:
    """The axes for pricing a contract at the states `points`. One left out gets a usual range.

    If prices are also read at later dates, `soonest` is the least time to maturity among them.
    """

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        points: Mapping[str, Array],
        soonest: float | None = None,
    ) -> None:
        self.model, self.schedule, self.T = model, schedule, schedule.maturity or 1.0
        assets, rest = model.coordinates[: model.assets], model.coordinates[model.assets :]
        starts = _starts(model, schedule, points) if schedule.features.rules else {}
        points = _with_moves(schedule, points, starts)
        spots = {state.name: _spots_to_cover(model, schedule, points, state) for state in assets}
        self.regimes = {state.name: np.array(state.nodes) for state in rest if state.nodes}
        ranges = {s.name: spans(s, points.get(s.name)) for s in rest if not s.nodes}

        # While one state is followed, the others are held at this point.
        self._spots = {name: x[[-1]] for name, x in spots.items()}
        held = {name: np.array([sum(focus) / 2]) for name, (_, focus) in ranges.items()}
        held |= self._spots
        around = {state.name: _around(model, state, spots[state.name]) for state in assets}
        self.breaks = find_breaks(model, self.T, held | around | self.regimes, bumps=True)
        samples = np.linspace(0, self.T, _SAMPLES + 1 if model.time_dependent else 2)
        self._times = np.union1d(samples, self.breaks)

        # The spots' reach depends on the factors', and a memory's on both.
        self.factors = {
            name: FactorAxis(Motion(model, self._times, axis, held), *ranges[name])
            for axis, name in enumerate(ranges, model.assets)
        }
        self.spots = self._spot_axes(spots, points, held, soonest or self.T)
        self.memories = self._memories(starts, points) if schedule.space.continuous else {}

    def _spot_axes(
        self, spots: Point, points: Point, held: Point, soonest: float
    ) -> dict[str, SpotAxis]:
        """From how each spot moves where the other states are typical, calm or adverse."""
        # A chain's variance stays near its start, whereas any other regime may come next.
        near = {
            name: x if name == "regime" else np.unique(points.get(name, np.median(x)))
            for name, x in self.regimes.items()
        }
        factors = self.factors.items()
        typical = {name: np.array([one.typical]) for name, one in factors} | near
        calm = {name: np.array([one.calm, one.typical]) for name, one in factors} | near
        adverse = {name: np.array(one.adverse(_ADVERSE)) for name, one in factors} | self.regimes
        centre = {**held, **{name: x[[x.size // 2]] for name, x in {**spots, **near}.items()}}
        found = {}
        for axis, (name, x) in enumerate(spots.items()):
            motions = [
                Motion(self.model, self._times, axis, self._spots | others)
                for others in (typical, calm, adverse)
            ]
            kinks = _kinks(self.schedule, centre, name)
            found[name] = SpotAxis(self.schedule, x, kinks, motions, soonest)
        return found

    def _memories(self, starts: Paths, points: Mapping[str, Array]) -> dict[str, MemoryAxis]:
        """From where some paths take each one, if the states move as they typically do."""
        space = self.schedule.space
        starts = starts or _starts(self.model, self.schedule, points)
        visited, found = [starts, *follow(self.schedule, starts, self._shake)], {}
        for name, memory in space.continuous.items():
            # Today's value may be a mere placeholder, so the later ones count for more.
            seen = np.concatenate([x[name] for x in visited[len(visited) // 2 :]])
            seen = np.append(seen, [f(x[name]) for x in visited for f in (np.min, np.max)])
            spot = self.spots.get(space.axis_of(memory.follows or ""))
            positive = bool(spot and spot.motion.proportional and memory.lower == 0)
            found[name] = MemoryAxis(self.schedule, name, seen, positive)
        return found

    def _shake(self, x: Paths, dt: float, random: np.random.Generator) -> Paths:
        """The states a time dt later, with their typical noise and no drift."""
        moved = {}
        for name, axis in (self.spots | self.factors).items():
            spot = self.spots.get(name)
            _, lower, upper, *_ = self.schedule.space.states[name]
            noise = axis.deviation * math.sqrt(dt / self.T) * random.standard_normal(_PATHS)
            moved[name] = (
                x[name] * np.exp(noise) if spot and spot.motion.logarithmic else x[name] + noise
            )
            moved[name] = np.clip(moved[name], lower, upper)
        return moved

    @property
    def pace(self) -> float:
        """How many times over the states relax, or drift across their spread, before maturity."""
        carries = (spot.carry / spot.deviation for spot in self.spots.values())
        return max([*carries, *(factor.reversion for factor in self.factors.values())])

    @property
    def carried(self) -> float:
        """The most times that any state drifts across the spread of its own noise."""
        return max(axis.carried for axis in (self.spots | self.factors).values())

    @property
    def typical(self) -> dict[str, Array]:
        """A typical value of each diffusing state but the first."""
        others = dict(list(self._spots.items())[1:])
        return others | {name: np.array([f.typical]) for name, f in self.factors.items()}

    @property
    def correlations(self) -> list[float]:
        """The size of each pair's correlation in a typical state, at its largest over time."""
        x = self._spots | self.typical
        times = np.linspace(0, self.T, _SAMPLES + 1 if self.model.time_dependent else 1)
        return [
            max(
                np.max(abs(a[i][j]) / np.sqrt(a[i][i] * a[j][j] + math.ulp(0)))
                for a in (self.model.coefficients(x, t).covariance for t in times)
            )
            for i, j in combinations(range(len(x)), 2)
        ]

    @cached_property
    def singular(self) -> set[str]:
        """The states in which a covariance has an infinite slope at their limit, as √v has."""
        found = set()
        for name, axis in self.factors.items() if len(self.names) > 2 or self.model.local else ():
            if math.isfinite(limit := axis.state.lower):
                near = limit + _AT_A_LIMIT * axis.deviation * np.array([1.0, 2.0, 3.0])
                a = self.model.coefficients(
                    self._spots | self.typical | {name: near}, 0.0
                ).covariance
                steps = (abs(np.diff(entry + 0 * near)) for row in a for entry in row)
                if any(first > _STEEPER * second for first, second in steps):
                    found.add(name)
        return found

    @property
    def oblique(self) -> bool:
        """Whether a kink of the payoff may cut across a factor's few cells, and meet its limit."""
        return not self.schedule.payoff.asks.isdisjoint(self.factors)

    @property
    def names(self) -> list[str]:
        """Of the diffusing axes."""
        return [*self.spots, *self.factors]

    @property
    def refined(self) -> list[str]:
        """Of the axes whose nodes can be chosen: those, and the continuous memory."""
        return [*self.names, *self.memories]

    def axis(
        self, name: str, rarity: float, order: int, from_zero: bool = False, sharpness: float = 1.0
    ) -> Axis:
        """One of them, out to where the chance of going is about exp(−rarity).

        `sharpness` narrows its clusters at barriers and limits, where the solution may be singular.
        """
        if name in self.spots:
            return self.spots[name].axis(rarity, order, from_zero, sharpness)
        if name in self.factors:
            return self.factors[name].axis(rarity, sharpness)
        space, follows = self.schedule.space, self.memories[name].memory.follows
        if not follows:
            return self.memories[name].axis(None)
        if (state := space.axis_of(follows)) in self.regimes:
            ends = self.regimes[state][[0, -1]]
        else:
            ends = np.array(self.axis(state, rarity, order)[:2])
        low, high = space.value({state: ends}, follows).tolist()
        return self.memories[name].axis((low, high))

    def grid(self, nodes: Sequence[Array], order: int) -> Grid:
        """From the nodes of the `refined` axes."""
        chosen = dict(zip(self.refined, nodes, strict=True))
        axes = {s.name: chosen.get(s.name, s.nodes) for s in self.schedule.space.axes}
        return Grid(order=order, max_stretch=_MAX_STRETCH, **axes)  # type: ignore[arg-type]


def _spots_to_cover(model: Model, schedule: Schedule, points: Point, state: State) -> Array:
    spots = np.unique(points[state.name] if state.name in points else usual_spots(model, schedule))
    check_spots(model, schedule, state.name, spots)
    return spots


def _starts(model: Model, schedule: Schedule, points: Mapping[str, Array]) -> Paths:
    """Where the paths start: at the `points` in turn, or at a usual value of a state left out."""
    x = {}
    for i, state in enumerate(model.coordinates):
        usual = state.usual[1] if state.usual else np.median(state.nodes or 0.0)
        if i < model.assets and state.name not in points:
            usual = np.median(usual_spots(model, schedule))
        x[state.name] = np.floor(usual) if state.name == "regime" else usual
    given = {name: np.ravel(values) for name, values in (x | dict(points)).items()}
    picks = np.linspace(0, 1, _PATHS, endpoint=False)
    spread = {name: values[(picks * values.size).astype(int)] for name, values in given.items()}
    return schedule.space.today(spread)


def _with_moves(
    schedule: Schedule, points: Mapping[str, Array], starts: Paths
) -> Mapping[str, Array]:
    """The points, and the places to which the rules would move them if nothing else did."""
    if not (starts and schedule.features.moved):
        return points
    visited = list(follow(schedule, starts))
    extremes = {
        name: [f(x[name]) for x in (starts, *visited) for f in (np.min, np.max)]
        for name in schedule.features.moved
    }
    return {**points, **{name: np.append(points.get(name, ()), x) for name, x in extremes.items()}}


def _around(model: Model, state: State, spots: Array) -> Array:
    """Some states that a spot may pass through."""
    middle = spots[spots.size // 2]
    if model.log_spot:
        return np.clip(middle + np.log(_AROUND), state.lower, state.upper)
    return np.clip(middle * _AROUND, state.lower, state.upper)


def _kinks(schedule: Schedule, x: Mapping[str, Array], name: str) -> Sequence[float]:
    """The kinks along one spot: those that stay in place, and the payoff's at the states `x`."""
    space, payoff, fixed = schedule.space, schedule.payoff, schedule.features.kinks
    if payoff.asks <= {*space.whole, "t"}:
        return fixed.get(name, ())
    x = space.today(x)

    def section(s: Array) -> Array:
        return payoff.function({**x, name: space.model.first_state(s)}, schedule.maturity) + 0 * s

    return joined([fixed, {name: find_kinks(section)}])[name]
