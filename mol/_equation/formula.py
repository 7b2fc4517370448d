"""A term that a user writes in jax.numpy, as a function of what it asks for by name."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mol._contracts.kinks import find_kinks
from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.nodal import convexity
from mol._equation.term import Derivative, Pointwise, Sum
from mol._models.base import Model, Point, nodes
from operators import Grid, checks
from operators.arrays import Array, Field
from operators.host import load
from timesteppers.internal import with_slopes

_FAINT = 1e-6  # the size of u at which slopes are probed: kinks at 0 show, and curvature does not
_SIZES = (_FAINT, 1.0, 1e3, 1e6)  # of u, at which jumps are looked for: a term may have a threshold
_BESIDE, _JUMP = 1e-8, 1e-4  # of a spot; and the least share of a value that counts as a jump
MOST_SIGNS = 16  # patterns of signs that are probed


@dataclass(frozen=True, eq=False)
class Formula:
    """`function` asks for the `derivatives` of u, for some `states`, and for t if it is `timed`.

    Calling it is as for a Pointwise, whose data are those states and the maturity.
    """

    function: Callable[..., Any]
    derivatives: dict[str, Derivative]
    states: list[str]
    timed: bool
    jumps: tuple[float, ...] = ()  # along the first state. A cell that has some is averaged

    def __call__(self, tau: Any, *arguments: Any) -> Any:
        jnp = load("jax.numpy")
        *values, maturity = arguments
        given = dict(zip([*self._reads, *self.states], values, strict=True))
        if not self.derivatives:
            del given["u"]
        if self.timed:
            given["t"] = jnp.maximum(maturity - tau, 0.0)
        value = self.function(**given)
        if value is None or isinstance(value, list | tuple):
            raise TypeError(f"a function in terms must return one array, got {checks.brief(value)}")
        return value

    @property
    def _reads(self) -> dict[str, Derivative]:
        return self.derivatives or {"u": Derivative(())}  # a source reads u, and ignores it

    @cached_property
    def _signs(self) -> Array:
        """Patterns of signs for the derivatives, each beside its opposite."""
        half = np.array(list(product((1.0, -1.0), repeat=len(self._reads) - 1)), ndmin=2)
        half = half[np.random.default_rng(0).permutation(len(half))[: MOST_SIGNS // 2]]
        half = np.column_stack([np.ones(len(half)), half])
        return np.vstack([half, -half])

    def _data(self, space: Space, x: Point) -> list[Array]:
        return [1.0 * space.value(x, name) for name in self.states]

    def on(self, model: Model, schedule: Schedule, grid: Grid) -> Pointwise:
        space = schedule.space
        x = nodes(grid)
        reads = list(self._reads.values())
        if not self.jumps:
            data = (*self._data(space, x), schedule.maturity)
            return Pointwise(self, reads, lambda t: data, True)
        pieces = [
            (share, *self._data(space, x | {space.first: place}), schedule.maturity)
            for share, place in _pieces(x[space.first], self.jumps)
        ]
        return Pointwise(_Averaged(self), reads, lambda t: (pieces,), True)

    def with_jumps(self, space: Space, x: Point, times: Sequence[float]) -> "Formula":
        """Knowing where it jumps along the spot, with the other states at x."""
        if space.first not in map(space.axis_of, self.states):
            return self

        def values(s: Array) -> Array:
            at = {**x, space.first: space.model.first_state(s)}
            return np.concatenate([self.responses(space, at, t) for t in times])

        def blend(s: Array) -> Array:  # with unequal weights, lest the patterns cancel
            return np.sqrt(np.arange(1, len(found := values(s)) + 1)) @ found

        if not (kinks := np.array(find_kinks(blend))).size:
            return self
        below, above = values(kinks * (1 - _BESIDE)), values(kinks * (1 + _BESIDE))
        near = abs(values(kinks * (1 + _JUMP)) - above)
        jumps = (abs(above - below) > _JUMP * (abs(above) + abs(below)) + near).any(axis=0)
        return replace(self, jumps=tuple(space.model.first_state(kinks[jumps]).tolist()))

    def responses(self, space: Space, x: Point, t: float) -> Array:
        """Its values at the states x over the size of u, for several sizes along a first axis."""
        values, _ = self.probe(space, x, t, _SIZES)
        return np.nan_to_num((values.T / np.repeat(_SIZES, len(self._signs))).T, posinf=0, neginf=0)

    def probe(
        self, space: Space, x: Point, t: float, sizes: Sequence[float] = (_FAINT,)
    ) -> tuple[Array, dict[Derivative, Array]]:
        """Its value and its slopes at the states x, for a u of each of the `sizes`.

        Each size has a place along their first axis for each pattern of signs of the derivatives.
        """
        reads, x = list(self._reads.values()), space.today(x)
        signs = np.vstack([size * self._signs for size in sizes])
        shape = len(signs), *space.shape(x)
        d = np.empty((len(reads), *shape))
        for k, (names, _) in enumerate(reads):
            d[k] = signs[:, k].reshape(-1, *[1] * (len(shape) - 1))
            for name in names:
                d[k] /= 1 + abs(x[name])
        # Laid out as on a grid, a lone term needs no second trace.
        flat = *[1] * (len(space.names) - 1), -1
        alone = Sum(((self, tuple(range(len(d)))),))
        data = [np.broadcast_to(values, shape).reshape(flat) for values in self._data(space, x)]
        found = with_slopes(alone, 0.0, d.reshape(len(d), *flat), [(*data, float(t))])
        value, *slopes = found.reshape(-1, *shape)
        return value, dict(zip(reads, slopes, strict=True))

    def least_diffusion(
        self, model: Model, schedule: Schedule, grid: Grid, t: float, half: Field
    ) -> Field:
        if (curvature := Derivative((grid.names[0],) * 2)) not in self.derivatives.values():
            return 0.0
        slopes = self.probe(schedule.space, nodes(grid), t)[1]
        sign = convexity(schedule, grid)
        own = self._signs[:, list(slopes).index(curvature)] != -sign
        return slopes[curvature][own].min(axis=0)


@dataclass(frozen=True)
class _Averaged:
    """A formula's mean over the pieces of each cell. A piece is its share, and its data."""

    formula: Formula

    def __call__(self, tau: Any, *arguments: Any) -> Any:
        *d, pieces = arguments
        return sum(share * self.formula(tau, *d, *data) for share, *data in pieces)


def _pieces(x: Array, jumps: Sequence[float]) -> Iterator[tuple[Array, Array]]:
    """The cells around the nodes x, cut at the `jumps`: the share and the middle of every cell's
    first piece, then of its second, and so on. A whole cell keeps its node."""
    nodes = x.ravel()
    edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    cuts = np.union1d(edges, np.clip(jumps, nodes[0], nodes[-1]))
    first = cuts.searchsorted(edges)
    counts = np.diff(first)
    for k in range(counts.max()):
        i = np.minimum(first[:-1] + k, first[1:] - 1)
        share = (k < counts) * np.diff(cuts)[i] / np.diff(edges)
        middle = np.where(counts > 1, (cuts[i] + cuts[i + 1]) / 2, nodes)
        yield share.reshape(x.shape), middle.reshape(x.shape)


def read_formula(role: str, function: Any, spaces: Sequence[Space]) -> Formula:
    """For the contracts of one model, with their `spaces`."""
    if not callable(function):
        raise TypeError(
            f"{role} must be a function, such as lambda u: -0.02 * jnp.maximum(u, 0), got "
            f"{checks.brief(function)}"
        )
    states = [name for name in spaces[0].askable if all(name in one.askable for one in spaces)]
    known = dict(_derivatives(spaces[0].model))
    derivatives, asked, timed = {}, [], False
    for name, parameter in inspect.signature(function).parameters.items():
        by_name = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if by_name and name in states:
            asked.append(name)
        elif by_name and name in known:
            derivatives[name] = known[name]
        elif by_name and name == "t":
            timed = True
        elif parameter.default is parameter.empty:
            unique = {derivative: name for name, derivative in reversed(known.items())}
            listed = ["t", *(s for s in states if s[0] != "_"), *sorted(unique.values(), key=len)]
            raise ValueError(
                f"{role} asks for {str(parameter)!r}, but may ask only, and by name, for "
                f"{', '.join(listed)}"
            )
    return Formula(function, derivatives, asked, timed)


def _derivatives(model: Model) -> Iterator[tuple[str, Derivative]]:
    """Up to the second, by their names."""
    states = [state.name for state in model.coordinates if not state.nodes]
    for order in 2, 1, 0:
        for names in product(states, repeat=order):
            yield "u_" * bool(names) + "".join(names) or "u", Derivative(tuple(sorted(names)))
