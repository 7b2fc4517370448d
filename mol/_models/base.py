"""What a model is: named states, and the coefficients of their generator."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mol._models.dividends import Dividend, read_dividends
from mol._models.jumps import JumpLaw
from mol._models.parameters import (
    Adjustable,
    Parameter,
    Range,
    adjustable,
    at,
    is_local,
    read,
    shifted,
    varies,
)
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


def brief_repr(record: Any) -> str:
    """A dataclass's repr, without the keyword-only fields that are not in use."""
    terms = ", ".join(f"{f.name}={getattr(record, f.name)!r}" for f in fields(record))
    return f"{type(record).__name__}({terms})"


class Model(ABC):
    """A model states its coefficients and nothing else. Its first state carries the spot.

    The coefficients are those without `jumps`, whose compensating drift is added with them.
    """

    log_spot: bool = False
    assets: int = 1  # how many of the first states are spots
    dividends: Sequence[Dividend] = ()
    jumps: JumpLaw | None = None
    ranges: ClassVar[dict[str, Range]] = {}  # of its parameters, by name

    def __repr__(self) -> str:
        return brief_repr(self)

    def _check(self, *names: str) -> None:
        """Read the parameters `names`, the dividends and the jumps."""
        for name in names:
            checks.store(self, **{name: read(name, getattr(self, name), self.ranges[name])})
        checks.store(self, dividends=read_dividends(self.dividends))
        if self.jumps is not None:
            checks.instance("jumps", self.jumps, JumpLaw, "MertonJumps, KouJumps or Jumps")

    @property
    @abstractmethod
    def coordinates(self) -> tuple[State, ...]:
        """The states, in the order of the grid's axes."""

    @abstractmethod
    def coefficients(self, x: Point, t: float) -> Coefficients:
        """The coefficients of the equation, without those of the jumps.

        Parameters
        ----------
        x : mapping of str to ndarray
            The states, by name. They broadcast.
        t : float
            In years from today.

        Returns
        -------
        Coefficients
            The `drift` and `covariance` of the diffusing states, and the `discount` rate, per year.
        """

    @property
    def switching(self) -> Switching | None:
        """How the regime changes, if there is one."""
        return None

    @property
    def diffusing(self) -> int:
        """How many states do."""
        return sum(not state.nodes for state in self.coordinates)

    @cached_property
    def _functions(self) -> list[Parameter]:
        """The parameters that are not plain numbers."""
        values = (getattr(self, name) for name in self.ranges)
        each = (one for value in values for one in (value if type(value) is tuple else [value]))
        return [one for one in each if callable(one)]

    @property
    def time_dependent(self) -> bool:
        return any(map(varies, self._functions))

    @property
    def local(self) -> bool:
        """Whether the spot's returns may depend on its level."""
        return any(map(is_local, self._functions)) or any(d.cash for d in self.dividends)

    @property
    def known_breaks(self) -> tuple[float, ...]:
        """The times at which the coefficients are known to jump."""
        return tuple(sorted({t for one in self._functions for t in _declared(one) or ()}))

    @property
    def hides_breaks(self) -> bool:
        """Whether they may jump at other times too."""
        return any(varies(one) and _declared(one) is None for one in self._functions)

    def piece(self, t: float) -> tuple[float, ...] | None:
        """A key that is equal at times with equal coefficients.

        Parameters
        ----------
        t : float
            In years from today.

        Returns
        -------
        tuple of float or None
            None if there is no cheap one.
        """
        return None if self._moving is None else tuple([at(one, t) for one in self._moving])

    @cached_property
    def _moving(self) -> list[Parameter] | None:
        """The parameters that vary in time, unless one of those varies with the spot too."""
        moving = list(filter(varies, self._functions))
        return None if any(map(is_local, moving)) else moving

    def sample(self, x: Point, t: float) -> Any:
        """Numbers that jump in time when the coefficients at some states do.

        Parameters
        ----------
        x : mapping of str to ndarray
            The states, by name. They broadcast.
        t : float
            In years from today.

        Returns
        -------
        array_like
        """
        return self.piece(t) or np.hstack(
            [at(f, t, next(iter(x.values()))) for f in self._functions]
        )

    def instruments(self, x: Point, term: float) -> dict[str, tuple[int, Field]]:
        """What a hedger can trade. A Basket and a HestonChain raise ValueError.

        Parameters
        ----------
        x : mapping of str to ndarray
            The states, by name. They broadcast.
        term : float
            The years that the hedging bond has left.

        Returns
        -------
        dict
            For "spot", and any "variance" or "bond": the axis that it hedges, and the money that is
            traded for each unit by which the price's slope along that axis changes.
        """
        first, *others = (state.name for state in self.coordinates)
        found: dict[str, tuple[int, Field]] = {"spot": (0, 1.0 if self.log_spot else x[first])}
        if "v" in others:
            found["variance"] = others.index("v") + 1, x["v"]
        return found

    def doubts(self, maturity: float, x: Point) -> list[str]:
        """Reasons why an exact solution of this model would mislead at some states.

        Parameters
        ----------
        maturity : float
            In years from today.
        x : mapping of str to ndarray
            The states, by name. They broadcast.

        Returns
        -------
        list of str
        """
        return []

    @property
    def adjustable(self) -> dict[str, Adjustable]:
        """The parameters that can be shifted, those of the jumps included."""
        return {
            name: adjustable(getattr(owner, name), limits)
            for owner in (self.jumps, self)
            if owner is not None
            for name, limits in owner.ranges.items()
            if getattr(owner, name) is not None
        }

    def shifted(self, name: str, by: float) -> Self:
        """This model with one parameter shifted, at all times and in all regimes.

        Parameters
        ----------
        name : str
            The parameter, which may be one of the jumps'.
        by : float
            What is added to it, in its own unit.

        Returns
        -------
        Model
        """
        owner: Any = self if name in self.ranges else self.jumps
        moved = replace(owner, **{name: shifted(getattr(owner, name), by)})
        return moved if owner is self else self.replace(jumps=moved)

    def replace(self, **changes: Any) -> Self:
        """A copy of this model with other parameters, dividends or jumps.

        Parameters
        ----------
        **changes
            New values for arguments of the constructor.

        Returns
        -------
        Model
        """
        return replace(self, **changes)  # type: ignore[type-var]

    def spot(self, x: Any) -> Any:
        """The spot at a value of the first state.

        Parameters
        ----------
        x : float or ndarray
            The first state: the spot, or its logarithm if `log_spot`.

        Returns
        -------
        float or ndarray
            In money.
        """
        return np.exp(x) if self.log_spot else x

    def first_state(self, spot: Any) -> Any:
        """The inverse of `spot`.

        Parameters
        ----------
        spot : float or ndarray
            In money.

        Returns
        -------
        float or ndarray
        """
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(spot, 0)) if self.log_spot else spot


def _declared(parameter: Parameter) -> Sequence[float] | None:
    """A Curve knows its breaks, and a function may list them as its attribute `breaks`."""
    return getattr(getattr(parameter, "function", parameter), "breaks", None)


def nodes(grid: Grid) -> dict[str, Array]:
    """The states at a grid's nodes."""
    return {name: grid[name] for name in grid.names}


def coefficients_on(model: Model, grid: Grid, t: float) -> Coefficients:
    """`between_jumps`, at a grid's nodes."""
    return between_jumps(model, nodes(grid), t)


def between_jumps(model: Model, x: Point, t: float) -> Coefficients:
    """All but the jumps' integral: −λu is in the discount, and the compensator in the drift."""
    found = model.coefficients(x, t)
    if not model.jumps:
        return found
    (spot, *others), rate = found.drift, model.jumps.intensity
    compensator = model.jumps.compensator * (
        1.0 if model.log_spot else x[model.coordinates[0].name]
    )
    return Coefficients([spot - compensator, *others], found.covariance, found.discount + rate)
