"""Read the solution of a knock-in that version 0.1 pickled, which it solved in two parts."""

from typing import TYPE_CHECKING

import numpy as np

from mol._equation.walls import live
from mol._solving.greeks import Fields

if TYPE_CHECKING:
    from mol._solving.solution import Solution


def read_parts(solution: "Solution", x: Fields, greeks: bool, d: tuple[str, ...]) -> Fields:
    """A vanilla less a knock-out; or with early exercise, the option after the hit and before."""
    if solution._parity:
        vanilla, out = (part.read(x, greeks, d) for part in solution._parity)
        return {name: vanilla[name] - out[name] for name in vanilla}
    assert solution._parts is not None
    schedule, (alive, waiting) = solution.schedule, solution._parts
    waits = live(schedule.seen_at(solution.time), schedule.space.today(x))
    name, nodes = next(iter(waiting.grid.axes.items()))
    before = waiting.read({**x, name: np.where(waits, x[name], nodes[1])}, greeks, d)
    return {k: np.where(waits, before[k], after) for k, after in alive.read(x, greeks, d).items()}
