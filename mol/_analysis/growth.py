"""How the real steps of a scheme treat a disturbance: edges, splitting and memory included."""

import math
from dataclasses import dataclass

import numpy as np

from mol._solving.problem import Problem
from operators import checks
from operators.host import may_underflow
from operators.limits import check_size
from operators.pickles import public
from timesteppers import Scheme, check_scheme, spectrum
from timesteppers.internal import Disturbances

_WORK = 2e7  # nodes times steps of the power method
_DENSE = 500  # unknowns, up to which all the eigenvalues are found
_STEPS = 120, 4000  # its fewest and its most
_RESOLVED = 2.0  # a mode must gain this factor over those steps, to be told from a transient
_MOST_PEAK = 1e3  # a disturbance that grows more than this swamps the error of a discretisation


@public
@dataclass(frozen=True)
class Stability:
    """What `growth` found. It is true if it is `stable`.

    `radius` is the spectral radius of one step. `peak` is the most that some rough disturbances
    grew in the maximum norm, which is a lower bound on the worst. A stable scheme has neither a
    radius above 1 nor a peak above 1000, but for what the equation itself gains.
    """

    radius: float
    peak: float
    stable: bool

    def __bool__(self) -> bool:
        return self.stable


@may_underflow
def growth(problem: Problem, scheme: Scheme, dt: float, steps: int = 100) -> Stability:
    """Whether steps of `scheme` let a disturbance of `problem` grow, found by taking them.

    The system is linearised about u0, with its first coefficients, and without exercise or events.
    The radius is found by the power method, to 0.03% on a small grid and 1% at worst. Growth that
    is slower than that may go unseen.

    Parameters
    ----------
    problem : Problem
        From `discretize` or `Problem.from_system`.
    scheme : Scheme
    dt : float
        The step, in years.
    steps : int, optional
        Over which the peak is taken.

    Returns
    -------
    Stability
        With `radius`, `peak` and `stable`.

    Examples
    --------
    >>> model, option = BlackScholes(0.2, 0.05), Option(Put(100), 1)
    >>> problem = discretize(model, option, make_grid(model, option, 50))
    >>> assert growth(problem, CrankNicolson(), 0.1)
    >>> assert not growth(problem, ExplicitEuler(), 0.1)
    """
    example = "a Problem, from discretize or Problem.from_system"
    checks.instance("problem", problem, Problem, example)
    check_scheme(scheme)
    dt = checks.positive("dt", dt)
    steps = checks.integer("steps", steps, 1)
    check_size(steps=steps)
    disturbances = Disturbances(problem.system, 0.0, problem.u0)
    count = int(np.clip(_WORK / disturbances.work(scheme, dt), *_STEPS))
    radius = disturbances.radius(scheme, dt, count)
    peak = disturbances.peak(scheme, dt, steps, mixed=count < 3 * steps)
    unseen = _RESOLVED ** (2 / count)
    if radius <= unseen and peak <= _MOST_PEAK:
        return Stability(min(radius, 1.0), peak, True)
    # An implicit step overstates the equation's own growth, but by less than its square.
    own = 2 * _own_rate(problem) * dt
    within = radius < math.inf and math.log(max(radius / unseen, 1)) <= own
    return Stability(radius, peak, within and math.log(peak / _MOST_PEAK) <= own * steps)


def _own_rate(problem: Problem) -> float:
    """The rate at which the equation's solutions grow, as under negative interest.

    One that would swamp the solution is a fault of the stencils, unless a constant grows as fast
    somewhere.
    """
    rates = problem.matrix.sum(axis=1).reshape(problem.grid.shape)
    for axis in range(problem.model.diffusing):  # one row beside an edge may have lost a weight
        rates = np.minimum(rates, np.roll(rates, 1, axis))
    believed = max(math.log(_MOST_PEAK) / problem.option.maturity, rates.max())
    fastest = spectrum(problem, dense=_DENSE).real.max()
    return float(fastest) if 0 < fastest <= believed * (1 + 1e-9) else 0.0
