"""A scheme's order, measured on a small system whose solution is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.limits import check_memory
from timesteppers._schemes.protocol import Scheme
from timesteppers._stepping.integrate import integrate
from timesteppers._systems.matrices import Matrix
from timesteppers._systems.parts import Affine
from timesteppers._systems.system import LinearSystem, System
from timesteppers.errors import SolverError, doubt

Known = Callable[[float], Array]  # a solution, by time

_RATES = np.array([1.0, 1.7, 2.3, 0.6])  # the frequencies of the known solution's four entries
_ROUNDING = 1e-12  # an error below this says nothing of the order
_SETTLED = 0.3  # the most by which the last two slopes may differ
# A high order reaches rounding within a few steps: then a longer span gives it more to measure.
_COUNTS = {1.0: 2 ** np.arange(1, 9), 6.0: 2 ** np.arange(2, 9)}


def observed_order(
    scheme: Scheme,
    mixed: bool = True,
    *,
    dims: int = 2,
    nonlinear: bool = False,
    uneven: bool = False,
) -> float:
    """The slope of the error against the step, at the smallest steps that rounding allows.

    The test system is small and not stiff. Its parts do not commute, and each has its own forcing,
    which varies in time. A slope that has not settled gives an AccuracyWarning.

    Parameters
    ----------
    scheme : Scheme
    mixed : bool, optional
        Whether the system has an explicit part.
    dims : int, optional
        The number of its implicit parts.
    nonlinear : bool, optional
        Whether each part's Jacobian varies too, and the split changes from step to step, as it does
        with a nonlinear term or with exercise.
    uneven : bool, optional
        Whether steps alternate in the ratio 1:2.

    Returns
    -------
    float

    Examples
    --------
    >>> round(observed_order(Douglas())), round(observed_order(Douglas(), mixed=False))
    (1, 2)
    """
    for name, flag in ("mixed", mixed), ("nonlinear", nonlinear), ("uneven", uneven):
        checks.instance(name, flag, bool, "True or False")
    system = manufactured(mixed, checks.integer("dims", dims, 1), nonlinear)
    slopes, settled = slopes_on(system, known_solution, scheme, uneven)
    if not settled:
        doubt(
            "the order did not settle before rounding or the smallest step was reached: the "
            f"slopes were {slopes.round(2).tolist()}"
        )
    return float(slopes[-1]) if slopes.size else math.inf


@may_underflow
def slopes_on(system: System, exact: Known, scheme: Scheme, uneven: bool) -> tuple[Array, bool]:
    """The order from each count of steps to twice as many, and whether those have settled."""
    for span, counts in _COUNTS.items():
        errors = _errors(system, exact, scheme, span, counts, uneven)
        slopes = -np.diff(np.log2(errors))
        settled = slopes.size > 2 and abs(slopes[-1] - slopes[-2]) <= _SETTLED
        if settled or len(errors) == counts.size:
            break
    return slopes, bool(settled)


def _errors(
    system: System, exact: Known, scheme: Scheme, span: float, counts: Array, uneven: bool
) -> Array:
    """The error for each count of steps, for as long as it stands clear of rounding."""
    errors, u0 = [], exact(0.0)
    for count in counts:
        times = np.linspace(0, span, count + 1)
        times[1::2] -= uneven * span / count / 3
        u = integrate(system, scheme, u0, times)
        if (error := np.linalg.norm(u - exact(span))) < 1e-6:
            # A scheme with large weights magnifies rounding, which a nudge of u0 shows.
            noise = np.linalg.norm(integrate(system, scheme, u0 * (1 + 1e-15), times) - u)
            if error < max(_ROUNDING, 50 * noise):
                break
        errors.append(error)
    return np.array(errors)


def known_solution(t: float) -> Array:
    return np.sin(_RATES * (t + 1))


@dataclass(frozen=True)
class _Part:
    """A (u − U) + B (sin u − sin U) + share · U′ + wave · cos 2t + shift, for the solution U."""

    A: Array
    B: Array
    share: float
    wave: Array
    shift: Array | float = 0.0

    def __call__(self, t: float, u: Array) -> Array:
        U, slope = known_solution(t), _RATES * np.cos(_RATES * (t + 1))
        forcing = self.share * slope + self.wave * math.cos(2 * t) + self.shift
        return self.A @ (u - U) + self.B @ (np.sin(u) - np.sin(U)) + forcing

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return sparse.csr_array(self._slopes(u))

    def dt(self, t: float, u: Array) -> Array:
        U, slope = known_solution(t), _RATES * np.cos(_RATES * (t + 1))
        forcing = -self.share * _RATES**2 * U - 2 * self.wave * math.sin(2 * t)
        return forcing - self._slopes(U) @ slope

    def solve(self, t: float, c: float, b: Array) -> Array:
        y = b
        for _ in range(50):
            change = np.linalg.solve(np.eye(b.size) - c * self._slopes(y), b + c * self(t, y) - y)
            y = y + change
            if abs(change).max() <= 1e-10 * abs(y).max():  # Newton's next would be its square
                return y
        raise SolverError("a stage of the order test diverged: the scheme is far from consistent")

    def _slopes(self, u: Array) -> Array:
        return self.A + self.B * np.cos(u)


class _Nonlinear(System):
    def __init__(self, parts: list[_Part], whole: _Part) -> None:
        self.explicit, *self.implicit = parts
        self._parts, self._whole = parts, whole

    def about(self, t: float, u: Array, dt: float, previous: System | None = None) -> System:
        """As in a NonlinearSystem, each step shares the same sum out anew."""
        explicit, first, *others = self._parts
        if not explicit.share:
            return self
        moved = [replace(explicit, shift=-np.sin(u)), replace(first, shift=np.sin(u)), *others]
        return _Nonlinear(moved, self._whole)

    def __call__(self, t: float, u: Array) -> Array:
        return self._whole(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        return self._whole.solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> sparse.csr_array:
        return self._whole.jacobian(t, u)

    def dt(self, t: float, u: Array) -> Array:
        return self._whole.dt(t, u)


def manufactured(mixed: bool, dims: int, nonlinear: bool) -> System:
    """The shares sum to 1 and the waves to 0, so u = U solves it."""
    check_memory("dims", dims, "parts", 5000)  # each is a small scipy matrix
    random, n = np.random.default_rng(0), _RATES.size
    present = np.array([mixed] + [True] * dims, float)
    A = present[:, None, None] * (random.uniform(-1, 1, (dims + 1, n, n)) - np.eye(n)) / dims
    shares = present / present.sum()
    waves = present[:, None] * random.uniform(-1, 1, (dims + 1, n))
    waves -= shares[:, None] * waves.sum(axis=0)
    B = nonlinear * present[:, None, None] * random.uniform(-0.5, 0.5, A.shape) / dims
    parts = list(map(_Part, A, B, shares, waves))
    if nonlinear:
        return _Nonlinear(parts, _Part(A.sum(axis=0), B.sum(axis=0), 1.0, np.zeros(n)))

    def linear(part: _Part) -> Affine:
        return Affine(Matrix(sparse.csr_array(part.A)), lambda t: part(t, np.zeros(n)))

    pieces = list(map(linear, parts))
    return LinearSystem(lambda t: pieces, varies=False)
