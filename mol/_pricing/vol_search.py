"""The volatilities of calls and puts that have no formula, by a search on PDE prices.

Options of one kind and maturity are searched together, as layers of one solve.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mol._contracts.likeness import LAYER, Layered, family
from mol._contracts.options import Option
from mol._models.base import Coefficients, Point
from mol._models.black_scholes import BlackScholes
from mol._pricing.accuracy import Accuracy
from mol._pricing.batches import MOST_LAYERS
from mol._pricing.lists import frozen, refined
from mol._pricing.request import scheduled
from operators.arrays import TINY, Array
from timesteppers.errors import SolverError

COARSE = 100.0  # a search runs on grids with this many times the error that is wanted in the end
CLOSE = 10  # tolerances: from so small a gap, one secant step errs by less than one
_NEAR = 0.003  # the relative size of a last step
_BRACKET = 1e-4  # the relative width of a bracket that ends a search, whatever its gap
_SPREADS = 1e-4, 8.0  # the range of vol √τ that is searched
_SUITS = 2.0  # the factor in volatility that one grid spans
_GRIDS, _STEPS = 3, 60  # of a search, at most. The first grid and a few steps usually do


@dataclass(eq=False)
class VolSearch:
    """For the volatility at which an option is worth `target`, which is above the `floor` that it
    is worth with none. `vol` and `vega` are the best guesses so far; 0 or infinity is final."""

    market: BlackScholes
    option: Option
    s: float
    floor: float
    target: float
    tol: float
    vol: float
    vega: float

    @property
    def limits(self) -> Array:
        return np.divide(_SPREADS, math.sqrt(self.option.maturity))

    def gap(self, value: float) -> float:
        """Near the root, value − target. A time value grows from 0 like a square: undo that."""
        wanted = self.target - self.floor
        return 2 * (math.sqrt(max(value - self.floor, 0) * wanted) - wanted)

    def secant(self, limits: Array) -> Generator[None, float, None]:
        """Move `vol` to the root, or to 0 or infinity if that is beyond the `limits`.

        At each pause it is sent the value at `vol`. The last, short step is taken on trust.
        """
        close = min(CLOSE * self.tol, (self.target - self.floor) / 4)
        low, high, vol, here = 0.0, math.inf, self.vol, self.gap((yield))
        for _ in range(_STEPS):
            self.vega = max(self.vega, TINY)
            new = min(max(vol - here / self.vega, vol / 2), 2 * vol)
            low, high = (vol, high) if here < 0 else (low, vol)
            arrived = abs(here) <= close and abs(new - vol) <= _NEAR * vol
            if arrived or high - low < _BRACKET * vol:
                self.vol = min(max(new, low), high)
                return
            if high <= limits[0] or low >= limits[1]:
                self.vol = 0.0 if here > 0 else math.inf
                return
            self.vol = new = float(np.clip(new if low < new < high else (low + high) / 2, *limits))
            there = self.gap((yield))
            vol, here, self.vega = new, there, (there - here) / (new - vol)
        raise SolverError("the search for an implied volatility did not converge")


def invert(searches: Sequence[VolSearch]) -> None:
    """Finish them all: on coarse grids, and then with one or two accurate prices."""
    for search in searches:
        search.vol = float(np.clip(search.vol, *search.limits))
    coarse = list(searches)
    for _ in range(_GRIDS):
        coarse = [search for group in _groups(coarse) for search in _on_coarse_grid(group)]
    for group in _groups(searches):
        _in_step({search: search.limits for search in group}, _accurate)


def _groups(searches: Sequence[VolSearch]) -> Iterator[list[VolSearch]]:
    """Those that differ only in their strikes, and little in their spots and volatilities."""
    groups: dict[object, list[list[VolSearch]]] = {}
    for search in sorted(searches, key=lambda search: search.vol):
        option, scale = search.option, round(math.log(search.s, _SUITS))
        key = id(search.market), scale, option.maturity, family(option) or search
        alike = groups.setdefault(key, [[]])
        if alike[-1] and (len(alike[-1]) == MOST_LAYERS or search.vol > _SUITS * alike[-1][0].vol):
            alike.append([])
        alike[-1].append(search)
    return (group for alike in groups.values() for group in alike)


def _on_coarse_grid(group: list[VolSearch]) -> list[VolSearch]:
    """Search on one coarse grid. It returns those whose volatility has left that grid's range."""
    model, option, x = _layers(group)
    values = frozen(model, [option], x, COARSE * np.array([search.tol for search in group]))
    near = {one: np.clip([one.vol / _SUITS, one.vol * _SUITS], *one.limits) for one in group}

    def coarse(some: list[VolSearch]) -> Array:
        vols = [float(np.clip(one.vol, *near[one])) for one in group]
        return values(_with_vols(model, vols), x)[0, [group.index(one) for one in some]]

    _in_step(near, coarse)
    left = [one for one in group if not near[one][0] <= one.vol <= near[one][1]]
    for one in left:
        one.vol = float(np.clip(one.vol, *near[one]))
    return left


def _accurate(group: list[VolSearch]) -> Array:
    model, option, x = _layers(group)
    accuracy = Accuracy(np.array([search.tol for search in group])).shared_by(len(group))
    schedules = scheduled(model, [option], accuracy)
    return refined(model, schedules, x, accuracy)[0].fields(schedules, x)["value"][0]


def _in_step(limits: dict[VolSearch, Array], values: Callable[[list[VolSearch]], Array]) -> None:
    """Run each one's secant within its limits, with one call of `values` for each step of all."""
    running = {search: search.secant(own) for search, own in limits.items()}
    for secant in running.values():
        next(secant)
    while some := list(running):
        for search, value in zip(some, values(some).tolist(), strict=True):
            try:
                running[search].send(value)
            except StopIteration:
                del running[search]


@dataclass(frozen=True, repr=False)
class _ByLayer(BlackScholes):
    """With a volatility for each layer. `vol`, which lies among them, shapes the grid."""

    vols: Sequence[float] = field(default=(), kw_only=True)

    def coefficients(self, x: Point, t: float) -> Coefficients:
        found = super().coefficients(x, t)
        if LAYER not in x:
            return found
        vol = np.take(self.vols, np.asarray(x[LAYER], int))
        return found._replace(covariance=[[(vol * x["s"]) ** 2]])


def _with_vols(market: BlackScholes, vols: list[float]) -> BlackScholes:
    middle = math.sqrt(min(vols) * max(vols))
    return _ByLayer(middle, market.r, market.q, dividends=market.dividends, vols=vols)


def _layers(group: list[VolSearch]) -> tuple[BlackScholes, Option, dict[str, Array]]:
    """One model and option for them all, and the states at which each is read."""
    option, x = group[0].option, {"s": np.array([search.s for search in group])}
    if group[1:]:
        option = replace(option, payoff=Layered(tuple(search.option.payoff for search in group)))
        x[LAYER] = np.arange(len(group), dtype=float)
    return _with_vols(group[0].market, [search.vol for search in group]), option, x
