"""The nonlinear term of transaction costs, derived from any model's covariance.

Hedging state i costs c_i w_i √((H a H)_ii) per unit of time, where H is the Hessian of u, a the
covariance, and w_i the money that is traded for each unit by which u_i changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mol._contracts.costs import Costs
from mol._contracts.schedule import Schedule
from mol._equation.nodal import convexity
from mol._equation.term import Derivative, Pointwise
from mol._models.base import Model, coefficients_on, nodes, residual_variance
from operators import Grid
from operators.arrays import Array, Field
from operators.host import load

Pair = tuple[int, int]


class Hedge(NamedTuple):
    """One instrument: its axis, c · w, and its share of the Leland number."""

    axis: int
    weight: Field
    leland: Array


def _hedges(model: Model, costs: Costs, grid: Grid, t: float, maturity: float) -> dict[str, Hedge]:
    """Each instrument that has a cost, at the time t."""
    # On an edge at zero the Leland number is a limit, so take it just inside.
    x = {name: np.where(grid[name] == 0, 1e-30, grid[name]) for name in grid.names}
    a = model.coefficients(x, t).covariance
    matures = costs.bond_maturity or maturity
    money = model.instruments(x, max(matures - t, 1e-6 * matures))
    if matures < maturity and "bond" in money:
        raise ValueError(f"bond_maturity must be at least the option's, {maturity:g}")
    hedges: dict[str, Hedge] = {}
    for instrument in ("spot", "variance", "bond"):
        if c := costs.intensity(instrument):
            if instrument not in money:
                raise ValueError(f"costs.{instrument} must be 0: this model has no such hedge")
            i, w = money[instrument]
            leland = 2 * c * np.abs(w) / np.sqrt(np.maximum(residual_variance(a, i), 1e-200))
            hedges[instrument] = Hedge(i, c * np.abs(w), leland)
    return hedges


def leland_numbers(
    model: Model, costs: Costs, grid: Grid, t: float, maturity: float
) -> tuple[Array, Array]:
    """The Leland number of the spot and variance hedges together, and that of the bond hedge."""
    hedges = _hedges(model, costs, grid, t, maturity)
    zero = np.zeros(grid.shape)
    bond = hedges.pop("bond").leland if "bond" in hedges else 0.0
    return sum((hedge.leland for hedge in hedges.values()), zero), zero + bond


def spot_exempt(schedule: Schedule, grid: Grid, costs: Costs) -> bool:
    """Whether the spot hedge only ever adds diffusion, as for the writer of a convex payoff."""
    features = schedule.features
    bent = features.cliffs or features.rules or (features.rights and features.rights.ceiling)
    return not bent and convexity(schedule, grid) == costs.sign


def scales(hedges: dict[str, Hedge], exempt: bool) -> dict[str, tuple[Field, Field]]:
    """For each hedge, the share of its cost that is charged always, and the share that is charged
    only on the side of u_ss = 0 where it adds diffusion."""
    joint = sum(hedge.leland for name, hedge in hedges.items() if name != "bond")
    shares: dict[str, tuple[Field, Field]] = {}
    for name, hedge in hedges.items():
        share = 1 / np.maximum(1, hedge.leland if exempt or name == "bond" else joint)
        shares[name] = share, (1 - share if exempt and name == "spot" else 0.0)
    return shares


def unpaid_share(
    model: Model, grid: Grid, costs: Costs, t: float, maturity: float, exempt: bool
) -> Array:
    """The largest share of a hedge's cost that the limit waives, at each node."""
    shares = scales(_hedges(model, costs, grid, t, maturity), exempt)
    return 1 - np.min([np.zeros(grid.shape) + a + b for a, b in shares.values()], axis=0)


@dataclass(frozen=True)
class CostTerm:
    """The Term of transaction costs."""

    costs: Costs

    def on(self, model: Model, schedule: Schedule, grid: Grid) -> Pointwise:
        costs, T = self.costs, schedule.maturity
        names = grid.names[: model.diffusing]
        exempt = costs.limit and spot_exempt(schedule, grid, costs)
        bond = model.instruments(nodes(grid), T or 1.0).get("bond")
        apart = {bond[0]} if bond and not costs.cross_terms else set()
        # For each hedge, the entries of the Hessian's row that count.
        rows = tuple(
            tuple((i, j) for j in range(len(names)) if i == j or not apart & {i, j})
            for i, *_ in _hedges(model, costs, grid, 0.0, T).values()
        )

        def data(t: float) -> tuple[Any, ...]:
            hedges = _hedges(model, costs, grid, t, T)
            shares = scales(hedges, exempt) if costs.limit else dict.fromkeys(hedges, (1.0, 0.0))
            weights = [
                costs.sign * hedges[name].weight * always for name, (always, _) in shares.items()
            ]
            extra = (
                costs.sign * hedges["spot"].weight * shares["spot"][1] if "spot" in hedges else 0.0
            )
            a = coefficients_on(model, grid, t).covariance
            return a, weights, extra if np.any(extra) else None, costs.sign

        derivatives = [
            Derivative((names[i], names[j]), model.log_spot and i == j == 0)
            for i, j in _entries(rows)
        ]
        return Pointwise(
            _pointwise(rows), derivatives, data, not (model.time_dependent or costs.bond)
        )

    def least_diffusion(
        self, model: Model, schedule: Schedule, grid: Grid, t: float, half: Field
    ) -> Field:
        leland, _ = leland_numbers(model, self.costs, grid, t, schedule.maturity)
        return half * (leland if convexity(schedule, grid) == self.costs.sign else -leland)


def _entries(rows: tuple[tuple[Pair, ...], ...]) -> list[Pair]:
    return sorted({(min(pair), max(pair)) for row in rows for pair in row})


@cache
def _pointwise(rows: tuple[tuple[Pair, ...], ...]) -> Callable[..., Any]:
    """The term in jax.numpy, for hedges that read these `rows` of the Hessian."""
    jnp = load("jax.numpy")

    def term(t: float, *arguments: Any) -> Any:
        *values, a, weights, extra, sign = arguments
        H = dict(zip(_entries(rows), values, strict=True))
        H |= {(j, i): value for (i, j), value in H.items()}

        def turnover(row: tuple[Pair, ...], H: dict[Pair, Any]) -> Any:
            square = sum(H[i, j] * a[j][k] * H[i, k] for i, j in row for _, k in row)
            positive = square > 1e-200
            return jnp.where(positive, jnp.sqrt(jnp.where(positive, square, 1.0)), 0.0)

        total = sum(w * turnover(row, H) for w, row in zip(weights, rows, strict=True))
        if extra is not None:
            # The same where the price is convex, as it should be, but it smooths any dents.
            wrong_way = jnp.minimum(sign * H[0, 0], 0)
            convex = H | {(0, 0): H[0, 0] - sign * wrong_way}
            total += extra * (turnover(rows[0], convex) + jnp.sqrt(a[0][0]) * wrong_way)
        return total

    return term
