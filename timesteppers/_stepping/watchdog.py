"""Notice an unstable run, long before it overflows."""

import inspect
import math

import numpy as np

from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme
from timesteppers._schemes.wrappers import Rannacher, Richardson
from timesteppers._systems.system import System
from timesteppers.errors import SolverError

_GROWTH = 30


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

    def __init__(self, system: System) -> None:
        self._system = system
        self._sound: tuple[float, float] | None = None

    def unstable(self, t: float, old: Array, new: Array, dt: float) -> bool:
        change = float(abs(new - old).max())
        if not change < 1e150:
            return True
        if self._sound is not None:
            size, rate = self._sound
            if change <= _GROWTH * max(size, rate * dt) or change <= 1e-6 * abs(new).max():
                return False
            gain = float(np.linalg.norm(new) ** 2 - np.linalg.norm(old) ** 2)
            supply = max(np.vdot(u, self._system(s, u)).real for s, u in ((t, old), (t + dt, new)))
            if gain - 2 * dt * supply > (abs(gain) + np.linalg.norm(new - old) ** 2) / 4:
                return True
        self._sound = change, change / dt
        return False
