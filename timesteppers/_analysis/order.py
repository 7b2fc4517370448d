"""A scheme's order, measured on a small system whose solution is known."""

import math

import numpy as np
from scipy import sparse

from operators import checks
from operators.arrays import Array
from timesteppers._schemes.protocol import Scheme
from timesteppers._stepping.integrate import integrate
from timesteppers._systems.matrices import Matrix
from timesteppers._systems.parts import Affine
from timesteppers._systems.system import LinearSystem

_RATES = np.array([1.0, 1.7, 2.3, 0.6])
_ROUNDING = 1e-12


def observed_order(scheme: Scheme, mixed: bool = True, *, dims: int = 2) -> float:
    """The slope of the error against the step, at the smallest steps that rounding allows.

    The system is linear and not stiff. It has `dims` implicit parts, and an explicit one if
    `mixed`. They do not commute, and each has its own forcing, which varies in time.
    """
    checks.instance("mixed", mixed, bool, "True or False")
    system = _manufactured(mixed, checks.integer("dims", dims, 1))
    errors: list[float] = []
    for steps in 2 ** np.arange(1, 9):
        u = integrate(system, scheme, _solution(0.0), np.linspace(0, 1, steps + 1))
        if (error := float(np.linalg.norm(u - _solution(1.0)))) < _ROUNDING:
            break
        errors.append(error)
    return math.log2(errors[-2] / errors[-1]) if len(errors) > 1 else math.inf


def _solution(t: float) -> Array:
    return np.sin(_RATES * (t + 1))


def _manufactured(mixed: bool, dims: int) -> LinearSystem:
    """Fj = Aj (u − U) + wj U′ + a wave. The wj sum to 1 and the waves to 0, so u = U solves it."""
    random, n = np.random.default_rng(0), _RATES.size
    present = np.array([mixed] + [True] * dims, float)
    A = present[:, None, None] * (random.uniform(-1, 1, (dims + 1, n, n)) - np.eye(n)) / dims
    shares = present / present.sum()
    waves = present[:, None] * random.uniform(-1, 1, (dims + 1, n))
    waves -= shares[:, None] * waves.sum(axis=0)

    def part(A: Array, share: float, wave: Array) -> Affine:
        def forcing(t: float) -> Array:
            slope = _RATES * np.cos(_RATES * (t + 1))
            return share * slope - A @ _solution(t) + wave * math.cos(2 * t)

        return Affine(Matrix(sparse.csr_array(A)), forcing)

    parts = list(map(part, A, shares, waves))
    return LinearSystem(lambda t: parts, varies=False)
