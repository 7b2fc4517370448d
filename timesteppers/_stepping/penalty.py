"""The penalty method of Forsyth and Vetzal, inside the implicit stages of any scheme."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from operators import Operator, checks
from operators.arrays import Array, Map
from timesteppers._schemes.protocol import Stepper
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.differences import dt_of, jacobian_of
from timesteppers._systems.inverses import invert
from timesteppers._systems.matrices import Matrix, Perturbed
from timesteppers._systems.parts import LinearPart, Part
from timesteppers._systems.system import LinearSystem, System
from timesteppers.errors import SolverError


@dataclass(frozen=True)
class Penalty:
    """Each implicit stage solves y − c F(y) = b + large · max(floor − y, 0), by Newton's method.

    The step's result passes through one more such stage with c = 0, which is all that an explicit
    scheme gets.

    Parameters
    ----------
    large : float, optional
        The weight of the penalty. It has no unit.
    tol : float, optional
        Newton's method stops when the error is below this share of the largest |y|.
    max_iterations : int, optional
        For one stage. A stage that needs more raises SolverError.
    """

    large: float = 1e7
    tol: float = 1e-10
    max_iterations: int = 500

    def __post_init__(self) -> None:
        checks.positive("large", self.large)
        checks.positive("tol", self.tol)
        checks.integer("max_iterations", self.max_iterations, 1)

    def step(
        self,
        stepper: Stepper,
        system: System,
        t: float,
        u: Array,
        dt: float,
        obstacle: Obstacle,
        memory: None,
    ) -> tuple[Array, None]:
        y = stepper.step(_Penalized(system, self, obstacle, u), t, u, dt)
        return y + (obstacle.clip(t + dt, y) - y) * (self.large / (1 + self.large)), None


class _Penalized(System):
    """A system or a part, with the penalty in its solves, during a step from `start`."""

    def __init__(self, part: Part, penalty: Penalty, obstacle: Obstacle, start: Array) -> None:
        self._part, self._penalty, self._obstacle, self._start = part, penalty, obstacle, start
        if isinstance(part, System) and hasattr(part, "implicit"):
            self.explicit = part.explicit
            self.implicit = [_Penalized(p, penalty, obstacle, start) for p in part.implicit]

    @cached_property
    def stiff(self) -> Part:
        assert isinstance(self._part, System)
        return _Penalized(self._part.stiff, self._penalty, self._obstacle, self._start)

    def __call__(self, t: float, u: Array) -> Array:
        return self._part(t, u)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return jacobian_of(self._part, t, u)

    def dt(self, t: float, u: Array) -> Array:
        return dt_of(self._part, t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        part, penalty = self._part, self._penalty
        floor, ceiling = self._obstacle.at(t), self._obstacle.top(t)
        y = part.solve(t, c, b)
        if not (c and ((y < floor) | (y > ceiling)).any()):
            return y
        # An iteration frees only the rim of the contact, so begin from that of the last step.
        low, high = (y < floor) & (self._start <= floor), (y > ceiling) & (self._start >= ceiling)
        tol = penalty.tol * abs(y).max()
        for count in range(penalty.max_iterations + 1):
            weight, bound = penalty.large * (low | high), np.where(low, floor, ceiling)
            residual = b + c * part(t, y) - y + weight * np.where(low | high, bound - y, 0.0)
            if count and not (abs(residual) / (1 + weight)).max() > tol:
                return y
            change = _inverse(part, t, y, c, weight)(residual).reshape(y.shape)
            y = y + change
            low, high = (y < floor) | (low & (y == floor)), (y > ceiling) | (high & (y == ceiling))
            if count and abs(change).max() <= tol:  # rounding hides a stiff stage's residual
                return y
        raise SolverError(
            f"Penalty did not converge in {penalty.max_iterations} iterations: "
            "take smaller steps, or raise max_iterations or tol"
        )


def _inverse(part: Part, t: float, y: Array, c: float, weight: Array) -> Map:
    """Of I − c ∂F/∂y + weight. An operator's bands go to the line solvers."""
    linear = part.whole if isinstance(part, LinearSystem) else part
    if isinstance(linear, LinearPart) and isinstance(A := linear.at(t).A, Operator):
        diagonal = -weight.reshape(A.grid.shape) / c, A.grid.kron()
        return invert(Perturbed(A, [diagonal]), c, linear.solver)
    return invert(Matrix(jacobian_of(part, t, y) - sparse.diags_array(weight.ravel() / c)), c)
