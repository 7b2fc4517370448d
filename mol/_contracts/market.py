"""Reading options, states and quotes, which come in columns and with gaps, and pairing them.

Options lead: a result has their shape and then that of the states. Whatever takes prices takes them
in that shape too.
"""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from mol._contracts.options import Claim, read_claim
from mol._models.units import RATE, suspect
from operators import checks
from operators.arrays import Array
from operators.limits import check_memory

Options = Claim | Iterable["Options"]

_BYTES_PER_QUOTE = 250  # its fields and their errors, and as much again while they are read


def read_column(name: str, values: Any) -> Array:
    """Numbers, with NaN for those that are masked, missing or not finite."""
    if hasattr(values, "isna"):  # pandas has several ways to say so
        values = np.ma.array(np.asarray(values), mask=np.asarray(values.isna()))
    elif isinstance(values, list | tuple) and any(x is np.ma.masked for x in values):
        values = [None if x is np.ma.masked else x for x in values]
    try:
        column = np.ma.asarray(values)
    except ValueError:  # ragged
        return checks.reals(name, values)
    data, gaps = column.data, np.ma.getmaskarray(column)
    if data.dtype == object:
        gaps = gaps | np.equal(np.where(gaps, 0, data), np.array(None))
        data = np.array(
            [float(x) if isinstance(x, Decimal) else x for x in np.where(gaps, 0, data).flat]
        ).reshape(data.shape)
    if data.dtype.kind == "f":
        gaps = gaps | ~np.isfinite(data)
        data = np.where(gaps, 0, data)
    return np.where(gaps, np.nan, checks.reals(name, data))


def read_options(options: Options) -> Array:
    """An array of Options and Contracts, from one or from any sequence of them."""
    checks.ordered("option", options)
    if isinstance(options, Iterable) and not hasattr(options, "__array__"):
        options = list(options)
    array = np.array(options, object)
    for option in array.flat:
        read_claim(option)
    return array


def check_count(options: Array, states: Mapping[str, Any]) -> None:
    """Refuse too many prices, before any work is spent on the options or the `states` are read."""
    sizes = (len(x) if isinstance(x, list | tuple | range) else np.size(x) for x in states.values())
    count = options.size * max(sizes, default=1)
    check_memory(f"option with {', '.join(states)}", count, "prices", _BYTES_PER_QUOTE)


def quoted_shape(options: Array, states: Mapping[str, Array]) -> tuple[int, ...]:
    """That of a result for every option at every one of the `states`, which have one shape."""
    check_count(options, states)
    if "r" in states and "v" in states:  # in other models of a user's, it may mean anything
        suspect("r", states["r"], RATE)
    return options.shape + next(iter(states.values())).shape


def paired(options: Array, prices: Array, s: Array, quoted: bool, **others: Array) -> list[Array]:
    """The options, the prices, the spots and the `others`, with one shape.

    Prices that were `quoted` lead with the options, and so do any of the `quoted_shape` or that fit
    no other way. The rest pair as they broadcast: three of each make three rows.
    """
    leads = prices.ndim > options.ndim > 0 and prices.shape[: options.ndim] == options.shape
    trailing = zip(prices.shape[::-1], options.shape[::-1], strict=False)
    fits = all(1 in (a, b) or a == b for a, b in trailing)
    if leads and (quoted or not fits or prices.shape == options.shape + s.shape):
        for name, x in others.items():
            if x.shape == options.shape == prices.shape[options.ndim :] and x.size > 1:
                raise ValueError(
                    f"{name} could go with the options or the spots: shape it as price"
                )
        leading = options.shape + (1,) * (prices.ndim - options.ndim)
        others = {
            name: x.reshape(leading) if x.shape == options.shape else x
            for name, x in others.items()
        }
        options = options.reshape(leading)
    columns = {"option": options, "price": prices, "s": s, **others}
    try:
        shape = np.broadcast_shapes(*(x.shape for x in columns.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in columns.items())
        raise ValueError(f"price, s, r, q and option must broadcast, got {shapes}") from None
    check_memory("option with price and s", math.prod(shape), "prices", 2 * _BYTES_PER_QUOTE)
    return [np.broadcast_to(x, shape) for x in columns.values()]
