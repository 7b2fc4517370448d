"""The types of data that all three packages share."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Field = Array | float  # values that broadcast against a grid
Map = Callable[[Array], Array]

LARGEST_EXPONENT = 600  # whose exponential is finite, with room to spare
TINY = 1e-300  # added to a divisor that may be 0


def complexified(linear: Map) -> Map:
    """A linear map of real arrays, extended to complex ones."""

    def extended(b: Array) -> Array:
        if b.dtype.kind == "c":
            return linear(b.real.copy()) + 1j * linear(b.imag.copy())
        return linear(b)

    return extended
