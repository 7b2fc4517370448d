"""Time: split systems, schemes, the time loop, linear and nonlinear solvers, and analysis."""

from operators import pickles as _pickles
from timesteppers._analysis.amplification import amplification
from timesteppers._analysis.order import observed_order
from timesteppers._analysis.spectrum import max_stable_step, spectrum
from timesteppers._analysis.stable_theta import min_stable_theta
from timesteppers._nonlinear.iterations import Iteration, Linearized, Newton, Picard
from timesteppers._nonlinear.pointwise import NonlinearTerm
from timesteppers._nonlinear.system import NonlinearSystem
from timesteppers._schemes.adi import CraigSneyd, Douglas, HundsdorferVerwer, ModifiedCraigSneyd
from timesteppers._schemes.protocol import Scheme, Stepper
from timesteppers._schemes.protocol import check_scheme as check_scheme
from timesteppers._schemes.unsplit import (
    BDF2,
    TRBDF2,
    CrankNicolson,
    ExplicitEuler,
    ImplicitEuler,
    Theta,
)
from timesteppers._schemes.wrappers import Rannacher, Richardson
from timesteppers._stepping.adaptive import Adaptive
from timesteppers._stepping.constraints import Constraint, IkonenToivanen, Projection
from timesteppers._stepping.integrate import Run, evolve, integrate
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._stepping.penalty import Penalty
from timesteppers._stepping.times import time_grid
from timesteppers._stepping.watchdog import blown_up as blown_up
from timesteppers._systems.combine import combine
from timesteppers._systems.increments import increments
from timesteppers._systems.linear_solvers import AMG, LU, LinearSolver
from timesteppers._systems.parts import Part
from timesteppers._systems.system import System
from timesteppers.errors import AccuracyWarning, SolverError
from timesteppers.errors import UnitWarning as UnitWarning

__all__ = [
    "AMG",
    "BDF2",
    "LU",
    "TRBDF2",
    "AccuracyWarning",
    "Adaptive",
    "Constraint",
    "CraigSneyd",
    "CrankNicolson",
    "Douglas",
    "ExplicitEuler",
    "HundsdorferVerwer",
    "IkonenToivanen",
    "ImplicitEuler",
    "Iteration",
    "LinearSolver",
    "Linearized",
    "ModifiedCraigSneyd",
    "Newton",
    "NonlinearSystem",
    "NonlinearTerm",
    "Obstacle",
    "Part",
    "Penalty",
    "Picard",
    "Projection",
    "Rannacher",
    "Richardson",
    "Run",
    "Scheme",
    "SolverError",
    "Stepper",
    "System",
    "Theta",
    "amplification",
    "combine",
    "evolve",
    "increments",
    "integrate",
    "max_stable_step",
    "min_stable_theta",
    "observed_order",
    "spectrum",
    "time_grid",
]

_pickles.publish(__name__, globals())
