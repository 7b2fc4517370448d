"""Read the model and the states that a user passes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mol._models.base import Model
from operators import checks
from operators.arrays import Array
from operators.limits import check_memory

_BYTES_PER_STATE = 200  # while a price and its Greeks are read there


def read_model(model: Any) -> Model:
    checks.instance("model", model, Model, "a model, such as Heston(...)")
    return model


def keywords(model: Model, state: Mapping[str, Any], **given: Any) -> tuple[Any, ...]:
    """The states, and then the values `given`. One that is named as a state is that state."""
    names = {one.name for one in read_model(model).coordinates}
    states = {name: value for name, value in given.items() if name in names and value is not None}
    return {**state, **states}, *(None if name in names else x for name, x in given.items())


def read_states(
    model: Model,
    given: Mapping[str, ArrayLike],
    *,
    partial: bool = False,
    memory: Mapping[str, Callable[[Any], Array]] | None = None,
) -> dict[str, Array]:
    """Check the user's states against the model's, and broadcast them to one shape.

    With `partial`, states may be left out, and the rest keep their own shapes. Any `memory` may
    be given too, and is checked by its function.
    """
    names = [state.name for state in read_model(model).coordinates]
    has = f"{type(model).__name__} has the states {', '.join(names)}"
    memory = memory or {}
    has += f", and the memory is {', '.join(memory)}" * bool(memory)
    for name in given:
        if name not in names and name not in memory:
            raise ValueError(f"unknown state or argument {name!r}: {has}")
    checks.aligned(**given)
    for name, listed in given.items():
        if isinstance(listed, range):  # which holds nothing until it is read
            check_memory(name, len(listed), "states", _BYTES_PER_STATE)
    values = {}
    for name, lower, upper, *_ in model.coordinates:
        if name in given:
            values[name] = checks.reals(name, given[name], lower, upper)
            if values[name].size == 0:
                raise ValueError(f"{name} must hold at least one value")
            if name == "regime" and np.any(values[name] % 1):
                raise ValueError(f"regime must be a whole number from 0 to {upper:g}")
        elif not partial:
            raise ValueError(f"missing state {name!r}: {has}")
    values |= {name: check(given[name]) for name, check in memory.items() if name in given}
    if partial:
        return values
    try:
        x = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in values.items())
        raise ValueError(f"the states must broadcast to one shape, got {shapes}") from None
    check_memory(" with ".join(x), x[names[0]].size, "states", _BYTES_PER_STATE)
    return x


def read_state(model: Model, state: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """The one state from which a forward run starts."""
    x = read_states(model, state)
    for name, value in state.items():
        checks.real(name, value)
    return x
