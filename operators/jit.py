"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Serial and without the GIL, so safe in threads and forked processes. Of the fast-math flags only
# fused multiply-add is on: the others would let the compiler delete checks for NaN.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    """Compile `function` on first use, and keep the machine code on disk if that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**_OPTIONS)(function)


def inlined(function: F) -> F:
    """Compile `function` into each of its callers, where its arguments may be constants."""
    internal = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, **internal, **_OPTIONS)(function)
