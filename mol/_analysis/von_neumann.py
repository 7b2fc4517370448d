"""Von Neumann analysis of a discretised model, with its coefficients frozen at each node."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np

from mol._equation.generator import Upwind
from mol._models.base import Model
from mol._solving.assemble import discretize
from mol._solving.march import system_time
from mol._solving.problem import Problem
from operators import Operator, checks
from operators.arrays import Array
from operators.host import may_underflow
from operators.pickles import public
from timesteppers import Scheme, amplification
from timesteppers.internal import Piecewise

# Phase changes per cell. They crowd towards 0 because a long step is hardest on long waves.
_POSITIVE = np.append(np.geomspace(1e-3, 0.7, 40), np.linspace(np.pi / 4, np.pi, 25))
_ANGLES = np.concatenate([-_POSITIVE[::-1], [0.0], _POSITIVE])


@public
@dataclass(frozen=True)
class Growth:
    """The largest modulus of an amplification `factor`, and the `state` at which it occurs.

    `angles` gives that mode's change of phase per cell along each axis: ±π is a zigzag. It is
    `stable` if it grows no faster than 1, or than a constant does where the interest is negative.
    It is true if it is stable.
    """

    factor: float
    stable: bool
    state: dict[str, float]
    angles: dict[str, float]

    def __bool__(self) -> bool:
        return self.stable


@may_underflow
def von_neumann(
    model: Model | Problem,
    option: Any = None,
    grid: Any = None,
    scheme: Scheme | None = None,
    dt: float | None = None,
    *,
    t: float = 0.0,
    upwind: Upwind = None,
) -> Growth:
    """The Fourier mode that one step amplifies most, over the inner nodes.

    Each node's own coefficients, stencils and spacings are continued over a uniform grid. The
    modes of a regime axis are the eigenvectors of its generator. Edges are not analysed.

    Parameters
    ----------
    model : Model or Problem
        A Problem may stand for the model, the option and the grid, if all its terms are Operators:
        von_neumann(problem, scheme, dt).
    option, grid
        As for `discretize`.
    scheme : Scheme
    dt : float
        The step, in years.
    t : float, optional
        When it is taken, in years from today.
    upwind : optional
        As for `discretize`. A Problem takes none.

    Returns
    -------
    Growth
        With the `factor`, its `state` and `angles`, and `stable`. It is true if it is stable.
    """
    if not isinstance(problem := model, Problem):
        problem = discretize(problem, option, grid, upwind=upwind)
    else:
        given: list[Any] = [x for x in (option, grid, scheme, dt) if x is not None]
        if len(given) != 2 or upwind is not None:
            raise TypeError("with a problem, give a scheme and dt, and no option, grid or upwind")
        scheme, dt = given
    return _worst(problem, cast(Scheme, scheme), checks.positive("dt", dt), t)


def _worst(problem: Problem, scheme: Scheme, dt: float, t: float) -> Growth:
    """Search the nodes and the waves for the mode that grows fastest."""
    grid, T = problem.grid, problem.option.maturity
    k = problem.model.diffusing
    layered = grid.ndim > min(len(problem.model.coordinates), k + 1)
    if layered or isinstance(problem.system, Piecewise):
        raise ValueError(
            "option has a memory, or a barrier that knocks in or has a window, none of which has a "
            "Fourier symbol: inner nodes are as stable as they are for a plain option"
        )
    tau = system_time(problem, checks.real("t", t, 0, T))
    symbols = [_Symbol(A, k) for A in _operators(problem, tau)]
    coupled = [symbol.rates for symbol in symbols if symbol.rates.any()]
    if len(coupled) > 1:
        raise ValueError("problem must couple its regimes in only one part of the system")

    # A mode is a column of indices: of its node on each axis, and then of its wave on each.
    edges = [grid.order // 2] * k + [0] * (grid.ndim - k)
    first = np.array(edges + [0] * grid.ndim)[:, None]
    last = np.array([*grid.shape, *[_ANGLES.size] * k, *grid.shape[k:]])[:, None] - 1 - first
    if problem.system.boundary and problem.system.boundary.links:
        last[:k] -= 1  # on a ring, the stencil before the last reaches the first node
    if np.any(last < first):
        raise ValueError(f"grid must have more than {grid.order} nodes on each axis")

    def z(modes: Array) -> list[Array]:
        return [dt * symbol(modes) for symbol in symbols]

    def growth(modes: Array) -> Array:
        return abs(amplification(scheme, *z(modes)))

    def at_every_node(angle: int, rate: Any) -> Array:
        nodes = np.indices((last - first + 1)[: grid.ndim, 0].tolist()).reshape(grid.ndim, -1)
        waves = np.array([angle] * k + [rate] * (grid.ndim - k))[:, None]
        return np.vstack([nodes + first[: grid.ndim], waves.repeat(nodes.shape[1], axis=1)])

    speeds = abs(coupled[0]) if coupled else np.zeros(1)
    flat = at_every_node(_ANGLES.size // 2, speeds.argmin())
    zigzag = at_every_node(_ANGLES.size - 1, speeds.argmax())
    # All pairs of node and wave are too many: take a sample, and climb from the worst of it.
    random = np.random.default_rng(0)
    modes = np.hstack([flat, zigzag, random.integers(first, last + 1, (len(first), 100_000))])
    for reach in 8, 8, 4, 4, 2, 2, 1, 1:
        best = modes[:, np.argsort(growth(modes))[-40:]]
        moves = random.integers(-reach, reach + 1, (len(first), 4000))
        moves *= random.random(moves.shape) < 0.5
        modes = np.unique(
            np.hstack([best, np.clip(np.tile(best, 100) + moves, first, last)]), axis=1
        )
    factors = growth(modes)
    factor, worst = float(factors.max()), modes[:, factors.argmax()]
    allowed = growth(flat[:, np.sum(z(flat), axis=0).real > 0]).max(initial=1.0)
    return Growth(
        factor,
        bool(factor <= allowed + 1e-9),
        {name: float(x[worst[a]]) for a, (name, x) in enumerate(grid.axes.items())},
        {name: float(_ANGLES[worst[grid.ndim + a]]) for a, name in enumerate(grid.names[:k])},
    )


def _operators(problem: Problem, tau: float) -> list[Operator]:
    """The explicit part and the implicit ones."""
    system, found = problem.system, []
    for part in system.explicit, *system.implicit:
        A = part.at(tau).A if hasattr(part, "at") else None
        if not isinstance(A, Operator) or A.grid != problem.grid:
            raise ValueError(
                "problem has a term that is not an Operator on its grid, such as a matrix, a "
                "function or costs, and that has no Fourier symbol: build it from grid.d and "
                "grid.kron, or use spectrum"
            )
        found.append(A)
    return found


class _Symbol:
    """An operator's eigenvalue on each mode. Any axis after the first k holds regimes."""

    def __init__(self, operator: Operator, k: int) -> None:
        self.grid = grid = operator.grid
        nodes = list(grid.axes.values())
        self.terms = [
            (np.broadcast_to(c, grid.shape), {a: _table(D, nodes[a]) for a, D in factors.items()})
            for c, factors in operator.terms
            if k not in factors
        ]
        middle, Q = tuple(n // 2 for n in grid.shape[:k]), np.zeros((1, 1))
        for c, factors in operator.terms:
            if k in factors and not any(D.derivative for D in factors.values()):
                scale = np.broadcast_to(c, grid.shape)[middle][:, None]
                Q = Q + scale * factors[k].tocsr().toarray()
            elif k in factors:
                raise ValueError("problem has a derivative that couples regimes: use spectrum")
        self.rates = np.linalg.eigvals(Q)

    def __call__(self, modes: Array) -> Array:
        node, wave = np.split(modes, 2)
        total = np.zeros(modes.shape[1], complex)
        if self.rates.any():
            total += self.rates[wave[-1]]
        for c, tables in self.terms:
            total += math.prod((D[node[a], wave[a]] for a, D in tables.items()), start=c[*node])
        return total


def _table(D: Any, x: Array) -> Array:
    """The symbol of a factor by node and angle.

    A derivative's weights are those of equal cells. Frozen, a stretched stencil would feign
    diffusion or its opposite, which is only the wave being squeezed.
    """
    i = np.arange(x.size)
    if not D.derivative:  # any matrix, such as that of jumps
        waves = np.exp(1j * np.outer(i, _ANGLES))
        return np.asarray(D.tocsr() @ waves / waves)
    spans = zip((D.columns[:, 0] - i).tolist(), (D.columns.max(axis=1) - i).tolist(), strict=True)
    unit = np.array([_unit_symbol(*span, D.derivative) for span in spans])
    return unit / np.gradient(x)[:, None] ** D.derivative


@cache
def _unit_symbol(first: int, last: int, derivative: int) -> Array:
    offsets = np.arange(first, last + 1.0)
    moments = math.factorial(derivative) * (np.arange(offsets.size) == derivative)
    weights = np.linalg.solve(np.vander(offsets, increasing=True).T, moments)
    return np.expm1(1j * np.outer(_ANGLES, offsets)) @ weights  # the weights sum to zero
