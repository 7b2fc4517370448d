"""State prices."""

from typing import Any

import numpy as np

from mol._solving.density import Density
from mol.plot._axes import axes, curve, label, legend
from operators import checks
from operators.host import may_underflow


@may_underflow
def density(density: Density, ax: Any = None, *, name: str | None = None) -> Any:
    """Draw the marginal of one state, at the maturity and at each kept time.

    Parameters
    ----------
    density : Density
    ax : Axes, optional
        By default, those of a new figure.
    name : str, optional
        The state. By default it is the spot.

    Returns
    -------
    Axes
    """
    checks.instance("density", density, Density, "what mol.density returns")
    name, ends = name or density.grid.names[0], []
    slices = {t: p for t, p in sorted({density.time: density, **density.kept}.items()) if t}
    marginals, ax = [p.marginal(name) for p in slices.values()], axes(ax)
    for (t, p), marginal in zip(slices.items(), marginals, strict=True):
        x = p.grid.axes[name]
        curve(ax, x, marginal, f"t = {t:.3g}" if len(slices) > 1 else None, name == "regime")
        mass = np.cumsum(abs(marginal) * np.gradient(x)) if x.size > 1 else x
        ends += list(np.interp([1e-3 * mass[-1], (1 - 1e-3) * mass[-1]], mass, x))
    if name == "regime":
        ax.set(xticks=x, ylim=(0, None))
    elif min(ends) < max(ends):  # grids reach much farther
        ax.set_xlim(min(ends), max(ends))
    ax.set(xlabel=label(name), ylabel="state price" if name == "regime" else "discounted density")
    legend(ax)
    return ax
