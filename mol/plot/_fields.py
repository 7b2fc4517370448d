"""Prices, Greeks and errors over the states."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mol._analysis.reference import QUANTITIES, Region, read_ranges, reference_values
from mol._contracts.costs import Costs
from mol._contracts.options import read_option
from mol._exact.exact import exact
from mol._solving.solution import Solution
from mol.plot._axes import axes, caption, curve, label, legend, typical, window
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow


@may_underflow
def solution(
    solution: Solution, ax: Any = None, *, region: Region | None = None, **state: Any
) -> Any:
    """Draw the price over the states that are not named.

    One free state gives a curve. Two give a surface, or a contour map if `ax` is flat. A third is
    held at a typical value.

    Parameters
    ----------
    solution : Solution
    ax : Axes, optional
        By default, those of a new figure.
    region : dict, optional
        The (low, high) to show, by state, as in {"s": (50, 150)}. The default is around the strike.
    **state : array_like
        The states to hold fixed. A list gives several curves.

    Returns
    -------
    Axes
    """
    return greek(solution, "value", ax, region=region, **state)


@may_underflow
def greek(
    solution: Solution, name: str, ax: Any = None, *, region: Region | None = None, **state: Any
) -> Any:
    """Draw a Greek, as `solution` draws the price.

    Parameters
    ----------
    solution : Solution
    name : {"delta", "gamma", "vega", "theta", "value"}
    ax, region, **state
        As for `mol.plot.solution`.

    Returns
    -------
    Axes
    """
    checks.choice("name", name, QUANTITIES)
    title = "price" if name == "value" else name
    return _draw(solution, lambda x: _quantity(solution, name, x), title, ax, region, state)


@may_underflow
def error(
    solution: Solution,
    ax: Any = None,
    *,
    reference: Any = "exact",
    quantity: str = "value",
    costs: Costs | None = None,
    region: Region | None = None,
    **state: Any,
) -> Any:
    """Draw the price or a Greek, less its reference.

    Two free states give a contour map, or a surface if `ax` has three dimensions.

    Parameters
    ----------
    solution : Solution
    reference : "exact", Solution or callable, optional
        A function takes the states by name.
    quantity : {"value", "delta", "gamma", "vega", "theta"}, optional
    costs : Costs, optional
        Those with which the solution was found. "exact" needs them.
    ax, region, **state
        As for `mol.plot.solution`.

    Returns
    -------
    Axes
    """
    checks.choice("quantity", quantity, QUANTITIES)

    def difference(x: Mapping[str, Array]) -> Array:
        model, option = solution.model, solution.option
        if reference is exact or isinstance(reference, str):
            if solution.iterations is not None and not costs:
                raise ValueError("costs must be those with which the solution was found")
            if solution.time:
                option = read_option(option)
                _check_undated(solution)
                option = replace(option, maturity=option.maturity - solution.time)
        truth = reference_values(model, option, costs, reference, quantity, x)
        if truth is None:
            raise ValueError("reference must be 'exact', a Solution, or a function of the states")
        return _quantity(solution, quantity, x) - truth

    title = f"error in {'price' if quantity == 'value' else quantity}"
    return _draw(solution, difference, title, ax, region, state, signed=True)


def _check_undated(solution: Solution) -> None:
    """A formula starts today, so it serves a later time only if nothing depends on the date."""
    model, option = solution.model, read_option(solution.option)
    windowed = option.barrier and option.barrier.window
    if model.time_dependent or model.dividends or option.dates or windowed:
        raise ValueError(
            f"reference must be a Solution or a function at t = {solution.time:g}: 'exact' prices "
            "today, and this model or option has curves, dividends or dates"
        )


def _quantity(solution: Solution, name: str, x: Mapping[str, Array]) -> Array:
    values = solution(**x) if name == "value" else getattr(solution.quote(**x), name)
    if values is None:
        raise ValueError(f"{name} does not apply to this solution")
    return values


def _draw(
    solution: Solution,
    field: Callable[[Mapping[str, Array]], Array],
    title: str,
    ax: Any,
    region: Region | None,
    state: Mapping[str, Any],
    signed: bool = False,
) -> Any:
    checks.instance("solution", solution, Solution, "a Solution")
    model, grid, space = solution.model, solution.grid, solution.schedule.space
    held = {name: x.ravel() for name, x in space.read(state, partial=True).items()}
    ranges = read_ranges(model, region, state)
    if "regime" in grid.names:
        held.setdefault("regime", grid.axes["regime"])
    free = sorted(
        (name for name in space.states if name not in held), key=lambda n: n not in ranges
    )
    if not free:
        raise ValueError("state must leave at least one state free, to draw against")
    several = [name for name, x in held.items() if x.size > 1]
    free = sorted(free[: 1 if several else 2], key=grid.index)
    held |= {n: np.array([x]) for n, x in typical(solution).items() if n not in [*free, *held]}
    fixed = {name: x[0] for name, x in held.items() if name not in several}
    spans = [ranges.get(name, window(solution, name, held)) for name in free]
    counts = [301] if len(free) == 1 else [61, 31]
    samples = [np.linspace(a, b, n) for (a, b), n in zip(spans, counts, strict=True)]
    mesh = dict(zip(free, np.meshgrid(*samples), strict=True))
    cuts = [dict(zip(several, x, strict=True)) for x in product(*(held[n] for n in several))]
    values = [field(space.read(mesh | fixed | cut)) for cut in cuts]

    if len(free) == 1:
        ax = axes(ax)
        for cut, line in zip(cuts, values, strict=True):
            curve(ax, samples[0], line, caption(cut))
        ax.set(xlabel=label(free[0]), ylabel=title)
        ax.ticklabel_format(axis="y", scilimits=(-3, 4))
        legend(ax)
    else:
        ax = axes(ax, projection=None if signed else "3d")
        (_surface if ax.name == "3d" else _map)(ax, list(mesh.values()), values[0], title, signed)
        ax.set(xlabel=label(free[0]), ylabel=label(free[1]))
    if fixed:
        ax.set_title(caption(fixed), fontsize="medium")
    return ax


def _surface(ax: Any, mesh: list[Array], z: Array, title: str, signed: bool) -> None:
    ax.plot_surface(*mesh, z, cmap="viridis", rstride=1, cstride=1, linewidth=0, antialiased=False)
    # Look from the low side: from the high one a slope is seen edge-on.
    falls = np.mean(z[:, 0] - z[:, -1]), np.mean(z[0] - z[-1])
    x, y = (1 if fall > np.ptp(z) / 4 else -1 for fall in falls)
    ax.view_init(elev=24, azim=np.degrees(np.arctan2(y, 0.7 * x)))
    ax.set_box_aspect(None, zoom=0.86)  # layouts leave no room for the labels of 3-D axes
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize="small", pad=-1)
    ax.zaxis.set_rotate_label(False)
    ax.set_zlabel(title, rotation=90)
    for axis in ax.xaxis, ax.yaxis, ax.zaxis:
        axis.labelpad = 2


def _map(ax: Any, mesh: list[Array], z: Array, title: str, signed: bool) -> None:
    size = abs(z).max() or 1.0
    colors = {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if signed else {}
    bar = ax.figure.colorbar(ax.contourf(*mesh, z, levels=14, **colors), ax=ax, label=title)
    bar.formatter.set_powerlimits((-3, 4))
    bar.ax.yaxis.set_offset_position("left")
