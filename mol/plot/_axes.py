"""What all the figures share: their size, their labels, and the region worth showing."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._solving.solution import Solution
from operators import checks

_NAMES = {"s": "spot $s$", "v": "variance $v$", "r": "rate $r$", "t": "time $t$ (years)"}
_INVISIBLE = "\N{ZERO WIDTH SPACE}"  # legends skip a label that begins with an underscore


def axes(ax: Any, height: float = 2.7, projection: str | None = None) -> Any:
    """The user's Axes, or new ones."""
    from matplotlib.axes import Axes

    if ax is not None:
        checks.instance("ax", ax, Axes, "a matplotlib Axes")
        return ax
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(3.4, height), dpi=150, layout="constrained")
    return figure.add_subplot(projection=projection)


def label(name: str) -> str:
    return _NAMES.get(name, name)


def caption(state: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {float(value):.3g}" for name, value in state.items())


def legible(text: str) -> str:
    """`text`, with its dollars escaped unless they hold mathematics that matplotlib can set."""
    from matplotlib.mathtext import MathTextParser

    try:
        for line in text.splitlines():
            if "$" in line:
                MathTextParser("path").parse(line)
    except ValueError:
        return re.sub(r"(?<!\\)\$", r"\\$", text)
    return text


def curve(ax: Any, x: ArrayLike, y: ArrayLike, label: Any = None, **style: Any) -> None:
    """One more line, which the legend will name if it has a `label`."""
    name = "" if label is None else legible(str(label))
    ax.plot(x, y, label=_INVISIBLE * name.startswith("_") + name or None, **style)


def legend(ax: Any, **place: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        look = {"fontsize": "small", "labelspacing": 0.25, "framealpha": 0.7, "edgecolor": "none"}
        for text in ax.legend(**look, **place).get_texts():
            text.set_text(text.get_text().removeprefix(_INVISIBLE))


def typical(solution: Solution) -> dict[str, float]:
    """A state at which to hold each axis: the strike, a usual level, or the middle node."""
    point = {}
    for state, x in zip(solution.model.coordinates, solution.grid.axes.values(), strict=True):
        usual = state.usual and x[0] <= state.usual[1] <= x[-1] and state.usual[1]
        point[state.name] = float(usual or x[(x.size - 1) // 2])
    point[solution.grid.names[0]] = float(np.median(_marks(solution)))
    return point


def window(solution: Solution, name: str, held: Mapping[str, Any]) -> tuple[float, float]:
    """The range of one state that is worth showing. Grids reach much farther."""
    model, grid, point = solution.model, solution.grid, typical(solution)
    x, state = grid.axes[name], model.coordinates[grid.index(name)]
    if state.nodes:
        return x[0], x[-1]
    if name != grid.names[0]:
        low, high = np.quantile(x, [0.1, 0.8])
        if state.usual:
            high = max(min(high, 6 * point[name]), 2 * point[name])
        return x[0] if np.isfinite(state.lower) else low, min(high, x[-1])
    at = {other: np.max(held.get(other, value)) for other, value in point.items()}
    marks, left = _marks(solution), solution.option.maturity - solution.time
    variance = model.coefficients(at, solution.time).covariance[0][0]
    reach = 3 * np.sqrt(np.max(variance) * (left or solution.option.maturity))
    scale = 1.0 if model.log_spot else abs(point[name]) or reach or 1.0
    reach = np.clip(reach, 0.02 * scale, scale)
    return max(min(marks) - reach, x[0]), min(max(marks) + reach, x[-1])


def _marks(solution: Solution) -> list[float]:
    """The first state at the kinks and barriers on the grid, or else at its middle node."""
    option, x = solution.option, solution.grid.axes[solution.grid.names[0]]
    spots = [*option.payoff.kinks, *(option.barrier.levels if option.barrier else ())]
    marks = [float(solution.model.first_state(spot)) for spot in spots if spot > 0]
    return [mark for mark in marks if x[0] <= mark <= x[-1]] or [float(np.median(x))]
