"""Whether a scheme keeps the rules of the time loop."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from mol.testing._order import autonomous
from timesteppers import Scheme, integrate
from timesteppers.internal import runs, start

_TIMES = np.linspace(0, 1, 7)
_AGREED = 1e-12  # two runs may add up in another order, as threads do


def copied(scheme: Any) -> Any:
    with suppress(TypeError):  # it may hold what cannot be copied
        return deepcopy(scheme)
    return scheme


def leaves_input(scheme: Any, dims: int, mixed: bool) -> str:
    system, exact = autonomous(dims, mixed)
    for _, plain, _ in runs(scheme):
        stepper, u, handed = start(plain), exact(0.0), []
        for n, t in enumerate(_TIMES[:-1].tolist(), 1):
            handed.append((u, u.copy()))
            u = stepper.step(system, t, u, _TIMES.item(1))
            if change := max(abs(now - then).max() for now, then in handed):
                raise AssertionError(
                    f"step {n} overwrote an input u, by up to {change:.2g}. The caller still needs "
                    "it: write u = u + …, and not u += …, and return a new array"
                )
    return f"no input changed in {_TIMES.size - 1} steps"


def repeats(scheme: Scheme, dims: int, mixed: bool) -> str:
    (system, exact), scheme = autonomous(dims, mixed), copied(scheme)
    first, second = (integrate(system, scheme, exact(0.0), _TIMES) for _ in range(2))
    if not (gap := abs(first - second).max()) <= _AGREED:
        raise AssertionError(
            f"two runs of one object differ by {gap:.2g}, so it has memory that outlives a run. "
            "Give the scheme a method start() that returns a fresh stepper, which holds that"
        )
    return f"they differ by {gap:.2g}"
