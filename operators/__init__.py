"""Space: grids, Kronecker-product operators, boundary conditions and their compiled kernels."""

from operators._boundary import PDE, Boundary, Dirichlet, Linear, Neumann
from operators._grid import Grid
from operators._nodes import clustered_nodes, sinh_nodes
from operators._operator import Operator
from operators._smoothing import averaging, smooth

__all__ = [
    "PDE",
    "Boundary",
    "Dirichlet",
    "Grid",
    "Linear",
    "Neumann",
    "Operator",
    "averaging",
    "clustered_nodes",
    "sinh_nodes",
    "smooth",
]
