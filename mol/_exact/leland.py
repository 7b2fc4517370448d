"""Leland's formula: where gamma keeps one sign, costs only change the volatility."""

from dataclasses import replace

import numpy as np

from mol._contracts.costs import Costs
from mol._exact.accrual import plain
from mol._exact.pieces import Pieces
from mol._models.base import Model
from mol._models.black_scholes import BlackScholes, RegimeSwitching


def with_costs(model: Model, pieces: Pieces, costs: Costs, tau: float) -> Model:
    """The model whose price without costs is `model`'s price with them: vol² (1 ± Le)."""
    if not isinstance(model, BlackScholes | RegimeSwitching):
        raise ValueError(
            "costs have an exact formula only under BlackScholes and RegimeSwitching: use price"
        )
    if costs.variance or costs.bond:
        raise ValueError(f"costs must be on the spot alone: {type(model).__name__} hedges no other")
    model = plain(model, tau, "the formula for costs")
    convex, concave = pieces.curves(1), pieces.curves(-1)
    if convex and concave:  # a static hedge
        return model
    if not (convex or concave):
        raise ValueError(
            "costs have an exact formula only for a convex or a concave payoff, whose gamma keeps "
            "one sign: use price"
        )
    vol, charge = np.array(model.vol), 2 * costs.intensity("spot")
    leland = charge / vol.min(initial=np.inf, where=vol > 0)
    if leland > 1 + 1e-12 and not (convex and costs.side == "writer"):
        raise ValueError(
            f"costs give a Leland number of {leland:.3g}. Above 1 the equation is ill posed, "
            "except for the writer of a convex payoff: rebalance less often, or use price"
        )
    variance = vol * (vol + costs.sign * (1 if convex else -1) * charge)
    return replace(model, vol=np.sqrt(np.maximum(variance, 0)))
