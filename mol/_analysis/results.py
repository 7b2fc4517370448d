"""The tables that a convergence study returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mol._analysis.cases import Failure
from mol._analysis.table import Column, Shape, Table
from operators.arrays import Array
from operators.pickles import public


@public
@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Table):
    """One row for each level that was solved. `times` are the seconds that `solve` took.

    `errors` are the largest over the states; they are `estimated` if there was no reference.
    `resolution` counts steps if only time was refined, and else cells along the first axis.
    """

    refine: str
    shapes: list[tuple[int, ...]]
    steps: Array
    resolution: Array
    values: Array
    errors: Array
    times: Array
    estimated: bool
    failures: list[Failure]

    @property
    def orders(self) -> Array:
        """The observed order from each row to the next. It is 0 between two errors of zero."""
        errors = np.maximum(self.errors, np.finfo(float).tiny)
        return np.diff(-np.log(errors)) / np.diff(np.log(self.resolution))

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the error against the resolution.

        Parameters
        ----------
        ax, **style
            As for `mol.plot.convergence`.

        Returns
        -------
        Axes
        """
        from mol import plot

        return plot.convergence(self, ax, **style)

    def _columns(self) -> list[Column]:
        return [
            Column("nodes", [Shape("×".join(map(str, shape))) for shape in self.shapes]),
            Column("steps", self.steps.tolist()),
            *([Column("value", self.values.tolist(), "#.9g")] if self.values.ndim == 1 else []),
            Column("estimated error" if self.estimated else "error", self.errors.tolist(), ".2e"),
            Column("order", [None, *self.orders][: len(self.shapes)], ".2f"),
            Column("seconds", self.times.tolist(), ".4f"),
        ]

    def _notes(self) -> list[str]:
        return list(map(str, self.failures))


@public
class WorkPrecision(Table, Mapping[str, Convergence]):
    """A convergence study for each scheme, by name."""

    def __init__(self, studies: dict[str, Convergence]) -> None:
        self._studies = studies

    def __getitem__(self, name: str) -> Convergence:
        return self._studies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._studies)

    def __len__(self) -> int:
        return len(self._studies)

    @property
    def failures(self) -> list[Failure]:
        return [failure for study in self.values() for failure in study.failures]

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the error against the time of a solve, for each scheme.

        Parameters
        ----------
        ax, **style
            As for `mol.plot.work_precision`.

        Returns
        -------
        Axes
        """
        from mol import plot

        return plot.work_precision(self, ax, **style)

    def _columns(self) -> list[Column]:
        merged = {"scheme": Column("scheme", [n for n, s in self.items() for _ in s.shapes])}
        for study in self.values():
            for name, cells, spec in study._columns() if study.shapes else []:
                before = merged[name].cells if name in merged else []
                merged[name] = Column(name, [*before, *cells], spec)
        return list(merged.values())

    def _notes(self) -> list[str]:
        return list(map(str, self.failures))
