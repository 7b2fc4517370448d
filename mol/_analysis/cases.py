"""Run many calls, here or on the user's executor, so that none can spoil another."""

import pickle
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Executor, Future, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from operators import checks
from operators.pickles import public
from timesteppers.errors import AccuracyWarning, doubt
from timesteppers.progress import track

Case = Mapping[str, Any]


@public
@dataclass(frozen=True)
class Failure:
    """The parameters of a `case`, the `error` that ended it, and the `traceback` as text."""

    case: Case
    error: BaseException
    traceback: str = ""

    def __str__(self) -> str:
        return f"{_describe(self.case)} failed: {_summary(self.error)}"


@public
class Outcome(NamedTuple):
    value: Any = None
    error: BaseException | None = None
    traceback: str = ""
    doubts: Sequence[str] = ()


def run_cases(
    function: Callable[..., Any], cases: Sequence[Case], executor: Executor | None
) -> list[Outcome]:
    """The outcome of function(**case) for each case, in order."""
    parcels = [_Parcel((function, case)) for case in cases]
    if executor is None:
        return [_unpack(_attempt(parcel)) for parcel in track(parcels, len(parcels), "case")]
    example = "a concurrent.futures.Executor, such as a Dask client's get_executor(pure=False)"
    checks.instance("executor", executor, Executor, example)
    futures: list[Future[Any]] = []
    try:
        for parcel in parcels:
            futures.append(_submit(executor, parcel))
        for _ in track(as_completed(futures), len(futures), "case"):
            pass
    finally:  # after Ctrl-C, leave nothing queued
        for future in futures:
            future.cancel()
    errors = [CancelledError() if f.cancelled() else f.exception() for f in futures]
    return [
        _unpack(future.result()) if error is None else Outcome(error=error)
        for future, error in zip(futures, errors, strict=True)
    ]


def report(cases: Sequence[Case], outcomes: Sequence[Outcome]) -> None:
    """Repeat the cases' AccuracyWarnings in the caller, each once, and warn of any failure."""
    sources: dict[str, list[Case]] = {}
    for case, outcome in zip(cases, outcomes, strict=True):
        for message in dict.fromkeys(outcome.doubts):
            sources.setdefault(message, []).append(case)
    for message, (case, *others) in sources.items():
        doubt(f"{_describe(case)}{f' and {len(others)} more' if others else ''}: {message}")
    if failed := failures(cases, outcomes):
        doubt(f"{len(failed)} of {len(cases)} cases have no result; see `failures`. {failed[0]}")


def failures(cases: Sequence[Case], outcomes: Sequence[Outcome]) -> list[Failure]:
    pairs = zip(cases, outcomes, strict=True)
    return [Failure(case, o.error, o.traceback) for case, o in pairs if o.error is not None]


def _describe(case: Case) -> str:
    return ", ".join(f"{name}={value}" for name, value in case.items())


def _summary(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


class _Parcel:
    """Content that arrives as a `fault` if it cannot be pickled or unpickled.

    An executor that met the fault itself might fail every case that is still waiting.
    """

    def __init__(self, content: Any, fault: str | None = None) -> None:
        self.content, self.fault = content, fault

    def __getstate__(self) -> tuple[bytes | None, str | None]:
        try:
            # Dask loads cloudpickle, and relies on it for what is defined in a notebook.
            return sys.modules.get("cloudpickle", pickle).dumps(self.content), self.fault
        except Exception as error:
            return None, _summary(error)

    def __setstate__(self, state: tuple[bytes | None, str | None]) -> None:
        data, self.fault = state
        try:
            self.content = data and pickle.loads(data)
        except Exception as error:
            self.content, self.fault = None, _summary(error)


Reply = tuple[_Parcel, str, list[str]]  # the value or else the error, its traceback, and doubts


def _submit(executor: Executor, parcel: _Parcel) -> Future[Reply]:
    try:
        return executor.submit(_attempt, parcel)
    except Exception as error:  # a pool may break while it is being filled
        refused: Future[Reply] = Future()
        refused.set_exception(error)
        return refused


def _attempt(parcel: _Parcel) -> Reply:
    with _LISTENER.listen() as doubts:
        try:
            if parcel.fault:
                raise pickle.PickleError(f"the function or case does not pickle ({parcel.fault})")
            function, case = parcel.content
            return _Parcel(function(**case)), "", doubts
        except Exception as error:
            text = traceback.format_exc()
            traceback.clear_frames(error.__traceback__)  # they would keep the case's arrays alive
            return _Parcel(error), text, doubts


def _unpack(reply: Reply) -> Outcome:
    parcel, text, doubts = reply
    if text:
        error = RuntimeError(text.splitlines()[-1]) if parcel.fault else parcel.content
        return Outcome(None, error, text, doubts)
    if parcel.fault:
        error = pickle.PickleError(f"the result does not pickle ({parcel.fault})")
        return Outcome(None, error, "", doubts)
    return Outcome(parcel.content, None, "", doubts)


class _Listener:
    """Collects AccuracyWarnings thread by thread.

    `catch_warnings` is not thread-safe, so the cases that are running share a single one.
    """

    def __init__(self) -> None:
        self._lock, self._restore = threading.Lock(), ExitStack()
        self._heard: dict[int, list[list[str]]] = {}  # a stack for each thread: sweeps may nest

    @contextmanager
    def listen(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._heard:
                self._restore.enter_context(warnings.catch_warnings())
                self._pass_on, warnings.showwarning = warnings.showwarning, self._hear
            warnings.simplefilter("always", AccuracyWarning)
            stack = self._heard.setdefault(thread, [])
            stack.append([])
        try:
            yield stack[-1]
        finally:
            with self._lock:
                stack.pop()
                if not stack:
                    del self._heard[thread]
                if not self._heard:
                    self._restore.close()

    def _hear(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        stack = self._heard.get(threading.get_ident())
        if stack and issubclass(category, AccuracyWarning):
            stack[-1].append(str(message))
        else:
            self._pass_on(message, category, *where, **more)


_LISTENER = _Listener()
