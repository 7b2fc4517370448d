"""Whether a scheme is stable with any step: on Fourier modes, and on a small grid with edges."""

from collections.abc import Callable
from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from operators import Boundary, Dirichlet, Grid, Neumann
from operators.arrays import Array
from timesteppers import Scheme, SolverError, System, amplification
from timesteppers.internal import Disturbances

_MODES = 20_000  # that are drawn at random
_CORRELATION = 0.99  # as high as a market's ever is
_NODES = {1: 40, 2: 12, 3: 6, 4: 4}  # along each axis: few enough for a scheme with dense matrices
_STIFFNESS = (0.3, 10.0, 1000.0)  # dt / h² of the runs
_PECLET = 5.0  # of a cell, in the convective runs
_STEPS, _MOST_PEAK = 40, 100.0  # a stable scheme stays far below that growth
_CAUSE = (
    "Most likely theta is too small, if it has one: min_stable_theta finds the least that will do. "
    "Or else too much of it is explicit. If it is meant for short steps only, pass stable=False"
)


class Regime(NamedTuple):
    """Diffusion along `dims` axes, all with one `correlation`. Some of them are `convected` too."""

    name: str
    dims: int
    correlation: float = 0.0
    convected: int = 0

    def modes(self) -> Array:
        """The rows z0, z1, … of central differences."""
        random, shape = np.random.default_rng(0), (self.dims, _MODES)
        a = 10 ** random.uniform(-2, np.where(np.arange(_MODES) % 3, 2, 6), shape)
        a[:, ::2] = a[0, ::2]  # equal diffusions make the strongest mixed terms
        roots = np.sqrt(a) * random.choice([1, 1, 1, -1], shape)
        b = 1e-2 * np.sinh(random.uniform(-12, 12, shape))
        b[self.convected :] = 0
        return np.vstack([self.correlation * (a.sum(axis=0) - roots.sum(axis=0) ** 2), 1j * b - a])

    def disturbances(self) -> Disturbances:
        """With cells of width 1."""
        axes: dict[str, Any] = {f"x{a}": np.arange(_NODES[self.dims]) for a in range(self.dims)}
        grid = Grid(**axes)
        L: Any = sum(grid.d(a, a) for a in grid.names)
        L += sum(2 * self.correlation * grid.d(a, b) for a, b in combinations(grid.names, 2))
        L += sum(-_PECLET * grid.d(a) for a in grid.names[: self.convected])
        edges = Dirichlet(0), Dirichlet(0) if self.correlation else Neumann(0)
        system = System.from_operator(L, Boundary(grid, **dict.fromkeys(grid.names, edges)))
        return Disturbances(system, 0.0, np.zeros(grid.shape))


def regimes(dims: int, mixed: bool) -> list[Regime]:
    """Beyond 2-D no ADI scheme bears convection along every axis, so there it runs along one."""
    found = [
        Regime("on a stiff problem", dims),
        Regime("on a convective problem", dims, convected=dims if dims < 3 else 1),
    ]
    return found + [Regime("on a strongly correlated problem", dims, _CORRELATION)] * (
        mixed and dims > 1
    )


def check(scheme: Scheme, regime: Regime, misweighted: Callable[[], str | None]) -> str:
    """A scheme with a wrong weight may be unstable for that reason alone."""
    found = []
    with suppress(SolverError):  # a scheme may have no amplification factor
        factors = abs(amplification(scheme, *(z := regime.modes())))
        found.append(f"the largest amplification factor is {factors.max():.6g}")
        if not factors.max() <= 1 + 1e-8:
            worst = ", ".join(f"{zj:.3g}" for zj in z[:, factors.argmax()])
            raise AssertionError(f"{found[0]}, at z = ({worst}). {misweighted() or _CAUSE}")
    disturbances = regime.disturbances()
    peak, dt = max((disturbances.peak(scheme, dt, _STEPS), dt) for dt in _STIFFNESS)
    found.append(f"a disturbance grew {peak:.3g} times in {_STEPS} steps of dt = {dt:g} h²")
    if not peak <= _MOST_PEAK:
        raise AssertionError(f"{found[-1]}. {misweighted() or _CAUSE}")
    return ", and ".join(found)
