"""Reading quotes from the market, which come in columns and with gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mol._contracts.options import Option, read_option
from mol._contracts.payoffs import Call, Put
from operators import checks
from operators.arrays import Array

Options = Option | Iterable["Options"]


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
        data = np.array(np.where(gaps, 0, data).tolist())
    if data.dtype.kind == "f":
        gaps = gaps | ~np.isfinite(data)
        data = np.where(gaps, 0, data)
    return np.where(gaps, np.nan, checks.reals(name, data))


def read_options(options: Options) -> Array:
    """An array of Options, from one or from any sequence of them."""
    if isinstance(options, Iterable) and not hasattr(options, "__array__"):
        options = list(options)
    array = np.array(options, object)
    for option in array.flat:
        read_option(option)
    return array


def vanilla_terms(options: Array) -> Array:
    """1 for a call or −1 for a put, the strike, and the maturity, each shaped like `options`."""

    def terms(option: Option) -> tuple[float, float, float]:
        if not isinstance(option.payoff, Call | Put) or option.barrier:
            raise ValueError(
                "option must be a European call or put, or one with early exercise, with no "
                f"barrier, to have an implied volatility: got {option!r}"
            )
        return 1 if isinstance(option.payoff, Call) else -1, option.payoff.strike, option.maturity

    return np.array(list(map(terms, options.flat)), float).T.reshape(3, *options.shape)
