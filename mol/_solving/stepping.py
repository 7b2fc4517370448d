"""The arguments of a solve that concern time, and their defaults."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.dates import ROUNDING
from mol._contracts.schedule import Schedule
from mol._equation.terms import Terms
from mol._grids.times import fewest_steps, including, solve_times
from mol._models.base import Model
from mol._models.curve import BYTES_PER_DATE
from mol._models.given import runs_forward
from operators import checks
from operators.arrays import Array
from operators.limits import check_memory
from timesteppers import TRBDF2, Adaptive, Constraint, ModifiedCraigSneyd, Rannacher, Scheme, System
from timesteppers.errors import doubt

Steps = int | ArrayLike | Adaptive | None

# A forward run starts from a spike, and no splitting damps a mode that is stiff along two axes at
# once. So its first steps are damped, and graded to be short enough to follow those modes.
FORWARD_GRADING, _DAMPED_STEPS = 3.0, 2


class Stepping(NamedTuple):
    """How to step through the times to maturity `taus`, and on which dates to `keep` values."""

    scheme: Scheme
    taus: Array
    keep: Sequence[float] = ()
    constraint: Constraint | None = None
    adaptive: Adaptive | None = None


def read_stepping(
    model: Model,
    schedule: Schedule,
    terms: Terms,
    scheme: Scheme | None,
    steps: Steps,
    keep: ArrayLike,
    grading: float | None,
    constraint: Constraint | None,
    forward: bool = False,
) -> Stepping:
    """The arguments of `solve`, checked and with their defaults. `forward` times run from today."""
    T, adaptive = schedule.maturity, None
    dates = np.minimum(checks.reals("keep", keep, 0, T * (1 + ROUNDING)), T).ravel()
    check_memory("keep", dates.size, "times", BYTES_PER_DATE)
    if isinstance(steps, Adaptive):
        adaptive, steps = steps, 1
        if model.jumps and adaptive.max_step is None:
            adaptive = replace(adaptive, max_step=1 / model.jumps.intensity)
    taus = including(
        solve_times(model, schedule, steps, grading, bool(terms), forward),
        dates if forward else T - dates,
    )
    if model.jumps and T and not adaptive:
        expected = model.jumps.intensity * np.diff(taus).max()
        if expected > 2:
            doubt(
                f"a step expects {expected:.3g} jumps, and above 2 their term is unstable: "
                f"take at least {fewest_steps(model, T)} equal steps"
            )
    scheme = default_scheme(model) if scheme is None else scheme
    return Stepping(scheme, taus, dates.tolist(), constraint, adaptive)


def default_scheme(model: Model, theta: float | None = None) -> Rannacher:
    """Where the user names none. Splitting pays only if several states diffuse, and it is
    inaccurate with fast switching."""
    return Rannacher(TRBDF2() if model.diffusing == 1 else ModifiedCraigSneyd(theta))


def scheme_for(model: Model, system: System) -> Rannacher:
    """The default for a problem. A user's own system may have no parts to split."""
    whole = runs_forward(model) and len(getattr(system, "implicit", ())) < 2
    return Rannacher(TRBDF2()) if whole else default_scheme(model)


def damped_scheme(model: Model) -> Rannacher:
    """The default for a forward run."""
    return replace(default_scheme(model), steps=_DAMPED_STEPS)
