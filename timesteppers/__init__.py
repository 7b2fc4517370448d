"""Time: split systems, schemes, the time loop, linear and nonlinear solvers, and analysis."""

from timesteppers._adi import CraigSneyd, Douglas, HundsdorferVerwer, ModifiedCraigSneyd
from timesteppers._amplification import amplification
from timesteppers._combine import combine
from timesteppers._increments import increments
from timesteppers._integrate import Run, evolve, integrate
from timesteppers._iterations import Linearized, Newton, Picard
from timesteppers._linear_solvers import AMG, LU
from timesteppers._nonlinear import NonlinearSystem
from timesteppers._obstacle import Obstacle
from timesteppers._order import observed_order
from timesteppers._pointwise import NonlinearTerm
from timesteppers._spectrum import max_stable_step, spectrum
from timesteppers._stable_theta import min_stable_theta
from timesteppers._system import System
from timesteppers._times import time_grid
from timesteppers._unsplit import BDF2, TRBDF2, CrankNicolson, ExplicitEuler, ImplicitEuler, Theta
from timesteppers._wrappers import Rannacher, Richardson
from timesteppers.errors import AccuracyWarning, SolverError

__all__ = [
    "AMG",
    "BDF2",
    "LU",
    "TRBDF2",
    "AccuracyWarning",
    "CraigSneyd",
    "CrankNicolson",
    "Douglas",
    "ExplicitEuler",
    "HundsdorferVerwer",
    "ImplicitEuler",
    "Linearized",
    "ModifiedCraigSneyd",
    "Newton",
    "NonlinearSystem",
    "NonlinearTerm",
    "Obstacle",
    "Picard",
    "Rannacher",
    "Richardson",
    "Run",
    "SolverError",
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
