"""Parameter sweeps."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from mol._analysis.cases import Case, Failure, Outcome, failures, report, run_cases
from mol._analysis.table import Column, Table
from mol._contracts.quote import Quote
from operators import checks
from operators.limits import check_memory
from operators.pickles import public

_BYTES_PER_CASE = 1000  # before its result


def sweep(
    function: Callable[..., Any],
    cases: Mapping[str, Iterable[Any]] | Iterable[Case],
    *,
    executor: Executor | None = None,
) -> "Sweep":
    """function(**case) for each of many cases. One that fails is reported, and the rest go on.

    Parameters
    ----------
    function : callable
        If it returns a Quote or a dict, that fills several columns.
    cases : list of dict, or dict of lists
        Arguments by name. A dict of lists gives every combination, the last name varying fastest.
    executor : concurrent.futures.Executor, optional
        It runs the cases, and is not shut down. By default they run here, in turn.

    Returns
    -------
    Sweep
        A table with the `cases` in order, their `results`, and the `failures`.
    """
    if not callable(function):
        raise TypeError(f"function must be callable, got {checks.brief(function)}")
    listed = _read_cases(cases)
    outcomes = run_cases(function, listed, executor)
    report(listed, outcomes)
    return Sweep(listed, outcomes, function)


def _read_cases(cases: Any) -> list[Case]:
    if isinstance(cases, Mapping):
        for name, values in cases.items():
            if isinstance(values, str) or not isinstance(values, Iterable):
                got = checks.brief(values)
                raise TypeError(f"cases[{name!r}] must be a list of values, got {got}")
        lists: list[Any] = [
            values if isinstance(values, Sized) else list(values) for values in cases.values()
        ]
        check_memory("cases", math.prod(map(len, lists)), "cases", _BYTES_PER_CASE)
        cases = [dict(zip(cases, values, strict=True)) for values in product(*lists)]
    listed = list(cases) if isinstance(cases, Iterable) else [cases]
    if not all(isinstance(c, Mapping) and all(isinstance(k, str) for k in c) for c in listed):
        raise TypeError("cases must be a dict of lists, or a list of dicts, keyed by argument name")
    if not listed:
        raise ValueError("cases must hold at least one case")
    return [dict(case) for case in listed]


@public
@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Table):
    """The `cases` in order, their `results`, and the `failures`."""

    cases: Sequence[Case]
    _outcomes: Sequence[Outcome]
    _function: Callable[..., Any]
    _culprit_known: bool = False

    @property
    def results(self) -> list[Any]:
        """What each case returned, or None if it failed."""
        return [outcome.value for outcome in self._outcomes]

    @property
    def failures(self) -> list[Failure]:
        return failures(self.cases, self._outcomes)

    @property
    def unfinished(self) -> list[int]:
        """The positions of the cases that were lost when the executor broke or was shut down."""
        return [
            i
            for i, outcome in enumerate(self._outcomes)
            if isinstance(outcome.error, BrokenExecutor | CancelledError) and not outcome.traceback
        ]

    def resume(self, executor: Executor) -> "Sweep":
        """This sweep with its `unfinished` cases run on a new executor.

        A process pool cannot say which case killed a worker. So they run one at a time until that
        happens again, which fails that case for good, and the next `resume` runs the rest at once.

        Parameters
        ----------
        executor : concurrent.futures.Executor

        Returns
        -------
        Sweep
        """
        outcomes, waiting, found = list(self._outcomes), self.unfinished, False
        broke = any(isinstance(outcomes[i].error, BrokenExecutor) for i in waiting)
        searching = broke and not self._culprit_known
        for batch in [[i] for i in waiting] if searching else [waiting]:
            if searching:
                executor.submit(int).result()  # an executor that is already broken blames no case
            new = run_cases(self._function, [self.cases[i] for i in batch], executor)
            if found := len(batch) == 1 and isinstance(new[0].error, BrokenExecutor):
                new = [Outcome(error=RuntimeError("its worker died"))]
            for i, outcome in zip(batch, new, strict=True):
                outcomes[i] = outcome
            if found:
                break
        report([self.cases[i] for i in waiting], [outcomes[i] for i in waiting])
        return replace(self, _outcomes=outcomes, _culprit_known=found)

    def _columns(self) -> list[Column]:
        failed = [{} if o.error is None else {"failure": repr(o.error)} for o in self._outcomes]
        return [
            Column(name, [row.get(name) for row in rows])
            for rows in (self.cases, list(map(_fields, self.results)), failed)
            for name in dict.fromkeys(name for row in rows for name in row)
        ]


def _fields(result: Any) -> Case:
    """A Quote or a dict fills several columns."""
    if isinstance(result, Quote):
        fields = {name: field for name, field in vars(result).items() if field is not None}
        errors = fields.pop("errors", {})
        return fields | {f"{name}_error": e for name, e in errors.items() if name != "value"}
    if isinstance(result, Mapping):
        return {str(name): field for name, field in result.items()}
    return {} if result is None else {"result": result}
