"""The result of a solve: values on a grid, and prices and Greeks between its nodes."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import ROUNDING, KnockIn, Option
from mol._contracts.quote import Quote
from mol._contracts.settlement import exercised, spot
from mol._equation.payoff import intrinsic
from mol._models.base import Model, nodes, read_states
from mol._solving.exercise_boundary import exercise_boundary
from mol._solving.expiry import Fields, at_expiry, slope, slopes
from operators import Grid
from operators.arrays import Array


class Kept(dict[float, Any]):
    """Results by time, where 0.3 finds the one that was kept at 3 * 0.1."""

    def __missing__(self, t: float) -> Any:
        for time, solution in self.items():
            if math.isclose(time, t, rel_tol=ROUNDING):
                return solution
        raise KeyError(f"t = {t:g} is not among the times to `keep`, {list(self)}")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The option's `values` on `grid`, `time` years from today.

    `iterations` holds each step's nonlinear iteration count, and `kept` the solutions at the times
    that `solve` was asked to keep. `times` are those that the steps took, in years from today.
    """

    model: Model
    option: Option
    grid: Grid
    values: Array
    theta: Array
    time: float = 0.0
    iterations: Array | None = None
    kept: Mapping[float, "Solution"] = field(default_factory=Kept)
    # A knock-in has a kink on its barrier, so it is interpolated as a vanilla less a knock-out.
    _parity: "tuple[Solution, Solution] | None" = None
    _: KW_ONLY
    times: Any = None
    # With early exercise it is instead the option that it becomes, or else the one that waits.
    _parts: "tuple[Solution, Solution] | None" = None
    _edited: frozenset[str] = frozenset()  # what the user replaced in its problem

    def __repr__(self) -> str:
        return f"<Solution of {self.option!r} under {self.model!r} on {self.grid!r}>"

    def __call__(self, **state: ArrayLike) -> Any:
        """The price at the given states, which broadcast."""
        return Quote(**self.read(read_states(self.model, state), greeks=False)).value

    def quote(self, **state: ArrayLike) -> Quote:
        """The price and the Greeks. One solve has no error estimate: `price` gives that."""
        return Quote(**self.read(read_states(self.model, state), greeks=True))

    def derivative(self, name: str, /, **state: ArrayLike) -> Any:
        """The derivative of the price by the state `name`, at the given states."""
        return Quote(self.read(read_states(self.model, state), False, (name,))["value"]).value

    def read(self, x: Fields, greeks: bool, d: tuple[str, ...] = ()) -> Fields:
        """The value, or its derivative by the states `d`, at states that have been checked."""
        if self._parity is not None:
            vanilla, knock_out = (part.read(x, greeks, d) for part in self._parity)
            return {name: vanilla[name] - knock_out[name] for name in vanilla}
        model, option, t, name = self.model, self.option, self.time, self.grid.names[0]
        if t == option.maturity and not d and not self._edited:
            return at_expiry(model, option, x, greeks)
        s, barrier = spot(model, x), option.barrier
        # A later date's look at the barrier is in the nodal values, but today's is not.
        watched = barrier is not None and barrier.watched(t) and (barrier.dates is None or not t)
        hit = barrier.hit(s) if barrier and watched else np.zeros(s.shape, bool)
        if self._parts is not None:
            alive, waiting = (part.read(x, greeks, d) for part in self._parts)
            return {name: np.where(hit, alive[name], waiting[name]) for name in alive}
        inside = {**x, name: np.where(hit, self.grid.axes[name][0], x[name])}
        fields = {"value": self.grid.interpolate(self.values, inside, d=d)}
        if greeks:
            fields |= self._greeks(inside, s)
        holds = not (isinstance(barrier, KnockIn) or "obstacle" in self._edited)
        if holds and (option.american_at(t) or (not t and option.exercisable(t))):
            fields = self._or_exercise(fields, inside, greeks, d)
        if barrier and hit.any():
            paid = {"value": barrier.rebate_at(s) * (not d)}
            fields = {k: np.where(hit, paid.get(k, 0.0), f) for k, f in fields.items()}
        return fields

    def _or_exercise(self, fields: Fields, x: Fields, greeks: bool, d: tuple[str, ...]) -> Fields:
        """The payoff and its Greeks where the holder exercises, and elsewhere `fields`."""
        model, option, grid = self.model, self.option, self.grid
        paid = exercised(model, option, x)
        if not (greeks or d):
            return {"value": np.maximum(fields["value"], paid)}
        value = grid.interpolate(self.values, x) if d else fields["value"]
        stops = (value < paid) & (paid > 0)
        if option.exercise == "american":  # between nodes at which the holder does
            floor = intrinsic(model, option, grid)
            gap = np.where(floor > 0, self.values - floor, 1.0)
            stops = grid.interpolate(gap, x, points=dict.fromkeys(grid.names, 2)) <= 1e-13 * paid
        if not d:
            fields = fields | {"value": np.maximum(value, paid)}
        if not stops.any():
            return fields
        function = partial(exercised, model, option)
        now = {"value": slope(function, x, d[0])} if d else slopes(model, function, x)
        return {k: np.where(stops, now.get(k, 0.0), f) for k, f in fields.items()}

    def _greeks(self, x: Fields, s: Array) -> Fields:
        grid, name = self.grid, self.grid.names[0]
        # Gamma jumps at an exercise boundary, and anything but linear interpolation would ring.
        monotone = dict.fromkeys(grid.names, 2) | {name: 4}
        points = monotone if self.option.exercise == "american" else None
        delta = grid.interpolate(self.values, x, d=(name,))
        gamma = grid.interpolate(self.values, x, d=(name, name), points=points)
        if self.model.log_spot:
            delta, gamma = delta / s, (gamma - delta) / s**2
        greeks = {"delta": delta, "gamma": gamma}
        greeks["theta"] = grid.interpolate(self.theta, x, points=points)
        if "v" in grid.names[1:]:
            greeks["vega"] = 2 * np.sqrt(abs(x["v"])) * grid.interpolate(self.values, x, d=("v",))
        return greeks

    @property
    def exercise_boundary(self) -> Any:
        """The spot at which exercise begins, over the other axes; masked where it never pays.

        If there are several such spots, this is the one nearest to a kink of the payoff.
        """
        return exercise_boundary(self.model, self.option, self.grid, self.values, self.time)

    def plot(self, ax: Any = None, **state: Any) -> Any:
        """Draw the price: as a curve or a surface, with the states that are named held fixed."""
        from mol import plot

        return plot.solution(self, ax=ax, **state)

    def to_xarray(self) -> Any:
        """The values as an xarray.DataArray. Kept times add the dimension `t`."""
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
