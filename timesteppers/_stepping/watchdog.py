"""Notice an unstable run, long before it overflows."""

import inspect
import math

import numpy as np

from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme
from timesteppers._schemes.wrappers import Rannacher, Richardson
from timesteppers._stepping.obstacle import Obstacle
from timesteppers._systems.system import System
from timesteppers.errors import SolverError

_GROWTH = 30  # a step whose change is so many times a sound one's is examined


def blown_up(
    system: System, t: float, u0: Array, dt: float, scheme: Scheme | None = None
) -> SolverError:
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
    while isinstance(scheme, Rannacher | Richardson):
        scheme = scheme.scheme
    tunable = hasattr(scheme, "theta") and "theta" in inspect.signature(type(scheme)).parameters
    remedy = "a larger theta" if tunable else "a more stable scheme"
    return SolverError(f"{message}. Take more steps, or {remedy}")


class Watchdog:
    """A solution may grow, but then the equation supplies the energy that it gains.

    So a run has failed if a step changes u far more than any sound one did, both in size and in
    rate, and ‖u‖² rises well above what 2⟨u, F(u)⟩ accounts for.
    """

    def __init__(self, system: System, obstacle: Obstacle | None = None) -> None:
        self._system, self._obstacle = system, obstacle
        self._sound: tuple[float, float] | None = None

    def unstable(self, t: float, old: Array, new: Array, dt: float) -> bool:
        """Whether the step from `old` at the time t to `new` was."""
        change = float(abs(new - old).max())
        if not change < 1e150:
            return True
        if self._sound is not None:
            size, rate = self._sound
            if change <= _GROWTH * max(size, rate * dt) or change <= 1e-6 * abs(new).max():
                return False
            gain = float(np.linalg.norm(new) ** 2 - np.linalg.norm(old) ** 2)
            supply = max(np.vdot(u, self._rate(s, u)).real for s, u in ((t, old), (t + dt, new)))
            if gain - 2 * dt * supply > (abs(gain) + np.linalg.norm(new - old) ** 2) / 4:
                return True
        self._sound = change, change / dt
        return False

    def _rate(self, t: float, u: Array) -> Array:
        """F(u), with what the obstacle supplies where u rests on it."""
        F, obstacle = self._system(t, u), self._obstacle
        if obstacle is None:
            return F
        return np.where(np.where(F < 0, u <= obstacle.at(t), u >= obstacle.top(t)), 0.0, F)
