"""Fit a model to quotes by least squares.

Options with no formula are priced on coarse, frozen grids, so that their prices are cheap and
smooth. After each fit the grids are laid out anew, the gap from there to the accurate prices is
added as a constant, and the fit is repeated until that changes nothing.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.market import Options, quoted_shape, read_column, read_options
from mol._contracts.options import Option
from mol._exact.accrual import EPS
from mol._exact.surface import Surface
from mol._models.base import Model
from mol._models.states import read_states
from mol._models.units import VOLATILITY, suspect
from mol._pricing.fit import Fit, error_factors
from mol._pricing.fit_space import FitSpace, read_space, sizes
from mol._pricing.implied import RELATIVE_TOL
from mol._pricing.lists import frozen
from mol._pricing.price import price
from mol._pricing.smiles import Smiles
from mol._pricing.vol_search import CLOSE, COARSE
from operators import checks
from operators.arrays import Array, Map
from operators.host import load, may_underflow
from operators.limits import check_memory
from timesteppers.errors import SolverError, doubt
from timesteppers.progress import track

_BYTES_PER_QUOTE = 10_000  # mostly its row of the Fourier rule
_PRECISION = 1e-4  # no quote is taken to have more digits, in judging what the quotes determine
_ROUNDS = 8  # of new grids, at most: two or three usually do
_ORIGIN = 0.3  # of the start: see `_least_squares`
_STOP, _STOP_ON_GRIDS = 1e-7, 1e-5  # the relative change that ends a fit: grids are less smooth


@may_underflow
def calibrate(
    model: Model,
    options: Options,
    *,
    parameters: Sequence[str] | Mapping[str, tuple[float | None, float | None]],
    prices: ArrayLike | None = None,
    vols: ArrayLike | None = None,
    weights: ArrayLike = 1.0,
    tol: float | None = None,
    max_trials: int = 300,
    **state: float,
) -> Fit:
    """Fit a model to quotes, by minimising Σ weights · residuals².

    An AccuracyWarning says if the search stops short, or if a parameter is not identified.

    Parameters
    ----------
    model : Model
        Where the search starts. It is local, so try several starts.
    options : array_like of Option
        One for each quote.
    parameters : list of str, or dict
        What may change: parameters of the model or of its jumps, and states. A dict gives each a
        (low, high) within its own limits, where None is an open end. A Curve, a function or a list
        by regime is shifted in parallel.
    prices, vols : array_like, optional
        The quotes, in money or as implied volatilities: give exactly one, shaped like `options`.
        Quotes that are masked or missing are left out, as are vols of 0.
    weights : array_like, optional
        Of the squared residuals. They broadcast to the quotes.
    tol : float, optional
        The error of the prices that need the PDE, in money: by default a millionth of the spot.
    max_trials : int, optional
        The most points to try.
    **state : float
        Today's states. Those among the `parameters` start from here.

    Returns
    -------
    Fit
        With the fitted `model` and `state`, the `parameters`, their `errors`, and the `residuals`.
    """
    states = read_states(model, state)
    if any(value.size > 1 for value in states.values()):
        raise ValueError(f"{', '.join(states)} must be single numbers: a fit is at one state")
    x = {name: value.ravel()[0] for name, value in states.items()}
    space = read_space(model, {name: float(value) for name, value in x.items()}, parameters)
    if (prices is None) == (vols is None):
        raise ValueError("exactly one of prices and vols must be given")
    unit, given = ("prices", prices) if vols is None else ("vols", vols)
    checks.aligned(options=options, **{unit: given}, weights=weights)
    contracts = np.atleast_1d(read_options(options))
    check_memory("options", contracts.size, "quotes", _BYTES_PER_QUOTE)
    quotes, weights = _read_quotes(
        unit, given, weights, contracts.shape, quoted_shape(contracts, states)
    )
    used = ~np.isnan(quotes)
    spot = abs(model.spot(x[model.coordinates[0].name]))
    tol = RELATIVE_TOL * (spot or 1) if tol is None else checks.positive("tol", tol)

    pricer = _Pricer(space, list(contracts[used]), tol)
    targets, root = quotes[used], np.sqrt(weights[used] / weights[used].max())
    noise = tol * ~pricer.surface.covered
    smiles = Smiles(model, pricer.options, targets, x, noise) if unit == "vols" else None

    def residuals(values: Array) -> Array:
        return smiles.residuals(values) if smiles else values - targets

    budget = checks.integer("max_trials", max_trials, low=1)
    p, values, jacobian, converged = _search(pricer, lambda v: root * residuals(v), budget)
    if not converged:
        doubt("the fit stopped short of a minimum: start it again from there, or raise max_trials")
    freedom = np.count_nonzero(root) - p.size
    scatter = np.linalg.norm(root * residuals(values)) / math.sqrt(freedom) if freedom > 0 else 0
    factors = error_factors(jacobian)
    vague = factors * max(scatter, _PRECISION * np.mean(root * abs(targets))) > sizes(p)
    if vague.any():
        doubt(
            f"{', '.join(np.array(space.names)[vague])} not identified: the quotes leave an error "
            "larger than the value. Fit fewer parameters, or add strikes and maturities"
        )

    gaps = quotes.copy()
    gaps[used] = residuals(values)
    errors = factors * (scatter if freedom > 0 else math.nan)
    found, errors = (dict(zip(space.names, row.tolist(), strict=True)) for row in (p, errors))
    if left_out := int(np.sum(~used)):
        gaps, quotes = np.ma.masked_invalid(gaps), np.ma.masked_invalid(quotes)
    return Fit(*space.at(p), found, errors, gaps, quotes, contracts, unit, left_out, converged)


def _read_quotes(
    unit: str, given: Any, weights: Any, shape: tuple[int, ...], quoted: tuple[int, ...]
) -> tuple[Array, Array]:
    """The quotes, with NaN for those to leave out, and their weights."""
    quotes = np.atleast_1d(read_column(unit, getattr(given, "value", given)))
    if quotes.shape not in (shape, quoted):
        raise ValueError(f"{unit} must have the shape of options, {shape}, got {quotes.shape}")
    quotes = quotes.reshape(shape)
    if unit == "vols":
        suspect(unit, quotes, VOLATILITY)
        quotes[quotes == 0] = np.nan  # which is what a price with no time value gives
    weights = checks.broadcast("weights", read_column("weights", weights), shape)
    quotes[np.isnan(weights)] = np.nan
    if not checks.reals("weights", weights[~np.isnan(quotes)], low=0).any():
        raise ValueError(f"{unit} must hold a quote that is not missing, and has a positive weight")
    return quotes, weights


class _Pricer:
    """The values of the `options` at the points of a `space`."""

    def __init__(self, space: FitSpace, options: list[Option], tol: float) -> None:
        self.space, self.options, self.tol = space, options, tol
        self.start = np.clip(space.origin, space.low, space.high)
        # A parameter that starts at 0, such as a correlation, may rule the formula out elsewhere.
        model, state = space.at(self.start + space.bumps(self.start) / 2)
        self.surface = Surface(model, options, state)
        self.rest = [one for one, has in zip(options, self.surface.covered, strict=True) if not has]

    def near(self, p: Array, corrected: bool) -> Map:
        """A smooth function of the point. If `corrected`, it is within the tolerance at `p`."""
        if not self.rest:
            return lambda p: self.surface(*self.space.at(p))
        model, state = self.space.at(p)
        coarse = frozen(model, self.rest, state, COARSE * self.tol)
        correction: Array | float = 0.0
        if corrected:
            correction = price(model, self.rest, tol=self.tol, **state).value - coarse(model, state)

        def values(p: Array) -> Array:
            model, state = self.space.at(p)
            found = self.surface(model, state)
            found[~self.surface.covered] = coarse(model, state) + correction
            return found

        return values


def _search(pricer: _Pricer, misfit: Map, budget: int) -> tuple[Array, Array, Array, bool]:
    """The best point, the values and the Jacobian of `misfit` there, and whether it converged."""
    ticks = iter(track(range(budget), budget, "trial"))
    p = pricer.start
    for turn in range(_ROUNDS):
        values = pricer.near(p, corrected=turn > 0)
        before = values(p)
        found = _least_squares(pricer, misfit, values, p, budget, ticks)
        p, budget, after = found.x, budget - found.nfev, values(found.x)
        settled = not pricer.rest or (turn > 0 and abs(after - before).max() <= CLOSE * pricer.tol)
        if settled or budget < 1:
            break
    return p, after, found.jac, bool(settled and found.success)


def _least_squares(
    pricer: _Pricer, misfit: Map, values: Map, start: Array, budget: int, ticks: Iterator[int]
) -> Any:
    """scipy's search from `start`, for the least misfit of one smooth function of `values`."""
    least_squares = load("scipy.optimize").least_squares
    space, failed = pricer.space, np.full(len(pricer.options), np.inf)

    # scipy's first step is as long as the start is far from 0. It would end at 0 itself, where a
    # model without noise has no slope to lead back. So the search is in y = p − zero.
    zero = _ORIGIN * start

    @lru_cache(1)
    def at(*y: float) -> Array:
        try:
            return misfit(values(zero + y))
        except (ValueError, SolverError):  # beyond a limit that only the model or the grid knows
            return failed

    def trial(y: Array) -> Array:
        next(ticks, None)
        return at(*y)

    def jacobian(y: Array) -> Array:
        here, columns = at(*y), np.zeros((y.size, failed.size))
        for column, bump in zip(columns, np.diag(space.bumps(zero + y)), strict=True):
            for step in (bump, -bump):
                if (there := at(*y + step)) is not failed:
                    column[:] = (there - here) / step.sum()
                    break
        return columns.T

    stop = _STOP_ON_GRIDS if pricer.rest else _STOP
    options = {
        "x_scale": sizes(start),
        "ftol": stop,
        "xtol": stop,
        "gtol": 2 * EPS,
        "max_nfev": budget,
    }
    bounds = space.low - zero, space.high - zero
    found = least_squares(trial, start - zero, jacobian, bounds, **options)
    found.x += zero
    return found
