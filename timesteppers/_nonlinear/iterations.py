"""Picard's and Newton's iterations for an implicit stage y − c (A y + N(y)) = b."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from operators import checks
from operators.arrays import TINY, Array
from operators.jit import compiled
from operators.lanes import LANES, every, if_below, load, store
from timesteppers.errors import SolverError

_ROUNDING = 1e-15  # of y
NOT_FINITE = (
    "a nonlinear term is not finite at {}: keep its arguments within its domain, as in "
    "jnp.sqrt(jnp.maximum(x, 0)), also at edges where a state is 0; or if the run has blown up, "
    "take smaller steps"
)


@compiled
def _add_changes(total: Array, slopes: Array, new: Array, old: Array) -> None:
    """total += Σ slopes[k] · (new[k] − old[k]), for flat arrays with one row for each k."""
    for start in range(0, slopes.size, total.size):
        slope, a, b = slopes[start:], new[start:], old[start:]
        for i in range(total.size):
            total[i] += slope[i] * (a[i] - b[i])


@compiled
def _magnitude(x: Array) -> float:
    """Σ |x|, in lanes, since one running sum would make each addition wait for the last."""
    zero, sums, total = every(0.0), np.empty(LANES), 0.0
    running = zero
    for i in range(0, x.size - LANES + 1, LANES):
        running = running + if_below(load(x, i), zero, zero - load(x, i), load(x, i))
    store(sums, 0, running)
    for i in range(LANES):
        total += sums[i]
    for i in range(x.size - x.size % LANES, x.size):
        total += abs(x[i])
    return total


@compiled
def _largest_share(errors: Array, values: Array) -> float:
    """As `Tangent.share`, for arrays by field and node. It is NaN if any entry is."""
    fields, nodes = values.shape
    means, overall, largest, check = np.empty(fields), 0.0, 0.0, 0.0
    for f in range(fields):
        total = _magnitude(values[f])
        check += _magnitude(errors[f])
        means[f] = total / nodes
        overall += means[f] / fields
    for f in range(fields):
        mean = min(means[f], overall) + TINY
        for i in range(nodes):
            if abs(errors[f, i]) > largest * (abs(values[f, i]) + mean):
                largest = abs(errors[f, i]) / (abs(values[f, i]) + mean)
    return largest + 0 * (check + overall)


class Tangent(NamedTuple):
    """The term's `value` and `slopes` where the unknown's derivatives are `d`.

    A field is what extends along the `axes`, which are those with derivatives.
    """

    d: Array
    value: Array
    slopes: Array
    axes: tuple[int, ...] | None = None

    def share(self, errors: Array, values: Array) -> float:
        """The largest |error| / (|value| + mean |value|). The mean is over that node's field, or
        over all fields if that is less."""
        if self.axes is None or len(self.axes) == values.ndim:
            return _largest_share(errors.ravel()[None], values.ravel()[None])
        nodes = math.prod(values.shape[a] for a in self.axes)
        last = range(-len(self.axes), 0)
        by_field = (
            np.moveaxis(x, self.axes, last).reshape(-1, nodes).copy() for x in (errors, values)
        )
        return _largest_share(*by_field)

    def at(self, d: Array) -> Array:
        """The tangent's value where the derivatives are d."""
        if not self.slopes.shape == d.shape == self.d.shape:  # as when Picard drops the slopes
            return self.value + (self.slopes * (d - self.d)).sum(axis=0)
        total = self.value.copy()
        _add_changes(total.reshape(-1), self.slopes.ravel(), d.ravel(), self.d.ravel())
        return total

    def intercept(self, own: Sequence[int]) -> Array:
        """The tangent's value where the derivatives in `own` are zero."""
        intercept = self.value
        for k in own:
            intercept = intercept - self.slopes[k] * self.d[k]
        return intercept


class Iteration(Protocol):
    """A method for an implicit stage. One that never `uses_slopes` reuses one factorisation."""

    @property
    def uses_slopes(self) -> bool:
        """Whether it solves with the term's Jacobian, and not with its value alone."""

    def solve(
        self,
        tangent: Tangent,
        solve_linear: Callable[[Tangent], Array],
        tangent_at: Callable[[Array], Tangent],
        c: float,
        /,
    ) -> tuple[Array, Tangent, int]:
        """Solve the stage y − c (A y + N(y)) = b.

        Parameters
        ----------
        tangent : Tangent
            A first guess: the `value` and `slopes` of N where the derivatives are `d`.
        solve_linear : callable
            From a tangent to the y that solves the stage with N replaced by it.
        tangent_at : callable
            From y to the tangent there. It evaluates N.
        c : float
            The shift, such as θ dt, in the system's time.

        Returns
        -------
        tuple
            y, its tangent and the number of iterations.
        """


def check_iteration(name: str, iteration: object, examples: str) -> None:
    if isinstance(iteration, type) or not all(
        hasattr(iteration, a) for a in ("solve", "uses_slopes")
    ):
        raise TypeError(f"{name} must be {examples}, got {checks.brief(iteration)}")


@dataclass(frozen=True)
class _ToTolerance:
    """Stops when the residual at every node is within `tol` of both y and the term's share c N(y).

    That share shrinks with the step, so the errors of many steps add up to no more than those of a
    few. Each is sized up as its value at the node plus its mean over that field.
    """

    tol: float = 1e-8
    max_iterations: int = 30
    uses_slopes: ClassVar[bool]
    leeway: ClassVar[float] = 1.0  # in the test against the term's share

    def __post_init__(self) -> None:
        checks.positive("tol", self.tol)
        checks.integer("max_iterations", self.max_iterations, 1)

    def solve(
        self,
        tangent: Tangent,
        solve_linear: Callable[[Tangent], Array],
        tangent_at: Callable[[Array], Tangent],
        c: float,
    ) -> tuple[Array, Tangent, int]:
        """Replace N by a tangent, solve, and repeat. See `Iteration.solve`."""
        y, residual, size = None, 0.0, np.inf
        met: tuple[Array, Tangent, int] | None = None  # the best that is within tol of y
        for count in range(1, self.max_iterations + 1):
            model = tangent if self.uses_slopes else tangent._replace(slopes=np.zeros(1))
            target = solve_linear(model)
            for damping in (1.0, 0.5, 0.25, 1.0) if self.uses_slopes and y is not None else (1.0,):
                trial = target if y is None or damping == 1 else y + damping * (target - y)
                tangent = tangent_at(trial)
                # The linear problem is solved exactly, so only the tangent's error is new.
                left = c * (model.at(tangent.d) - tangent.value)
                if damping < 1:
                    left += (1 - damping) * residual
                if (new_size := tangent.share(left, target)) < size:
                    break
            if met and not new_size < size:  # rounding hides the term's share
                return met
            y, residual, size = trial, left, new_size
            if size <= self.tol:
                met, allowed = (y, tangent, count), self.tol * self.leeway * abs(c)
                if size <= _ROUNDING or tangent.share(left, tangent.value) <= allowed:
                    return met
            if not np.isfinite(size):
                raise SolverError(NOT_FINITE.format("an iterate"))
        if met:
            return met
        advice = "smaller steps" if self.uses_slopes else "Newton()"
        raise SolverError(
            f"{type(self).__name__} did not converge in {count} iterations (residual {size:.2g}, "
            f"tol {self.tol:g}): use {advice}, raise max_iterations, or check that the equation "
            "is well posed"
        )


@dataclass(frozen=True)
class Newton(_ToTolerance):
    """Newton's method. A step that raises the residual is halved, up to twice, if that helps.

    Parameters
    ----------
    tol : float, optional
        It stops when the residual at every node is within this share of y, and within 10⁵ times
        this share of the term's part c N(y). Each is sized up as for Picard.
    max_iterations : int, optional
        For one stage. A stage that is not then within `tol` of y raises SolverError.
    """

    uses_slopes: ClassVar[bool] = True
    # What it leaves is of second order in a stage's change, so it falls faster than a step's error.
    leeway: ClassVar[float] = 1e5


@dataclass(frozen=True)
class Picard(_ToTolerance):
    """Lags the nonlinear term, and so reuses the linear factorisation.

    It converges while the term is weaker than the linear diffusion, and slowly as it nears that.

    Parameters
    ----------
    tol : float, optional
        It stops when the residual at every node is within this share of both y and the term's part
        c N(y). Each is sized up as its modulus at the node plus its mean modulus.
    max_iterations : int, optional
        For one stage. A stage that is not then within `tol` of y raises SolverError.
    """

    max_iterations: int = 500
    uses_slopes: ClassVar[bool] = False


@dataclass(frozen=True)
class Linearized:
    """One Newton iteration for a whole step, as in a Rosenbrock method, wherever that is safe.

    The scheme steps on the tangent system at the step's start, which keeps orders up to 2.

    Parameters
    ----------
    tol : float, optional
        The tangent is trusted if the last step's was off, at its end and times dt, by at most this
        share of that step's change in u, in each field.
    fallback : Iteration, optional
        It solves the other steps, such as the first. The default is Newton().
    """

    tol: float = 0.1
    fallback: Iteration = field(default_factory=Newton)

    def __post_init__(self) -> None:
        checks.positive("tol", self.tol)
        check_iteration("fallback", self.fallback, "Newton() or Picard()")
