"""Run many calls, here or on the user's executor, so that none can spoil another."""

import pickle
import traceback
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from queue import SimpleQueue
from typing import Any, NamedTuple

from mol._analysis.listener import listen
from operators import checks
from operators.pickles import public
from timesteppers.errors import doubt
from timesteppers.progress import track

Case = Mapping[str, Any]

# Executors of these packages send a lambda, or a notebook's function, by value.
_CLOUDPICKLERS = {"distributed", "loky", "joblib"}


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
    pickler = _pickler(executor)
    parcels = [_Parcel((function, case), pickler) for case in cases]
    if executor is None:
        return [_unpack(_attempt(parcel)) for parcel in track(parcels, len(parcels), "case")]
    example = "a concurrent.futures.Executor, such as a Dask client's get_executor(pure=False)"
    checks.instance("executor", executor, Executor, example)
    futures: list[Future[Any]] = []
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    try:
        for parcel in parcels:
            futures.append(_submit(executor, parcel))
            # `as_completed` never hears of a future that a pool cancels as it shuts down.
            futures[-1].add_done_callback(done.put)
        for _ in track(futures, len(futures), "case"):
            done.get()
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


def _pickler(executor: Executor | None) -> str:
    """The module with which the executor itself would pickle a call."""
    packages = {kind.__module__.partition(".")[0] for kind in type(executor).__mro__}
    return "cloudpickle" if packages & _CLOUDPICKLERS and find_spec("cloudpickle") else "pickle"


class _Parcel:
    """Content that arrives as a `fault` if it cannot be pickled or unpickled.

    An executor that met the fault itself might fail every case that is still waiting.
    """

    def __init__(self, content: Any, pickler: str) -> None:
        self.content, self.pickler = content, pickler
        self.fault: str | None = None

    def __getstate__(self) -> tuple[bytes | None, str, str | None]:
        try:
            return import_module(self.pickler).dumps(self.content), self.pickler, self.fault
        except Exception as error:
            return None, self.pickler, _summary(error)

    def __setstate__(self, state: tuple[bytes | None, str, str | None]) -> None:
        data, self.pickler, self.fault = state
        try:
            self.content = data and pickle.loads(data)
        except Exception as error:
            self.content, self.fault = None, _summary(error)


Reply = tuple[_Parcel, str, list[str]]  # the value or else the error, its traceback, and doubts


def _submit(executor: Executor, parcel: _Parcel) -> Future[Reply]:
    try:
        return executor.submit(_attempt, parcel)
    except Exception as error:  # a pool may break, or be shut down, while it is being filled
        closed = isinstance(error, RuntimeError) and not isinstance(error, BrokenExecutor)
        refused: Future[Reply] = Future()
        refused.set_exception(CancelledError(str(error)) if closed else error)
        return refused


def _attempt(parcel: _Parcel) -> Reply:
    with listen() as doubts:
        try:
            if parcel.fault:
                raise pickle.PickleError(f"the function or case does not pickle ({parcel.fault})")
            function, case = parcel.content
            return _Parcel(function(**case), parcel.pickler), "", doubts
        except Exception as error:
            text = traceback.format_exc()
            traceback.clear_frames(error.__traceback__)  # they would keep the case's arrays alive
            return _Parcel(error, parcel.pickler), text, doubts


def _unpack(reply: Reply) -> Outcome:
    parcel, text, doubts = reply
    if text:
        error = RuntimeError(text.splitlines()[-1]) if parcel.fault else parcel.content
        return Outcome(None, error, text, doubts)
    if parcel.fault:
        error = pickle.PickleError(f"the result does not pickle ({parcel.fault})")
        return Outcome(None, error, "", doubts)
    return Outcome(parcel.content, None, "", doubts)
