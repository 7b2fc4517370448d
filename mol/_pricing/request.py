"""What a user asks to have priced: the options and the states, checked."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from mol._contracts.costs import Costs
from mol._contracts.market import check_count, quoted_shape, read_options
from mol._contracts.options import Claim
from mol._contracts.schedule import Schedule
from mol._equation.terms import Functions, Terms, read_terms
from mol._models.base import Model
from mol._models.states import keywords, read_states
from mol._pricing.accuracy import Accuracy
from mol._pricing.batches import States
from mol._pricing.work import least_work
from operators.arrays import Array
from timesteppers import Scheme


class Request(NamedTuple):
    """The `schedules` of the `options`, flat, and the states `x`, which have that `shape`."""

    options: Array
    schedules: list[Schedule]
    terms: Terms
    scheme: Scheme | None
    x: States
    shape: tuple[int, ...]


def read_request(
    model: Model,
    option: Any,
    state: Mapping[str, ArrayLike],
    accuracy: Accuracy,
    costs: Costs | None,
    scheme: Scheme | None,
    terms: Functions,
) -> Request:
    """The arguments that `price` and `sensitivity` share."""
    point, scheme, terms = keywords(model, state, scheme=scheme, terms=terms)
    options = read_options(option)
    check_count(options, point)
    schedules = scheduled(model, list(options.flat), accuracy)
    added = read_terms(costs, terms, schedules)
    x = read_points(model, schedules, point)
    return Request(options, schedules, added, scheme, x, quoted_shape(options, x)[options.ndim :])


def scheduled(model: Model, options: Sequence[Claim], accuracy: Accuracy) -> list[Schedule]:
    """Their schedules, unless one is too dear to price."""
    if not options:
        raise ValueError("option must hold at least one Option")
    shared = accuracy.shared_by(len(options))
    for option in options:
        shared.check_affords(least_work(model, option))
    return [Schedule(model, option) for option in options]


def read_points(
    model: Model, schedules: Sequence[Schedule], state: Mapping[str, ArrayLike]
) -> States:
    """The states, and any memory, which serves each of the contracts that has it."""
    readers: dict[str, Any] = {}
    for schedule in schedules:
        for name, read in schedule.space.readers.items():
            readers[name] = read
            if name in state:
                read(state[name])
    return read_states(model, state, memory=readers)
