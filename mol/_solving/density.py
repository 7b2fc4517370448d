"""State prices, from the forward equation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.options import Barrier
from mol._contracts.payoffs import Payoff
from mol._contracts.schedule import Schedule
from mol._contracts.survival import read_survival, rebates_until, surviving
from mol._equation.smoothing import terminal_value
from mol._equation.terms import NO_TERMS
from mol._equation.walls import live
from mol._grids.breaks import find_breaks
from mol._grids.fit import check_grid
from mol._grids.make_grid import sized_grid
from mol._models.base import Model
from mol._models.states import read_state
from mol._models.units import TIME, suspect
from mol._solving.assemble import Assembly
from mol._solving.forward import Forward, interpolation_weights
from mol._solving.solution import Kept
from mol._solving.solve import solve
from mol._solving.stepping import FORWARD_GRADING, Steps, damped_scheme, read_stepping
from operators import Grid
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_memory
from timesteppers import Scheme
from timesteppers.errors import doubt

_RINGING = 0.01  # of the mass. The stencils alone leave under a fifth of this on a coarse grid
# The fourth difference of a marginal at which it errs by about 5%; and the share of its peak below
# which that is measured against the peak.
_ZIGZAG, _TAIL = 0.003, 0.25
_AT_AN_EDGE = 3  # nodes whose weights make up for one-sided stencils, and are no density
_BYTES_PER_VALUE = 24  # as it is stepped, and before and after the events of its date
_NEGLIGIBLE = 1e-3  # a mass that is left when a barrier has taken nearly all


@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """State prices, as `density` returns them.

    Parameters
    ----------
    model : Model
    grid : Grid
    values : ndarray
        What 1, paid at each node at `time`, is worth today.
    time : float
        In years from today.
    kept : mapping, optional
        By time, the state prices that `density` was asked to keep.
    """

    model: Model
    grid: Grid
    values: Array
    time: float
    kept: Mapping[float, "Density"] = field(default_factory=Kept)
    # A payoff is smoothed together with the dividends and the barrier of its own date.
    _before: Any = None
    _barrier: Barrier | None = None
    _rebate: float = 0.0

    def __repr__(self) -> str:
        return f"<Density at t = {self.time:g} under {self.model!r} on {self.grid!r}>"

    @may_underflow
    def price(self, payoff: Payoff) -> float:
        """Today's value of `payoff`, paid at this time, and of any rebate until then.

        Parameters
        ----------
        payoff : Payoff

        Returns
        -------
        float
        """
        schedule = Schedule(self.model, surviving(payoff, self.time, self._barrier))
        paid = terminal_value(schedule, self.grid)
        return float(np.vdot(self._before, paid)) + self._rebate

    @may_underflow
    def marginal(self, name: str) -> Array:
        """The discounted density of one state.

        An AccuracyWarning says where it zigzags, as beside a peak that the nodes do not resolve.

        Parameters
        ----------
        name : str
            That state: an axis of the grid.

        Returns
        -------
        ndarray
            At the state's nodes, per unit of it. For "regime", the mass of each.
        """
        axis, x = self.grid.index(name), self.grid.axes[name]
        mass = self.values.sum(axis=tuple(a for a in range(self.grid.ndim) if a != axis))
        if name == "regime":
            return mass
        cells = Grid(order=self.grid.order, i=np.arange(x.size)).d("i") @ x
        cells[[0, -1]] = np.diff(x)[[0, -1]] / 2
        if self.time and self._before is not None:  # which has no jump at a barrier's date
            _check_marginal(
                name, x, np.moveaxis(self._before, axis, 0).reshape(x.size, -1).sum(axis=1)
            )
        return mass / cells

    def plot(self, ax: Any = None, name: str | None = None) -> Any:
        """Draw a marginal, at this and each kept time.

        Parameters
        ----------
        ax : Axes, optional
            By default, those of a new figure.
        name : str, optional
            The state. By default it is the spot.

        Returns
        -------
        Axes
        """
        from mol import plot

        return plot.density(self, ax, name=name)


@may_underflow
def density(
    model: Model,
    maturity: float,
    *,
    grid: Grid | None = None,
    scheme: Scheme | None = None,
    steps: Steps = None,
    keep: ArrayLike = (),
    barrier: Barrier | None = None,
    grading: float = FORWARD_GRADING,
    **state: float,
) -> Density:
    """The state prices at `maturity`, from one state today, by the forward equation.

    There is no error estimate. An AccuracyWarning says if the state prices ring.

    Parameters
    ----------
    model : Model
    maturity : float
        In years.
    grid : Grid, optional
        The default has order 4, and resolves the earliest time to `keep`.
    scheme : Scheme, optional
        The default is that of `solve`, with two damped steps.
    steps, keep : optional
        As for `solve`.
    barrier : KnockOut, optional
        Only the paths that escape it count.
    grading : float, optional
        As for `solve`, but steps are graded from today on.
    **state : float
        Today's states.

    Returns
    -------
    Density

    Examples
    --------
    >>> p = density(BlackScholes(0.2, 0.05), 1, s=100)
    >>> print(f"bond {p.values.sum():.2f}, call {p.price(Call(100)):.2f}")
    bond 0.95, call 10.45
    """
    option, free = read_survival(maturity, barrier, state)
    suspect("maturity", option.maturity, TIME)
    x, schedule = read_state(model, state), Schedule(model, option)
    scheme = damped_scheme(model) if scheme is None else scheme
    stepping = read_stepping(
        model, schedule, NO_TERMS, scheme, steps, keep, grading, None, forward=True
    )
    if grid is None:
        soonest = min(filter(None, stepping.keep), default=None)
        grid = sized_grid(model, schedule, x, None, 4, soonest)
    grid = check_grid(schedule.space, grid)
    check_memory("keep", len(stepping.keep) * grid.size, "values", _BYTES_PER_VALUE)
    for message in model.doubts(option.maturity, x):
        doubt(message)
    forward = Forward(
        Assembly(model, grid, find_breaks(model, option.maturity, grid.axes)), schedule
    )
    alive = live(schedule.seen_at(0.0), x)
    start = interpolation_weights(forward.grid, x) if alive else np.zeros(forward.grid.shape)
    found, like = {}, stepping.adaptive or (None if steps is None else stepping.taus.size - 1)
    for t, (nodes, before, values) in forward.run(start, stepping):
        rebate = 0.0
        if rebates := rebates_until(t, option):  # what was paid out is no longer among the states
            rebate = float(solve(model, rebates, grid=grid, steps=like, grading=2)(**x))
        found[t] = Density(model, nodes, values, t, Kept(), before, free, rebate)
    _check(found)
    return replace(found[option.maturity], kept=Kept({t: found[t] for t in stepping.keep}))


def _check(found: Mapping[float, Density]) -> None:
    """Warn if the spike at the start has survived as a zigzag."""
    share, t = max(
        (-np.minimum(p._before, 0).sum() / max(p._before.sum(), _NEGLIGIBLE), t)
        for t, p in found.items()
        if t
    )
    if share > _RINGING:
        doubt(
            f"the state prices ring: at t = {t:g} the negative ones add up to {share:.2g} of the "
            "total. Take more steps, a higher grading or a damped scheme, or else more nodes"
        )


def _check_marginal(name: str, x: Array, mass: Array) -> None:
    """Warn where the fourth difference of the masses is large against their mean."""
    if x.size > 2 * _AT_AN_EDGE + 4:
        level, zigzag = (
            np.convolve(mass[_AT_AN_EDGE:-_AT_AN_EDGE], w, "valid") / 16
            for w in ([1, 4, 6, 4, 1], [1, -4, 6, -4, 1])
        )
        share = abs(zigzag) / np.maximum(level, _TAIL * max(level.max(), _NEGLIGIBLE / x.size))
        if share.max() > _ZIGZAG:
            place = x[share.argmax() + _AT_AN_EDGE + 2]
            doubt(
                f"the marginal of {name} zigzags near {name} = {place:.4g}, where the nodes do not "
                "resolve it, as when Feller's condition fails. Prices are hardly affected, but "
                "single values there are: take more nodes, or average over several"
            )
