"""The one way in which loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar

import numba
from numba import extending

F = TypeVar("F", bound=Callable[..., Any])

# Serial and without the GIL, so safe in threads and forked processes. Of the fast-math flags only
# fused multiply-add is on: the others would let the compiler delete checks for NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    """Compile `function` on first use, and keep the machine code on disk if that is possible."""
    return _kernel(function, inline=False)


def inlined(function: F) -> F:
    """Compile `function` into each of its callers, where its arguments may be constants."""
    return _kernel(function, inline=True)


def intrinsic(function: Callable[..., Any]) -> Any:
    """A function that is written in LLVM's instructions, and so exists only in compiled code."""

    @wraps(function)
    def refuse(*arguments: Any) -> None:
        raise RuntimeError("molpde's kernels run only when compiled: unset NUMBA_DISABLE_JIT")

    return refuse if numba.config.DISABLE_JIT else extending.intrinsic(function)


def _kernel(function: Any, inline: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    with suppress(ImportError, AttributeError, TypeError):  # another numba has other insides
        from operators._machine_code import kernel

        return kernel(function, _OPTIONS, inline)
    return numba.njit(function, forceinline=inline, **_OPTIONS)
