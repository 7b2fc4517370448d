"""Reading quotes from the market, which come in columns and with gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mol._contracts.translation import Claim, read_claim
from operators import checks
from operators.arrays import Array

Options = Claim | Iterable["Options"]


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
    """An array of Options and Contracts, from one or from any sequence of them."""
    if isinstance(options, Iterable) and not hasattr(options, "__array__"):
        options = list(options)
    array = np.array(options, object)
    for option in array.flat:
        read_claim(option)
    return array
