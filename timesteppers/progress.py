"""A progress bar that appears only on long jobs, and only in a terminal."""

import sys
import threading
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


def track(items: Iterable[T], total: int, unit: str) -> Iterable[T]:
    if not (sys.stderr and sys.stderr.isatty()):
        return items
    return _bar()(items, total=total, unit=unit, delay=2, leave=False, miniters=1)


@cache
def _bar() -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its thread would outlive the bar, and make a fork unsafe

    # tqdm's own lock is one of multiprocessing's, and making it fixes the start method.
    Bar.set_lock(threading.RLock())
    return Bar
