"""Notice an unstable run, long before it overflows."""

import math

import numpy as np

from operators.checks import Array
from timesteppers._system import System
from timesteppers.errors import SolverError

_GROWTH = 30


def blown_up(system: System, t: float, u0: Array, dt: float) -> SolverError:
    """The error for a run that became unstable, with Gershgorin's bound on an explicit step."""
    message = f"the solution blew up by t = {t:.4g} with steps of {dt:.3g}"
    try:
        radius = abs(system.jacobian(0.0, u0)).sum(axis=1).max()
    except NotImplementedError:
        radius = 0.0
    if radius:
        unit = 10.0 ** math.floor(math.log10(2 / radius) - 1)
        message += (
            f". For explicit Euler a stable step size is dt = {2 / radius // unit * unit:.2g}"
        )
    return SolverError(f"{message}. Take more steps, or an implicit scheme with a larger theta")


class Watchdog:
    """A solution may grow, but it then changes steadily. An unstable mode grows and zigzags.

    So a run has failed if a change far exceeds both the first one and every steady one since, in
    size and in rate, and points away from the change before it.
    """

    def __init__(self) -> None:
        self._change = self._rate = 0.0

    def unstable(self, older: Array | None, old: Array, new: Array, dt: float) -> bool:
        step = new - old
        change = float(abs(step).max())
        if not change < 1e150:
            return True
        if older is None or _steady(old - older, step):
            self._change, self._rate = max(self._change, change), max(self._rate, change / dt)
            return False
        allowed = _GROWTH * max(self._change, self._rate * dt)
        return change > allowed and change > 1e-6 * abs(new).max()


def _steady(last: Array, step: Array) -> bool:
    last, step = last.ravel(), step.ravel()
    # Not np.dot, which would wake the threads of BLAS.
    dot, a, b = (
        np.einsum("i,i", x.conj(), y).real for x, y in ((last, step), (last, last), (step, step))
    )
    return bool(dot >= 0.5 * math.sqrt(a) * math.sqrt(b))
