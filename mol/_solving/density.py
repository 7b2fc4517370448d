"""State prices, from the forward equation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import ROUNDING, KnockOut, Option, check_terms
from mol._contracts.payoffs import Cash, Payoff
from mol._equation.edges import Edges
from mol._equation.payoff import terminal_value
from mol._grids.fit import check_grid
from mol._grids.make_grid import make_grid
from mol._grids.time_jumps import time_jumps
from mol._models.base import Model, read_states
from mol._solving.assemble import Assembly
from mol._solving.defaults import default_scheme
from mol._solving.forward import Forward, interpolation_weights
from mol._solving.march import Steps, read_stepping
from mol._solving.solution import Kept
from mol._solving.solve import solve
from operators import Grid, checks
from operators.arrays import Array
from timesteppers import Scheme
from timesteppers.errors import doubt

# The start is a spike, and no splitting damps a mode that is stiff along two axes at once. So the
# first steps must be short enough to follow those modes.
_GRADING, _DAMPED_STEPS = 3.0, 2
_RINGING = 0.01  # of the mass. The stencils alone leave under a fifth of this on a coarse grid


@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """The state prices `values`: what 1, paid at each node of `grid` at `time`, is worth today.

    `kept` holds those at the times that `density` was asked to keep.
    """

    model: Model
    grid: Grid
    values: Array
    time: float
    kept: Mapping[float, "Density"] = field(default_factory=Kept)
    # A payoff is smoothed together with the dividends and the barrier of its own date.
    _before: Any = None
    _barrier: KnockOut | None = None
    _rebate: float = 0.0

    def __repr__(self) -> str:
        return f"<Density at t = {self.time:g} under {self.model!r} on {self.grid!r}>"

    def price(self, payoff: Payoff) -> float:
        """Today's value of `payoff`, paid at this time, and of any rebate until then."""
        option = Option(payoff, self.time, barrier=self._barrier)
        check_terms(self.model, option, None)
        return (
            float(np.vdot(self._before, terminal_value(self.model, option, self.grid)))
            + self._rebate
        )

    def marginal(self, name: str) -> Array:
        """The discounted density of one state at its nodes, per unit of it; of a regime, its
        mass."""
        axis, x = self.grid.index(name), self.grid.axes[name]
        mass = self.values.sum(axis=tuple(a for a in range(self.grid.ndim) if a != axis))
        if name == "regime":
            return mass
        cells = Grid(order=self.grid.order, i=np.arange(x.size)).d("i") @ x
        cells[[0, -1]] = np.diff(x)[[0, -1]] / 2
        return mass / cells

    def plot(self, ax: Any = None, name: str | None = None) -> Any:
        """Draw the marginal of the spot, or of the state `name`, at this and each kept time."""
        from mol import plot

        return plot.density(self, ax, name=name)


def density(
    model: Model,
    maturity: float,
    *,
    grid: Grid | None = None,
    scheme: Scheme | None = None,
    steps: Steps = None,
    keep: ArrayLike = (),
    barrier: KnockOut | None = None,
    grading: float = _GRADING,
    boundary: Edges = "default",
    **state: float,
) -> Density:
    """The state prices at `maturity`, from one state today, of the paths that escape `barrier`.

    The other arguments are those of `solve`, but steps are graded from today on. The default grid
    has order 4.
    """
    for name in {"costs", "exercise", "constraint"} & set(state):
        raise ValueError(f"{name} cannot be given: the forward equation holds only if it is linear")
    if isinstance(maturity, Option):
        raise TypeError(
            "maturity must be a number, not an Option: early exercise has no forward equation"
        )
    x: Any = {name: checks.real(name, value) for name, value in read_states(model, state).items()}
    if barrier is not None:
        checks.instance(
            "barrier",
            barrier,
            KnockOut,
            "a KnockOut (a knock-in is the difference of two densities)",
        )
    option = Option(Cash(0), checks.positive("maturity", maturity), barrier=barrier)
    grid = make_grid(model, option, order=4, **x) if grid is None else check_grid(model, grid)
    scheme = replace(default_scheme(model), steps=_DAMPED_STEPS) if scheme is None else scheme
    stepping = read_stepping(model, option, None, scheme, steps, keep, grading, None, forward=True)
    for message in model.doubts(option.maturity, x):
        doubt(message)
    assembly = Assembly(
        model, grid, time_jumps(model, option.maturity, grid.axes), boundary=boundary
    )
    forward, s = Forward(assembly, option), model.spot(np.array(x[grid.names[0]]))
    dead = barrier is not None and barrier.watched(0.0) and barrier.hit(s)
    start = np.zeros(forward.grid.shape) if dead else interpolation_weights(forward.grid, x)
    found = {}
    for t, (nodes, before, values) in forward.run(start, stepping):
        until, rebate = _until(option.barrier, t), 0.0
        if until and np.any(until.rebate):  # what has been paid out is no longer among the states
            rebate = solve(model, Option(Cash(0), t, barrier=until), grid=grid, boundary=boundary)(
                **x
            )
        found[t] = Density(
            model, nodes, values, t, Kept(), before, until and replace(until, rebate=0.0), rebate
        )
    _check(found, scheme)
    return replace(found[option.maturity], kept=Kept({t: found[t] for t in stepping.keep}))


def _until(barrier: Any, t: float) -> KnockOut | None:
    """The barrier of an option that matures at t."""
    if barrier is None or (barrier.window and barrier.window[0] >= t > 0):
        return None
    if barrier.dates is None:
        return barrier
    dates = [date for date in barrier.dates if date <= t * (1 + ROUNDING)]
    return replace(barrier, dates=dates) if dates else None


def _check(found: Mapping[float, Density], scheme: Scheme) -> None:
    """Warn if the spike at the start has survived as a zigzag."""
    negative = {
        t: -np.minimum(p._before, 0).sum() / max(p._before.sum(), 1e-3)
        for t, p in found.items()
        if t
    }
    t = max(negative, key=lambda t: negative[t])
    if negative[t] > _RINGING:
        doubt(
            f"the state prices ring: at t = {t:g} the negative ones add up to {negative[t]:.2g} "
            "of the total. "
            "Take more steps, a higher grading or a damped scheme, or else more nodes"
        )
