"""Check that a user's grid suits the model, and fit it to a contract's memory and walls."""

import math

import numpy as np

from mol._contracts.schedule import Schedule
from mol._contracts.space import HIT, Memory, Space
from mol._grids.axis import FEWEST_NODES, SLACK
from operators import Grid, checks
from operators.arrays import Array
from operators.limits import check_size

_SLIVER = 0.3  # of the next cell: a cell at an edge that is thinner would spoil the stencils


def check_grid(space: Space, grid: Grid) -> Grid:
    """The grid, with an axis for each memory that it leaves out."""
    checks.instance("grid", grid, Grid, "a Grid, such as make_grid returns")
    check_size(nodes=grid.size)
    names = tuple(name for name in space.names if name in space.states or name in grid.names)
    if grid.names != names:
        wanted = tuple(state.name for state in space.axes)
        raise ValueError(f"grid must have the axes {wanted}, in that order, got {grid.names}")
    for name, x in grid.axes.items():
        state = space.states[name] if name in space.states else space.memory[name].state
        checks.reals(f"the grid's {name}", x, state.lower, state.upper)
        if state.nodes and not (x.size == len(state.nodes) and np.allclose(x, state.nodes)):
            whose = "the model's regimes" if name in space.states else "all its values"
            raise ValueError(f"the grid's {name} must be {whose}, {checks.brief(state.nodes)}")
        if not state.nodes and x.size < FEWEST_NODES:
            raise ValueError(
                f"the grid's {name} must have at least {FEWEST_NODES} nodes, got {x.size}"
            )
    return _with_memory(space, grid, [name for name in space.memory if name != HIT])


def _with_memory(space: Space, grid: Grid, names: list[str]) -> Grid:
    """The grid, with an axis for each of the memories `names`."""
    if grid.names[len(space.states) :] == tuple(names) or not names:
        return grid
    axes = {name: grid.axes[name] for name in space.states}
    nodes = math.prod(x.size for x in axes.values())
    axes |= {name: grid.axes.get(name, _nodes(space, space.memory[name], grid)) for name in names}
    check_size(nodes, layers=math.prod(axes[name].size for name in names))
    return Grid(order=grid.order, max_stretch=grid.max_stretch, **axes)


def _nodes(space: Space, memory: Memory, grid: Grid) -> Array:
    """For a memory that a user's grid leaves out."""
    if memory.whole is not None:
        return np.array(sorted(memory.whole))
    if not memory.follows:
        return np.linspace(memory.lower, memory.upper, grid.shape[0])
    x = space.value(grid.axes, memory.follows)
    return x[x > 0] if space.axis_of(memory.follows) == space.first and x[0] == 0 else x


def fitted(schedule: Schedule, grid: Grid) -> Grid:
    """The grid that is solved on: cut at the walls that end it, and with a node on the others."""
    grid = with_walls(schedule, cut(schedule, grid))
    return _with_memory(schedule.space, grid, list(schedule.space.memory))


def cut(schedule: Schedule, grid: Grid) -> Grid:
    """The grid, with its spot axis ending on the walls beyond which nothing ever lives."""
    x = grid.axes[name := grid.names[0]]
    for wall in filter(None, map(schedule.features.end, (1, -1))):
        end, side = float(schedule.space.model.first_state(wall.level)), wall.side
        inward = x[::side]
        beyond = side * (inward - end) > 0
        if (
            side * (inward[0] - end) > SLACK * abs(inward[1] - inward[0])
            or beyond.sum() < FEWEST_NODES
        ):
            raise _short_of(wall.level)
        kept = inward[beyond]
        if abs(kept[0] - end) < _SLIVER * abs(kept[1] - kept[0]) and inward[0] != end:
            kept = kept[1:]
        x = np.append(end, kept)[::side]
    return grid if np.array_equal(x, grid.axes[name]) else grid.replace(**{name: x})


def with_walls(schedule: Schedule, grid: Grid) -> Grid:
    """The grid, with its nearest node moved onto each wall, or a new one if that must stay."""
    x = grid.axes[name := grid.names[0]]
    fixed = {x[0], x[-1]}
    for wall in schedule.features.walls:
        level = float(schedule.space.model.first_state(wall.level))
        if not x[0] <= level <= x[-1]:
            if schedule.features.end(1 if level < x[0] else -1):
                continue
            raise _short_of(wall.level)
        nearest = x[abs(x - level).argmin()]
        x = np.union1d(x if nearest in fixed else x[x != nearest], [level])
        fixed.add(level)
    return grid if np.array_equal(x, grid.axes[name]) else grid.replace(**{name: x})


def _short_of(level: float) -> ValueError:
    return ValueError(f"grid must reach the barrier at {level:g}, and have nodes inside it")
