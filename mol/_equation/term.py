"""What a nonlinear term of the pricing equation is: transaction costs, or a user's formula."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from mol._contracts.schedule import Schedule
from mol._equation.edges import Conditions, inside
from mol._models.base import Model
from operators import Grid, Operator
from operators.arrays import Field


class Derivative(NamedTuple):
    """That of u by the states `names`. `by_spot` makes a log spot's second one s² u_ss."""

    names: tuple[str, ...]
    by_spot: bool = False

    def on(self, grid: Grid, conditions: Conditions) -> Operator:
        D = grid.d(*self.names)
        if self.by_spot:
            D -= grid.d(self.names[0])
        for name in self.names if len(self.names) > 1 else ():  # as in the linear equation
            D = inside(grid, conditions, name) * D
        return D


class Pointwise(NamedTuple):
    """A term on a grid, as function(τ, *derivatives, *data(t)) at t years from today.

    The function is in jax.numpy, and reads nothing but its arguments. The data may be `steady`.
    """

    function: Callable[..., Any]
    derivatives: list[Derivative]
    data: Callable[[float], tuple[Any, ...]]
    steady: bool


@dataclass(frozen=True)
class Sum:
    """Of some functions, each with the positions of the derivatives that it reads."""

    reads: tuple[tuple[Callable[..., Any], tuple[int, ...]], ...]

    def __call__(self, tau: Any, *arguments: Any) -> Any:
        each = zip(self.reads, arguments[-len(self.reads) :], strict=True)
        first, *others = (f(tau, *(arguments[k] for k in own), *data) for (f, own), data in each)
        return sum(others, first)


class Term(Protocol):
    """It is added to u_τ."""

    def on(self, model: Model, schedule: Schedule, grid: Grid) -> Pointwise:
        """The term on that grid."""

    def least_diffusion(
        self, model: Model, schedule: Schedule, grid: Grid, t: float, half: Field
    ) -> Field:
        """The least that it adds to `half`, the coefficient of the spot's second derivative."""
