"""What a model is: named states, and the coefficients of their generator."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from operators import Grid, checks
from operators.arrays import Array, Field

Point = Mapping[str, Any]


class State(NamedTuple):
    """One coordinate of a model, which lives on [lower, upper].

    `usual` is (low, typical, high): what a grid covers when the user names no point.
    A state with `nodes` does not diffuse. It switches between those values.
    """

    name: str
    lower: float = 0.0
    upper: float = math.inf
    usual: tuple[float, float, float] | None = None
    nodes: tuple[float, ...] | None = None


class Coefficients(NamedTuple):
    """u_τ = ½ Σ covariance[i][j] u_ij + Σ drift[i] u_i − discount u, over the diffusing states."""

    drift: Sequence[Field]
    covariance: Sequence[Sequence[Field]]
    discount: Field


def residual_variance(a: Sequence[Sequence[Field]], i: int) -> Field:
    """1 / (a⁻¹)_ii: the variance of state i that the others leave unexplained."""
    left = {(j, k): entry for j, row in enumerate(a) for k, entry in enumerate(row)}
    for m in set(range(len(a))) - {i}:
        pivot = np.where(left[m, m] > 1e-12 * a[m][m], left[m, m], np.inf)
        left = {(j, k): e - left[j, m] * left[m, k] / pivot for (j, k), e in left.items()}
    return left[i, i]


class Switching(NamedTuple):
    """The last state moves from i to j at rate generator[i, j], and the spot then moves by the
    factor exp(log_shift[j] − log_shift[i])."""

    generator: Array
    log_shift: Array | None = None


class Model(ABC):
    """A model states its coefficients and nothing else. Its first state carries the spot."""

    log_spot: bool = False

    @property
    @abstractmethod
    def coordinates(self) -> tuple[State, ...]:
        """The states, in the order of the grid's axes."""

    @abstractmethod
    def coefficients(self, x: Point, t: float) -> Coefficients:
        """The coefficients at states `x` (arrays that broadcast), `t` years from today."""

    @property
    def switching(self) -> Switching | None:
        """How the regime changes, if there is one."""
        return None

    @property
    def time_dependent(self) -> bool:
        return False

    def instruments(self, x: Point, term: float) -> dict[str, tuple[int, Field]]:
        """What a hedger can trade: the axis that each hedges, and the money that is traded for each
        unit by which the price's slope along it changes. A bond has `term` years left."""
        first, *others = (state.name for state in self.coordinates)
        found: dict[str, tuple[int, Field]] = {"spot": (0, 1.0 if self.log_spot else x[first])}
        if "v" in others:
            found["variance"] = others.index("v") + 1, x["v"]
        return found

    def doubts(self, maturity: float, x: Point) -> list[str]:
        """Reasons why an exact solution of this model would mislead at the states `x`."""
        return []

    @property
    def parameter_scales(self) -> dict[str, float]:
        """The size of each parameter that can be shifted."""
        numeric = {
            k: v for k, v in vars(self).items() if np.ndim(v) < 2 and not isinstance(v, bool)
        }
        return {name: max(np.max(np.abs(value)), 1e-3) for name, value in numeric.items()}

    def shifted(self, name: str, by: float) -> Self:
        """This model with `by` added to the parameter `name`."""
        return replace(self, **{name: np.add(getattr(self, name), by)})  # type: ignore[type-var]

    def spot(self, x: Any) -> Any:
        """The spot at which the first state is `x`."""
        return np.exp(x) if self.log_spot else x

    def first_state(self, spot: Any) -> Any:
        """The inverse of `spot`."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(spot, 0)) if self.log_spot else spot


def read_states(
    model: Model, given: Mapping[str, ArrayLike], *, partial: bool = False
) -> dict[str, Array]:
    """Check the user's states against the model's, and broadcast them to one shape.

    With `partial`, states may be left out, and the rest keep their own shapes.
    """
    checks.instance("model", model, Model, "a model, such as Heston(...)")
    names = [state.name for state in model.coordinates]
    has = f"{type(model).__name__} has the states {', '.join(names)}"
    for name in given:
        if name not in names:
            raise ValueError(f"unknown state or argument {name!r}: {has}")
    values = {}
    for name, lower, upper, *_ in model.coordinates:
        if name in given:
            values[name] = checks.reals(name, given[name], lower, upper)
            if values[name].size == 0:
                raise ValueError(f"{name} must hold at least one value")
            if name == "regime" and np.any(values[name] % 1):
                raise ValueError(f"regime must be a whole number from 0 to {upper:g}")
        elif not partial:
            raise ValueError(f"missing state {name!r}: {has}")
    if partial:
        return values
    try:
        return dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in values.items())
        raise ValueError(f"the states must broadcast to one shape, got {shapes}") from None


def coefficients_on(model: Model, grid: Grid, t: float) -> Coefficients:
    return model.coefficients({name: grid[name] for name in grid.names}, t)
