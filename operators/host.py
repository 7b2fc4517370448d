"""How the library keeps out of the way of the program that calls it."""

import importlib
import os
import sys
import threading
import warnings
from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_LOADING = threading.RLock()
_LOADED: dict[str, Any] = {}
_JAX_SETS = ("TF_CPP_MIN_LOG_LEVEL", "TPU_SKIP_MDS_QUERY")  # in the environment


def may_underflow(function: F) -> F:
    """Tails vanish as a matter of course, even if the caller has made that an error in numpy."""

    @wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(under="ignore"):
            return function(*arguments, **keywords)

    return cast(F, guarded)


def load(name: str) -> Any:
    """Import a module on its first use, without what that would do to the whole process.

    jax draws from numpy's global random stream and sets environment variables, and scipy.special
    adds a warning filter. Other threads may go on using all three meanwhile.
    """
    if name in _LOADED:
        return _LOADED[name]
    with _LOADING:
        thread = threading.get_ident()
        rand = np.random.rand
        special = "scipy.special" in sys.modules
        # The library for TPUs reads its variable later, so there it must stay.
        unset = [] if find_spec("libtpu") else [key for key in _JAX_SETS if key not in os.environ]

        def private_rand(*shape: int) -> Any:
            own = threading.get_ident() == thread and name not in _LOADED
            return np.random.default_rng().random(shape or None) if own else rand(*shape)

        np.random.rand = private_rand
        try:
            _LOADED[name] = importlib.import_module(name)
        finally:
            np.random.rand = rand
            for key in unset:
                os.environ.pop(key, None)
            for entry in () if special else list(warnings.filters):
                if getattr(entry[2], "__name__", "") == "SpecialFunctionWarning":
                    cast(list[Any], warnings.filters).remove(entry)
    return _LOADED[name]
