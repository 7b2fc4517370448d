"""The numerical method that suits a contract's features and a model's coefficients."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from mol._contracts.schedule import Schedule
from mol._equation.nodal import curvature
from mol._equation.terms import Terms
from mol._grids.axis import SMOOTH_ORDER
from mol._grids.fit import fitted
from mol._grids.layout import Layout
from mol._grids.levels import Spacing, nodes_at
from mol._models.base import Model
from mol._pricing.refinement import Direction
from mol._solving.leland import average_unpaid_share
from mol._solving.stepping import default_scheme
from operators import Grid, checks
from operators.arrays import Array
from timesteppers import Constraint, Richardson, Scheme, check_scheme, observed_order
from timesteppers.internal import DIRK, Swept

# Orders in space. A free boundary crosses many lines at different places, so their errors even out.
_ACROSS_LINES = 3.0
_BETWEEN_SPOTS = 2.5  # less so if it runs along the grid's diagonal, as an exchange's does
_AT_A_CHOICE = 3.5  # the kink of a choice on a date is smoothed where it is found, not exactly
_WAIVED = 0.01  # of the costs: a limit that waives more leaves kinks where it cancels diffusion
_BOUNDED_STEPS = 7.0  # times as many: a free boundary must not cross many cells in a step
# Powers by which steps grow after a date: for a kink; for a jump; for one that no splitting damps.
_AFTER_KINK, _AFTER_JUMP, _AFTER_SLANT = 1.5, 2.0, 2.3
_CLOSING = Spacing(1, closing=True)
_CARRIED = 3.0  # drift over noise, beyond which swept stages can be unstable
_CROSSED = 3.0  # times as many steps: a long split one rings, and a kinked mixed term biases that
_SHORT = 1 / 8  # of the life. Shorter stretches take equal steps, and share their factorisations
# The time of a step, over that of a plain ADI step on the same nodes.
_RICHARDSON, _BOUND, _TERMS, _UNSPLIT = 3.0, 1.5, 10.0, 20.0


class Method(NamedTuple):
    """How to step: a `scheme` of that `order`, with `more` times the usual number of steps, each of
    which takes `work` times as long as a plain one."""

    scheme: Scheme
    constraint: Constraint | None
    order: float
    spacing: Spacing
    more: float
    work: float


def method_for(scheme: Scheme, schedule: Schedule, terms: Terms) -> Method:
    """How to step with a given scheme."""
    model, features = schedule.space.model, schedule.features
    order = order_of(scheme, model)
    work = _RICHARDSON if isinstance(scheme, Richardson) else 1.0
    # Each size of step costs a factorisation, which is dear unless it is along lines.
    sparse = model.diffusing > 1 and getattr(scheme, "unsplit", False)
    work *= (_TERMS if terms else 1.0) * (_UNSPLIT if sparse else 1.0)
    if features.bounded:
        spacing = Spacing(_AFTER_JUMP, _SHORT) if sparse else _CLOSING
        return Method(scheme, None, min(order, 2), spacing, _BOUNDED_STEPS, _BOUND * work)
    grading = _AFTER_JUMP if terms or features.walls else _AFTER_KINK
    grading = _AFTER_SLANT if features.slanted else grading
    if terms:  # a nonlinear equation does not forget a coarse start on a jump
        spacing = Spacing(grading + bool(features.cliffs))
        more = _CROSSED if terms.crossed else 1
        return Method(scheme, None, min(order, 2), spacing, more, work)
    # Splitting errs for each pair of axes that a kink crosses, and four axes make many pairs.
    more = max(model.diffusing - 2, 1) if features.slanted else 1
    return Method(scheme, None, order, Spacing(grading, _SHORT), more, work)


def own_method(layout: Layout, terms: Terms) -> Method:
    """How to step where the user names no scheme."""
    model, rights = layout.model, layout.schedule.features.rights
    # Sweeps need a floor alone, and parts that three points of diffusion can stand for.
    if rights and not (rights.ceiling or terms or model.switching or layout.carried > _CARRIED):
        return Method(DIRK(), Swept(), DIRK.order, _CLOSING, _BOUNDED_STEPS, _BOUND)
    # The least stable θ is the most accurate. Beyond 2-D it grows with the largest correlation, by
    # in 't Hout and Mishra's bound.
    k, theta = len(layout.names), 1 / 3
    rho = [rho for rho in layout.correlations if rho] + [1.0, 1.0] * terms.crossed if k > 2 else []
    if rho[1:]:
        theta = max(theta, ((k - 1) * max(rho) + 1) / 2 / (1 + (k / (k - 1)) ** (k - 1)))
    scheme = default_scheme(model, theta)
    # At a free boundary the error is too irregular in time to extrapolate step by step.
    return method_for(scheme if rights else Richardson(scheme), layout.schedule, terms)


def order_of(scheme: Scheme, model: Model) -> float:
    """As it declares, or else as it is measured on a system with as many parts."""
    check_scheme(scheme)
    order = getattr(scheme, "order", None)
    if order is None:
        explicit = model.diffusing > 1 or bool(model.jumps)
        order = observed_order(scheme, explicit, dims=len(model.coordinates), uneven=True)
    else:
        order = checks.real("the scheme's order", order)
    if not order > 1 / 2:
        raise ValueError(f"scheme must converge, but its order is {order:.2g}")
    return min(max(order, 1), SMOOTH_ORDER)


def space_order(schedule: Schedule, terms: Terms, stencil: int) -> float:
    """The best order of convergence along an axis, for stencils of that order."""
    features, model = schedule.features, schedule.space.model
    if features.bounded and not terms.curved and model.diffusing > 1:
        return min(_ACROSS_LINES if model.assets == 1 else _BETWEEN_SPOTS, stencil)
    if features.bounded or terms.curved or terms.jump:  # whose gamma jumps
        return 2
    return min(_AT_A_CHOICE, stencil) if features.chooses else stencil


def directions_for(
    layout: Layout, terms: Terms, stencil: int, method: Method
) -> tuple[list[int], list[Direction]]:
    """For each axis, the position of the direction that refines it; and those directions, with time
    as the last.

    A free boundary cuts across the first axes and mingles their errors, so they share a direction.
    The error of the steps then grows as the nodes close in.
    """
    bounded = layout.schedule.features.bounded
    tied = min(max(layout.model.assets, 2), len(layout.names)) if bounded else 1
    of_axis = [max(axis + 1 - tied, 0) for axis in range(len(layout.refined))]
    space = Direction(space_order(layout.schedule, terms, stencil))
    time = Direction(method.order, keeps_up=tied > 1 or terms.crossed)
    # On a single line the error swings with a free boundary's place between two nodes. Short steps
    # show that, and long ones hide it.
    spot = space._replace(lasts=2, noisy=True) if bounded and tied == 1 else space
    return of_axis, [spot, *[space] * of_axis[-1], time]


def stencil_order(layout: Layout, terms: Terms, x: Mapping[str, Array]) -> int:
    """Five-point stencils lose their order across a kink that persists: where a bound binds at a
    jump or a peak of the payoff, or where limited costs cancel the diffusion."""
    schedule, costs = layout.schedule, terms.costs
    hedges = costs and replace(costs, bond=0.0)
    if replace(terms, costs=None).curved or terms.jump:
        return 2
    if not (schedule.features.bounded or hedges):
        return SMOOTH_ORDER
    axes = [nodes_at(layout, name, 1, SMOOTH_ORDER, None, bool(costs)) for name in layout.refined]
    grid = fitted(schedule, layout.grid(axes, SMOOTH_ORDER))
    if schedule.features.undercut or _binds_at_a_kink(schedule, grid):
        return 2
    waived = (
        hedges and average_unpaid_share(schedule.space.model, schedule, grid, hedges, x) > _WAIVED
    )
    return 2 if waived else SMOOTH_ORDER


def _binds_at_a_kink(schedule: Schedule, grid: Grid) -> bool:
    """A convex floor cannot, and nor can a concave ceiling."""
    rights = schedule.features.rights
    return any(
        curvature(schedule.space, amount, grid, (a + b) / 2, sign) != sign
        for amount, sign in (rights.in_turn if rights else ())
        for a, b in list(pairwise(schedule.dates))[: None if amount.timed else 1]
    )
