"""The floor and the ceiling that hold between a contract's dates."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from mol._contracts.amounts import Amount
from mol._contracts.events import Monitor
from mol._contracts.schedule import Schedule, Span
from mol._equation.nodal import curvature, intrinsic
from mol._equation.smoothing import smoothed
from mol._equation.terms import Terms
from mol._equation.walls import live
from mol._models.base import Model, coefficients_on, nodes, residual_variance
from operators import Grid
from operators.arrays import Array, Field
from timesteppers import Obstacle

_LEAD = 0.75  # of the multiplier's last change, to offset its lag behind diffusion on other axes


def obstacle(
    model: Model, schedule: Schedule, grid: Grid, terms: Terms, u0: Array
) -> Obstacle | None:
    """u0 is the value at maturity."""
    space, T, rights = schedule.space, schedule.maturity, schedule.features.rights
    if rights is None:
        return None
    varies = terms.seen(model, schedule).time_dependent

    @cache
    def inside(walls: Monitor | None) -> Array:
        return live([walls], nodes(grid))

    def in_time(function: Callable[[Span, float], Any], timed: bool) -> Any:
        """The field itself if it never changes, or else as a function of the time to maturity."""
        if not timed and len(set(schedule.spans)) == 1:
            return function(schedule.spans[0], T)

        @lru_cache(2)
        def recent(span: Span, t: float) -> Array:
            values = np.array(function(span, t))
            values.flags.writeable = False  # so that the time loop checks it only once
            return values

        def at(tau: float) -> Any:
            span = schedule.span_at(T - tau, -1)
            return recent(schedule.spans[span], schedule.within(span, T - tau) if timed else T)

        return at

    def bound(amount: Amount, sign: int) -> Any:
        """The floor (`sign` = 1) or the ceiling (−1)."""

        @lru_cache(1)
        def paid(t: float) -> Array:
            values = intrinsic(space, amount, grid, t, sign)
            if amount.timed or curvature(space, amount, grid, t) != sign:
                return values
            # Smoothing dips just under a convex kink. Filling the dips would cost two orders.
            plain = amount is schedule.payoff and len(schedule.events[-1]) == 1
            smooth = u0 if plain else smoothed(space, grid, amount, t)
            return sign * np.minimum(sign * values, sign * smooth)

        def at(span: Span, t: float) -> Field:
            free = -sign * np.inf
            return np.where(inside(span.walls), paid(t), free) if span.rights else free

        return in_time(at, amount.timed)

    @lru_cache(1)
    def motion(span: Span, t: float) -> tuple[Field, Field]:
        """The diffusion and the drift along the spot, which the constraint's correction uses."""
        drift, a, _ = coefficients_on(model, grid, t)
        # Across a slanted boundary, correlation can take away all but the residual variance.
        half = np.sqrt(a[0][0] * np.maximum(residual_variance(a, 0), 0)) / 2
        added = (term.least_diffusion(model, schedule, grid, t, half) for term in terms)
        half = np.maximum(sum(added, half), 0)
        return half * inside(span.walls), drift[0] * inside(span.walls)

    same_walls = len({span.walls for span in schedule.spans}) == 1
    diffusivity, drift = (
        motion(schedule.spans[0], T)[k]
        if same_walls and not varies
        else in_time(lambda span, t, k=k: motion(span, t)[k], varies)  # type: ignore[misc]
        for k in (0, 1)
    )
    return Obstacle(
        bound(rights.floor, 1) if rights.floor else -np.inf,
        grid.axes[grid.names[0]],
        diffusivity,
        _LEAD if model.diffusing > 1 else 0.0,
        drift=drift,
        ceiling=bound(rights.ceiling, -1) if rights.ceiling else None,
    )
