"""Prices to a requested accuracy."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.market import Options
from mol._contracts.quote import Quote
from mol._equation.terms import Functions
from mol._models.base import Model
from mol._models.states import read_model
from mol._pricing.accuracy import BUDGET, TOL, Accuracy
from mol._pricing.lists import refined
from mol._pricing.own_problem import price_made
from mol._pricing.request import read_request
from mol._solving.greeks import Fields, expired, fields_of
from mol._solving.maker import Shape
from mol._solving.problem import Problem
from operators.host import may_underflow
from timesteppers import Scheme


@may_underflow
def price(
    model: Model | Callable[[Shape], Problem],
    option: Options | None = None,
    *,
    tol: float = TOL,
    rtol: float = 0.0,
    costs: Costs | None = None,
    budget: float = BUDGET,
    scheme: Scheme | None = None,
    terms: Functions = None,
    **state: ArrayLike,
) -> Quote:
    """The price at the given states to within max(tol, rtol · |value|), with its Greeks and errors.

    Parameters
    ----------
    model : Model or callable
        The domain, nodes and steps are chosen and refined for you. Or else a function `make(shape)`
        that returns a Problem, as for `convergence`. The error then covers its nodes and the steps,
        but not a domain that it keeps fixed.
    option : Option, Contract, or a list of them
        A list shares solves where it can, and is the first axis of each field. A `make` takes none.
    tol : float, optional
        The absolute error, in money.
    rtol : float, optional
        The error as a share of the value.
    costs : Costs, optional
        Of hedging.
    budget : float, optional
        The most work, in nodes times steps. If it runs out, the best value comes back with its
        larger error and an AccuracyWarning.
    scheme : Scheme, optional
        In place of the library's own. Unless it declares its `order`, that is measured.
    terms : list of callable, optional
        Each is added to u_τ. It is written in jax.numpy, and asks by name for `t` in years from
        today, states, `u`, and derivatives such as `u_s`, `u_ss` and `u_sv`.
    **state : array_like
        Today's states, and any memory. They broadcast, and share each solve.

    Returns
    -------
    Quote

    Examples
    --------
    >>> put = Option(Put(100), 1, "american")
    >>> quote = price(BlackScholes(0.2, 0.05), put, s=100)
    >>> print(f"{quote.value:.2f}")
    6.09
    """
    accuracy = Accuracy.read(tol, rtol, budget)
    if isinstance(model, Problem):
        raise TypeError("model cannot be a Problem: pass a function that makes one for a shape")
    if callable(model) and not isinstance(model, type | Model):
        if option is not None or costs is not None or terms is not None:
            raise TypeError(
                "a make takes no option, no costs and no terms: give them to discretize, inside it"
            )
        return price_made(model, scheme, accuracy, state)
    model = read_model(model)
    given, schedules, added, scheme, x, shape = read_request(
        model, option, state, accuracy, costs, scheme, terms
    )
    fields: Fields = {}
    errors: Fields = {}

    def fill(table: Fields, members: list[int], found: Fields) -> None:
        for name, values in found.items():
            if name not in table:
                table[name] = np.zeros(given.shape + shape)
            table[name].reshape(given.size, *shape)[members] = values

    for one in refined(model, schedules, x, accuracy, added, scheme, recast=True):
        fill(fields, one.batch.members, one.fields(schedules, x))
        fill(errors, one.batch.members, one.errors)
    for i, schedule in enumerate(schedules):
        if not schedule.maturity:
            space = schedule.space
            fill(fields, [i], paid := fields_of(space, expired(schedule), space.today(x), True))
            fill(errors, [i], dict.fromkeys(paid, 0.0))
    return Quote(error=errors.pop("value"), errors=errors, **fields)
