"""A term that a user writes in jax.numpy, as a function of what it asks for by name."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mol._contracts.schedule import Schedule
from mol._contracts.space import Space
from mol._equation.payoff import convexity
from mol._equation.term import Derivative, Pointwise, Sum
from mol._models.base import Model, Point, nodes
from operators import Grid, checks
from operators.arrays import Array, Field
from timesteppers import with_slopes

_FAINT = 1e-6  # the size of u at which slopes are probed: kinks at 0 show, and curvature does not
_MOST_SIGNS = 16  # patterns of signs that are probed


@dataclass(frozen=True, eq=False)
class Formula:
    """`function` asks for the `derivatives` of u, for some `states`, and for t if it is `timed`.

    Calling it is as for a Pointwise, whose data are the maturity and those states.
    """

    function: Callable[..., Any]
    derivatives: dict[str, Derivative]
    states: list[str]
    timed: bool

    def __call__(self, tau: Any, *arguments: Any) -> Any:
        import jax.numpy as jnp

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
        half = half[np.random.default_rng(0).permutation(len(half))[: _MOST_SIGNS // 2]]
        half = np.column_stack([np.ones(len(half)), half])
        return np.vstack([half, -half])

    def _data(self, space: Space, x: Point) -> list[Array]:
        return [1.0 * space.value(x, name) for name in self.states]

    def on(self, model: Model, schedule: Schedule, grid: Grid) -> Pointwise:
        data = (*self._data(schedule.space, nodes(grid)), schedule.maturity)
        return Pointwise(self, list(self._reads.values()), lambda t: data, True)

    def probe(self, space: Space, x: Point, t: float) -> tuple[Array, dict[Derivative, Array]]:
        """Its value and its slopes at the states x, for a faint u. Each pattern of signs of the
        derivatives has a place along their first axis."""
        reads, x = list(self._reads.values()), space.today(x)
        signs = self._signs
        shape = len(signs), *space.shape(x)
        d = np.empty((len(reads), *shape))
        for k, (names, _) in enumerate(reads):
            d[k] = _FAINT * signs[:, k].reshape(-1, *[1] * (len(shape) - 1))
            for name in names:
                d[k] /= 1 + abs(x[name])
        # Laid out as on a grid, a lone term needs no second trace.
        flat, alone = (*[1] * (len(space.names) - 1), -1), Sum(((self, tuple(range(len(d)))),))
        data = [np.broadcast_to(values, shape).reshape(flat) for values in self._data(space, x)]
        found = with_slopes(alone, 0.0, d.reshape(len(d), *flat), [(*data, float(t))])
        value, *slopes = found.reshape(-1, *shape)
        return value, dict(zip(reads, slopes, strict=True))

    def least_diffusion(
        self, model: Model, schedule: Schedule, grid: Grid, t: float, half: Field
    ) -> Field:
        if (curvature := Derivative((grid.names[0],) * 2)) not in self.derivatives.values():
            return 0.0
        slopes, sign = self.probe(schedule.space, nodes(grid), t)[1], convexity(schedule, grid)
        own = self._signs[:, list(slopes).index(curvature)] != -sign
        return slopes[curvature][own].min(axis=0)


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
