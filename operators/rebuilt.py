"""Pickles of objects that are made of closures."""

from collections.abc import Callable
from typing import Any, Self, SupportsIndex

import numpy as np

from operators.pickles import getstate, setstate, without_caches


class Rebuilt:
    """It pickles as the call that built it.

    Whatever has been assigned to it since goes along, and so do its arrays.
    """

    _recipe: tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]] | None = None

    def built_by(self, function: Callable[..., Any], *arguments: Any) -> Self:
        """Note that `function(*arguments)` builds this object as it now is."""
        state = {k: v.copy() if type(v) is dict else v for k, v in vars(self).items()}
        object.__setattr__(self, "_recipe", (function, arguments, state))
        return self

    def built_like(self, other: Self) -> Self:
        """Note that this object is `other` with some attributes changed."""
        object.__setattr__(self, "_recipe", other._recipe)
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if self._recipe is None:
            return super().__reduce_ex__(protocol)
        function, arguments, built = self._recipe

        def kept(name: str, now: Any) -> bool:
            then = built.get(name, self)
            if type(now) is dict and type(then) is dict:
                return now.keys() == then.keys() and all(now[k] is then[k] for k in now)
            return now is then and not isinstance(now, np.ndarray)

        state = without_caches(type(self), vars(self))
        changes = {k: v for k, v in state.items() if k != "_recipe" and not kept(k, v)}
        return _rebuild, (function, arguments, changes)

    def __copy__(self) -> Self:
        """It shares what was built."""
        twin = object.__new__(type(self))
        setstate(twin, getstate(self))
        return twin


def _rebuild(function: Callable[..., Any], arguments: Any, changes: dict[str, Any]) -> Any:
    found = function(*arguments)
    vars(found).update(changes)
    return found
