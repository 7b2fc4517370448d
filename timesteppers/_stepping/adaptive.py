"""Step control by step doubling."""

import math
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np

from operators import checks
from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme, start
from timesteppers._schemes.wrappers import Rannacher
from timesteppers._stepping.walk import Walk
from timesteppers._systems.system import System
from timesteppers.errors import SolverError

_FIRST = 2.0**-6  # of the span. A long first step could agree with its halves by chance.
_PROBE = 2.0**-26  # of a step: the root of the precision, as suits a first difference
_SMALLEST = 2.0**-44  # of the span: shorter steps are lost in the rounding of t
_SAFETY = 0.9  # aims a little short, since a rejected step is wasted
_MOST_HALVINGS = 4  # of the step at once: a huge error says little about the right size


@dataclass(frozen=True)
class Adaptive:
    """Steps that are chosen by their estimated error.

    One step is compared with two of half the size, and those two are kept. For a scheme of order p
    their error is the difference over 2ᵖ − 1. Sizes are powers of two apart, so that factorisations
    are reused. The scheme must be a one-step scheme, or Rannacher of one.

    Parameters
    ----------
    tol : float, optional
        The most error of each such pair, in the maximum norm and in the unit of u.
    max_step : float, optional
        The longest step that is kept, in the system's time.
    max_count : int, optional
        A run that needs more steps raises SolverError.
    """

    tol: float = 1e-5
    max_step: float | None = None
    max_count: int = 200_000

    def __post_init__(self) -> None:
        checks.positive("tol", self.tol)
        if self.max_step is not None:
            checks.positive("max_step", self.max_step)
        checks.integer("max_count", self.max_count, 1)


class Controller:
    """The step sizes of one adaptive run. It appends what it takes to `times` and `iterations`."""

    def __init__(
        self, adaptive: Adaptive, scheme: Scheme, span: float, times: list[float], counts: list[int]
    ) -> None:
        checks.instance("adaptive", adaptive, Adaptive, "Adaptive(tol=...)")
        plain = scheme.scheme if isinstance(scheme, Rannacher) else scheme
        if hasattr(plain, "start") or not hasattr(plain, "step"):
            raise TypeError(
                f"scheme must be a one-step scheme for Adaptive steps, but {type(plain).__name__} "
                "has memory or combines whole runs: try TRBDF2() or ModifiedCraigSneyd()"
            )
        self._settings, self._times, self._counts = adaptive, times, counts
        self._order = getattr(plain, "order", None) or _measured_order(plain)
        self._largest = min(span, 2 * (adaptive.max_step or span))
        self._smallest, self._dt = _SMALLEST * span, 0.0
        self._size = self._largest
        while self._size > _FIRST * span:
            self._size /= 2

    def restart(self, system: System, t: float, u: Array) -> None:
        """Begin with a step in which u's rate changes little. A far longer one would damp a wave
        away, as its halves would too, and so seem to have no error."""
        with suppress(NotImplementedError):  # a system may know only how to solve
            rate, h = system(t, u), _PROBE * self._size
            speed = np.abs(rate).max()
            change = np.abs(system(t, u + h * rate) - rate).max() / h
            while self._size * change > speed and self._size > _PROBE * self._largest:
                self._size /= 2

    def advance(self, walk: Walk, t: float, stop: float) -> Walk:
        """The walk, taken from t to `stop`."""
        tol = self._settings.tol
        while t < stop:
            left = stop - t
            pieces = math.ceil((left - walk.rounding) / self._size)
            dt = self._size if pieces > 2 else left / max(pieces, 1)  # leave no sliver
            if abs(dt - self._dt) > walk.rounding:
                self._dt = dt
            middle, end = t + dt / 2, t + dt if pieces > 1 else stop
            whole, halves, failure = _fork(walk), _fork(walk), None
            try:
                whole.step(t, end, self._dt)
                counts = (
                    halves.step(t, middle, self._dt / 2),
                    halves.step(middle, end, self._dt / 2),
                )
                error = float(abs(halves.u - whole.u).max()) / (2**self._order - 1)
            except SolverError as caught:  # such as an iteration that needs a smaller step
                error, failure = math.inf, caught
            self._resize(dt, error / tol)
            if error <= tol:
                walk, t = halves, end
                self._times += middle, end
                self._counts += counts
            elif self._size < max(self._smallest, walk.rounding):
                raise SolverError(
                    f"Adaptive steps fell to {dt:.3g} at t = {t:.6g} without meeting tol = {tol:g}"
                    ": raise tol, or check that the solution is finite and continuous there"
                ) from failure
            if len(self._counts) > self._settings.max_count:
                raise SolverError(
                    f"Adaptive took over max_count = {self._settings.max_count} steps by t = "
                    f"{t:.6g}: raise that or tol, or use a scheme of higher order or more stability"
                )
        return walk

    def _resize(self, dt: float, excess: float) -> None:
        """Halve or double the size, to just below the one that would meet the tolerance."""
        gain = _SAFETY * max(excess, 1e-30) ** (-1 / (self._order + 1)) if excess < math.inf else 0
        if not excess <= 1:
            while self._size > dt * max(gain, 2.0**-_MOST_HALVINGS):
                self._size /= 2
        elif dt * gain >= 2 * self._size:
            self._size = min(2 * self._size, self._largest)


def _fork(walk: Walk) -> Walk:
    """A copy that can take a trial step."""
    fork = copy(walk)
    if walk.stepper is not walk.scheme:  # Rannacher counts its steps
        fork.stepper = copy(walk.stepper)
    return fork


def _measured_order(scheme: Scheme) -> int:
    """From step doubling on a small system whose parts do not commute. Too low is safe."""
    A0, A1, A2 = np.random.default_rng(0).uniform(-1, 1, (3, 4, 4)) - np.eye(4) / 2
    system = System.from_matrices(A0, [A1, A2])
    u = np.ones(4)
    step = start(scheme).step

    def gap(dt: float) -> float:
        halves = step(system, dt / 2, step(system, 0.0, u, dt / 2), dt / 2)
        return float(np.linalg.norm(halves - step(system, 0.0, u, dt)))

    try:
        return min(max(round(math.log2(gap(0.1) / gap(0.05))) - 1, 1), 6)
    except (ArithmeticError, AttributeError, LookupError, ValueError):  # made for one system only
        return 1
