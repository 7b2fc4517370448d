"""What all the figures share: their size, their labels, and the region worth showing."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._solving.solution import Solution
from operators import checks

_NAMES = {"s": "spot $s$", "v": "variance $v$", "r": "rate $r$", "t": "time $t$ (years)"}
_NAMES |= {f"s{i}": f"spot $s_{i}$" for i in (1, 2, 3)}
# Curves must be told apart in grey too. With ten colours, no look repeats before the 70th.
DASHES = ["-", "--", "-.", ":", (0, (7, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (1, 3))]
_MARKERS = "os^vDPX"
_CROWD = 6  # entries, from which a legend finds no room inside the axes
LEGEND: dict[str, Any] = {"fontsize": "small", "labelspacing": 0.25, "edgecolor": "none"}
GUIDE = "_guide"  # the label of a line that is not data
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


def curve(
    ax: Any, x: ArrayLike, y: ArrayLike, label: Any = None, marked: bool = False, **style: Any
) -> None:
    """One more line, with dashes or else markers of its own. The legend will show its `label`."""
    name = "" if label is None else legible(str(label))
    turn = sum(line.get_label() != GUIDE for line in ax.lines) % len(DASHES)
    look = {"marker": _MARKERS[turn], "markersize": 4} if marked else {"linestyle": DASHES[turn]}
    (line,) = ax.plot(x, y, label=_INVISIBLE * name.startswith("_") + name or None, **look)
    line.set(**style)


def legend(ax: Any, **place: Any) -> None:
    if count := len(ax.get_legend_handles_labels()[0]):
        if count >= _CROWD and not place:
            place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "x-small"}
        for text in ax.legend(**LEGEND | place).get_texts():
            text.set_text(text.get_text().removeprefix(_INVISIBLE))


def typical(solution: Solution) -> dict[str, float]:
    """A state at which to hold each axis: the strike, a usual level, or the middle node."""
    point = {}
    for state, x in zip(solution.model.coordinates, solution.grid.axes.values(), strict=False):
        usual = state.usual and x[0] <= state.usual[1] <= x[-1] and state.usual[1]
        point[state.name] = float(usual or x[(x.size - 1) // 2])
    for name in solution.grid.names[: solution.model.assets]:
        point[name] = float(np.median(_marks(solution, name)))
    return point


def window(solution: Solution, name: str, held: Mapping[str, Any]) -> tuple[float, float]:
    """The range of one state that is worth showing. Grids reach much farther."""
    model, grid, point = solution.model, solution.grid, typical(solution)
    axis = grid.index(name)
    x, state = grid.axes[name], model.coordinates[axis]
    if state.nodes:
        return x[0], x[-1]
    if axis >= model.assets:
        low, high = np.quantile(x, [0.1, 0.8])
        if state.usual:
            high = max(min(high, 6 * point[name]), 2 * point[name])
        return x[0] if np.isfinite(state.lower) else low, min(high, x[-1])
    at = {other: np.max(held.get(other, value)) for other, value in point.items()}
    marks, left = _marks(solution, name), solution.option.maturity - solution.time
    variance = model.coefficients(at, solution.time).covariance[axis][axis]
    reach = 3 * np.sqrt(np.max(variance) * (left or solution.option.maturity))
    scale = 1.0 if model.log_spot else abs(point[name]) or reach or 1.0
    reach = np.clip(reach, 0.02 * scale, scale)
    low = max(min(marks) - reach, x[0])
    high = min(max(marks) + reach, x[-1])
    space = solution.schedule.space
    for other, memory in space.continuous.items():  # one that is not named follows its state
        if other not in held and space.axis_of(memory.follows or "") == name:
            ends = grid.axes[other][[1, -2]]
            ends = ends if memory.follows == name else model.first_state(ends)
            low, high = max(low, ends[0]), min(high, ends[1])
    return low, high


def _marks(solution: Solution, name: str) -> list[float]:
    """A spot's state at the kinks and barriers on the grid, or else at its middle node."""
    x = solution.grid.axes[name]
    spots = solution.schedule.features.spots if name == solution.grid.names[0] else []
    marks = [float(solution.model.first_state(spot)) for spot in spots if spot > 0]
    return [mark for mark in marks if x[0] <= mark <= x[-1]] or [float(np.median(x))]
