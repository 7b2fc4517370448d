"""Figures. Each function draws on `ax` and returns it.

Without `ax` it makes a figure as wide as a journal's column. No matplotlib setting is changed.
"""

from mol.plot._analysis import convergence, spectrum, stability_region, work_precision
from mol.plot._curves import exercise_boundary, smile
from mol.plot._density import density
from mol.plot._fields import error, greek, solution
from mol.plot._space import grid, sparsity

__all__ = [
    "convergence",
    "density",
    "error",
    "exercise_boundary",
    "greek",
    "grid",
    "smile",
    "solution",
    "sparsity",
    "spectrum",
    "stability_region",
    "work_precision",
]
