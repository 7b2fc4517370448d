"""What every study shares: its arguments, tables, figures and verdict."""

import argparse
import csv
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import mol

T = TypeVar("T")
Row = dict[str, Any]

_DASHES = [(4, 2), (6, 2, 1, 2), (1, 1.5), (8, 2), (4, 1, 1, 1, 1, 1)]


@dataclass
class Report:
    """Prints a study's results, files them in `output`, and collects its `misses`."""

    output: Path = Path(__file__).parent / "output"
    quick: bool = False
    seed: int = 2026
    misses: list[str] = field(default_factory=list)

    def size(self, quick: T, full: T) -> T:
        return quick if self.quick else full

    def note(self, text: str) -> None:
        encoding = sys.stdout.encoding or "utf-8"  # on Windows, that of a pipe has no θ
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)

    def table(self, name: str, rows: Sequence[Mapping[str, Any]], show: bool = True) -> None:
        """Write `rows`, which share their keys, to name.csv with every digit, and print them."""
        with self._path(f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        if show:
            cells = [list(rows[0]), *([_show(x) for x in row.values()] for row in rows)]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines = ("  ".join(map(str.rjust, line, widths)) for line in cells)
            self.note("\n".join(["", name, *lines]))

    @contextmanager
    def figure(self, name: str, columns: int = 1, rows: int = 1, **kind: Any) -> Iterator[Any]:
        """Axes to draw on, each as wide as a journal's column. They are saved as name.png."""
        figure = Figure(figsize=(3.4 * columns, 2.9 * rows), layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False, subplot_kw=kind).ravel()
        yield axes if axes.size > 1 else axes[0]
        for ax in axes:
            _distinguish(ax)
        figure.savefig(self._path(f"{name}.png"), dpi=self.size(50, 120))

    def expect(
        self, claim: str, found: ArrayLike, low: float = -math.inf, high: float = math.inf
    ) -> None:
        """Record a miss unless something was `found`, and all of it is from `low` to `high`."""
        x = np.asarray(found, float)
        ends = dict.fromkeys(f"{end:.4g}" for end in (x.min(), x.max())) if x.size else ["nothing"]
        line = f"{claim}: {' to '.join(ends)}, expected in [{low:g}, {high:g}]"
        met = x.size > 0 and bool(np.all((low <= x) & (x <= high)))
        self.misses += [] if met else [line]
        self.note(f"{'ok  ' if met else 'MISS'} {line}")

    def _path(self, name: str) -> Path:
        self.output.mkdir(parents=True, exist_ok=True)
        return self.output / name


def _distinguish(ax: Any) -> None:
    """Give plain lines that differ only in colour their own markers, or else their own dashes."""
    colours: dict[tuple[str, str], dict[str, int]] = {}
    for line in *ax.lines, *(ax.get_legend().get_lines() if ax.get_legend() else ()):
        dashes, marker = line.get_linestyle(), line.get_marker()
        seen = colours.setdefault((dashes, marker), {})
        if turn := seen.setdefault(to_hex(line.get_color()), len(seen)):
            if marker != "None":
                line.set(marker="x^svD+"[(turn - 1) % 6], ms=max(line.get_markersize(), 4.5))
            elif dashes == "-":
                line.set_linestyle((0, _DASHES[(turn - 1) % len(_DASHES)]))


def _show(x: Any) -> str:
    if isinstance(x, float):
        return f"{x:.2e}" if 0 < abs(x) < 0.01 or abs(x) >= 1e5 else f"{round(x, 5):.6g}"
    return "×".join(map(str, x)) if isinstance(x, tuple) else "" if x is None else str(x)


def column(rows: Sequence[Row], name: str, **where: Any) -> np.ndarray:
    """The entries `name` of those rows that agree with `where`."""
    return np.array([row[name] for row in rows if where.items() <= row.items()])


@contextmanager
def doubts() -> Iterator[list[warnings.WarningMessage]]:
    """Collect AccuracyWarnings where they are part of the result. Other warnings go on."""
    heard: list[warnings.WarningMessage] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mol.AccuracyWarning)
        yield heard
    for w in caught:
        if issubclass(w.category, mol.AccuracyWarning):
            heard.append(w)
        else:
            warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)


def main(*studies: Callable[[Report], None], argv: Sequence[str] | None = None) -> int:
    """Run `studies` as the command line asks. The result is the exit status: 1 after any miss."""
    parser = argparse.ArgumentParser(description="Compare results with what is expected of them.")
    parser.add_argument("--quick", action="store_true", help="fewer cases and smaller grids")
    parser.add_argument("--seed", type=int, default=Report.seed, help="for the random studies")
    parser.add_argument("--output", type=Path, default=Report.output, help="for tables and figures")
    report = Report(**vars(parser.parse_args(argv)))
    for study in studies:
        began = time.perf_counter()
        report.note(f"\n== {study.__name__}")
        try:
            study(report)
        except mol.SolverError as error:
            report.misses.append(f"{study.__name__} failed: {error}")
        report.note(f"{study.__name__} took {time.perf_counter() - began:.1f} s")
    report.note("\n".join([f"\n{len(report.misses)} missed", *report.misses]))
    return int(bool(report.misses))
