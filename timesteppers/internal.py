"""What `mol` needs beyond the public names. Any of these may change in any release."""

from timesteppers._analysis.disturbances import Disturbances
from timesteppers._analysis.order import known_solution, manufactured, slopes_on
from timesteppers._nonlinear.pointwise import with_slopes
from timesteppers._schemes.protocol import runs, start
from timesteppers._stepping.swept import DIRK, Swept
from timesteppers._systems.piecewise import Piecewise

__all__ = [
    "DIRK",
    "Disturbances",
    "Piecewise",
    "Swept",
    "known_solution",
    "manufactured",
    "runs",
    "slopes_on",
    "start",
    "with_slopes",
]
