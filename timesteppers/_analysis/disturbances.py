"""What the steps of a scheme do to a small disturbance, found by taking them."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from operators.arrays import Array
from timesteppers._analysis.amplification import undamped
from timesteppers._schemes.protocol import Scheme, runs, start
from timesteppers._systems.differences import jacobian_of
from timesteppers._systems.matrices import Matrix
from timesteppers._systems.parts import Affine, LinearPart
from timesteppers._systems.piecewise import Piecewise
from timesteppers._systems.system import LinearSystem, System
from timesteppers._systems.terms import free_nodes

_SPARSE = 4  # the least that a sparse solve costs, in split steps
_RANGE = 1e140  # a disturbance stays within this factor of 1, so that its square is a number too


class Disturbances:
    """They obey the system's linearisation about u at the time t, and are 0 on Dirichlet edges."""

    def __init__(self, system: System, t: float, u: Array) -> None:
        def frozen(part: Any) -> Affine:
            if isinstance(part, LinearPart):  # which keeps its bands
                return Affine(part.at(t).A)
            return Affine(Matrix(jacobian_of(part, t, u)))

        system = system.at(t) if isinstance(system, Piecewise) else system
        if hasattr(system, "explicit"):
            local = system.about(t, u, 0.0)
            pieces = [frozen(part) for part in (local.explicit, *local.implicit)]
        else:
            pieces = [Affine(Matrix(0 * jacobian_of(system, t, u))), frozen(system)]
        solver = system.whole.solver if isinstance(system, LinearSystem) else None
        self.system = LinearSystem(lambda _: pieces, False, solver)
        free = free_nodes(system.boundary)
        self._free = np.ones(u.shape) if free is None else free.reshape(u.shape)
        self._noise = np.random.default_rng(0).uniform(-1, 1, u.shape)

    def work(self, scheme: Scheme, dt: float) -> float:
        """That of a step, in nodes: a sparse solve counts for many passes over them."""
        solves: list[float] = []
        counted = _Counted(self.system, solves.append)
        with np.errstate(all="ignore"):
            for _, plain, k in runs(scheme):
                for _ in range(k):
                    start(undamped(plain)).step(counted, 0.0, self._noise * self._free, dt / k)
        return self._free.size * (1 + _SPARSE * len(solves) * (self._free.ndim > 1))

    def peak(
        self, scheme: Scheme, dt: float, steps: int, enough: float = math.inf, mixed: bool = False
    ) -> float:
        """The most that a zigzag, random signs or a constant grows in the maximum norm.

        The search ends once it has found `enough`. To save work, the three may be `mixed` into one.
        """
        zigzag = (-1.0) ** np.indices(self._free.shape).sum(axis=0)
        largest, probes = 1.0, np.array([zigzag, np.sign(self._noise), np.ones(zigzag.shape)])
        for u0 in [probes.mean(axis=0)] if mixed else probes:
            every = [(w, self._run(plain, u0, dt, k)) for w, plain, k in runs(scheme)]
            for _ in range(steps):
                with np.errstate(all="ignore"):
                    size = float(np.max(np.abs(sum(weight * next(run) for weight, run in every))))
                if not size < math.inf:
                    return math.inf
                if (largest := max(largest, size)) >= enough:
                    return largest
                if size < 1 / _RANGE:
                    break
        return largest

    def radius(self, scheme: Scheme, dt: float, steps: int) -> float:
        """The growth per step in the second half of a long run: the power method."""
        return max(
            self._radius(undamped(plain), dt / k, steps) ** k for _, plain, k in runs(scheme)
        )

    def _radius(self, scheme: Scheme, dt: float, steps: int) -> float:
        # A stepper's memory cannot be rescaled, so a run that leaves the range begins again from
        # where it got to. Each run is judged by its second half, which has forgotten the first.
        u, rates = self._noise, []
        while steps > 0:
            sizes = [1.0]
            with np.errstate(all="ignore"):
                for u in self._run(scheme, u / np.linalg.norm(u), dt, 1):  # noqa: B020
                    sizes.append(float(np.linalg.norm(u)))
                    if len(sizes) > max(steps, 8) or not 1 / _RANGE < sizes[-1] < _RANGE:
                        break
            if not 0 < sizes[-1] < math.inf:
                return 0.0 if sizes[-1] == 0 else math.inf
            steps -= len(sizes) - 1
            late = np.log(sizes[(len(sizes) - 1) // 2 :])
            rates += [np.polyfit(np.arange(late.size), late, 1)[0]] * (len(sizes) - 1)
        return math.exp(np.mean(rates[len(rates) // 2 :]))

    def _run(self, scheme: Scheme, u: Array, dt: float, substeps: int) -> Iterator[Array]:
        stepper, u, t = start(scheme), u * self._free, 0.0
        while True:
            for _ in range(substeps):
                u = stepper.step(self.system, t, u, dt / substeps) * self._free
                t = t + dt / substeps
            yield u


class _Counted(System):
    """A system that reports each solve with all its implicit parts at once."""

    def __init__(self, system: Any, report: Callable[[float], None]) -> None:
        self._system, self._report = system, report
        if isinstance(system, System):
            self.explicit, self.implicit = system.explicit, system.implicit
            self.stiff = _Counted(system.stiff, report)

    def __call__(self, t: float, u: Array) -> Array:
        return self._system(t, u)

    def solve(self, t: float, c: float, b: Array) -> Array:
        self._report(c)
        return self._system.solve(t, c, b)

    def jacobian(self, t: float, u: Array) -> Any:
        return self._system.jacobian(t, u)
