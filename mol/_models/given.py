"""What stands for the model where a user gives the system itself."""

import math
from dataclasses import dataclass

from mol._models.base import Coefficients, Model, Point, State


@dataclass(frozen=True, repr=False)
class Given(Model):
    """It names the axes of a grid, and knows nothing of their equation."""

    states: tuple[State, ...]

    def __repr__(self) -> str:
        return f"a system in {', '.join(state.name for state in self.states)}"

    @property
    def coordinates(self) -> tuple[State, ...]:
        return self.states

    def coefficients(self, x: Point, t: float) -> Coefficients:
        return Coefficients([0.0] * self.diffusing, [[0.0] * self.diffusing] * self.diffusing, 0.0)


def on_axes(axes: Point, diffusing: int) -> Given:
    """The axes after those that are `diffusing` list fields, and are never refined."""
    nodes = [None if k < diffusing else tuple(x.tolist()) for k, x in enumerate(axes.values())]
    pairs = zip(axes, nodes, strict=True)
    return Given(tuple(State(name, -math.inf, math.inf, nodes=own) for name, own in pairs))


def runs_forward(model: Model) -> bool:
    """Whether a user's times are the system's own, and not years from today."""
    return isinstance(model, Given)
