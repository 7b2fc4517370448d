"""A change of variables for a spot that is almost perfectly correlated with a second state v.

Then y = s exp(−β v) hardly diffuses, for the right β, and the payoff's kink survives as a ridge on
a line of constant y. On a grid in s and v that ridge is slanted, so it needs fine cells everywhere
and short split steps. On a grid in y and v it lies along the lines, and there is no mixed term.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mol._contracts.contract import Contract
from mol._contracts.payoffs import Payoff
from mol._contracts.schedule import Schedule
from mol._grids.layout import Layout
from mol._models.base import Coefficients, Model, Point, State
from mol._models.parameters import Parameter
from mol._solving.greeks import Fields
from operators import checks
from operators.arrays import Array

_CORRELATED = 0.92  # below this, the two grids were equally quick on random Heston options
_TIMES = np.linspace(0, 1, 5)  # of the maturity, at which β must be the same


@dataclass(frozen=True, repr=False)
class Sheared(Model):
    """The `plain` model in y and v. Its first state is y, but keeps the name of the spot."""

    plain: Model
    beta: float

    def __post_init__(self) -> None:
        # Both multiply the spot, and so multiply y.
        checks.store(self, dividends=self.plain.dividends, jumps=self.plain.jumps)

    @property
    def coordinates(self) -> tuple[State, ...]:
        return self.plain.coordinates

    @cached_property
    def _functions(self) -> list[Parameter]:
        return self.plain._functions

    def coefficients(self, x: Point, t: float) -> Coefficients:
        """By Itô's formula. The spot's returns do not depend on its level, so y stands for it."""
        (mu_s, mu_v), ((a_ss, a_sv), (_, a_vv)), discount = self.plain.coefficients(x, t)
        pull = self.beta * x[self.coordinates[0].name]
        mu_y = mu_s - pull * mu_v + self.beta * (pull * a_vv / 2 - a_sv)
        a_yv = a_sv - pull * a_vv
        a_yy = np.maximum(a_ss - pull * (a_sv + a_yv), 0)  # rounding may leave less
        return Coefficients([mu_y, mu_v], [[a_yy, a_yv], [a_yv, a_vv]], discount)

    def cover(self, x: Point) -> dict[str, Array]:
        """The points that a grid must cover, for every pair of a spot and a v among x."""
        s, v = (state.name for state in self.coordinates)
        spots, variances = (np.array([x[name].min(), x[name].max()]) for name in (s, v))
        return {s: np.outer(spots, np.exp(-self.beta * variances)), v: x[v]}

    def schedule(self, plain: Schedule) -> Schedule:
        """For a contract that only pays a function of the spot at maturity."""
        names, T = [state.name for state in self.coordinates], plain.maturity

        def paid(y: Array, v: Array) -> Array:
            return plain.payoff.at({names[0]: y * np.exp(self.beta * v)}, T)

        return Schedule(self, Contract(Payoff(paid, states=names), T))

    def read(self, read: Callable[[Fields, bool], Fields], x: Point, greeks: bool) -> Fields:
        """The fields at the states x, from a function that can `read` them in y and v."""
        s, v = (state.name for state in self.coordinates)
        shrink = np.exp(-self.beta * x[v])
        found = read({s: (y := shrink * x[s]), v: x[v]}, greeks)
        if greeks:
            by_y = found["delta"]
            found["delta"], found["gamma"] = shrink * by_y, shrink**2 * found["gamma"]
            found["vega"] = found["vega"] - 2 * np.sqrt(x[v]) * self.beta * y * by_y
        return found


def sheared(layout: Layout, points: Point) -> Sheared | None:
    """The layout's model in y and v, if its spot and its variance move almost as one."""
    model = layout.model
    if model.local or layout.names[1:] != ["v"] or layout.correlations[0] < _CORRELATED:
        return None
    x = {layout.names[0]: 1.0, "v": layout.typical["v"].item()}
    covariances = np.array([model.coefficients(x, t).covariance for t in layout.T * _TIMES])
    with np.errstate(all="ignore"):  # v may have no noise at some times
        beta = covariances[:, 0, 1] / covariances[:, 1, 1]
    # If v has little noise β is large, and y would vary far more with v than the price does.
    mild = abs(beta[0]) * max(x["v"], points["v"].max()) <= 1
    return Sheared(model, beta.item(0)) if mild and np.allclose(beta, beta[0]) else None
