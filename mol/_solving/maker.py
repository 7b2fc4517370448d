"""A user's `make`, which returns a Problem for a shape."""

from collections.abc import Callable, Collection

from mol._solving.problem import Problem
from operators import checks

Shape = tuple[int, ...]
Maker = Callable[[Shape], Problem] | Problem

# By the number of diffusing states.
COARSEST = {1: (51,), 2: (33, 17), 3: (25, 13, 9), 4: (11, 11, 11, 11)}


def coarsest(states: Collection[str]) -> Shape:
    """Until there is a problem, only the names of the `states` tell how many axes it has."""
    return COARSEST[min(max(len(set(states) - {"regime"}), 1), max(COARSEST))]


def made_problem(make: Maker, shape: Shape) -> Problem:
    problem = make(shape) if callable(make) else make
    checks.instance("make(shape)", problem, Problem, "a Problem, such as discretize returns")
    return problem
