"""Grids and matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mol._analysis.reference import Region
from mol.plot._axes import axes, label
from operators import Grid, checks
from operators.arrays import Array
from operators.host import may_underflow


@may_underflow
def grid(
    grid: Grid, ax: Any = None, *, names: Sequence[str] | None = None, region: Region | None = None
) -> Any:
    """Draw the lines of two axes of a grid, or the spacing of one.

    Parameters
    ----------
    grid : Grid
    ax : Axes, optional
        By default, those of a new figure.
    names : str or sequence of str, optional
        One or two of the grid's axes. By default, the first two.
    region : dict, optional
        The (low, high) to show, by axis. Otherwise an axis ends where its cells have grown 25-fold.

    Returns
    -------
    Axes
    """
    checks.instance("grid", grid, Grid, "a Grid")
    names = grid.names[:2] if names is None else [names] if isinstance(names, str) else names
    if not 1 <= len(names) <= 2:
        raise ValueError(f"names must name one or two axes, got {names!r}")
    for name in region or {}:
        checks.choice("an axis in region", name, names)
    nodes, ax = [grid[name].ravel() for name in names], axes(ax)
    ranges = [(region or {}).get(name, _fine(x)) for name, x in zip(names, nodes, strict=True)]
    if len(names) == 1:
        x, (low, high) = nodes[0], ranges[0]
        x = x[(x >= low) & (x <= high)]
        ax.plot((x[1:] + x[:-1]) / 2, np.diff(x), ".", markersize=3)
        ax.set(ylabel="spacing", ylim=(0, None))
    else:
        x, y = nodes
        ax.vlines(x, y[0], y[-1], linewidth=0.3, color="0.2")
        ax.hlines(y, x[0], x[-1], linewidth=0.3, color="0.2")
        ax.set(ylabel=label(names[1]), ylim=ranges[1])
    ax.set(xlabel=label(names[0]), xlim=ranges[0])
    return ax


def _fine(x: Array) -> tuple[float, float]:
    if x.size == 1:
        return x[0] - 1, x[0] + 1
    cells = np.flatnonzero(np.diff(x) <= 25 * np.quantile(np.diff(x), 0.25))
    return x[cells[0]], x[cells[-1] + 1]


@may_underflow
def sparsity(matrix: Any, ax: Any = None) -> Any:
    """Draw the nonzero entries of a matrix.

    Parameters
    ----------
    matrix : ndarray, sparse matrix, Operator or Problem
    ax : Axes, optional
        By default, those of a new figure.

    Returns
    -------
    Axes
    """
    matrix = getattr(matrix, "matrix", matrix)
    if not hasattr(matrix, "tocsr") and getattr(matrix, "ndim", 0) != 2:
        raise TypeError(f"matrix must be a matrix, an Operator or a problem, got {matrix!r}")
    A = sparse.csr_array(matrix.tocsr() if hasattr(matrix, "tocsr") else matrix)
    ax, (rows, columns), (m, n) = axes(ax, 3.3), A.nonzero(), A.shape
    size = max(160 / max(m, n), 0.5)
    ax.plot(columns, rows, "s", markersize=size, markeredgewidth=0, rasterized=rows.size > 5000)
    ax.set(xlim=(-0.5, n - 0.5), ylim=(m - 0.5, -0.5), xlabel="column", ylabel="row", aspect=1)
    ax.locator_params(nbins=4, integer=True)
    ax.set_title(f"{rows.size:,} nonzeros", fontsize="medium")
    return ax
