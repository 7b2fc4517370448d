"""The result of a solve: values on a grid, and prices and Greeks between its nodes."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.dates import ROUNDING
from mol._contracts.events import Rule
from mol._contracts.options import Claim
from mol._contracts.quote import Quote
from mol._contracts.schedule import Schedule
from mol._models.base import Model, nodes
from mol._models.given import runs_forward
from mol._solving.evaluator import Evaluator
from mol._solving.exercise_boundary import exercise_boundary
from mol._solving.greeks import Fields, expired, fields_of
from mol._solving.released import read_parts
from operators import Grid
from operators.arrays import Array
from operators.host import may_underflow


class Kept(dict[float, Any]):
    """Results by time, where 0.3 finds the one that was kept at 3 * 0.1."""

    def __missing__(self, t: float) -> Any:
        for time, solution in self.items():
            if math.isclose(time, t, rel_tol=ROUNDING):
                return solution
        raise KeyError(f"t = {t:g} is not among the times to `keep`, {list(self)}")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An option's values on a grid, as `solve` returns them. Call it for the price at any state.

    Parameters
    ----------
    model : Model
    option : Option or Contract
    grid : Grid
    values : ndarray
        The price at each node, in money.
    theta : ndarray
        Its change as time passes, in money per year.
    time : float, optional
        That of the values, in years from today.
    iterations : ndarray, optional
        Each step's count of nonlinear iterations.
    kept : mapping, optional
        By time, the solutions that `solve` was asked to keep.
    times : ndarray, optional
        Those that the steps took, in years from today.
    """

    model: Model
    option: Claim
    grid: Grid
    values: Array
    theta: Array
    time: float = 0.0
    iterations: Array | None = None
    kept: Mapping[float, "Solution"] = field(default_factory=Kept)
    _parity: "tuple[Solution, Solution] | None" = None  # only in old pickles: see released.py
    _: KW_ONLY
    times: Any = None
    _parts: "tuple[Solution, Solution] | None" = None  # likewise
    _edited: frozenset[str] = frozenset()  # what the user replaced in its problem
    # The solution as it was solved, if `values` only show that one: prices are read from it.
    _solved: "Solution | None" = None

    def __repr__(self) -> str:
        if runs_forward(self.model):
            return f"<Solution of {self.model!r} at {self.time:g} on {self.grid!r}>"
        return f"<Solution of {self.option!r} under {self.model!r} on {self.grid!r}>"

    def __call__(self, **state: ArrayLike) -> Any:
        """The price at the given states.

        Parameters
        ----------
        **state : array_like
            The states, and any memory. They broadcast.

        Returns
        -------
        float or ndarray
        """
        return Quote(**self.read(self.schedule.space.read(state), greeks=False)).value

    def quote(self, **state: ArrayLike) -> Quote:
        """The price and the Greeks. One solve has no error estimate: `price` gives that.

        Parameters
        ----------
        **state : array_like
            The states, and any memory. They broadcast.

        Returns
        -------
        Quote
        """
        return Quote(**self.read(self.schedule.space.read(state), greeks=True))

    def derivative(self, name: str, /, **state: ArrayLike) -> Any:
        """The derivative of the price by one state.

        Parameters
        ----------
        name : str
            That state: an axis of the grid.
        **state : array_like
            The states, and any memory, at which to take it. They broadcast.

        Returns
        -------
        float or ndarray
        """
        self.grid.index(name)
        return Quote(self.read(self.schedule.space.read(state), False, (name,))["value"]).value

    @may_underflow
    def read(self, x: Fields, greeks: bool, d: tuple[str, ...] = ()) -> Fields:
        """The value, or a derivative of it, at states that have been checked.

        Parameters
        ----------
        x : dict of ndarray
            The states, by name.
        greeks : bool
            Whether to find the Greeks too.
        d : tuple of str, optional
            The states by which to differentiate the value.

        Returns
        -------
        dict of ndarray
            Fields of a Quote, by name.
        """
        if self._solved:
            return self._solved.read(x, greeks, d)
        if self._parity or self._parts:
            return read_parts(self, x, greeks, d)
        schedule, x = self.schedule, self.schedule.space.today(x)
        if self.time == schedule.maturity and not d and not self._edited:
            return fields_of(schedule.space, expired(schedule), x, greeks)
        return self._evaluator(x, greeks, d)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.model, self.option)

    @cached_property
    def _evaluator(self) -> Evaluator:
        bounded = "obstacle" not in self._edited
        return Evaluator(self.schedule, self.grid, self.values, self.theta, self.time, bounded)

    @property
    def exercise_boundary(self) -> Any:
        """The spot at which exercise begins, over the other axes; masked where it never pays.

        If there are several such spots, this is the one nearest to a kink of the payoff. For a
        knock-in it is that of the option which it becomes.
        """
        if self._parts:
            return self._parts[0].exercise_boundary
        solved = self._solved or self
        found = exercise_boundary(self.schedule, solved.grid, solved.values, self.time)
        return (found[..., -1] if solved.grid.ndim > self.grid.ndim else found)[()]

    def plot(self, ax: Any = None, **state: Any) -> Any:
        """Draw the price, as a curve or a surface.

        Parameters
        ----------
        ax : Axes, optional
            By default, those of a new figure.
        **state
            The states to hold fixed, and any `region`, as for `mol.plot.solution`.

        Returns
        -------
        Axes
        """
        from mol import plot

        return plot.solution(self, ax=ax, **state)

    def to_xarray(self) -> Any:
        """The values as a labelled array. This needs the `xarray` extra.

        Returns
        -------
        xarray.DataArray
            Kept times add the dimension `t`.
        """
        try:
            import xarray
        except ImportError:
            raise ImportError("to_xarray needs xarray: install molpde's xarray extra") from None
        coords: dict[str, Any] = {name: x.copy() for name, x in self.grid.axes.items()}
        values = self.values.copy()
        if self.kept:
            slices = dict(sorted({self.time: self, **self.kept}.items()))
            coords = {"t": list(slices), **coords}
            values = np.stack(
                [
                    one.values if one.grid == self.grid else one(**nodes(self.grid))
                    for one in slices.values()
                ]
            )
        about = {"model": repr(self.model), "option": repr(self.option)}
        return xarray.DataArray(values, coords, list(coords), name="price", attrs=about)


def shown_on(solution: Solution, grid: Grid) -> Solution:
    """The same solution, whose `values` are its prices at the nodes of `grid`.

    The grid that was solved on may have other nodes, and today's rules are not yet in its values.
    """
    schedule = solution.schedule
    kept = Kept({t: shown_on(later, grid) for t, later in solution.kept.items()})
    ruled = any(isinstance(event, Rule) for event in schedule.seen_at(solution.time))
    if grid == solution.grid and not ruled:
        return schedule.given_to(replace(solution, kept=kept))
    x = dict(zip(grid.names, np.broadcast_arrays(*nodes(grid).values()), strict=True))
    fields = solution.read(x, True)
    values, theta = fields["value"], fields.get("theta", np.zeros(grid.shape))
    solved = schedule.given_to(replace(solution, kept=Kept()))
    shown = replace(solution, grid=grid, values=values, theta=theta, kept=kept, _solved=solved)
    return schedule.given_to(shown)
