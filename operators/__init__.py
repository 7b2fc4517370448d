"""Space: grids, Kronecker-product operators, boundary conditions and their compiled kernels."""

from operators import pickles as _pickles
from operators._boundary import Boundary
from operators._conditions import (
    PDE,
    Condition,
    Dirichlet,
    Linear,
    Neumann,
    Periodic,
    Robin,
    eliminate,
)
from operators._grid import Grid
from operators._nodes import clustered_nodes, sinh_nodes
from operators._operator import Operator
from operators._smoothing import averaging, smooth

__all__ = [
    "PDE",
    "Boundary",
    "Condition",
    "Dirichlet",
    "Grid",
    "Linear",
    "Neumann",
    "Operator",
    "Periodic",
    "Robin",
    "averaging",
    "clustered_nodes",
    "eliminate",
    "sinh_nodes",
    "smooth",
]

_pickles.publish(__name__, globals())
