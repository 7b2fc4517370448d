"""Collect the AccuracyWarnings of one thread, and leave the process's warning filters alone."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from timesteppers.errors import AccuracyWarning

# The messages that this thread has collected, and the filters when it began to.
_HEARD: ContextVar[tuple[list[str], Any] | None] = ContextVar("heard", default=None)


class _Listener:
    """It stands in for `warnings.warn` while any case runs, since a case may warn by itself."""

    def __init__(self) -> None:
        self._lock, self._cases = threading.Lock(), 0
        self._warn: Any = warnings.warn

    @contextmanager
    def listen(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._cases and warnings.warn is not self:
                self._warn, warnings.warn = warnings.warn, self
            self._cases += 1
        token = _HEARD.set((heard := list[str](), warnings.filters))
        try:
            yield heard
        finally:
            _HEARD.reset(token)
            with self._lock:
                self._cases -= 1
                if not self._cases and isinstance(warnings.warn, _Listener):
                    warnings.warn = warnings.warn._warn

    def __call__(
        self, message: Any, category: Any = None, stacklevel: int = 1, *more: Any, **keywords: Any
    ) -> None:
        heard, filters = _HEARD.get() or (None, None)
        kind = type(message) if isinstance(message, Warning) else category or UserWarning
        # A case may catch warnings itself. Only on the main thread does a new list show that.
        main = threading.current_thread() is threading.main_thread()
        if (
            heard is None
            or not issubclass(kind, AccuracyWarning)
            or (main and warnings.filters is not filters)
        ):
            self._warn(message, category, max(stacklevel, 1) + 1, *more, **keywords)
        else:
            heard.append(str(message))


listen = _Listener().listen
