"""Derivatives of a price by states and parameters."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.market import Options
from mol._contracts.quote import Quote
from mol._equation.terms import Functions
from mol._models.base import Model
from mol._pricing.accuracy import BUDGET, TOL, Accuracy
from mol._pricing.batches import States
from mol._pricing.lists import Refined, refined
from mol._pricing.request import read_request
from mol._solving.greeks import expired, slope
from operators import checks
from operators.arrays import Array
from operators.host import may_underflow
from timesteppers import Scheme

# Of a parameter's size. The difference errs by its square, and a shorter shift would see an
# exercise boundary cross single nodes.
_SHIFT = 1e-2
_MARGIN = 0.1  # of the target, while solves are cheap: a difference magnifies irregular errors
_CENTRAL, _ONE_SIDED = {-1: -0.5, 1: 0.5}, {2: -0.5, 1: 2.0, 0: -1.5}  # weights, by step
_SMALL = 1e-3  # the size of a parameter that is 0


@may_underflow
def sensitivity(
    model: Model,
    option: Options,
    name: str | Iterable[str],
    *,
    tol: float = TOL,
    rtol: float = 0.0,
    costs: Costs | None = None,
    budget: float = BUDGET,
    scheme: Scheme | None = None,
    terms: Functions = None,
    **state: ArrayLike,
) -> Any:
    """The derivative of the price by a state, a memory or a parameter.

    The grid and the steps that `price` chooses are frozen, so their error largely cancels in the
    difference.

    Parameters
    ----------
    model : Model
    option : Option, Contract, or a list of them
        A list is the first axis of the result.
    name : str, or a list of them
        What to differentiate by: "r" gives rho, and "q" psi. A curve, a function, or a parameter
        with one value per regime or asset, is shifted in parallel.
    tol, rtol, costs, budget, scheme, terms : optional
        As for `price`. The tolerances are those of the price, and not of its derivative.
    **state : array_like
        Today's states, and any memory. They broadcast.

    Returns
    -------
    float, ndarray or dict
        In money per unit of `name`. A list of names gives a dict, from one refinement.

    Examples
    --------
    >>> vega = sensitivity(BlackScholes(0.2, 0.05), Option(Call(100), 1), "vol", s=100)
    >>> print(f"{vega:.1f}")
    37.5
    """
    accuracy = replace(Accuracy.read(tol, rtol, budget), margin=_MARGIN)
    given, schedules, added, scheme, x, shape = read_request(
        model, option, state, accuracy, costs, scheme, terms
    )
    states = [state.name for state in model.coordinates if state.name != "regime"]
    states += {name: None for one in schedules for name in one.space.continuous}
    known = [*states, *model.adjustable]
    single = isinstance(name, str) or not isinstance(name, Iterable)
    names: list[Any] = [checks.choice("name", by, known) for by in ([name] if single else name)]
    found = {by: np.zeros((given.size, *shape)) for by in names}
    for one in refined(model, schedules, x, accuracy, added, scheme):
        for by, total in found.items():
            if by not in states:
                total[one.batch.members] = _difference(one, model, by, x)
            elif by in one.plan.grid.names:
                total[one.batch.members] = one.reader(x, False, (by,))["value"]
    for i, schedule in enumerate(schedules):
        for by in () if schedule.maturity else set(found) & set(schedule.space.names):
            found[by][i] = slope(expired(schedule), schedule.space.today(x), by)
    values = {by: Quote(total.reshape(given.shape + shape)).value for by, total in found.items()}
    return values[name] if single else values


def _difference(one: Refined, model: Model, name: str, x: States) -> Array:
    """Of second order: central, unless the parameter is at an end of its range."""
    size = abs(model.adjustable[name].value)
    # A Diffusion's own parameter may be in any unit, so only a zero says nothing of its size.
    h = _SHIFT * (max(size, _SMALL) if name in model.ranges else size or _SMALL)
    refusal = ValueError()

    def value(model: Model) -> Array:
        return one.batch.solve(one.plan, model)(x, False, ())["value"]

    for step, stencil in (h, _CENTRAL), (h, _ONE_SIDED), (-h, _ONE_SIDED):
        try:  # only a solve tells the range of a function or of a Diffusion's parameter
            return np.sum(
                [w / step * value(model.shifted(name, k * step)) for k, w in stencil.items()],
                axis=0,
            )
        except ValueError as error:
            refusal = error
    raise refusal
